"""The checks that need no model: stamps, ranges, over-current and timing.

Each signal is checked by itself here. `plausibility` then compares those that have passed.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.dfim.signals import AXES, N_SIGNALS, N_STATES
from mrarl_ros.drive import (
    clock,
    command_history,
    diagnostics,
    protection,
    scale,
    speed,
    thresholds,
    timing,
)
from mrarl_ros.drive.core import Core, note, note_with_detail, reject_applied_voltages, trip
from mrarl_ros.mrarl.step import is_regular
from mrarl_ros.numerics.linalg import finite, norm

# The outcomes of a measurement. The first two are valid. A repeated one does not count as a period.
GOOD, REPORT_DUE, REPEATED, INVALID, BACKWARD = range(5)

_LARGEST = 1e150  # A; the square of a larger reading could overflow
_SHORTEST_INTERVAL = 1e-9  # s: the resolution of the stamps


@kernel
def read(core: Core, stamp: int, signals: Vector, echoed: bool) -> int:
    """Check a measurement, and return its outcome. A `GOOD` one is put into `core.inputs`."""
    p, currents = core.protection, signals[:N_STATES]
    outcome = _check_ranges(core, signals, echoed)
    if outcome == GOOD:
        outcome = _check_stamp(core, stamp)
    else:
        note(core, diagnostics.REPEATED, False)
    if _largest_current(currents) > p.current_limit:
        trip(core, protection.OVER_CURRENT)

    if outcome == GOOD:
        protection.count_valid(p)
        _write_inputs(core, signals, echoed)
        _check_interval(core)
    elif outcome != REPEATED and not core.inputs.passive:
        protection.count_missed(p, True)
    return outcome


@kernel
def check_timing(core: Core) -> None:
    """Find how late the command of this interval was, and stop if the timing is too poor."""
    p, sample = core.protection, core.inputs
    if p.mode != protection.RUNNING or sample.passive:
        return
    jitter = _check_delay(core) if sample.echoed and not core.applied_rejected else 0
    constant = core.voltages.repeats[-1] > len(core.commands.queue)  # its delay cannot be measured
    timing.count_lateness(core.timing, 0 if constant else jitter)
    if not core.monitoring:
        return
    disturbed = p.grid or p.ramp.unsettled > 0  # a dip or a step makes a large error too
    error, test_signal = norm(sample.x - core.setpoint), thresholds.TEST_CURRENT * p.rated_current
    runaway = error > max(thresholds.RUNAWAY_ERROR * p.current_limit, test_signal)
    oscillating = runaway and not disturbed and timing.can_destabilise(core.timing)
    if oscillating or (p.has_enable and timing.is_severe(core.timing)):
        trip(core, protection.TIMING_FAULT)
    elif timing.has_failed(core.timing):
        protection.stop_for_fault(p, protection.TIMING_FAULT, core.clock.time)


@kernel
def _check_ranges(core: Core, signals: Vector, echoed: bool) -> int:
    """Control needs the currents, on the grid the stator's voltage, and with a PI the speed."""
    if core.protection.grid:
        voltage = norm(signals[N_STATES : N_STATES + AXES]) if echoed else math.nan
        if scale.check_grid(core.scale, voltage):
            ratio = core.scale.grid_ratio
            note_with_detail(core, diagnostics.GRID_SCALE, True, ratio)
        if not voltage <= core.max_grid_voltage:
            core.counts.invalid_states += 1
            note(core, diagnostics.GRID_VOLTAGE, True)
            return INVALID
    if not finite(signals[:N_STATES]):
        core.counts.invalid_states += 1
        note(core, diagnostics.INVALID, True)
        return INVALID
    has_speed = len(signals) > N_SIGNALS and abs(signals[N_SIGNALS]) < thresholds.ABSURD_SPEED
    if core.needs_speed and not has_speed:
        core.counts.invalid_states += 1
        note(core, diagnostics.NO_SPEED, True)
        return INVALID
    return GOOD


@kernel
def _check_stamp(core: Core, stamp: int) -> int:
    """A stamp that repeats is a duplicate at first. If it goes on repeating, it is frozen."""
    repeated = stamp == core.clock.stamp
    note(core, diagnostics.REPEATED, repeated)
    core.clock.repeats = core.clock.repeats + 1 if repeated else 0
    if repeated:
        core.counts.repeated_stamps += 1
        frozen = core.clock.repeats > thresholds.MAX_DUPLICATES and not core.inputs.passive
        return INVALID if frozen else REPEATED

    clock.advance(core.clock, stamp)
    if core.clock.elapsed < 0.0:
        core.counts.backward_stamps += 1
        core.withheld_time += core.clock.h
        note(core, diagnostics.BACKWARD, True)
        return BACKWARD
    return GOOD


@kernel
def _largest_current(x: Vector) -> float:
    """Return the larger winding's current magnitude, leaving out axes that are not finite."""
    largest = 0.0
    for start in range(0, N_STATES, AXES):
        total = 0.0
        for i in range(start, start + AXES):
            total += x[i] ** 2 if abs(x[i]) < _LARGEST else 0.0
        largest = max(largest, total)
    return math.sqrt(largest)


@kernel
def _write_inputs(core: Core, signals: Vector, echoed: bool) -> None:
    """Fill in the measured inputs. The command replaces a missing applied voltage."""
    sample, interval, elapsed = core.inputs, core.current_sensors.interval, core.clock.elapsed
    interval.before, interval.x = sample.x, signals[:N_STATES]
    interval.length = elapsed if elapsed > 0.0 else core.clock.h
    timing.count_interval(core.timing, interval.length / core.clock.h)
    sample.x, sample.echoed = signals[:N_STATES], echoed
    sample.speed = speed.checked(
        core.speed,
        signals[N_SIGNALS] if len(signals) > N_SIGNALS else math.nan,
        timing.is_checkable(core.timing),
    )
    sample.applied = (
        signals[N_STATES:N_SIGNALS] if echoed else command_history.expected_voltage(core.commands)
    )
    core.applied_rejected = core.grid_rejected = False
    if echoed and not norm(sample.applied) <= core.max_applied_voltage:
        reject_applied_voltages(core)
    core.counts.samples += 1
    if not echoed:
        core.counts.unechoed += 1
        note(core, diagnostics.APPLIED_MISSING, True)


@kernel
def _check_interval(core: Core) -> None:
    """Note gaps and a wrong rate. Jitter evens out over two intervals, and a wrong rate stays."""
    elapsed, h = core.clock.elapsed, core.clock.h
    gap = elapsed > 0.0 and not is_regular(elapsed, h)
    core.counts.gaps += gap
    core.since_gap = 0.0 if elapsed > clock.MAX_INTERVAL * h else core.since_gap + h
    note(core, diagnostics.GAPS, gap)
    mean = (elapsed + core.clock.intervals[(core.clock.count - 2) % clock.RATE_WINDOW]) / 2
    wrong_rate = gap and not is_regular(mean, h)
    note_with_detail(core, diagnostics.WRONG_RATE, wrong_rate, 1 / max(mean, _SHORTEST_INTERVAL))


@kernel
def _check_delay(core: Core) -> int:
    """Find which command was applied, and return the jitter of its delay, in periods."""
    commands = core.commands
    delay = command_history.measure_delay(commands, core.inputs.applied, core.voltages.first_driven)
    late = delay > commands.delay_steps
    core.counts.late_commands += late
    majority = command_history.majority_delay(commands)
    wrong = majority not in (command_history.UNKNOWN, commands.delay_steps)
    note_with_detail(core, diagnostics.WRONG_DELAY, wrong, float(majority))
    note(core, diagnostics.LATE_COMMANDS, late and not wrong)
    return (
        0
        if delay == command_history.UNKNOWN
        else abs(delay - command_history.most_frequent_delay(commands))
    )
