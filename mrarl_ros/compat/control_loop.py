"""The interface from before `Drive`, as a thin layer on it. New programs should use `Drive`.

A `ControlLoop` runs the paper's law, stops with zero volts at once, trusts its sensors, and takes
any setpoint as it is.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from mrarl_ros.control.paper import VERSION, PaperController
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_SIGNALS
from mrarl_ros.drive import protection
from mrarl_ros.drive.checkpoint import FORMAT, MAX_BYTES, Checkpoint, opened, read, seal, write
from mrarl_ros.drive.clock import RATE_WINDOW
from mrarl_ros.drive.core import Counts
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.findings import ERROR, OK, WARN
from mrarl_ros.drive.step import BACKWARD, GOOD, INVALID, REPEATED, REPORT_DUE, Stamps
from mrarl_ros.drive.thresholds import MAX_HELD
from mrarl_ros.settings.tables import CONTROLLER, complete

if TYPE_CHECKING:
    from mrarl_ros.dfim.model import Array
    from mrarl_ros.mrarl.assumptions import Assessment
    from mrarl_ros.settings.parameter import Values

# fmt: off
__all__ = [
    "BACKWARD",
    "ERROR",
    "FORMAT",
    "GOOD",
    "INVALID",
    "MAX_BYTES",
    "MAX_HELD",
    "OK",
    "RATE_WINDOW",
    "REPEATED",
    "REPORT_DUE",
    "VERSION",
    "WARN",
    "Checkpoint",
    "ControlLoop",
    "Counts",
    "Design",
    "Health",
    "HealthFinding",
    "Loop",
    "Stamps",
    "capture",
    "feed",
    "read",
    "report",
    "rest",
    "restore",
    "sample",
    "start_loop",
    "write",
]
_FIELDS = {  # of a `Loop`, by the part of the drive's core that holds them
    "": ("counts", "echo_limit", "command"),
    "clock": ("stamp", "time", "intervals"),
    "protection": ("current_limit", "tripped_at"),
    "reference": ("soft_start", "schedule", "next_setpoint", "ramp", "onset"),
    "sample": ("x",),
    "tracker": ("e_high", "peak"),
}
_COUNTERS = {  # of the findings that `Health` gives only if they happened since it last looked
    "fault": "faults", "invalid": "invalid_states", "backward": "backward_stamps", "gaps": "gaps",
    "repeated": "repeated_stamps", "echo": "bad_echoes", "unechoed": "unechoed",
    "late": "late_commands", "delay": "samples", "misfit": "samples", "saturated": "saturated",
}
# fmt: on


class Loop:
    """A flat view of a drive's state."""

    def __init__(self, drive: Drive, law: PaperController) -> None:
        vars(self).update(drive=drive, law=law.controller.law)

    def __getattr__(self, name: str) -> Any:
        if name == "setpoint":
            return self.drive.core.reference.asked
        return self.drive.tripped if name == "tripped" else getattr(self._holder(name), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "setpoint":
            self.drive.core.reference.asked = value
        elif name == "tripped":
            guard = self.drive.core.protection
            protection.reset(guard)
            if value:
                protection.trip(guard, protection.OVER_CURRENT, self.time)
        else:
            setattr(self._holder(name), name, value)

    def _holder(self, name: str) -> Any:
        for part, names in _FIELDS.items():
            if name in names:
                return getattr(self.drive.core, part) if part else self.drive.core
        raise AttributeError(name)


class ControlLoop:
    """States in, voltages out."""

    def __init__(self, values: Values) -> None:
        self.values = complete(CONTROLLER, values)
        self.law = PaperController(self.values)
        at_once = {"stop_time": 0.0, "hardware.enable": False, "checkpoint.load": ""}
        self.drive = Drive(self.values | at_once, self.law)
        self.design, self.controller = self.drive.design, self.law.controller
        self.state = Loop(self.drive, self.law)

        core, r = self.drive.core, self.drive.core.reference
        core.watching = self.law.kernel.wary = False
        r.flux_step = r.ceiling = math.inf
        if not r.schedule_by_currents:
            r.schedule[:, 1:] = [self.design.motor.currents(*row[1:3]) for row in r.schedule]
        r.by_currents = r.schedule_by_currents = True

    def sample(self, stamp: int, signals: Array, *, echoed: bool = True) -> int:
        """Take one state, return its outcome, and leave the answer in `state.command`."""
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
        """Return the median of the latest intervals between states, once there are enough."""
        return self.drive.core.clock.period()

    def assumptions(self, A_true: Array | None = None) -> Assessment:
        """Check the paper's assumptions."""
        return self.law.assumptions(A_true, loaded=bool(self.state.schedule[:, 1:].any()))


def sample(loop: Loop, stamp: int, signals: Array, echoed: bool) -> int:
    """Take four currents and four applied voltages, and leave the answer in `loop.command`."""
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
    """Take recorded states. Fill a stamp and an estimate for each report due, and count them."""
    due, rows = loop.drive.feed(stamps, signals, signals.shape[1] == N_SIGNALS)
    reported[: len(due)], estimates[: len(due)] = due, rows
    return len(due)


def capture(loop: ControlLoop) -> Checkpoint:
    """Return what the loop has learned."""
    return seal(loop.design.motor, loop.law.state())


def restore(loop: ControlLoop, checkpoint: Checkpoint, name: str) -> None:
    """Go on from a checkpoint of the same motor, at the speed that it was saved at."""
    with opened(checkpoint, loop.design.motor, name):
        loop.law.resume(checkpoint)


def start_loop(values: Values) -> tuple[ControlLoop, Checkpoint | None]:
    """Return the loop for these parameters, and the checkpoint that it starts from."""
    loop, path = ControlLoop(values), values["checkpoint.load"]
    saved = read(path) if path else None
    if saved:
        restore(loop, saved, path)
    return loop, saved


class HealthFinding(NamedTuple):
    """Something that is wrong. Its key stays the same for as long as it lasts."""

    level: int
    key: str
    text: str


class Health:
    """Tells what happened to a loop since it last looked."""

    def __init__(self, loop: ControlLoop) -> None:
        self._loop, self._before = loop, loop.drive.figures()

    def figures(self) -> dict[str, object]:
        """Return the loop's figures, by name. Counts run from the start."""
        return self._loop.drive.figures() | {"learning": self._loop.controller.learning}

    def findings(self) -> list[HealthFinding]:
        """Return what is wrong now, or has gone wrong since the last call; the worst first."""
        before, self._before = self._before, self._loop.drive.figures()
        stale = {key for key, name in _COUNTERS.items() if before[name] == self._before[name]}
        found = self._loop.drive.findings_now()
        return [HealthFinding(*event[1:]) for event in found if event.key not in stale]
