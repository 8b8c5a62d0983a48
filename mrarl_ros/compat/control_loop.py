"""The interface from before `Drive`, as a thin layer on it. New programs should use `Drive`.

A `ControlLoop` runs the paper's controller. It stops with zero volts at once, has no plausibility
monitors, and neither limits its setpoint nor ramps the flux.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrarl_ros.control.paper import VERSION, PaperController
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_SIGNALS
from mrarl_ros.drive import protection
from mrarl_ros.drive.checkpoint import (
    FORMAT,
    MAX_BYTES,
    Checkpoint,
    checked_against_motor,
    create,
    read,
    write,
)
from mrarl_ros.drive.clock import RATE_WINDOW
from mrarl_ros.drive.core import Counts
from mrarl_ros.drive.diagnostics import ERROR, OK, WARN
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.step import BACKWARD, GOOD, INVALID, REPEATED, REPORT_DUE, Stamps
from mrarl_ros.drive.thresholds import MAX_HELD
from mrarl_ros.numerics import command_queue
from mrarl_ros.settings.tables import CONTROLLER, complete

if TYPE_CHECKING:
    from mrarl_ros.dfim.model import Array
    from mrarl_ros.mrarl.assumptions import Assessment
    from mrarl_ros.settings.parameter import Values

# fmt: off
__all__ = [
    "BACKWARD", "ERROR", "FORMAT", "GOOD", "INVALID", "MAX_BYTES", "MAX_HELD", "OK", "RATE_WINDOW",
    "REPEATED", "REPORT_DUE", "VERSION", "WARN", "Checkpoint", "ControlLoop", "Counts", "Design",
    "Health", "HealthFinding", "Loop", "Stamps", "capture", "feed", "read", "report", "rest",
    "restore", "sample", "start_loop", "write",
]
# `Health` reports these diagnostics only if their counter has risen since its last call.
_COUNTERS = {
    "fault": "faults", "invalid": "invalid_states", "backward": "backward_stamps", "gaps": "gaps",
    "repeated": "repeated_stamps", "echo": "bad_echoes", "unechoed": "unechoed",
    "late": "late_commands", "delay": "samples", "misfit": "samples", "saturated": "saturated",
}
# fmt: on


def _alias(path: str) -> property:
    """Return a property that reads and writes an attribute of the drive."""
    parent, _, name = f"drive.{path}".rpartition(".")
    owner = attrgetter(parent)
    return property(
        lambda loop: getattr(owner(loop), name),
        lambda loop, value: setattr(owner(loop), name, value),
    )


class Loop:
    """The state of a drive, under the field names of the first release."""

    law = _alias("law.kernel.law")
    to_parameters = _alias("law.kernel.to_parameters")
    A_offset = _alias("law.kernel.A_offset")
    counts = _alias("core.counts")
    echo_limit = _alias("core.max_applied_voltage")
    command = _alias("core.command")
    x = _alias("core.inputs.x")
    stamp = _alias("core.clock.stamp")
    time = _alias("core.clock.time")
    intervals = _alias("core.clock.intervals")
    current_limit = _alias("core.protection.current_limit")
    tripped_at = _alias("core.protection.tripped_at")
    held = _alias("core.protection.invalid")
    soft_start = _alias("core.reference.soft_start")
    schedule = _alias("core.reference.schedule")
    next_setpoint = _alias("core.reference.next_setpoint")
    setpoint = _alias("core.reference.setpoint")
    ramp = _alias("core.reference.soft_start_ramp")
    onset = _alias("core.reference.fast_ramp")
    report_slot = _alias("core.report_number")
    low = _alias("core.extremes.signals_min")
    high = _alias("core.extremes.signals_max")
    e_high = _alias("core.extremes.tracking_error_max")
    peak = _alias("core.extremes.peak_state")

    def __init__(self, drive: Drive) -> None:
        self.drive = drive

    @property
    def overdue(self) -> Array:
        """The command that a converter would apply if it were one period late."""
        commands = self.drive.core.commands
        return np.asarray(command_queue.delayed(commands.queue, commands.delay_steps + 1))

    @property
    def tripped(self) -> bool:
        """Whether a fault is latched. Setting it latches an over-current, or clears the fault."""
        return self.drive.tripped

    @tripped.setter
    def tripped(self, value: bool) -> None:
        protection.reset(self.drive.core.protection)
        if value:
            protection.trip(self.drive.core.protection, protection.OVER_CURRENT, self.time)


class ControlLoop:
    """The paper's current controller, with an over-current trip and a soft start."""

    def __init__(self, values: Values) -> None:
        values = complete(CONTROLLER, values)
        at_once = {"stop_time": 0.0, "hardware.enable": False, "checkpoint.load": ""}
        self._attach(Drive(values | at_once, PaperController(values)), values)

        core, r = self.drive.core, self.drive.core.reference
        core.monitoring = self.law.kernel.checks_speed = False
        r.max_flux_step = r.max_current = r.voltage_limit = math.inf
        if not r.schedule_by_currents:
            r.schedule[:, 1:] = [self.design.motor.currents(*row[1:3]) for row in r.schedule]
        r.by_currents = r.schedule_by_currents = True

    def _attach(self, drive: Drive, values: Values) -> None:
        if not isinstance(drive.law, PaperController):
            raise AttributeError("only the paper's controller has a ControlLoop; use `drive`")
        self.drive, self.values, self.design, self.state = drive, values, drive.design, Loop(drive)
        self.law, self.controller = drive.law, drive.law.controller

    def sample(self, stamp: int, signals: Array, *, echoed: bool = True) -> int:
        """Take one measurement, return its outcome, and leave the voltages in `state.command`."""
        return self.drive.sample(stamp, signals, echoed)

    def report(self) -> Array:
        """Return a row of `records.ESTIMATE`."""
        return self.drive.report()

    def rest(self) -> None:
        """Go to zero volts, drop pending commands and rearm the soft start."""
        rest(self.state)

    def reset_trip(self) -> None:
        """Let control resume after an over-current, with a soft start."""
        if self.state.tripped:
            self.state.tripped = False
            self.rest()

    def hold(self, setpoint: Mapping[str, float]) -> None:
        """Take the four currents, or torque and flux, as the setpoint. This ends any schedule."""
        self.drive.set_reference(**setpoint)
        if "torque" in setpoint:
            self.drive.set_reference(currents=self.design.motor.currents(**setpoint))

    def change(self, changes: Values) -> None:
        """Take new values of live parameters: all of them, or none."""
        self.law.retune(self.values | changes)
        self.values = self.values | changes

    def state_period(self) -> float | None:
        """Return the median of the latest sampling intervals, once there are enough."""
        return self.drive.core.clock.period()

    def assumptions(self, A_true: Array | None = None) -> Assessment:
        """Check the paper's assumptions."""
        return self.law.assumptions(A_true, loaded=bool(self.state.schedule[:, 1:].any()))


class HasControlLoop:
    """Gives a class that has a `drive` its released attribute `loop`."""

    drive: Drive

    @property
    def loop(self) -> ControlLoop:
        """A view of the drive, whose protection stays as it is."""
        loop = object.__new__(ControlLoop)
        loop._attach(self.drive, self.drive.values)
        return loop


def sample(loop: Loop, stamp: int, signals: Array, echoed: bool) -> int:
    """Take four currents and four applied voltages, and leave the command in `loop.command`."""
    return int(loop.drive.sample(stamp, signals, echoed))


def rest(loop: Loop) -> None:
    """Go to zero volts, drop pending commands and rearm the soft start. Keep any trip."""
    stamp = loop.stamp
    loop.drive.block()
    if not loop.tripped:
        loop.drive.reset()
    loop.stamp = stamp


def report(loop: Loop, row: Array) -> None:
    """Fill a row of `records.ESTIMATE`."""
    row[:] = loop.drive.report()[: len(row)]


def feed(loop: Loop, stamps: Stamps, signals: Array, reported: Stamps, estimates: Array) -> int:
    """Take recorded samples. Fill a stamp and an estimate for each report due, and count them."""
    due, rows = loop.drive.feed(stamps, signals, signals.shape[1] == N_SIGNALS)
    reported[: len(due)], estimates[: len(due)] = due, rows
    return len(due)


def capture(loop: ControlLoop) -> Checkpoint:
    """Return what the loop has learned."""
    return create(loop.design.motor, loop.law.state())


def restore(loop: ControlLoop, checkpoint: Checkpoint, name: str) -> None:
    """Go on from a checkpoint of the same motor, at the speed that it was saved at."""
    with checked_against_motor(checkpoint, loop.design.motor, name):
        loop.law.resume(checkpoint)


def start_loop(values: Values) -> tuple[ControlLoop, Checkpoint | None]:
    """Return the loop for these parameters, and the checkpoint that it starts from."""
    loop, path = ControlLoop(values), values["checkpoint.load"]
    saved = read(path) if path else None
    if saved:
        restore(loop, saved, path)
    return loop, saved


class HealthFinding(NamedTuple):
    """A diagnostic. Its key stays the same for as long as it is active."""

    level: int
    key: str
    text: str


class Health:
    """Reports a loop's diagnostics and counters."""

    def __init__(self, loop: ControlLoop) -> None:
        self._loop, self._before = loop, loop.drive.figures()

    def figures(self) -> dict[str, object]:
        """Return the loop's figures, by name. Counts run from the start."""
        return self._loop.drive.figures() | {"learning": self._loop.controller.learning}

    def findings(self) -> list[HealthFinding]:
        """Return the diagnostics that are active or arose since the last call, the worst first."""
        before, self._before = self._before, self._loop.drive.figures()
        stale = {key for key, name in _COUNTERS.items() if before[name] == self._before[name]}
        found = self._loop.drive.findings_now()
        return [HealthFinding(*event[1:]) for event in found if event.key not in stale]
