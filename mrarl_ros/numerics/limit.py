"""Limits on the command. They scale it whole, which keeps its direction."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.numerics import checks

HEADROOM = 0.9  # share of the limit that may go to holding a setpoint


@dataclass(frozen=True)
class VectorLimit:
    """No run of `size` consecutive inputs may be longer than `length`, as a vector."""

    length: float
    size: int = 1


@kernel
def longest(v: Vector, size: int) -> float:
    """Return the largest length among the runs of `size` entries."""
    largest = 0.0
    for start in range(0, len(v), size):
        total = 0.0
        for i in range(start, start + size):
            total += v[i] * v[i]
        largest = max(largest, total)
    return math.sqrt(largest)


@kernel
def share_within(u: Vector, length: float, size: int) -> float:
    """Return the largest share of u, up to 1, that a `VectorLimit` lets through."""
    needed = longest(u, size)
    return 1.0 if needed <= length else length / needed * (1 - 1e-15)  # never over, by rounding


@kernel
def share_within_offset(u: Vector, offset: Vector, length: float, size: int) -> float:
    """Return the largest share s, up to 1, for which a `VectorLimit` lets s u + offset through."""
    share = 1.0
    for start in range(0, len(u), size):
        a, b, c = 0.0, 0.0, -length * length  # |s u + offset|² - length² = a s² + 2 b s + c
        for i in range(start, start + size):
            a, b, c = a + u[i] * u[i], b + u[i] * offset[i], c + offset[i] * offset[i]
        if a > 0.0 and a + 2 * b + c > 0.0:
            share = min(share, (math.sqrt(max(b * b - a * c, 0.0)) - b) / a)
    return max(share, 0.0)


def apply_function(limit: Callable[[Vector], ArrayLike], u: Vector) -> Vector:
    """Return what the user's limit makes of u."""
    return checks.array("the result of input_limit", limit(u.copy()), len(u))


def share_within_function(
    u: Vector, limit: Callable[[Vector], ArrayLike], offset: Vector | float = 0.0
) -> float:
    """Return the largest share s, up to 1, for which the user's limit leaves s u + offset alone."""
    low, high, share = 0.0, 1.0, 1.0
    while high - low > 1e-6:
        tried = share * u + offset
        passes = np.abs(apply_function(limit, tried) - tried).max() <= 1e-9 * abs(u).max()
        low, high = (share, high) if passes else (low, share)
        share = (low + high) / 2
    return low
