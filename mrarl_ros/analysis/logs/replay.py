"""Identify the machine from a log, with the same `Drive` that the live node runs."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.analysis.logs import foreign_log
from mrarl_ros.analysis.logs.aligned_log import AlignedLog
from mrarl_ros.analysis.logs.circuit import equivalent_circuit
from mrarl_ros.analysis.logs.decimation import Decimator
from mrarl_ros.analysis.logs.recorded_status import RecordedStatus
from mrarl_ros.analysis.logs.review import LogEvaluator
from mrarl_ros.analysis.logs.survey import Survey
from mrarl_ros.analysis.logs.timeline import Timeline
from mrarl_ros.analysis.logs.validation import Prediction, Validation
from mrarl_ros.analysis.logs.vectors import Vectors
from mrarl_ros.control import registry
from mrarl_ros.control.machine import MachineController, first_guess
from mrarl_ros.control.paper import MAX_RELATIVE_UNCERTAINTY, PaperController
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import N_MEASUREMENTS
from mrarl_ros.drive import checkpoint, step
from mrarl_ros.drive.checkpoint import Checkpoint, checked_against_motor
from mrarl_ros.drive.diagnostics import ERROR, Diagnostic
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.thresholds import REVALIDATION_TIME
from mrarl_ros.errors import UserError
from mrarl_ros.io.columns.log import ColumnLog
from mrarl_ros.io.log import Block, DriveLog, Progress
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.io.messages.pairing import Stamped
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, TABLES

# The released name of the threshold for a parameter that is not identifiable.
UNDETERMINED = MAX_RELATIVE_UNCERTAINTY
# Repeated stamps for each accepted sample, above which the log is taken to have no usable time.
MAX_REPEATS_PER_SAMPLE = 3
MIN_SAMPLES = 200  # fewer cannot contradict an estimate, so it is not written
FRAME_SPEED_TIME = 0.01  # s for which the speed of a phase log's frame is taken as constant
MAX_PREDICTION_ERROR = 0.25  # share of the rms current above which a warning is given
CIRCUIT = ("R1", "R2", "Lm", "leakage")  # a log that determines none of these taught nothing

# Keys of the diagnostics that invalidate the estimate.
INVALIDATING = ("misfit", "sensors", "speed")
# Keys of those that keep samples from the identifier, and so explain undetermined parameters.
HINDERING = ("rate", "repeated", "gaps", "echo", "stator_voltage")
# Keys of those that only guess at a cause. They are left out once the cause is known.
SYMPTOMS = (*INVALIDATING, "bound", "scale", "grid_scale", "stator_voltage")
# Keys of the recorded diagnostics that need not hold once the user changes the settings.
SETTINGS_DEPENDENT = (*INVALIDATING, "bound", "critic", "fault")


class Replay:
    """Feeds a log to a `Drive` that starts, pauses and changes settings as the recorded one did.

    The user's settings override the recorded ones throughout. The commands are not applied to any
    machine, so the drive only observes and never trips.

    Attributes:
        drive: Holds the estimate.
        evaluation: The results, once `run` has returned.
        prediction: The test of the estimate on the end of the log, once `run` has returned.
        interrupted: Whether `run` was stopped before the end of the log.
    """

    def __init__(self, recording: DriveLog, settings: Settings) -> None:
        recording.require_voltages()
        self._recording, self._settings = recording, settings
        self._survey: Survey | None = None
        self._aligned: AlignedLog | None = None
        if recording.has_phases or not recording.announcements:  # else it is our drive's own
            self._survey = Survey(recording, settings)
            self._aligned = AlignedLog(recording, self._survey)
        self._log = log = self._aligned if self._aligned and self._aligned.differs else recording
        self._user_set = {n for n in TABLES[CONTROLLER] if settings.is_users(CONTROLLER, n)}
        self._notes: list[str] = []
        self.interrupted = False
        self.prediction: Prediction | None = None
        self._decimator: Decimator | None = None
        first = log.first_announcement()
        with settings.blaming(CONTROLLER) as values:
            self._nominal = Design(values)
            self.drive = Drive(values if first else self._adapt_to_log(values), observing=True)
            if first and first.checkpoint and "checkpoint.load" not in self._user_set:
                self._restore(first.checkpoint)
        design, law = self.drive.design, self.drive.law
        if recording.has_phases and isinstance(law, MachineController):  # the survey checked it
            first_guess.take_aligned_encoder(law.kernel.estimator)
        # If the recorded controller never ran, the whole log is replayed, with no pauses.
        self._running = not (first and first.running)
        self._changes = deque(() if self._running else log.announcements)
        period = self._decimator.log_period if self._decimator else design.h
        self._timeline = Timeline(log.origin, period)
        self._validation = Validation(design.h, round(log.count * period / design.h))
        self._status = RecordedStatus(log)
        self._evaluator = LogEvaluator(log, design, "replayed")
        self._last_row: Stamped | None = None
        self._events: dict[str, Diagnostic] = {}
        self._cause: Diagnostic | None = None
        self.evaluation = self._evaluator.evaluation
        self.evaluation.setpoints_applied = self._status.available

    def run(self, progress: Progress, stop: Callable[[], bool] = lambda: False) -> None:
        """Feed the log to the drive block by block, until its end or until `stop` returns true."""
        for recorded in self._log.blocks(self.drive.values["delay_steps"], progress):
            self.evaluation.add_measurements(*self._timeline.add(recorded))
            block = self._decimated(recorded)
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
        if stamp >= 0 and (self._running or not self._last_row or self._last_row[0] < stamp):
            self._last_row = self._status.merge_into(stamp, self.drive.report())
        if self._last_row:
            self._evaluator.finish(self._last_row)
        self._cause = self._diagnose()
        if self._aligned and (held_out := self._aligned.held_out) and not self.interrupted:
            self._validation.replace(self.drive, self._decimated(held_out))
        self.prediction = self._validation.prediction()
        self.evaluation.add_events(self._history())
        self.evaluation.timing = self.drive.figures()

    def summary(self) -> dict[str, Any]:
        """Return the summary. A parameter is None if it is undetermined or the data are invalid."""
        summary, controller = self.evaluation.summary(), self.drive.law
        estimated, undetermined = summary["parameters"], summary["undetermined"]
        alignment = self._log.summary() if isinstance(self._log, AlignedLog) else None
        summary |= {"circuit": None, "prediction": None, "alignment": alignment}
        summary["stator"] = (alignment or {}).get("stator", summary["stator"])
        if self._nominal.motor != self.drive.design.motor:  # not the first guess from the data
            summary["nameplate"] = Evaluation(self._nominal).summary()["nameplate"]
        if self.fault(hindering=bool(undetermined)):  # more excitation would not help
            unknown = estimated and dict.fromkeys(estimated)
            summary |= dict.fromkeys(("parameters", "uncertainty"), unknown)
            return summary | {"undetermined": [], "excitation": None}
        excitation = None
        if isinstance(controller, PaperController):
            excitation = controller.controller.excitation
        parameters = estimated and estimated | dict.fromkeys(undetermined)
        test = self.prediction
        circuit = equivalent_circuit(parameters or {}, self._nominal) if self._learns else None
        return summary | {
            "parameters": parameters,
            "excitation": excitation,
            "circuit": circuit,
            "prediction": circuit and test and test.summary(self._log.origin, self.drive.stamp),
        }

    def fault(self, *, hindering: bool = False) -> str | None:
        """Return why the estimate is invalid, or with `hindering` also why little was learned."""
        reported = self._events if self.drive.core.revalidation_time else self.drive.findings
        keys = [key for key in INVALIDATING if key in reported]
        keys += [key for key in HINDERING if hindering and key in self.drive.findings]
        return self._cause.text if self._cause else self._events[keys[0]].text if keys else None

    def checkpoint(self) -> Checkpoint:
        """Return what was learned. A `UserError` says why it must not be used."""
        if fault := self.fault(hindering=bool(self.drive.undetermined)):
            raise UserError(fault)
        learned, counts = self.summary()["parameters"] or {}, self.drive.core.counts
        if (regular := counts.samples - counts.gaps) < MIN_SAMPLES:
            raise UserError(f"nothing was learned from only {regular} regular samples")
        if self.drive.design.h * abs(self._nominal.motor.omega_0) > math.pi:
            raise UserError("nothing was learned, as the log has under two samples in a period")
        if not (self._learns and any(learned.get(name) for name in CIRCUIT)):
            raise UserError("nothing was learned")
        saved = self.drive.checkpoint()  # it must load with the user's parameters
        body = {key: value for key, value in saved.items() if key not in ("motor", "sha256")}
        return checkpoint.create(self._nominal.motor, body)

    def notes(self) -> list[str]:
        """Return what the user should know about the log and the replay, beside the diagnostics."""
        notes = [*self._log.warnings, *self._timeline.notes(), *self._notes]
        if not self._log.echoed:
            notes.append("the log has no applied voltages, so the recorded commands were used")
        if (test := self.summary()["prediction"]) and test["error"] > MAX_PREDICTION_ERROR:
            notes.append(
                "the estimate predicts the currents at the end of the log poorly, with an error of "
                f"{100 * test['error']:.0f} %: look at the plot in the report before you use it"
            )
        if not self._learns:
            notes.append(
                f"`controller: {registry.name_of(self.drive.values)}` learns nothing, so the "
                "parameters shown are those it was given. To learn the machine from this log, use "
                f"--set {CONTROLLER}.controller=machine"
            )
        return notes

    @property
    def _learns(self) -> bool:
        return self.drive.law.solves_papers_problem or self.drive.law.learns_inductances

    def _adapt_to_log(self, values: Values) -> Values:
        """Return the parameters for a log with no settings, with what its survey has shown."""
        shown = self._aligned.parameters(values) if self._aligned else {}
        values, self._decimator, notes = foreign_log.adapt(
            values | shown, self._log, self._user_set
        )
        self._notes += notes
        return values

    def _decimated(self, block: Block) -> Block:
        model = self.drive.law.kernel.answer
        return self._decimator.decimate(block, model.L, model.Z) if self._decimator else block

    def _restore(self, saved: Checkpoint) -> None:
        """Start from the checkpoint that the recorded controller started from."""
        controller, name = self.drive.law, f"in {self._log.path}"
        self.drive.restore(saved, name)
        if self._log.restores_speed and isinstance(controller, PaperController):
            with checked_against_motor(saved, self.drive.design.motor, name):
                controller.resume(saved)

    def _feed(self, block: Block) -> None:
        """Process measurements over which the recorded settings did not change."""
        if not len(block.stamps):
            return
        drive, status = self.drive, self._status
        if self._running:
            rows = [status.merge_into(*row) for row in self._step_drive(block)]
            # The drive's clock stands still during pauses, and the log's time does not.
            lag = self._timeline.time_of(drive.stamp) - drive.time
            for event in drive.history:
                known = self._events.get(event.key)
                time = known.time if known else event.time + round(lag, 6)
                self._events[event.key] = event._replace(time=time)
        else:
            rows = status.rows_while_inactive(int(block.stamps[-1]), drive.report())
        if status.tripped:
            drive.core.revalidation_time = REVALIDATION_TIME
        self._evaluator.add(rows)
        self._last_row = rows[-1] if rows else self._last_row

    def _step_drive(self, block: Block) -> Iterator[tuple[int, Array]]:
        """Step the drive, and restart it after each gap that was a timeout in the recorded run."""
        drive, timeout = self.drive, self.drive.values["timeout"] * bool(self._log.announcements)
        before = drive.stamp if drive.stamp >= 0 else block.stamps[0]
        timed_out = np.diff(block.stamps, prepend=before) > 1e9 * (timeout or math.inf)
        pieces = range(0, len(timed_out), self._validation.piece_size)
        edges = sorted({*pieces, *np.flatnonzero(timed_out).tolist(), len(timed_out)})
        for start, end in itertools.pairwise(edges):
            self._validation.add(drive, block.part(slice(start, end)))
            if timed_out[start]:
                step.restart(drive.core)
                drive.law.kernel.restart(drive.command)
            yield from self._step_in_frame(block.part(slice(start, end)))

    def _step_in_frame(self, block: Block) -> Iterator[tuple[int, Array]]:
        """Step the drive. Off the grid, it is told the speed of a phase log's frame as it goes."""
        drive, law, length = self.drive, self.drive.law, len(block.stamps)
        is_told = self._recording.has_phases and not drive.design.grid
        size = max(1, round(FRAME_SPEED_TIME / drive.design.h)) if is_told else length
        for start in range(0, length, size):
            piece = block.part(slice(start, start + size))
            if is_told and isinstance(law, MachineController):
                speed = float(Vectors.from_dq(piece).frame_speed.mean())
                first_guess.set_frame_speed(law.kernel.estimator, speed)
            stamps, estimates = drive.feed(piece.stamps, piece.signals[:, :N_MEASUREMENTS])
            yield from zip(stamps.tolist(), estimates, strict=True)

    def _apply(self, announcement: Announcement) -> None:
        """Follow a recorded start, stop or change of live parameters."""
        if announcement.running and not self._running:
            self.drive.block()
            self.drive.reset()
        self._running = announcement.running
        followed = {
            name: value
            for name, value in announcement.parameters.items()
            if TABLES[CONTROLLER][name].live and name not in self._user_set
        }
        automatic = announcement.parameters["automatic"].split()
        self.drive.change({name: v for name, v in followed.items() if name not in automatic})
        self._evaluator.follow(self.drive.values)

    def _diagnose(self) -> Diagnostic | None:
        """Return the cause of a failure that only the whole log shows."""
        counts = self.drive.core.counts
        if counts.repeated_stamps > MAX_REPEATS_PER_SAMPLE * counts.samples:
            total = counts.repeated_stamps + counts.samples
            text = f"the stamps do not advance: {counts.repeated_stamps} of {total} measurements "
            remedy = ". The drive must fill in header.stamp"
            if isinstance(self._recording, ColumnLog):
                remedy = ". Try --column 'time=row*PERIOD'"
            return Diagnostic(0.0, ERROR, "repeated", f"{text}repeat the previous stamp{remedy}")
        suspected = [self._events[key].time for key in INVALIDATING if key in self._events]
        survey = self._survey or (Survey(self._recording, self._settings) if suspected else None)
        if survey and survey.mismatch:
            return Diagnostic(min(suspected, default=0.0), ERROR, "misfit", survey.mismatch)
        return None

    def _history(self) -> list[Diagnostic]:
        """Return the recorded diagnostics, and those of the replay that have other keys."""
        recorded = [Diagnostic(**event) for event in self._log.events()]
        if self._user_set:
            recorded = [event for event in recorded if event.key not in SETTINGS_DEPENDENT]
        keys = {event.key for event in recorded}
        events = recorded + [event for key, event in self._events.items() if key not in keys]
        if self._cause:
            hidden = (self._cause.key, *(key for key in SYMPTOMS if key not in keys))
            events = [self._cause, *(event for event in events if event.key not in hidden)]
        return events
