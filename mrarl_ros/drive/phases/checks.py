"""The checks that need no model: currents, speed, the DC link, the converter and the rate."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.drive.phases import fault_log, faults, sequence, terminals, thresholds
from mrarl_ros.drive.phases.core import PhaseCore, note, trip
from mrarl_ros.drive.phases.encoder import SETTLING_TIME

_ROUNDING = 1e-6  # relative; a gap that equals the watchdog's time does not block the pulses


@kernel
def check_limits(p: PhaseCore) -> None:
    """Trip on a current, a speed or a DC voltage that is too high, or on a failed encoder.

    While the converter reports a fault, its crowbar may carry any current.
    """
    t, limits, bases, s = p.terminals, p.limits, p.bases, p.sequence
    if s.stage in (sequence.OFF, sequence.TRIPPED):
        return
    if not t.converter_fault:
        largest = max(abs(p.frame.i1), abs(p.frame.i2)) / bases.current
        if s.stage in sequence.STARTING and largest > thresholds.START_CURRENT:
            trip(p, faults.START_CURRENT, largest)
        elif t.stator_current.peak > limits.stator_current:
            trip(p, faults.STATOR_OVER_CURRENT, t.stator_current.peak)
        elif t.rotor_current.peak > limits.rotor_current:
            trip(p, faults.ROTOR_OVER_CURRENT, t.rotor_current.peak)

    speed = p.encoder.speed / bases.pole_pairs
    if abs(speed) > limits.speed and p.encoder.samples * bases.h > SETTLING_TIME:
        trip(p, faults.OVERSPEED, speed)
    if p.encoder.rejected > thresholds.MAX_BRIDGED:
        trip(p, faults.ENCODER, 0.0)
    highest = limits.max_dc_voltage or thresholds.MAX_DC_SHARE * limits.start_dc_voltage
    if 0.0 < highest < t.dc_voltage:
        trip(p, faults.DC_HIGH, t.dc_voltage)


@kernel
def currents_add_up(p: PhaseCore) -> bool:
    """Tell whether each winding's three currents add up to zero, and trip if they keep failing."""
    t, rated = p.terminals, p.bases.current
    rotor_adds_up = terminals.adds_up(t.rotor_current, rated * p.bases.turns_ratio)
    plausible = terminals.adds_up(t.stator_current, rated) and rotor_adds_up
    p.monitors.bad_sums = 0 if plausible else p.monitors.bad_sums + 1
    if p.monitors.bad_sums > thresholds.MAX_BRIDGED:
        trip(p, faults.CURRENT_SUM, 0.0)
    return plausible


@kernel
def must_block(p: PhaseCore, stalled: bool) -> bool:
    """Tell whether the converter or the DC link allows no pulses in this period.

    A short `fault` is how a drive tells of a block by its watchdog. After a stall, that is over.
    """
    t, limits, monitors = p.terminals, p.limits, p.monitors
    uncharged = thresholds.UNCHARGED_DC * p.bases.voltage / p.bases.turns_ratio
    lowest = limits.min_dc_voltage or thresholds.MIN_DC_SHARE * limits.start_dc_voltage
    lowest = max(lowest, uncharged) * (1 + thresholds.DC_HYSTERESIS * monitors.dc_low)
    monitors.dc_low = t.dc_voltage < lowest
    faulty = t.converter_fault and not stalled
    monitors.fault_time = monitors.fault_time + p.bases.h if faulty else 0.0
    if p.sequence.stage not in (sequence.OFF, sequence.TRIPPED):
        if monitors.dc_low:
            note(p, faults.DC_LOW, t.dc_voltage)
        if monitors.fault_time > thresholds.CONVERTER_FAULT_TIME:
            note(p, faults.CONVERTER, 0.0)
    return monitors.dc_low or faulty


@kernel
def is_stall(p: PhaseCore, elapsed: float) -> bool:
    """Tell whether the drive's watchdog has blocked the pulses within an interval this long."""
    return elapsed > p.bases.watchdog * (1 + _ROUNDING)


@kernel
def check_rate(p: PhaseCore, elapsed: float) -> None:
    """Stop in order if the mean interval is far from the period. Jitter evens out in that mean."""
    monitors, h = p.monitors, p.bases.h
    if p.sequence.stage in (sequence.OFF, sequence.TRIPPED):
        return
    counted = min(elapsed, h + thresholds.LONGEST_COUNTED_STALL)
    monitors.rate_error += (counted - h - counted * monitors.rate_error) / thresholds.RATE_TIME
    if abs(monitors.rate_error) > thresholds.MAX_RATE_ERROR:
        period = 1 / (1 - monitors.rate_error)
        fault_log.latch(p.faults, p.core.clock.time, faults.TIMING, period)
        sequence.handle(p.sequence, sequence.STOP)
