"""The two models of the machine. Nothing else in a sample depends on which one is simulated.

The ideal model is the controller's own, x' = A x + B u, solved exactly over each interval. It can
also be the matrix that the paper prints, which belongs to no physical machine.

The non-ideal model is that of `windings`. A controller's estimates are then compared with the
linear machine that has the same currents at the present flux. With complex space vectors,

    L = [[L1, Lm], [Lm, L2]]        B = L⁻¹        A = -B (diag(R1, R2) + j diag(Ω1, Ω2) L)

where Ω1 = omega_0 and Ω2 = omega_0 - omega_r.
"""

from __future__ import annotations

import cmath

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.signals import AXES, MACHINE, N_STATES
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.numerics.linalg import norm
from mrarl_ros.numerics.sampling import zero_order_hold
from mrarl_ros.sim.drift import OMEGA_R, R1, R2, parameters
from mrarl_ros.sim.rig import Rig
from mrarl_ros.sim.windings import currents, integrate, mutual_inductance

DIVERGED = 1e6  # A; a run ends at this norm of the currents, which no machine reaches
MAX_STORED_CURRENT = 1e100  # A; larger currents are discarded, so that the last report is finite
_L1, _L2, _LM, _LEAKAGE = map(MACHINE.index, ("L1", "L2", "Lm", "leakage"))


@kernel
def true_parameters(rig: Rig, t: float) -> Vector:
    """Return (R1, R2, omega_r) at time t. The speed's drift is added to its profile."""
    values = parameters(rig.drift, t)
    if not rig.ideal:
        profile = rig.speed_profile
        speed = profile[0, 1]
        for k in range(1, len(profile)):
            share = (t - profile[k - 1, 0]) / (profile[k, 0] - profile[k - 1, 0])
            speed += min(max(share, 0.0), 1.0) * (profile[k, 1] - profile[k - 1, 1])
        values[OMEGA_R] = speed + values[OMEGA_R] - rig.drift.start[OMEGA_R]
    return values


@kernel
def apply_voltage(rig: Rig, u: Vector, t: float, interval: float) -> None:
    """Hold the voltages u for an interval, with the parameters of its midpoint t."""
    if rig.ideal:
        # Without jitter the interval is the period itself, not rounded to nanoseconds.
        Phi, Gamma = zero_order_hold(
            state_space(rig, t)[0], rig.B, interval if rig.jitter else rig.h
        )
        _store_currents(rig, Phi @ rig.x + Gamma @ u)
    else:
        windings, values = rig.windings, true_parameters(rig, t)
        windings.R1, windings.R2, windings.omega_r = values[R1], values[R2], values[OMEGA_R]
        integrate(windings, u, interval)


@kernel
def update_outputs(rig: Rig) -> tuple[complex, complex]:
    """Update the true currents and torque, and return each winding's current in its own frame.

    The ideal model has no angles, so all of its frames coincide.
    """
    if rig.ideal:
        i1, i2 = split(rig.x)
        rig.torque = rig.torque_constant * (i1.imag * i2.real - i1.real * i2.imag)
        return i1, i2
    windings = rig.windings
    psi1, psi2 = split(windings.flux)
    i1, i2 = currents(windings, psi1, psi2, cmath.rect(1.0, windings.rotor_angle))
    stator_to_dq = cmath.rect(1.0, -windings.frame_angle)
    rotor_to_dq = cmath.rect(1.0, windings.rotor_angle - windings.frame_angle)
    if _store_currents(rig, join(i1 * stator_to_dq, i2 * rotor_to_dq)):
        rig.torque = 1.5 * rig.pole_pairs * (psi1.conjugate() * i1).imag
    return i1, i2


@kernel
def _store_currents(rig: Rig, x: Vector) -> bool:
    """Check the currents for divergence and store them. Return False if they are discarded."""
    size = norm(x)
    rig.diverged = not size < DIVERGED
    if size < MAX_STORED_CURRENT:
        rig.x = x
    return size < MAX_STORED_CURRENT


@kernel
def machine_parameters(rig: Rig) -> Vector:
    """Return the true values of `signals.MACHINE` at the present flux."""
    values, windings = rig.machine_parameters.copy(), rig.windings
    if not rig.ideal:
        Lm, leakage1 = mutual_inductance(windings), windings.leakage1 - windings.line_inductance
        values[_L1], values[_L2] = Lm + leakage1, Lm + windings.leakage2
        values[_LM], values[_LEAKAGE] = Lm, leakage1 + windings.leakage2
    return values


@kernel
def state_space(rig: Rig, t: float) -> tuple[Matrix, Matrix]:
    """Return the true A and B at time t, and at the present flux."""
    values = true_parameters(rig, t)
    if rig.ideal:
        return rig.A_offset + (rig.basis @ values).reshape(N_STATES, N_STATES), rig.B
    machine, omega1 = machine_parameters(rig), rig.windings.omega_0
    L1, L2, Lm, omega2 = machine[_L1], machine[_L2], machine[_LM], omega1 - values[OMEGA_R]
    B = _real_matrix(L2, -Lm, -Lm, L1) / (L1 * L2 - Lm * Lm)
    Z1, Z2 = complex(values[R1], omega1 * L1), complex(values[R2], omega2 * L2)
    return -(B @ _real_matrix(Z1, 1j * omega1 * Lm, 1j * omega2 * Lm, Z2)), B


@kernel
def _real_matrix(a11: complex, a12: complex, a21: complex, a22: complex) -> Matrix:
    """Return the real 4 x 4 form of a complex 2 x 2 matrix."""
    M = np.empty((N_STATES, N_STATES))
    for i, j, a in ((0, 0, a11), (0, AXES, a12), (AXES, 0, a21), (AXES, AXES, a22)):
        M[i, j], M[i, j + 1], M[i + 1, j], M[i + 1, j + 1] = a.real, -a.imag, a.imag, a.real
    return M
