"""Learn the motor from a log, through the `Drive` of the live node."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mrarl_ros.analysis.logs import thinning
from mrarl_ros.analysis.logs.conduct import Conduct
from mrarl_ros.analysis.logs.diagnosis import Diagnosis
from mrarl_ros.analysis.logs.review import Judge
from mrarl_ros.analysis.logs.timeline import Timeline
from mrarl_ros.control.paper import OPEN, PaperController
from mrarl_ros.dfim.model import Array
from mrarl_ros.drive import step
from mrarl_ros.drive.checkpoint import Checkpoint, opened
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.findings import ERROR, Event
from mrarl_ros.errors import UserError
from mrarl_ros.io.csv.reader import CsvLog
from mrarl_ros.io.log import Block, Log, Progress
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.io.messages.pairing import Stamped
from mrarl_ros.mrarl.step import regular
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, TABLES

UNDETERMINED = OPEN  # share of a parameter's range that the data leave open
NO_LIMIT = 1e9  # A
# Findings, by key.
SPOILING = ("misfit", "sensors", "speed")  # what was learned is not to be believed
HINDERING = ("rate", "repeated", "gaps", "echo", "stator_voltage")  # little could be learned
OF_THE_SETTINGS = (*SPOILING, "bound", "critic", "fault")  # other settings may not find these


class Replay:
    """Follows the recorded controller: its start, its pauses and its changes of settings.

    What the user has set stays as they set it. The commands go nowhere, so nothing trips.
    """

    def __init__(self, recording: Log, settings: Settings) -> None:
        recording.require_voltages()
        self._log = log = recording
        self._users = {name for name in TABLES[CONTROLLER] if settings.is_users(CONTROLLER, name)}
        self._notes: list[str] = []
        self.interrupted = False
        self._thinner: thinning.Thinner | None = None
        first = log.first_announcement()
        with settings.blaming(CONTROLLER) as values:
            self.drive = Drive(values if first else self._suited(values), observing=True)
            if first and first.checkpoint and "checkpoint.load" not in self._users:
                self._restore(first.checkpoint)
        design = self.drive.design
        self._running = not (first and first.running)  # a controller that never ran sets no pauses
        self._changes = deque(() if self._running else log.announcements)
        self._timeline = Timeline(log.origin, self._thinner.period if self._thinner else design.h)
        self._diagnosis, self._conduct = Diagnosis(design), Conduct(log)
        self._judge = Judge(log, design, "replayed")
        self._last: Stamped | None = None
        self._events: dict[str, Event] = {}
        self._cause: Event | None = None
        self.evaluation = self._judge.evaluation
        self.evaluation.setpoints_acted = self._conduct.known

    def run(self, progress: Progress, stop: Callable[[], bool] = lambda: False) -> None:
        """Feed all states, or those up to the first block after which `stop` says so."""
        model = self.drive.law.kernel.answer
        for recorded in self._log.blocks(self.drive.values["delay_steps"], progress):
            self.evaluation.add_states(*self._timeline.add(recorded))
            block = self._thinner.thin(recorded, model.L, model.Z) if self._thinner else recorded
            while self._changes and (due := block.stamps >= self._changes[0].since).any():
                at = int(due.argmax())
                self._feed(block.part(slice(at)))
                self._apply(self._changes.popleft())
                block = block.part(slice(at, None))
            self._feed(block)
            if stop():
                self.interrupted = True
                self._notes.append("interrupted: the rest of the log was not read")
                break
        stamp = self.drive.stamp
        if stamp >= 0 and (self._running or not self._last or self._last[0] < stamp):
            self._last = self._conduct.beside(stamp, self.drive.report())
        if self._last:
            self._judge.finish(self._last)
        self._cause = self._diagnose()
        self.evaluation.note(self._history())
        self.evaluation.timing = self.drive.figures()

    def summary(self) -> dict[str, Any]:
        """Return the summary. A parameter is None unless the data determine it, and are sound."""
        summary, law = self.evaluation.summary(), self.drive.law
        found, undetermined = summary["parameters"], summary["undetermined"]
        if self.fault(hindering=bool(undetermined)):  # more excitation would mend nothing
            unknown = found and dict.fromkeys(found)
            blank: dict[str, Any] = {
                "parameters": unknown,
                "uncertainty": unknown,
                "undetermined": [],
            }
            return summary | blank | {"excitation": None}
        return summary | {
            "parameters": found and found | dict.fromkeys(undetermined),
            "excitation": law.controller.excitation if isinstance(law, PaperController) else None,
        }

    def fault(self, *, hindering: bool = False) -> str | None:
        """Return why what was learned cannot be believed; or, if asked, what hindered learning."""
        spoilt = self._events if self.drive.core.tainted else self.drive.findings
        keys = [key for key in SPOILING if key in spoilt]
        keys += [key for key in HINDERING if hindering and key in self.drive.findings]
        return self._cause.text if self._cause else self._events[keys[0]].text if keys else None

    def checkpoint(self) -> Checkpoint:
        """Return what was learned. A `UserError` says why it must not be used."""
        if fault := self.fault(hindering=bool(self.drive.undetermined)):
            raise UserError(fault)
        if not any((self.summary()["parameters"] or {}).values()):
            raise UserError("nothing was learned")
        return self.drive.checkpoint()

    def notes(self) -> list[str]:
        """Return what the user should know about the log, beside the findings."""
        notes = [*self._log.warnings, *self._timeline.notes(), *self._notes]
        if not self._log.echoed:
            notes.append("the states echo no voltages, so the recorded commands were used")
        return notes

    def _suited(self, values: Values) -> Values:
        """Return the parameters for a log of another controller: its rate, and no default limit."""
        if "current_limit" not in self._users:
            values = values | {"current_limit": NO_LIMIT}
        if (period := self._log.period()) is None:
            return values
        table, asked = TABLES[CONTROLLER]["sample_period"], "sample_period" in self._users
        wanted = values["sample_period"] if asked else table.default
        if (every := thinning.stride(period, wanted, self._log.count)) > 1:
            self._thinner = thinning.Thinner(every, period)
        h = min(every * period, table.most or period)
        if asked and not regular(h, wanted):
            self._notes.append(
                f"states come at {1 / period:.6g} Hz, but sample_period asks for {1 / wanted:.6g} "
                f"Hz: the motor is learned at {1 / h:.6g} Hz, and the gain is for that rate"
            )
        return values | {"sample_period": h}

    def _restore(self, saved: Checkpoint) -> None:
        law, name = self.drive.law, f"in {self._log.path}"
        self.drive.restore(saved, name)
        if self._log.resumed and isinstance(law, PaperController):
            with opened(saved, self.drive.design.motor, name):
                law.resume(saved)

    def _feed(self, block: Block) -> None:
        if not len(block.stamps):
            return
        drive, conduct = self.drive, self._conduct
        if self._running:
            self._diagnosis.add(block)
            rows = [conduct.beside(*row) for row in self._learn(block)]
            lag = self._timeline.time_of(drive.stamp) - drive.time  # its clock skips the pauses
            for event in drive.history:
                known = self._events.get(event.key)
                time = known.time if known else event.time + round(lag, 6)
                self._events[event.key] = event._replace(time=time)
        else:
            rows = conduct.pause(int(block.stamps[-1]), drive.report())
        if conduct.tripped:
            drive.core.tainted = step.TAINTED
        self._judge.add(rows)
        self._last = rows[-1] if rows else self._last

    def _learn(self, block: Block) -> Iterator[tuple[int, Array]]:
        """Feed states. After a silence that the recorded controller timed out on, start afresh."""
        drive, timeout = self.drive, self.drive.values["timeout"] * bool(self._log.announcements)
        before = drive.stamp if drive.stamp >= 0 else block.stamps[0]
        silent = np.diff(block.stamps, prepend=before) > 1e9 * (timeout or math.inf)
        for start, end in itertools.pairwise([0, *np.flatnonzero(silent), len(silent)]):
            if start < end and silent[start]:
                step.restart(drive.core)
                drive.law.kernel.restart(drive.command)
            stamps, estimates = drive.feed(*block.part(slice(start, end)))
            yield from zip(stamps.tolist(), estimates, strict=True)

    def _apply(self, announcement: Announcement) -> None:
        if announcement.running and not self._running:
            self.drive.block()
            self.drive.reset()
        self._running = announcement.running
        followed = {
            name: value
            for name, value in announcement.parameters.items()
            if TABLES[CONTROLLER][name].live and name not in self._users
        }
        automatic = announcement.parameters["automatic"].split()
        self.drive.change({name: v for name, v in followed.items() if name not in automatic})
        self._judge.follow(self.drive.values)

    def _diagnose(self) -> Event | None:
        """Return the cause of a failure that only the whole log shows."""
        counts = self.drive.core.counts
        if counts.repeated_stamps > 3 * counts.samples:
            total = counts.repeated_stamps + counts.samples
            text = f"the stamps do not advance: {counts.repeated_stamps} of {total} states repeat "
            remedy = self._remedy(["time=row*PERIOD"]) or ". The drive must fill in header.stamp"
            return Event(0.0, ERROR, "repeated", f"{text}the time of the one before{remedy}")
        suspected = [self._events[key].time for key in SPOILING if key in self._events]
        if cause := self._diagnosis.cause(suspected=bool(suspected)):
            text = f"the data do not fit this machine: {cause.text}{self._remedy(cause.columns)}"
            return Event(min(suspected, default=0.0), ERROR, "misfit", text)
        return None

    def _remedy(self, columns: Sequence[str]) -> str:
        quoted = " ".join(f"'{column}'" for column in columns)
        return f". Try --column {quoted}" if quoted and isinstance(self._log, CsvLog) else ""

    def _history(self) -> list[Event]:
        """Return our findings, and those of the recorded controller, whose commands acted."""
        recorded = [Event(**event) for event in self._log.events()]
        if self._users:
            recorded = [event for event in recorded if event.key not in OF_THE_SETTINGS]
        keys = {event.key for event in recorded}
        events = recorded + [event for key, event in self._events.items() if key not in keys]
        if self._cause:
            events = [self._cause, *(event for event in events if event.key != self._cause.key)]
        return events
