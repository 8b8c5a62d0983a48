"""The checks that need no model: stamps, ranges, over-current and timing.

Each signal is judged by itself here. `plausibility` then compares those that have passed.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.dfim.signals import AXES, N_SIGNALS, N_STATES
from mrarl_ros.drive import clock, echo, findings, protection, scale, speed, thresholds, timing
from mrarl_ros.drive.core import Core, note, reject_echo, trip
from mrarl_ros.mrarl.step import regular
from mrarl_ros.numerics.linalg import finite, norm

# What became of a measurement. The first two are valid ones, and a repeated one takes no period.
GOOD, REPORT_DUE, REPEATED, INVALID, BACKWARD = range(5)

_LARGEST = 1e150  # whose square is still a number


@kernel
def read(core: Core, stamp: int, signals: Vector, echoed: bool) -> int:
    """Check a measurement, and return its outcome. A `GOOD` one is put into `core.sample`."""
    p, currents = core.protection, signals[:N_STATES]
    outcome = _check_ranges(core, signals, echoed)
    if outcome == GOOD:
        outcome = _check_stamp(core, stamp)
    else:
        note(core, findings.REPEATED, False)
    if _largest_current(currents) > p.current_limit:
        trip(core, protection.OVER_CURRENT)

    if outcome == GOOD:
        protection.count_valid(p)
        _fill_sample(core, signals, echoed)
        _check_interval(core)
    elif outcome != REPEATED and not core.sample.passive:
        protection.count_missed(p, True)
    return outcome


@kernel
def check_timing(core: Core) -> None:
    """Find how late the command of this interval was, and stop if the timing is too poor."""
    p, sample = core.protection, core.sample
    if p.mode != protection.RUNNING or sample.passive:
        return
    jitter = _check_delay(core) if sample.echoed and not core.echo_rejected else 0
    forgotten = core.voltages.repeats[-1] > len(core.echo.sent)  # so its delay cannot be told
    timing.count_lateness(core.timing, 0 if forgotten else jitter)
    if not core.watching:
        return
    disturbed = p.grid or p.ramp.unsettled > 0  # a dip or a step makes a large error too
    runaway = norm(sample.x - core.setpoint) > thresholds.RUNAWAY_ERROR * p.current_limit
    if runaway and not disturbed and timing.can_destabilise(core.timing):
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
            findings.note(core.log, core.clock.time, findings.GRID_SCALE, True, ratio)
        if not voltage <= core.grid_limit:
            core.counts.invalid_states += 1
            note(core, findings.STATOR_VOLTAGE, True)
            return INVALID
    if not finite(signals[:N_STATES]):
        core.counts.invalid_states += 1
        note(core, findings.INVALID, True)
        return INVALID
    has_speed = len(signals) > N_SIGNALS and abs(signals[N_SIGNALS]) < thresholds.ABSURD_SPEED
    if core.needs_speed and not has_speed:
        core.counts.invalid_states += 1
        note(core, findings.NO_SPEED, True)
        return INVALID
    return GOOD


@kernel
def _check_stamp(core: Core, stamp: int) -> int:
    """A stamp that repeats is a duplicate at first. If it goes on repeating, it is frozen."""
    repeated = stamp == core.clock.stamp
    note(core, findings.REPEATED, repeated)
    core.clock.repeats = core.clock.repeats + 1 if repeated else 0
    if repeated:
        core.counts.repeated_stamps += 1
        frozen = core.clock.repeats > thresholds.MAX_DUPLICATES and not core.sample.passive
        return INVALID if frozen else REPEATED

    clock.tick(core.clock, stamp)
    if core.clock.elapsed < 0.0:
        core.counts.backward_stamps += 1
        core.skipped += core.clock.h
        note(core, findings.BACKWARD, True)
        return BACKWARD
    return GOOD


@kernel
def _largest_current(x: Vector) -> float:
    """Return the longer winding's current, by those of its axes that read as numbers."""
    largest = 0.0
    for start in range(0, N_STATES, AXES):
        total = 0.0
        for i in range(start, start + AXES):
            total += x[i] ** 2 if abs(x[i]) < _LARGEST else 0.0
        largest = max(largest, total)
    return math.sqrt(largest)


@kernel
def _fill_sample(core: Core, signals: Vector, echoed: bool) -> None:
    """Fill in the measured inputs. The command stands in for a missing applied voltage."""
    sample, interval, elapsed = core.sample, core.current_sensors.interval, core.clock.elapsed
    interval.before, interval.x = sample.x, signals[:N_STATES]
    interval.length = elapsed if elapsed > 0.0 else core.clock.h
    timing.count_interval(core.timing, interval.length / core.clock.h)
    sample.x, sample.echoed = signals[:N_STATES], echoed
    sample.speed = speed.checked(
        core.speed,
        signals[N_SIGNALS] if len(signals) > N_SIGNALS else math.nan,
        timing.is_checkable(core.timing),
    )
    sample.applied = signals[N_STATES:N_SIGNALS] if echoed else echo.due(core.echo)
    core.echo_rejected = core.grid_rejected = False
    if echoed and not norm(sample.applied) <= core.echo_limit:
        reject_echo(core)
    core.counts.samples += 1
    if not echoed:
        core.counts.unechoed += 1
        note(core, findings.UNECHOED, True)


@kernel
def _check_interval(core: Core) -> None:
    """Note gaps and a wrong rate. Jitter evens out over two intervals, and a wrong rate stays."""
    elapsed, h = core.clock.elapsed, core.clock.h
    gap = elapsed > 0.0 and not regular(elapsed, h)
    core.counts.gaps += gap
    core.since_gap = 0.0 if elapsed > clock.JUMP * h else core.since_gap + h
    note(core, findings.GAPS, gap)
    mean = (elapsed + core.clock.intervals[(core.clock.count - 2) % clock.RATE_WINDOW]) / 2
    wrong_rate = gap and not regular(mean, h)
    findings.note(core.log, core.clock.time, findings.WRONG_RATE, wrong_rate, 1 / max(mean, 1e-9))


@kernel
def _check_delay(core: Core) -> int:
    """Find which command was applied, and return by how many periods its delay is unusual."""
    commands = core.echo
    delay = echo.delay_of(commands, core.sample.applied, core.voltages.first_driven)
    late = delay > commands.delay_steps
    core.counts.late_commands += late
    usual = echo.usual_delay(commands)
    wrong = usual not in (echo.UNKNOWN, commands.delay_steps)
    findings.note(core.log, core.clock.time, findings.DELAY, wrong, float(usual))
    note(core, findings.LATE, late and not wrong)
    return 0 if delay == echo.UNKNOWN else abs(delay - echo.commonest_delay(commands))
