"""The noise of the current sensors, where it is more than the user says.

The magnetising current is too heavy to move fast. So its second difference is mostly noise, which
alone makes neighbouring values alternate: their product has a mean of -4 variances on each axis.
Any smooth signal, as from a miswired sensor, makes the estimate smaller.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.dfim.space_vectors import clip, join, split

RATE = 0.005  # per sample
GLITCH = 12.0  # no sample counts for more than this many variances
MOST = 0.03  # share of the rated current; sensors that are worse have failed


class Noise(Struct):
    """A running estimate, which `hear` leaves in the rating."""

    told: float  # A
    variance: float
    before: Vector  # the last difference of im, and the last second difference

    def __init__(self, rating: Rating) -> None:
        """Start from what the user says."""
        self.told, self.variance, self.before = rating.noise, rating.noise**2, np.zeros(N_STATES)


@kernel
def hear(noise: Noise, rating: Rating, change: Vector) -> None:
    """Take the change of the calibrated readings over one interval."""
    (change1, change2), (slope, bend) = split(change), split(noise.before)
    bent, most = change1 + change2 - slope, GLITCH * rating.noise**2
    noise.before = join(change1 + change2, bent)
    shown = -(bent * bend.conjugate()).real / 16  # two axes, each the sum of two sensors
    variance = noise.variance + RATE * (clip(shown, -most, most) - noise.variance)
    noise.variance = clip(variance, 0.0, (MOST * rating.current) ** 2)
    rating.noise = max(noise.told, math.sqrt(noise.variance))
