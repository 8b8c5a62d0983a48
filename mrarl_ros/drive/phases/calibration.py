"""The stage `calibrating`: measure the sensors' offsets, and wait until a start is possible."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.drive.phases import faults, grid_checks, sequence, terminals, thresholds
from mrarl_ros.drive.phases.core import PhaseCore, note

SETTLING_TIME = 0.02  # s in which the diodes end the currents of a machine that was just running
AVERAGING_TIME = 0.08  # s
TAKE_OVER_TIME = 0.01  # s. A stator that is on the grid so soon was connected by someone else.
DC_DRIFT = 0.05  # share by which the DC link may move meanwhile; more means that it is charging


@kernel
def calibrate(p: PhaseCore, blocked: bool) -> None:
    """Run one period. `blocked` says that the converter or the DC link allows no pulses."""
    s, start, t = p.sequence, p.start, p.terminals
    connected = p.bases.grid and grid_checks.is_on_grid(p) and not t.contact_open
    if not connected or (not s.has_closed and s.time < TAKE_OVER_TIME):
        sequence.set_breaker(s, connected)

    live = abs(p.frame.v1) > thresholds.LIVE_VOLTAGE * p.bases.voltage and not s.breaker
    charging = abs(t.dc_voltage - start.calibration_dc) > DC_DRIFT * t.dc_voltage
    if s.samples == 1 or blocked or charging or live:
        start.calibration_time, start.calibration_dc = 0.0, t.dc_voltage
    start.calibration_time += p.bases.h
    averaged = start.calibration_time - SETTLING_TIME
    if averaged > 0.0:
        weight = AVERAGING_TIME if start.calibrated else min(averaged, AVERAGING_TIME)
        _average_offsets(p, p.bases.h / (weight + p.bases.h))

    fault, detail = _obstacle(p)
    if live and not connected:
        fault, detail = faults.STATOR_LIVE, abs(p.frame.v1) / p.bases.voltage
    start.obstacle_time = start.obstacle_time + p.bases.h if fault == start.obstacle else 0.0
    start.obstacle = fault
    if fault != faults.NO_FAULT:
        if s.time > thresholds.WAITING_TIME and start.obstacle_time > AVERAGING_TIME:
            note(p, fault, detail)
    elif averaged > (0.0 if start.calibrated and not s.breaker else AVERAGING_TIME):
        p.limits.start_dc_voltage = max(p.limits.start_dc_voltage, t.dc_voltage)
        start.calibrated = not s.breaker
        sequence.handle(s, _next_event(p))


@kernel
def _next_event(p: PhaseCore) -> int:
    if p.sequence.breaker:
        return sequence.CONNECTED
    return sequence.TESTED if p.start.wiring_checked else sequence.DONE


@kernel
def _average_offsets(p: PhaseCore, gain: float) -> None:
    """A connected stator carries its magnetising current, so the controller finds its offsets."""
    t = p.terminals
    terminals.calibrate(t.rotor_current, gain)
    if p.sequence.breaker:
        terminals.calibrate_sum(t.stator_current, gain)
    else:
        terminals.calibrate(t.stator_current, gain)
        terminals.calibrate(t.stator_voltage, gain)


@kernel
def _obstacle(p: PhaseCore) -> tuple[int, float]:
    """Return what keeps the start from going on, and its detail."""
    t, bases = p.terminals, p.bases
    rotor = abs(t.rotor_current.offset) / bases.turns_ratio
    offset = max(abs(t.stator_current.offset), rotor) / bases.current
    if bases.grid:
        fault, detail = grid_checks.start_obstacle(p, p.start.wiring_checked or p.sequence.breaker)
        if fault != faults.NO_FAULT:
            return fault, detail
    return (faults.CURRENT_FLOWING if offset > thresholds.MAX_OFFSET else faults.NO_FAULT), offset
