"""An estimate of the current sensors' noise, for when it exceeds `noise_std`.

The large mutual inductance keeps the magnetising current im smooth, so its second difference is
mostly noise. For white noise, the product of two successive second differences has a mean of -4
variances. Any smooth signal, as from a miswired sensor, can only make the estimate smaller.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.dfim.space_vectors import clip, join, split

FILTER_GAIN = 0.005  # per sample
OUTLIER_LIMIT = 12.0  # no sample counts for more than this many variances
MAX_NOISE = 0.03  # share of the rated current; sensors that are worse have failed
VARIANCES_IN_PRODUCT = 16  # 4, on two axes that are each the sum of two sensors


class NoiseEstimator(Struct):
    """A running estimate of the noise's variance."""

    stated: float  # A, the deviation that the user gave
    variance: float  # A²
    previous: Vector  # the last first difference of im, and the last second difference

    def __init__(self, rating: Rating) -> None:
        """Start from the stated noise."""
        self.stated, self.variance = rating.noise, rating.noise**2
        self.previous = np.zeros(N_STATES)


@kernel
def estimate_noise(noise: NoiseEstimator, rating: Rating, change: Vector) -> None:
    """Take the change of the calibrated currents over one interval, and update `rating.noise`."""
    (change1, change2), (last_first, last_second) = split(change), split(noise.previous)
    second, limit = change1 + change2 - last_first, OUTLIER_LIMIT * rating.noise**2
    noise.previous = join(change1 + change2, second)
    measured = -(second * last_second.conjugate()).real / VARIANCES_IN_PRODUCT
    variance = noise.variance + FILTER_GAIN * (clip(measured, -limit, limit) - noise.variance)
    noise.variance = clip(variance, 0.0, (MAX_NOISE * rating.current) ** 2)
    rating.noise = max(noise.stated, math.sqrt(noise.variance))
