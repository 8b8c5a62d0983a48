"""A saturating machine with its bridges. It shares no equation with the controller's model.

The state is each winding's flux linkage, as a space vector in that winding's own frame:

    ψ1' = v1 - R1 i1        ψ1 = leakage1 i1 + ψm
    ψ2' = v2 - R2 i2        ψ2 e^jθ = leakage2 i2 e^jθ + ψm
    i1 + i2 e^jθ = ψm / Lm · (1 + saturation (|ψm| / rated_flux)⁶)

θ is the electrical rotor angle, and the rotor's values are referred to the stator. The classical
Runge-Kutta method takes one or more steps in each sample.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.saturation import solve_saturation_curve
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.sim.inverter import NO_PHASE, THREE_PHASES, dead_time_error, floating_voltage

MAX_DIODE_ITERATIONS = 2000  # many, since a small leakage makes the convergence slow
DIODE_TOLERANCE = 1e-7  # share of voltage_limit; the iteration ends at a smaller correction
ZERO_FLUX_MARGIN = 1e3  # a flux within this many tolerances of the iteration is set to zero
# In a diverged run, saturation is ignored beyond these values, so that nothing overflows.
MAX_EXCITATION = 1e30  # 1/H
MAX_FLUX = 1e3  # per unit


class Windings(Struct):
    """The machine, the bridges that feed it, and their state."""

    R1: float  # Ω
    R2: float
    leakage1: float  # H; R1 and this include the line to the grid
    leakage2: float
    Lm: float  # unsaturated
    saturation: float
    rated_flux: float  # V s
    omega_0: float  # rad/s, the speed of the dq frame
    omega_r: float
    line_inductance: float  # H, the part of leakage1 that is outside the machine
    turns_ratio: float  # it refers the voltages of the rotor's bridge to the stator

    on_grid: bool  # the stator has no bridge
    dead_time: float  # V
    dead_band: float  # A
    voltage_limit: float  # V, the DC link over √3
    angle_offset: float  # rad by which the rotor's true vectors lead those of the drive
    reversed_rotor: bool  # two rotor leads are swapped
    max_step: float  # s, of the integration

    flux: Vector  # ψ1 and ψ2
    frame_angle: float
    rotor_angle: float
    blocked: bool  # the pulses are off
    open1: int  # the stator's open phases: NO_PHASE, one of PHASE_NUMBERS, or THREE_PHASES
    open2: int  # the rotor's: NO_PHASE, or one of PHASE_NUMBERS
    diode_voltages: Vector  # across a blocked bridge or an open phase


@kernel
def _inverse_leakage1(machine: Windings) -> float:
    """Return 1 / leakage1. An open stator acts as an infinite leakage, which carries no current."""
    return 0.0 if machine.open1 == THREE_PHASES else 1 / machine.leakage1


@kernel
def mutual_flux(machine: Windings, psi1: complex, psi2: complex) -> complex:
    """Return ψm for two fluxes in one frame.

    It solves ψ1 / leakage1 + ψ2 / leakage2 = (1 / leakage1 + 1 / leakage2) ψm + im(ψm).
    """
    source = psi1 * _inverse_leakage1(machine) + psi2 * (1 / machine.leakage2)
    reluctance = _inverse_leakage1(machine) + 1 / machine.leakage2 + 1 / machine.Lm
    size = math.sqrt(source.real * source.real + source.imag * source.imag) / machine.rated_flux
    if machine.saturation == 0.0 or not 0.0 < size < MAX_EXCITATION:
        return source * (1 / reluctance)
    return source * (
        solve_saturation_curve(reluctance, machine.saturation / machine.Lm, size) / size
    )


@kernel
def mutual_inductance(machine: Windings) -> float:
    """Return the present mutual flux over the magnetising current, in H."""
    psi1, psi2 = split(machine.flux)
    psi = mutual_flux(machine, psi1, psi2 * cmath.rect(1.0, machine.rotor_angle))
    flux = abs(psi) / machine.rated_flux
    return float(machine.Lm / (1 + machine.saturation * flux**6) if flux < MAX_FLUX else machine.Lm)


@kernel
def currents(
    machine: Windings, psi1: complex, psi2: complex, rotor: complex
) -> tuple[complex, complex]:
    """Return each winding's current in its own frame. `rotor` is e^jθ."""
    psi = mutual_flux(machine, psi1, psi2 * rotor)
    i1 = (psi1 - psi) * _inverse_leakage1(machine)
    return i1, (psi2 - psi * rotor.conjugate()) * (1 / machine.leakage2)


@kernel
def derivatives(
    machine: Windings, psi1: complex, psi2: complex, u1: complex, u2: complex, rotor: complex
) -> tuple[complex, complex]:
    """Return ψ1' and ψ2', for voltages in the stator's frame. An open stator's ψ1' is void."""
    i1, i2 = currents(machine, psi1, psi2, rotor)
    floating1, floating2 = split(machine.diode_voltages)
    if machine.blocked:
        v1, v2 = u1 + floating1 if machine.on_grid else floating1, floating2
    else:
        volts, band = machine.dead_time, machine.dead_band
        v1 = u1 if machine.on_grid else u1 - dead_time_error(i1, volts, band)
        v2 = u2 * rotor.conjugate()
        v2 = v2.conjugate() if machine.reversed_rotor else v2
        v2 -= dead_time_error(i2, machine.turns_ratio * volts, band)
        if machine.open1 != NO_PHASE or machine.open2 != NO_PHASE:
            v1, v2 = v1 + floating1, v2 + floating2
    return v1 - machine.R1 * i1, v2 - machine.R2 * i2


@kernel
def _freewheel(
    machine: Windings, psi1: complex, psi2: complex, rotor: complex, dt: float
) -> tuple[complex, complex]:
    """Correct the last step for ideal diodes and open phases, and return the corrected fluxes.

    The voltage at a blocked bridge is the one that makes its current zero, limited by the DC link.
    That across an open phase has no limit. The windings are coupled, so both voltages are found by
    projected Gauss-Seidel iteration, with each winding's transient inductance over dt as its
    impedance.
    """
    v1, v2 = split(machine.diode_voltages)
    leakage1, leakage2, limit = machine.leakage1, machine.leakage2, machine.voltage_limit
    impedance1 = (leakage1 + leakage2 * machine.Lm / (leakage2 + machine.Lm)) / dt
    impedance2 = (leakage2 + leakage1 * machine.Lm / (leakage1 + machine.Lm)) / dt
    stator_open, diodes1 = machine.open1 == THREE_PHASES, machine.blocked and not machine.on_grid
    if stator_open:  # the incremental inductance, as the iteration diverges with twice that
        flux = min(abs(psi2) / machine.rated_flux, MAX_FLUX)
        impedance2 = (leakage2 + machine.Lm / (1 + 7 * machine.saturation * flux**6)) / dt
    limit2 = machine.turns_ratio * limit
    for _ in range(MAX_DIODE_ITERATIONS):
        change1 = 0j
        if diodes1 or machine.open1 not in (NO_PHASE, THREE_PHASES):
            i1 = currents(machine, psi1, psi2, rotor)[0]
            change1 = floating_voltage(v1 - impedance1 * i1, machine.open1, diodes1, limit) - v1
            v1, psi1 = v1 + change1, psi1 + dt * change1
        i2 = currents(machine, psi1, psi2, rotor)[1]
        change2 = (
            floating_voltage(v2 - impedance2 * i2, machine.open2, machine.blocked, limit2) - v2
        )
        v2, psi2 = v2 + change2, psi2 + dt * change2
        if not abs(change1) + abs(change2) > DIODE_TOLERANCE * limit:
            break
    negligible_flux = ZERO_FLUX_MARGIN * DIODE_TOLERANCE * limit * dt
    if (diodes1 and abs(psi1) + abs(psi2) < negligible_flux) or (
        stator_open and abs(psi2) < negligible_flux
    ):
        psi1 = psi2 = v1 = v2 = 0j
    machine.diode_voltages = join(v1, v2)
    return psi1, psi2


@kernel
def runge_kutta_step(
    machine: Windings,
    psi1: complex,
    psi2: complex,
    u1_start: complex,
    u1_middle: complex,
    u1_end: complex,
    u2: complex,
    u2_turn: complex,
    rotor: complex,
    rotor_turn: complex,
    dt: float,
) -> tuple[complex, complex]:
    """Return the fluxes after a step of dt, for voltages in the stator's frame.

    u2 and `rotor` are those at the start. Their turns multiply them in each half of the step.
    """
    unfed = not machine.on_grid or machine.open1 == THREE_PHASES
    if machine.blocked and unfed and psi1 == 0 and psi2 == 0:
        return psi1, psi2
    a1, a2 = derivatives(machine, psi1, psi2, u1_start, u2, rotor)
    u2, rotor = u2 * u2_turn, rotor * rotor_turn
    b1, b2 = derivatives(machine, psi1 + dt / 2 * a1, psi2 + dt / 2 * a2, u1_middle, u2, rotor)
    c1, c2 = derivatives(machine, psi1 + dt / 2 * b1, psi2 + dt / 2 * b2, u1_middle, u2, rotor)
    u2, rotor = u2 * u2_turn, rotor * rotor_turn
    d1, d2 = derivatives(machine, psi1 + dt * c1, psi2 + dt * c2, u1_end, u2, rotor)
    psi1 += dt / 6 * (a1 + 2 * (b1 + c1) + d1)
    psi2 += dt / 6 * (a2 + 2 * (b2 + c2) + d2)
    one_phase_open = machine.open1 not in (NO_PHASE, THREE_PHASES) or machine.open2 != NO_PHASE
    if machine.blocked or one_phase_open:
        psi1, psi2 = _freewheel(machine, psi1, psi2, rotor, dt)
    if machine.open1 == THREE_PHASES:
        psi1 = mutual_flux(machine, psi1, psi2 * rotor)
    return psi1, psi2


@kernel
def integrate(machine: Windings, u: Vector, interval: float) -> None:
    """Integrate the fluxes over an interval, for voltages u that are constant in the dq frame."""
    steps = max(1, math.ceil(interval / machine.max_step))
    dt = interval / steps
    frame_turn = cmath.rect(1.0, machine.omega_0 * dt / 2)  # in half a step
    rotor_turn = cmath.rect(1.0, machine.omega_r * dt / 2)
    u1, u2 = split(u)
    u1 *= cmath.rect(1.0, machine.frame_angle)
    u2 *= cmath.rect(1.0, machine.frame_angle + machine.angle_offset)
    rotor = cmath.rect(1.0, machine.rotor_angle)
    psi1, psi2 = split(machine.flux)
    for _ in range(steps):
        middle = u1 * frame_turn
        end = middle * frame_turn
        psi1, psi2 = runge_kutta_step(
            machine, psi1, psi2, u1, middle, end, u2, frame_turn, rotor, rotor_turn, dt
        )
        u1, u2, rotor = end, u2 * frame_turn * frame_turn, rotor * rotor_turn * rotor_turn
    machine.flux = join(psi1, psi2)
    machine.frame_angle = (machine.frame_angle + machine.omega_0 * interval) % math.tau
    machine.rotor_angle = (machine.rotor_angle + machine.omega_r * interval) % math.tau


@kernel
def mean_terminal_voltages(
    machine: Windings, flux_change: Vector, x: Vector, interval: float
) -> Vector:
    """Return v = Δψ / T + R i for the last interval, in the dq frame of the interval's midpoint."""
    frame_angle = machine.frame_angle - machine.omega_0 * interval / 2
    slip_angle = frame_angle - (machine.rotor_angle - machine.omega_r * interval / 2)
    (change1, change2), (i1, i2) = split(flux_change), split(x)
    v1 = change1 * cmath.rect(1 / interval, -frame_angle) + machine.R1 * i1
    v2 = change2 * cmath.rect(1 / interval, -slip_angle) + machine.R2 * i2
    return join(v1, v2 * cmath.rect(1.0, -machine.angle_offset))
