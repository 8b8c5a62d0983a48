"""A saturating machine between its bridges. It shares no equation with the controller's model.

The state is each winding's flux, as a complex vector in that winding's own frame:

    ψ1' = v1 - R1 i1        ψ1 = leak1 i1 + ψm
    ψ2' = v2 - R2 i2        ψ2 e^jθ = leak2 i2 e^jθ + ψm
    i1 + i2 e^jθ = ψm / Lm · (1 + saturation (|ψm| / rated_flux)⁶)

θ is the rotor's angle. The drive holds its command in the turning frame, as its fast inner loop
would, and the classical Runge-Kutta method takes many steps in each sample.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.saturation import saturated
from mrarl_ros.sim.inverter import between_rails, dead_time

_DIODE_PASSES = 2000
_SETTLED = 1e-7  # of the DC link: a diode voltage that changes by less has been found


class Windings(Struct):
    """The machine, the bridges that feed it, and their state."""

    R1: float
    R2: float
    leak1: float
    leak2: float
    Lm: float  # unsaturated
    saturation: float
    rated_flux: float
    omega_0: float  # of the drive's frame
    omega_r: float

    grid: bool  # the stator has no bridge
    dead_time: float
    dead_band: float
    voltage_limit: float
    angle_offset: float  # the rotor's true vectors are the drive's, turned by this
    reversed_rotor: bool
    step: float  # s, the longest

    flux: Vector  # ψ1 and ψ2
    frame_angle: float
    rotor_angle: float
    blocked: bool  # the pulses are off
    diodes: Vector  # and then these voltages stand at the terminals


@kernel
def mutual(m: Windings, psi1: complex, psi2: complex) -> complex:
    """Return ψm for two fluxes in one frame."""
    driving = psi1 * (1 / m.leak1) + psi2 * (1 / m.leak2)
    linear = 1 / m.leak1 + 1 / m.leak2 + 1 / m.Lm
    total = math.sqrt(driving.real * driving.real + driving.imag * driving.imag) / m.rated_flux
    if m.saturation == 0.0 or not 0.0 < total < 1e30:
        return driving * (1 / linear)
    return driving * (saturated(linear, m.saturation / m.Lm, total) / total)


@kernel
def currents(m: Windings, psi1: complex, psi2: complex, rotor: complex) -> tuple[complex, complex]:
    """Return each winding's current in its own frame, with the rotor at e^jθ."""
    psi = mutual(m, psi1, psi2 * rotor)
    return (psi1 - psi) * (1 / m.leak1), (psi2 - psi * rotor.conjugate()) * (1 / m.leak2)


@kernel
def _slopes(
    m: Windings, psi1: complex, psi2: complex, u1: complex, u2: complex, rotor: complex
) -> tuple[complex, complex]:
    """Return ψ1' and ψ2', for commands that are given in the stator's frame."""
    i1, i2 = currents(m, psi1, psi2, rotor)
    if m.blocked:
        v1 = u1 if m.grid else complex(m.diodes[0], m.diodes[1])
        v2 = complex(m.diodes[2], m.diodes[3])
    else:
        v1 = u1 if m.grid else u1 - dead_time(i1, m.dead_time, m.dead_band)
        v2 = u2 * rotor.conjugate()
        v2 = (v2.conjugate() if m.reversed_rotor else v2) - dead_time(i2, m.dead_time, m.dead_band)
    return v1 - m.R1 * i1, v2 - m.R2 * i2


@kernel
def _freewheel(
    m: Windings, psi1: complex, psi2: complex, rotor: complex, dt: float
) -> tuple[complex, complex]:
    """Return the fluxes after a step, with its voltages put right for ideal diodes.

    A blocked bridge takes the voltage that leaves no current, or the nearest that its rails allow.
    The windings are coupled, so they take turns until neither voltage moves.
    """
    v1, v2 = complex(m.diodes[0], m.diodes[1]), complex(m.diodes[2], m.diodes[3])
    ohms1 = (m.leak1 + m.leak2 * m.Lm / (m.leak2 + m.Lm)) / dt
    ohms2 = (m.leak2 + m.leak1 * m.Lm / (m.leak1 + m.Lm)) / dt
    for _ in range(_DIODE_PASSES):
        move1 = 0j
        if not m.grid:
            i1 = currents(m, psi1, psi2, rotor)[0]
            move1 = between_rails(v1 - ohms1 * i1, m.voltage_limit) - v1
            v1, psi1 = v1 + move1, psi1 + dt * move1
        move2 = between_rails(v2 - ohms2 * currents(m, psi1, psi2, rotor)[1], m.voltage_limit) - v2
        v2, psi2 = v2 + move2, psi2 + dt * move2
        if not abs(move1) + abs(move2) > _SETTLED * m.voltage_limit:
            break
    if not m.grid and abs(psi1) + abs(psi2) < 1e3 * _SETTLED * m.voltage_limit * dt:
        psi1 = psi2 = v1 = v2 = 0j
    m.diodes[0], m.diodes[1], m.diodes[2], m.diodes[3] = v1.real, v1.imag, v2.real, v2.imag
    return psi1, psi2


@kernel
def integrate(m: Windings, u: Vector, interval: float) -> None:
    """Hold the voltages u, which are in the drive's frame, for this long."""
    steps = max(1, math.ceil(interval / m.step))
    dt = interval / steps
    half, rotor_half = cmath.rect(1.0, m.omega_0 * dt / 2), cmath.rect(1.0, m.omega_r * dt / 2)
    u1 = complex(u[0], u[1]) * cmath.rect(1.0, m.frame_angle)
    u2 = complex(u[2], u[3]) * cmath.rect(1.0, m.frame_angle + m.angle_offset)
    rotor = cmath.rect(1.0, m.rotor_angle)
    psi1, psi2 = complex(m.flux[0], m.flux[1]), complex(m.flux[2], m.flux[3])
    for _ in range(steps):
        if m.blocked and not m.grid and psi1 == 0 and psi2 == 0:
            break
        a1, a2 = _slopes(m, psi1, psi2, u1, u2, rotor)
        u1, u2, rotor = u1 * half, u2 * half, rotor * rotor_half
        b1, b2 = _slopes(m, psi1 + dt / 2 * a1, psi2 + dt / 2 * a2, u1, u2, rotor)
        c1, c2 = _slopes(m, psi1 + dt / 2 * b1, psi2 + dt / 2 * b2, u1, u2, rotor)
        u1, u2, rotor = u1 * half, u2 * half, rotor * rotor_half
        d1, d2 = _slopes(m, psi1 + dt * c1, psi2 + dt * c2, u1, u2, rotor)
        psi1 += dt / 6 * (a1 + 2 * (b1 + c1) + d1)
        psi2 += dt / 6 * (a2 + 2 * (b2 + c2) + d2)
        if m.blocked:
            psi1, psi2 = _freewheel(m, psi1, psi2, rotor, dt)
    m.flux[0], m.flux[1], m.flux[2], m.flux[3] = psi1.real, psi1.imag, psi2.real, psi2.imag
    m.frame_angle = (m.frame_angle + m.omega_0 * interval) % math.tau
    m.rotor_angle = (m.rotor_angle + m.omega_r * interval) % math.tau
