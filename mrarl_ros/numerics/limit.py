"""Limits on the command. They scale the whole vector, which keeps its direction."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.numerics import checks

HEADROOM = 0.9  # of the limit, for the steady-state input; the rest is for feedback and dither
_ROUNDING = 1e-15  # relative margin, so that a scaled command never rounds to above the limit
_BISECTION_TOLERANCE = 1e-6  # of the scale factor that is searched for a user's limit function
_UNCHANGED = 1e-9  # relative change below which that function counts as not limiting


@dataclass(frozen=True)
class VectorLimit:
    """Limits the Euclidean norm of each group of `size` consecutive inputs to `length`."""

    length: float
    size: int = 1


@kernel
def longest(v: Vector, size: int) -> float:
    """Return the largest Euclidean norm among the groups of `size` consecutive entries."""
    largest = 0.0
    for start in range(0, len(v), size):
        total = 0.0
        for i in range(start, start + size):
            total += v[i] * v[i]
        largest = max(largest, total)
    return math.sqrt(largest)


@kernel
def share_within(u: Vector, length: float, size: int) -> float:
    """Return the largest factor s ≤ 1 for which s u is within a `VectorLimit`."""
    needed = longest(u, size)
    return 1.0 if needed <= length else length / needed * (1 - _ROUNDING)


@kernel
def share_within_offset(u: Vector, offset: Vector, length: float, size: int) -> float:
    """Return the largest factor s ≤ 1 for which s u + offset is within a `VectorLimit`."""
    share = 1.0
    for start in range(0, len(u), size):
        a, b, c = 0.0, 0.0, -length * length  # |s u + offset|² - length² = a s² + 2 b s + c
        for i in range(start, start + size):
            a, b, c = a + u[i] * u[i], b + u[i] * offset[i], c + offset[i] * offset[i]
        if a > 0.0 and a + 2 * b + c > 0.0:
            share = min(share, (math.sqrt(max(b * b - a * c, 0.0)) - b) / a)
    return max(share, 0.0)


def apply_function(limit: Callable[[Vector], ArrayLike], u: Vector) -> Vector:
    """Return u after the user's limit function."""
    return checks.array("the result of input_limit", limit(u.copy()), len(u))


def share_within_function(
    u: Vector, limit: Callable[[Vector], ArrayLike], offset: Vector | float = 0.0
) -> float:
    """Return the largest factor s ≤ 1 for which the user's limit does not change s u + offset."""
    low, high, share = 0.0, 1.0, 1.0
    while high - low > _BISECTION_TOLERANCE:
        tried = share * u + offset
        passes = np.abs(apply_function(limit, tried) - tried).max() <= _UNCHANGED * abs(u).max()
        low, high = (share, high) if passes else (low, share)
        share = (low + high) / 2
    return low
