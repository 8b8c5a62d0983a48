"""The checks of the grid, the slip and the contactor."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.phase_signals import inverse_clarke
from mrarl_ros.drive.phases import faults, modulator, sequence, thresholds
from mrarl_ros.drive.phases.core import PhaseCore, trip

TIMER_DECAY = 0.25  # a timer runs down this much slower, so that a fault of one phase fills it
OFFSET_TIME = 2.0  # s, with which the offset of the stator's voltage sensors is followed


@kernel
def start_obstacle(p: PhaseCore, with_slip: bool) -> tuple[int, float]:
    """Return why the machine must not be connected now, and a detail."""
    fault, detail = _grid_fault(p, thresholds.MIN_START_VOLTAGE, thresholds.MAX_START_VOLTAGE)
    slip = _slip_voltage(p)
    if fault == faults.NO_FAULT and with_slip and slip > thresholds.MAX_START_SLIP_VOLTAGE:
        return faults.SLIP, slip
    return fault, detail


@kernel
def is_on_grid(p: PhaseCore) -> bool:
    """Tell whether the stator is live, and has the grid's voltage."""
    live = abs(p.frame.v1) > thresholds.LIVE_VOLTAGE * p.bases.voltage
    return (
        live and abs(p.frame.v1 - p.frame.vg) < thresholds.MAX_CONTACTOR_VOLTAGE * p.bases.voltage
    )


@kernel
def check(p: PhaseCore) -> None:
    """Run the checks that apply in this stage."""
    s, monitors = p.sequence, p.monitors
    if s.stage in sequence.CLOSED_LOOP:
        _check_closed_contactor(p)
        _check_connected(p)
        _check_stator_phases(p)
    else:
        monitors.grid_time = monitors.slip_time = monitors.overvoltage_time = 0.0
        monitors.contactor_time = monitors.contact_time = 0.0

    ours = s.has_closed or s.stage == sequence.CALIBRATING
    connected = is_on_grid(p) or p.terminals.contact_closed
    unexpected = ours and connected and not (s.breaker or sequence.is_switching(s))
    monitors.live_time = _timer(p, monitors.live_time, unexpected)
    if unexpected and monitors.live_time > thresholds.CONTACTOR_TIME:
        monitors.live_time = thresholds.CONTACTOR_TIME
        trip(p, faults.CONTACTOR_WELDED, 0.0)


@kernel
def _grid_fault(p: PhaseCore, lowest: float, highest: float) -> tuple[int, float]:
    pll, bases = p.pll, p.bases
    positive, negative = abs(pll.positive) / bases.voltage, abs(pll.negative) / bases.voltage
    if negative > max(3 * positive, thresholds.LIVE_VOLTAGE):
        return faults.PHASE_SEQUENCE, 0.0
    if max(positive, negative) < thresholds.LIVE_VOLTAGE:
        return faults.GRID_VOLTAGE, positive
    if negative > thresholds.MAX_UNBALANCE * positive:
        return faults.GRID_PHASE, negative / positive
    if abs(pll.frequency - bases.speed) > thresholds.MAX_FREQUENCY_ERROR * bases.speed:
        return faults.GRID_FREQUENCY, pll.frequency / math.tau
    return (faults.NO_FAULT if lowest < positive < highest else faults.GRID_VOLTAGE), positive


@kernel
def _slip_voltage(p: PhaseCore) -> float:
    """Return the open rotor's voltage over the most that its inverter can give."""
    induced = abs(p.pll.positive) * abs(1 - p.encoder.speed / p.pll.frequency)
    limit = modulator.voltage_limit(p.rotor, p.terminals.dc_voltage)
    return induced / max(limit, thresholds.UNCHARGED_DC * p.bases.voltage)


@kernel
def _check_connected(p: PhaseCore) -> None:
    monitors, slip = p.monitors, _slip_voltage(p)
    fault, detail = _grid_fault(p, thresholds.MIN_GRID_VOLTAGE, thresholds.MAX_GRID_VOLTAGE)
    monitors.grid_time = _timer(p, monitors.grid_time, fault != faults.NO_FAULT)
    if fault != faults.NO_FAULT:
        monitors.grid_fault, monitors.grid_detail = fault, detail
    if monitors.grid_time > thresholds.GRID_FAULT_TIME:
        trip(p, monitors.grid_fault, monitors.grid_detail)
    voltage = min(abs(p.frame.v1), abs(p.frame.vg)) / p.bases.voltage
    high = voltage > thresholds.MAX_STATOR_VOLTAGE
    monitors.overvoltage_time = _timer(p, monitors.overvoltage_time, high)
    if high and monitors.overvoltage_time > thresholds.OVERVOLTAGE_TIME:
        trip(p, faults.ISLANDING, voltage)
    monitors.slip_time = _timer(p, monitors.slip_time, slip > thresholds.MAX_SLIP_VOLTAGE)
    if monitors.slip_time > thresholds.SLIP_TIME:
        trip(p, faults.SLIP, slip)


@kernel
def _check_closed_contactor(p: PhaseCore) -> None:
    """Where the two sets of sensors disagree, take the one that has moved less."""
    monitors, frame = p.monitors, p.frame
    differs = abs(frame.v1 - frame.vg) > thresholds.MAX_CONTACTOR_VOLTAGE * p.bases.voltage
    if not differs:  # a grid has no direct voltage, so the mean of the reading is its offset
        ripple = (frame.v1 - p.pll.positive) * cmath.rect(1.0, frame.stator_angle)
        p.terminals.stator_voltage.offset += p.bases.h / OFFSET_TIME * ripple
    elif abs(frame.vg - monitors.last_v1) < abs(frame.v1 - monitors.last_v1):
        frame.v1 = frame.vg
    monitors.contactor_time = _timer(p, monitors.contactor_time, differs)
    monitors.contact_time = _timer(p, monitors.contact_time, p.terminals.contact_open)
    opened = monitors.contact_time > thresholds.BOUNCE_TIME
    if opened or monitors.contactor_time > thresholds.CONTACTOR_FAULT_TIME:
        trip(p, faults.CONTACTOR_DROPPED, 0.0)


@kernel
def _check_stator_phases(p: PhaseCore) -> None:
    """The machine keeps up the voltage of a phase that is lost, so only its current shows that."""
    monitors, bases, current = p.monitors, p.bases, p.terminals.stator_current.value
    k = 0
    for phase in inverse_clarke(current):
        idle = abs(phase) < thresholds.OPEN_PHASE_CURRENT * bases.current
        time = monitors.zero_time[k] + bases.h if idle else 0.0
        charge = monitors.zero_charge[k] + bases.h * abs(current) if idle else 0.0
        if time > thresholds.OPEN_PHASE_CYCLES * bases.cycle:
            if charge > thresholds.OTHER_PHASES_CURRENT * bases.current * time:
                trip(p, faults.LOST_PHASE, 0.0)
            time = charge = 0.0
        monitors.zero_time[k], monitors.zero_charge[k], k = time, charge, k + 1


@kernel
def _timer(p: PhaseCore, time: float, present: bool) -> float:
    return time + p.bases.h if present else max(0.0, time - TIMER_DECAY * p.bases.h)
