"""The dead time's harmonics, which are most of the torque's ripple at a small slip.

Each phase loses a square wave against its current. As a space vector, that is

    dead e^jφ (1 + Σ (-1)ⁿ (zⁿ/(6n + 1) - z̄ⁿ/(6n - 1)))        z = q e^6jφ

φ is the current's angle in the dq frame, and q = e^6jθ that of the frame to the winding. θ is not
measured, so the observer estimates q. It turns at 6Ω, and a step of the load leaves it alone. A
bridge with softer edges shows as |q| < 1.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.control.machine.model import DEAD1, DEAD2, Model, direction, frame_frequencies
from mrarl_ros.dfim.space_vectors import diagonal_matrix, join, split

ORDERS = 3  # the 6th, 12th and 18th
MAX_Q = 1.15  # |q| is 1 for a square wave; the rest allows for an underestimated dead time


@kernel
def harmonic_voltage(model: Model, x: Vector, q: Vector, start: float, h: float) -> Vector:
    """Return the mean voltage that is lost over an interval h, `start` seconds after q's time."""
    (i1, i2), (q1, q2), (omega1, omega2) = split(x), split(q), frame_frequencies(model.theta)
    return join(
        model.theta[DEAD1] * _harmonics(direction(model, i1), q1, omega1, start, h),
        model.theta[DEAD2] * _harmonics(direction(model, i2), q2, omega2, start, h),
    )


@kernel
def harmonic_slope(model: Model, x: Vector, h: float) -> Matrix:
    """Return the slope of the sixth harmonic by q, over the next interval."""
    (i1, i2), (omega1, omega2) = split(x), frame_frequencies(model.theta)
    along1, along2 = direction(model, i1), direction(model, i2)
    size = diagonal_matrix(
        model.theta[DEAD1] * _interval_mean(omega1, h) * along1,
        model.theta[DEAD2] * _interval_mean(omega2, h) * along2,
    )
    z = diagonal_matrix(_sixfold(along1, omega1, h / 2), _sixfold(along2, omega2, h / 2))
    for row in range(len(z)):  # z̄/5 - z/7, by real and imaginary part
        for column in range(len(z)):
            z[row, column] *= (-1 / 5 if row % 2 else 1 / 5) - 1 / 7
    return size @ z


@kernel
def limit_harmonic_phase(q: Vector) -> Vector:
    """Return q with the magnitude of each winding's part limited to `MAX_Q`."""
    q1, q2 = split(q)
    return join(q1 * (MAX_Q / max(abs(q1), MAX_Q)), q2 * (MAX_Q / max(abs(q2), MAX_Q)))


@kernel
def _harmonics(along: complex, q: complex, omega: float, start: float, h: float) -> complex:
    if _interval_mean(omega, h) == 0.0:
        return 0j
    z = q * _sixfold(along, omega, start + h / 2)
    total, power = 0j, 1 + 0j
    for n in range(1, ORDERS + 1):
        power *= -z
        pair = power * (1 / (6 * n + 1)) - power.conjugate() * (1 / (6 * n - 1))
        total += _interval_mean(n * omega, h) * pair
    return along * total


@kernel
def _sixfold(along: complex, omega: float, time: float) -> complex:
    cube = along * along * along
    return cube * cube * cmath.rect(1.0, 6 * omega * time)


@kernel
def _interval_mean(omega: float, h: float) -> float:
    """Return the gain of a mean over h at the frequency 6Ω, or 0 above the Nyquist frequency."""
    half = max(3 * abs(omega) * h, 1e-9)
    return math.sin(half) / half if half < math.pi / 2 else 0.0
