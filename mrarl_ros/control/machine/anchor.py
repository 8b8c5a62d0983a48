"""A pull of the identifier's constants towards their earlier estimate: σ-modification.

A load that repeats for days keeps some combinations of the parameters excited, and leaves others
nearly free. Along those, every cycle adds the same small bias. So each sample also takes the step

    C diag(1/variance) (anchor - theta) h/TIME_CONSTANT

It is large only where the covariance C is, which is where the data say little. The drift then ends
at what it would reach in about `TIME_CONSTANT`. A constant's anchor moves to the estimate whenever
its variance has halved, as that takes new information.
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.model import FRAME, N_THETA, OFFSET_D, OFFSET_Q, R1, R2, SPEED

TIME_CONSTANT = 10.0  # s of adapting; several times as long as a new operating point is learned for
SETTLING_TIME = 5.0  # s of learning, from the start, in which the anchor follows the estimate
LARGEST_GROWTH = 100.0  # of a variance since it was anchored; with more, the step could overshoot


class Anchor(Struct):
    """Each parameter and its variance, from when that last halved."""

    theta: Vector
    variance: Vector

    def __init__(self) -> None:
        """Start with no anchor."""
        self.theta = self.variance = np.zeros(N_THETA)


@kernel
def pull_to_anchor(anchor: Anchor, theta: Vector, C: Matrix, age: float, h: float) -> Vector:
    """Update the anchor, and return the step over an interval h, but for its factor C."""
    pull = np.zeros(N_THETA)
    for k in range(N_THETA):
        if age < SETTLING_TIME or C[k, k] < 0.5 * anchor.variance[k]:
            anchor.theta[k], anchor.variance[k] = theta[k], C[k, k]
        elif C[k, k] > 0.0 and k not in (R1, R2, SPEED, FRAME, OFFSET_D, OFFSET_Q):
            variance = max(anchor.variance[k], C[k, k] / LARGEST_GROWTH)
            pull[k] = (anchor.theta[k] - theta[k]) / variance * h / TIME_CONSTANT
    return pull
