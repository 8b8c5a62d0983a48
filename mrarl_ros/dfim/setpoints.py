"""Between currents and what users ask for, by an inductance matrix L."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.signals import N_STATES


@kernel
def stator_flux(L: Matrix, x: Vector) -> tuple[float, float]:
    """Return the stator's flux along u and v."""
    u = v = 0.0
    for i in range(N_STATES):
        u, v = u + L[0, i] * x[i], v + L[1, i] * x[i]
    return u, v


@kernel
def torque_of(L: Matrix, pole_pairs: int, x: Vector) -> float:
    """Return the torque in N m."""
    flux_u, flux_v = stator_flux(L, x)
    return float(1.5 * pole_pairs * (flux_u * x[1] - flux_v * x[0]))


@kernel
def magnetising(L: Matrix, flux_u: float, flux_v: float) -> Vector:
    """Return the smallest currents that give this stator flux. They give no torque."""
    x, size = np.empty(N_STATES), L[0, 0] ** 2 + L[0, 2] ** 2 + L[0, 3] ** 2
    for i in range(N_STATES):
        x[i] = (L[0, i] * flux_u + L[1, i] * flux_v) / size
    return x


@kernel
def smallest_currents(L: Matrix, pole_pairs: int, torque: float, flux: float) -> Vector:
    """Return the smallest currents that give this torque, with this stator flux along u."""
    x = magnetising(L, flux, 0.0)
    if flux > 0.0:
        x[1] = torque / (1.5 * pole_pairs * flux)
        x[3] -= L[0, 0] / L[0, 2] * x[1]
    return x
