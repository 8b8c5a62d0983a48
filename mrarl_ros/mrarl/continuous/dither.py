"""The paper's dither, d_i(t) = amplitude · Σ_j triangle(2 ω_s i j t) for j = 1..4."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mrarl_ros.numerics.checks import Array

OMEGA_S = 0.2  # rad/s
WAVES = 4
_CORNER_TOLERANCE = 1e-6  # half periods, so that rounding cannot yield the same corner twice


def paper_dither_frequencies(inputs: int) -> Array:
    """Return the fundamentals of the paper's triangular waves, one row of rad/s per input."""
    return 2 * OMEGA_S * np.outer(np.arange(1.0, inputs + 1), np.arange(1.0, WAVES + 1))


def triangles(frequencies: Array, t: float | Array) -> Array:
    """Return each row's sum of unit triangular waves that start at −1, at one time or many."""
    half_turns = np.multiply.outer(t / math.pi, frequencies)
    sums: Array = frequencies.shape[1] - 2 * np.abs(half_turns % 2 - 1).sum(axis=-1)
    return sums


def corners(frequencies: Array) -> Iterator[float]:
    """Yield, without end, the times at which any of the waves has a corner."""
    half_periods, t = math.pi / frequencies, 0.0
    while True:
        t = float(((np.floor(t / half_periods + _CORNER_TOLERANCE) + 1) * half_periods).min())
        yield t
