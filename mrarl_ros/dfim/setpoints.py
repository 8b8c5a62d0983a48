"""Conversions between the currents and the torque and stator flux, for an inductance matrix L."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.signals import CURRENTS, N_STATES

_STATOR_D, _STATOR_Q, _ROTOR_D, _ROTOR_Q = range(len(CURRENTS))


@kernel
def stator_flux(L: Matrix, x: Vector) -> tuple[float, float]:
    """Return the d and q components of the stator flux, in Wb."""
    flux_d = flux_q = 0.0
    for i in range(N_STATES):
        flux_d, flux_q = flux_d + L[_STATOR_D, i] * x[i], flux_q + L[_STATOR_Q, i] * x[i]
    return flux_d, flux_q


@kernel
def torque_of(L: Matrix, pole_pairs: int, x: Vector) -> float:
    """Return the torque 3/2 p (ψ_d i_q - ψ_q i_d) of the stator's flux and current, in N m."""
    flux_d, flux_q = stator_flux(L, x)
    return float(1.5 * pole_pairs * (flux_d * x[_STATOR_Q] - flux_q * x[_STATOR_D]))


@kernel
def magnetising_currents(L: Matrix, flux_d: float, flux_q: float) -> Vector:
    """Return the smallest currents that give this stator flux. They give no torque."""
    x = np.empty(N_STATES)
    size = L[_STATOR_D, _STATOR_D] ** 2 + L[_STATOR_D, _ROTOR_D] ** 2 + L[_STATOR_D, _ROTOR_Q] ** 2
    for i in range(N_STATES):
        x[i] = (L[_STATOR_D, i] * flux_d + L[_STATOR_Q, i] * flux_q) / size
    return x


@kernel
def smallest_currents(L: Matrix, pole_pairs: int, torque: float, flux: float) -> Vector:
    """Return the smallest currents that give this torque, with this d-axis stator flux."""
    x = magnetising_currents(L, flux, 0.0)
    if flux > 0.0:
        x[_STATOR_Q] = torque / (1.5 * pole_pairs * flux)
        x[_ROTOR_Q] -= L[_STATOR_D, _STATOR_D] / L[_STATOR_D, _ROTOR_D] * x[_STATOR_Q]
    return x
