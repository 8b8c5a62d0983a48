"""Complex space vectors d + jq of the stator and the rotor, to and from the four real axes."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.signals import AXES, N_STATES

_NO_LENGTH = 1e-150


@kernel
def split(x: Vector) -> tuple[complex, complex]:
    """Return the space vectors of the stator and of the rotor."""
    return complex(x[0], x[1]), complex(x[2], x[3])


@kernel
def join(stator: complex, rotor: complex) -> Vector:
    """Return the four axes of two space vectors."""
    x = np.empty(N_STATES)
    x[0], x[1], x[2], x[3] = stator.real, stator.imag, rotor.real, rotor.imag
    return x


@kernel
def diagonal_matrix(stator: complex, rotor: complex) -> Matrix:
    """Return the real form of the complex matrix diag(stator, rotor)."""
    M = np.zeros((N_STATES, N_STATES))
    M[0, 0], M[0, 1], M[1, 0], M[1, 1] = stator.real, -stator.imag, stator.imag, stator.real
    M[2, 2], M[2, 3], M[3, 2], M[3, 3] = rotor.real, -rotor.imag, rotor.imag, rotor.real
    return M


@kernel
def abs_squared(z: complex) -> float:
    """Return |z|²."""
    return z.real * z.real + z.imag * z.imag


@kernel
def clip(value: float, low: float, high: float) -> float:
    """Return the value, limited to the range from low to high."""
    return min(max(value, low), high)


@kernel
def per_stator_limit(x: Vector, rotor_ratio: float) -> Vector:
    """Scale the rotor's part, whose limit is `rotor_ratio` times the stator's, to that limit."""
    scaled = x.copy()
    for i in range(AXES, len(x)):
        scaled[i] = x[i] / rotor_ratio
    return scaled


@kernel
def unit(z: complex) -> complex:
    """Return z/|z|, or 1 for a vector with no direction."""
    length = abs(z)
    return z * (1 / length) if length > _NO_LENGTH else 1 + 0j


@kernel
def limited(z: complex, length: float) -> complex:
    """Return z, shortened to this length if it is longer."""
    return z if abs(z) <= length else z * (length / abs(z))


@kernel
def wrap(angle: float) -> float:
    """Return the same angle between -π and π."""
    return (angle + math.pi) % math.tau - math.pi
