"""Estimate a constant input bias b of the plant x' = Ax + B(u + b).

Over each interval r = dx/h - Bu equals A phi + Bb, where phi is the mean state. Running means of r
and phi obey the same equation. So the deviations from those means are free of b, and the identifier
learns A from them, while the means give b = B†(mean r - A_hat mean phi).
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.numerics.linalg import finite

MEAN_RATE = 1 / 500  # per sample; below the slowest dither, which the deviations must keep
SMOOTHING = 1 / 20  # per sample; the first means cover few samples, and are too noisy to use


class BiasEstimator(Struct):
    """The estimate, which stays zero unless `enabled`, and the means that it comes from."""

    enabled: bool
    estimate: Vector
    mean_state: Vector
    mean_rate: Vector
    samples: int

    def __init__(self, n: int, m: int, *, enabled: bool) -> None:
        """Start with no bias."""
        self.enabled, self.estimate = enabled, np.zeros(m)
        self.mean_state, self.mean_rate = np.zeros(n), np.zeros(n)


@kernel
def update_means(bias: BiasEstimator, phi: Vector, r: Vector) -> None:
    """Add one interval. The weights sum to one from the first on, so that b cancels exactly."""
    if finite(phi) and finite(r):
        bias.samples += 1
        weight = max(MEAN_RATE, 1.0 / bias.samples)
        bias.mean_state = bias.mean_state + weight * (phi - bias.mean_state)
        bias.mean_rate = bias.mean_rate + weight * (r - bias.mean_rate)


@kernel
def update_estimate(bias: BiasEstimator, A_hat: Matrix, B_pinv: Matrix) -> None:
    """Move the estimate towards the bias that the means and A_hat imply."""
    implied = B_pinv @ (bias.mean_rate - A_hat @ bias.mean_state)
    if finite(implied):
        bias.estimate = bias.estimate + SMOOTHING * (implied - bias.estimate)
