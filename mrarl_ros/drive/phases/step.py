"""One control period of a phase drive, and the user's commands to it.

The plugin, the simulation and `PhaseDrive` all go through these kernels. The outputs are left in
`PhaseCore.command`.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import PhaseControllerKernel
from mrarl_ros.dfim.phase_signals import AT_BREAKER, AT_D_R, AT_D_S, AT_ENABLE, N_PHASES
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.drive import protection, telemetry
from mrarl_ros.drive.measurement import BACKWARD, GOOD, INVALID, REPEATED, REPORT_DUE
from mrarl_ros.drive.phases import (
    calibration,
    checks,
    closed_loop,
    encoder,
    faults,
    grid_checks,
    grid_start,
    inverter_start,
    measurement,
    modulator,
    regulator,
    sequence,
    setpoint,
    thresholds,
)
from mrarl_ros.drive.phases.core import PhaseCore, note
from mrarl_ros.drive.phases.start_state import forget_wiring_test
from mrarl_ros.drive.phases.telemetry import report, state

__all__ = [
    "block",
    "report",
    "reset",
    "run_without_measurement",
    "sample",
    "set_setpoint",
    "state",
    "stop",
]


@kernel
def sample(p: PhaseCore, controller: PhaseControllerKernel, stamp: int, signals: Vector) -> int:
    """Run one control period, and return the measurement's outcome, as `drive.step.sample` does.

    `signals` is a row of `PHASE_MEASUREMENTS`, and `stamp` is in ns.
    """
    outcome = measurement.read(p, stamp, signals)
    if outcome == INVALID:
        run_without_measurement(p)
    if outcome in (INVALID, REPEATED):
        return outcome
    elapsed = max(p.core.clock.elapsed, 0.0)
    sequence.advance(p.sequence, elapsed)
    setpoint.follow_schedule(p.setpoint, p.core.clock.time)

    blocked = _check(p, elapsed, outcome == BACKWARD)
    measurement.write_inputs(p, elapsed)
    switching = sequence.is_switching(p.sequence) and not blocked
    _run_stage(p, controller, elapsed, blocked)
    _write_outputs(p, switching, 0.0)
    return REPORT_DUE if telemetry.add_sample(p.core, controller.answer) else GOOD


@kernel
def run_without_measurement(p: PhaseCore) -> None:
    """Run one period with no measurement. The voltage keeps turning for the watchdog's time."""
    p.monitors.missed += 1
    silence = p.monitors.missed * p.bases.h
    bridged = p.controlling and p.core.enable and not checks.is_stall(p, silence)
    if bridged:
        p.stator.voltage, p.rotor.voltage = split(p.core.protection.ramp.fallback.voltage)
        p.unknown_intervals = p.bases.delay_steps + 1
    else:
        _interrupt(p, silence, silence)
    if checks.is_stall(p, silence) and p.sequence.stage not in (sequence.OFF, sequence.TRIPPED):
        note(p, faults.SILENCE, 0.0)
    _write_outputs(p, bridged, silence)


@kernel
def _check(p: PhaseCore, elapsed: float, stamp_jumped: bool) -> bool:
    """Run the checks that need no model, and tell whether the pulses must be blocked."""
    if elapsed > 0.0:
        checks.check_rate(p, elapsed)
    stalled = checks.is_stall(p, elapsed)
    brief_fault = 0.0 < p.monitors.fault_time <= thresholds.CONVERTER_FAULT_TIME
    if (stalled and p.core.enable) or (brief_fault and not p.terminals.converter_fault):
        note(p, faults.FLYING_RESTART, 1e3 * max(elapsed, p.bases.watchdog))
    angle_unknown = p.encoder.rejected > 0 and (stalled or p.monitors.blocked_time > 0.0)
    blocked = checks.must_block(p, stalled) or angle_unknown
    if stamp_jumped:
        _interrupt(p, math.inf, 0.0)
    elif stalled or blocked:
        _interrupt(p, p.monitors.blocked_time + elapsed, elapsed)
    else:
        p.monitors.blocked_time, p.monitors.since_block = 0.0, p.monitors.since_block + elapsed
    checks.check_limits(p)
    if p.bases.grid:
        grid_checks.check(p)
    return blocked


@kernel
def _interrupt(p: PhaseCore, blocked_time: float, silence: float) -> None:
    """Note that the pulses are blocked.

    After a long silence the contactor may be open, and the encoder may have lost its count.
    """
    event = sequence.INTERRUPTED if blocked_time > thresholds.SHORT_BLOCK else sequence.STALLED
    if silence > thresholds.CONTACTOR_TIMEOUT - thresholds.CONTACTOR_MARGIN:
        event = sequence.START_AGAIN
        forget_wiring_test(p.start)
    sequence.handle(p.sequence, event)
    p.blocked, p.monitors.blocked_time, p.monitors.since_block = True, blocked_time, 0.0


@kernel
def _run_stage(
    p: PhaseCore, controller: PhaseControllerKernel, elapsed: float, blocked: bool
) -> None:
    """Do the present stage's work, which leaves the dq voltages in the two modulators."""
    s = p.sequence
    if not sequence.is_closed_loop(s):
        p.controlling, p.core.protection.mode = False, protection.OFF
    if blocked and sequence.is_switching(s):
        p.core.withheld_time += elapsed
        return
    s.samples += 1
    if p.bases.grid:
        regulator.filter_signals(p)
    if sequence.is_closed_loop(s):
        closed_loop.run(p, controller, checks.currents_add_up(p))
    elif s.stage == sequence.CALIBRATING:
        calibration.calibrate(p, blocked)
    elif p.bases.grid:
        grid_start.run(p, elapsed)
    else:
        inverter_start.run(p, elapsed)


@kernel
def _write_outputs(p: PhaseCore, has_voltage: bool, ahead: float) -> None:
    """Write the command, `ahead` seconds after the last measurement."""
    s, frame, core, dc_voltage = p.sequence, p.frame, p.core, p.terminals.dc_voltage
    if s.stage == sequence.OFF and p.faults.latched != faults.NO_FAULT:
        sequence.handle(s, sequence.TRIP)
    core.enable = has_voltage and sequence.is_switching(s)
    stator, rotor = p.command[AT_D_S : AT_D_S + N_PHASES], p.command[AT_D_R : AT_D_R + N_PHASES]
    if core.enable:
        angle = frame.rotor_angle + ahead * frame.slip
        modulator.modulate(p.rotor, p.bases, angle, frame.slip, dc_voltage, rotor)
    else:
        modulator.idle(p.rotor, rotor)
    if core.enable and not p.bases.grid:
        angle = frame.stator_angle + ahead * frame.speed
        modulator.modulate(p.stator, p.bases, angle, frame.speed, dc_voltage, stator)
    else:
        modulator.idle(p.stator, stator)
    p.command[AT_ENABLE], p.command[AT_BREAKER] = core.enable, s.breaker
    core.command = join(p.stator.voltage, p.rotor.voltage)
    if not (p.controlling and core.enable):
        core.setpoint = join(0j, p.rotor.current)


# The user's commands


@kernel
def set_setpoint(p: PhaseCore, mode: int, value: float, second: float) -> bool:
    """Take a setpoint in one of `SETPOINT_MODES`. Return False, and keep the old, if invalid."""
    return setpoint.set_setpoint(p.setpoint, p.bases, mode, value, second)


@kernel
def stop(p: PhaseCore) -> None:
    """Begin an orderly stop, which further samples carry out."""
    sequence.handle(p.sequence, sequence.STOP)
    p.command[AT_BREAKER] = p.sequence.breaker
    if not sequence.is_switching(p.sequence):
        _write_outputs(p, False, 0.0)


@kernel
def block(p: PhaseCore) -> None:
    """Block the pulses and open the contactor at once. A trip stays."""
    sequence.handle(p.sequence, sequence.BLOCK)
    _write_outputs(p, False, 0.0)


@kernel
def reset(p: PhaseCore, _controller: PhaseControllerKernel) -> None:
    """Clear any trip, and start again. It does nothing until a stop has ended."""
    if sequence.handle(p.sequence, sequence.RESET):
        p.faults.latched, p.controlling, p.start.calibrated = faults.NO_FAULT, False, False
        p.monitors.rate_error = p.limits.start_dc_voltage = 0.0
        p.monitors.missed = p.monitors.bad_sums = p.core.clock.repeats = 0
        p.core.clock.stamp = -1  # the time in between is no part of the run
        forget_wiring_test(p.start)
        encoder.restart(p.encoder)
