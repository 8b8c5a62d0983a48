"""The linear machine that has the rough plant's currents at its present flux.

It is what the estimates of a controller are compared with. With complex space vectors,

    L = [[L1, Lm], [Lm, L2]]        B = L⁻¹        A = -B (diag(R1, R2) + j diag(Ω1, Ω2) L)

where Ω1 = omega_0 and Ω2 = omega_0 - omega_r.
"""

from __future__ import annotations

import cmath

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.records import TRUTH, put
from mrarl_ros.dfim.signals import AXES, N_STATES, PARAMETERS, SPEED
from mrarl_ros.sim import plant_step, rough_step, windings
from mrarl_ros.sim.inverter import FUNDAMENTAL

_PARAMETERS, _A, _B, _MACHINE = map(TRUTH.start, ("parameters", "A", "B", "machine"))
_SPEED = PARAMETERS.index(SPEED)


@kernel
def parameters(bench: rough_step.Bench, t: float) -> Vector:
    """Return (R1, R2, omega_r) at time t."""
    now = plant_step.parameters(bench.rig.drift, t)
    now[_SPEED] = rough_step.speed(bench, t)
    return now


@kernel
def mutual_inductance(m: windings.Windings) -> float:
    """Return the mutual flux over the magnetising current, in H."""
    psi1, psi2 = complex(m.flux[0], m.flux[1]), complex(m.flux[2], m.flux[3])
    z = abs(windings.mutual(m, psi1, psi2 * cmath.rect(1.0, m.rotor_angle))) / m.rated_flux
    return float(m.Lm / (1 + m.saturation * z**6) if z < 1e3 else m.Lm)


@kernel
def matrices(bench: rough_step.Bench, t: float) -> tuple[Matrix, Matrix]:
    """Return A and B at time t."""
    m, now = bench.windings, parameters(bench, t)
    Lm, omega1, omega2 = mutual_inductance(m), m.omega_0, m.omega_0 - now[_SPEED]
    L1, L2 = Lm + m.leak1, Lm + m.leak2
    B = _real_matrix(L2, -Lm, -Lm, L1) / (L1 * L2 - Lm * Lm)
    Z1, Z2 = complex(now[0], omega1 * L1), complex(now[1], omega2 * L2)
    return -(B @ _real_matrix(Z1, 1j * omega1 * Lm, 1j * omega2 * Lm, Z2)), B


@kernel
def report(bench: rough_step.Bench, row: Vector) -> None:
    """Fill a row of `records.TRUTH`, and start the next row's extremes."""
    m, t = bench.windings, bench.rig.stamp / 1e9
    plant_step.report(bench.rig, row)
    A, B = matrices(bench, t)
    put(row, _PARAMETERS, parameters(bench, t))
    put(row, _A, A)
    put(row, _B, B)
    Lm, dead, at = mutual_inductance(m), FUNDAMENTAL * m.dead_time, _MACHINE
    inductances = (Lm + m.leak1, Lm + m.leak2, Lm, m.leak1 + m.leak2)
    for group in (inductances, (m.angle_offset, bench.rotor_gain, 0.0 if m.grid else dead, dead)):
        for value in group:  # in the order of `signals.MACHINE`
            row[at], at = value, at + 1


@kernel
def _real_matrix(a11: complex, a12: complex, a21: complex, a22: complex) -> Matrix:
    """Return the 4 x 4 matrix that acts on the axes as this complex one does on space vectors."""
    M = np.empty((N_STATES, N_STATES))
    for i, j, a in ((0, 0, a11), (0, AXES, a12), (AXES, 0, a21), (AXES, AXES, a22)):
        M[i, j], M[i, j + 1], M[i + 1, j], M[i + 1, j + 1] = a.real, -a.imag, a.imag, a.real
    return M
