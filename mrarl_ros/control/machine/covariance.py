"""What the identifier and the observer do to a covariance, beside the Kalman update."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix

FREQUENCY_ERROR_TIME = 0.1  # s for which an error of an estimated frequency lasts


@kernel
def condition(P: Matrix, k: int) -> None:
    """Take entry k of the state as known. In place, P becomes P - p pᵀ/p[k], where p = P[k]."""
    p = P[k].copy()
    if p[k] > 0.0:
        scaled = 1 / p[k] * p
        for i in range(len(p)):
            if scaled[i] != 0.0:  # it is zero for an entry that is known already
                P[i] -= scaled[i] * p
    for j in range(len(p)):
        P[k, j] = P[j, k] = 0.0


@kernel
def add_limited_variance(P: Matrix, k: int, variance: float, max_deviation: float) -> None:
    """Add to entry k's variance, in place, but not beyond this standard deviation."""
    P[k, k] += max(0.0, min(variance, max_deviation**2 - P[k, k]))


@kernel
def add_phase_noise(P: Matrix, k: int, z: complex, frequency_variance: float, h: float) -> None:
    """Add, in place, what entries k and k + 1 gain as their vector z turns at an uncertain rate."""
    angle_variance = frequency_variance * FREQUENCY_ERROR_TIME * h
    P[k, k] += angle_variance * z.imag * z.imag
    P[k + 1, k + 1] += angle_variance * z.real * z.real
    P[k, k + 1] -= angle_variance * z.real * z.imag
    P[k + 1, k] -= angle_variance * z.real * z.imag
