"""Complex space vectors d + jq of the stator and the rotor, to and from the four real axes."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.signals import N_STATES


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
