"""The power circuit: the averaged converters, the grid behind its line, and the shaft's motion."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.dfim.phase_signals import AT_D_R, AT_D_S, SQRT3, clarke
from mrarl_ros.dfim.signals import N_INPUTS
from mrarl_ros.dfim.space_vectors import clip, join, split
from mrarl_ros.sim.drift import OMEGA_R, R1, R2
from mrarl_ros.sim.inverter import NO_PHASE, THREE_PHASES, grid_vector, is_within
from mrarl_ros.sim.machine_model import true_parameters
from mrarl_ros.sim.phases.rig import PhaseRig
from mrarl_ros.sim.phases.shaft import acceleration
from mrarl_ros.sim.phases.switching import from_winding, interrupt, operate, to_winding
from mrarl_ros.sim.windings import derivatives, mutual_flux, runge_kutta_step

DC_RAMP_TIME = 0.02  # s in which a faulty DC link moves to its new voltage, and back
DIFFERENCE_STEP = 1e-8  # s, of the difference quotient that gives the voltages across inductances


@kernel
def is_faulty(bench: PhaseRig, t: float) -> bool:
    """Return whether the faults apply at time t."""
    return is_within(t, bench.faults.start, bench.faults.length)


@kernel
def dc_voltage(bench: PhaseRig, t: float) -> float:
    """Return the DC link's voltage at time t."""
    faults = bench.faults
    share = clip((t - faults.start) / DC_RAMP_TIME, 0.0, 1.0) if faults.start else 1.0
    if faults.length:
        share -= clip((t - faults.start - faults.length) / DC_RAMP_TIME, 0.0, 1.0)
    return bench.dc_voltage * (1 + share * (faults.dc_voltage - 1))


@kernel
def _modulation(bench: PhaseRig, first: int) -> complex:
    """Return the space vector of the three duty ratios that begin at this index of the command."""
    duty = bench.command[first : first + 3]
    return clarke(clip(duty[0], 0.0, 1.0), clip(duty[1], 0.0, 1.0), clip(duty[2], 0.0, 1.0))


@kernel
def _source_voltage(bench: PhaseRig, t: float, ahead: float) -> complex:
    """Return the grid's voltage behind the line, at `ahead` seconds after the present sample.

    The time t decides on dips, distortion and faults, so that none begins within an interval.
    """
    angle = bench.grid_angle + bench.rig.windings.omega_0 * ahead
    voltage = grid_vector(bench.rig.grid, t, cmath.rect(1.0, angle))
    return voltage.conjugate() if bench.faults.grid_reversed and is_faulty(bench, t) else voltage


@kernel
def _stator_supply(bench: PhaseRig, t: float, ahead: float) -> complex:
    """Return the voltage of the grid's source or the stator's bridge, as the winding sees it."""
    if bench.rig.windings.on_grid:
        return to_winding(bench.stator_leads, _source_voltage(bench, t, ahead))
    return to_winding(bench.stator_leads, dc_voltage(bench, t) * _modulation(bench, AT_D_S))


@kernel
def _rotor_supply(bench: PhaseRig, t: float) -> complex:
    """Return the referred voltage of the rotor's bridge, as the winding sees it."""
    u_dc = bench.rig.windings.turns_ratio * dc_voltage(bench, t)
    return to_winding(bench.rotor_leads, u_dc * _modulation(bench, AT_D_R))


@kernel
def integrate_circuit(bench: PhaseRig, t: float, interval: float, blocked: bool) -> None:
    """Apply the present command for an interval whose midpoint is t."""
    rig, shaft, windings = bench.rig, bench.shaft, bench.rig.windings
    parameters, u_dc = true_parameters(rig, t), dc_voltage(bench, t)
    windings.R1, windings.R2 = parameters[R1] + bench.line_resistance, parameters[R2]
    windings.omega_r = parameters[OMEGA_R]
    if shaft.inertia:  # the first half of a leapfrog step; `finish_motion` is the second
        shaft.speed += acceleration(shaft, rig.torque, t) * interval / 2
        windings.omega_r = rig.pole_pairs * shaft.speed
    windings.voltage_limit = u_dc / SQRT3
    windings.dead_time = bench.device_voltage + bench.dead_time_share * u_dc
    if blocked != windings.blocked:
        windings.blocked, windings.diode_voltages = blocked, np.zeros(N_INPUTS)

    steps = max(1, math.ceil(interval / windings.max_step))
    dt, rotor = interval / steps, cmath.rect(1.0, windings.rotor_angle)
    rotor_turn = cmath.rect(1.0, windings.omega_r * dt / 2)
    u1, u2 = _stator_supply(bench, t, 0.0), _rotor_supply(bench, t)
    psi1, psi2 = split(windings.flux)
    for n in range(steps):
        middle = _stator_supply(bench, t, (n + 0.5) * dt)
        end = _stator_supply(bench, t, (n + 1) * dt)
        psi1, psi2 = runge_kutta_step(
            windings, psi1, psi2, u1, middle, end, u2 * rotor, rotor_turn, rotor, rotor_turn, dt
        )
        u1, rotor = end, rotor * rotor_turn * rotor_turn
    windings.flux = join(psi1, psi2)

    turn = windings.omega_r * interval
    windings.rotor_angle = (windings.rotor_angle + turn) % math.tau
    bench.grid_angle = (bench.grid_angle + windings.omega_0 * interval) % math.tau
    turn *= (bench.faults.speed_gain if is_faulty(bench, t) else 1.0) / rig.pole_pairs
    shaft.encoder_angle = (shaft.encoder_angle + turn) % math.tau


@kernel
def finish_motion(bench: PhaseRig, t: float, interval: float) -> None:
    """Bring the speed to the end of the interval, once the torque at that instant is known."""
    rig, shaft = bench.rig, bench.shaft
    if shaft.inertia:
        shaft.speed += acceleration(shaft, rig.torque, t) * interval / 2
        rig.speed_profile[0, 1] = rig.pole_pairs * shaft.speed  # where `true_parameters` finds it
    else:
        shaft.speed = true_parameters(rig, t + interval / 2)[OMEGA_R] / rig.pole_pairs


@kernel
def switch(bench: PhaseRig, coil: bool, t: float, interval: float, before: Vector) -> None:
    """Move the contactor, and open or close phases. `before` are the previous sample's currents."""
    windings, faults, contactor = bench.rig.windings, bench.faults, bench.contactor
    faulty, (last1, last2), (i1, i2) = is_faulty(bench, t), split(before), split(bench.currents)
    if faulty and faults.contactor_welded and contactor.closed:
        coil = True
    operate(contactor, coil and not (faulty and faults.contactor_open), interval)

    lost = faulty and (faults.stator_phase_lost or faults.grid_phase_lost)
    parted1 = bench.stator_leads.phase_a if lost else NO_PHASE
    if windings.on_grid and (not contactor.closed or (faulty and faults.grid_disconnected)):
        parted1 = THREE_PHASES
    parted2 = bench.rotor_leads.phase_a if faulty and faults.rotor_phase_lost else NO_PHASE
    open1 = interrupt(bench.stator_leads, windings.open1, parted1, last1, i1, interval)
    open2 = interrupt(bench.rotor_leads, windings.open2, parted2, last2, i2, interval)
    if open1 != windings.open1 or open2 != windings.open2:
        windings.open1, windings.open2 = open1, open2
        windings.diode_voltages = np.zeros(N_INPUTS)


@kernel
def terminal_voltages(bench: PhaseRig, t: float) -> tuple[complex, complex]:
    """Return the voltages on the stator's and on the grid's side of the contactor.

    They are those at the end of the interval whose midpoint is t, as the leads see them.
    """
    windings, faults, i1 = bench.rig.windings, bench.faults, split(bench.currents)[0]
    (psi1, psi2), rotor = split(windings.flux), cmath.rect(1.0, windings.rotor_angle)
    u1, u2 = _stator_supply(bench, t, 0.0), _rotor_supply(bench, t)
    rate1, rate2 = derivatives(windings, psi1, psi2, u1, u2 * rotor, rotor)
    psi2 *= rotor
    rate2 = rate2 * rotor + 1j * windings.omega_r * psi2  # in the stator's frame
    change = mutual_flux(windings, psi1 + DIFFERENCE_STEP * rate1, psi2 + DIFFERENCE_STEP * rate2)
    change -= mutual_flux(windings, psi1, psi2)
    stator, line = change * (1 / DIFFERENCE_STEP), 0j
    if windings.open1 != THREE_PHASES:
        current_rate = (rate1 - stator) * (1 / windings.leakage1)
        line = bench.line_resistance * i1 + windings.line_inductance * current_rate
        stator = rate1 + windings.R1 * i1 - line
    stator = from_winding(bench.stator_leads, stator)
    grid = from_winding(bench.stator_leads, u1 - line)

    if is_faulty(bench, t):  # a phase that is cut off upstream shows what the stator feeds back
        fed_back = stator if bench.contactor.closed else 0j
        if faults.grid_disconnected:
            grid = fed_back
        elif faults.grid_phase_lost:
            grid = complex(fed_back.real, grid.imag)
    return stator, grid
