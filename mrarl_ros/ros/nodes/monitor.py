"""`mrarl_monitor`: publishes the errors of a run, and writes its summary and report."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.node import Node

from mrarl_ros import outputs
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.codegen import jit
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.records import ERRORS, ERRORS_WITHOUT_TRUTH, ESTIMATE, TRUTH
from mrarl_ros.drive.diagnostics import OK, WARN, Diagnostic
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.io.messages.cdr import Packer, Unpacker
from mrarl_ros.io.messages.diagnostics import DiagnosticsMessage
from mrarl_ros.io.messages.pairing import MAX_UNPAIRED_ROWS, Clock, Pairing
from mrarl_ros.report.delivery import deliver
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, MONITOR, PLANT, PLAYER, defaults
from mrarl_ros.sim.mismatch import parameter_mismatches

BATCH = 0.1  # s; rows are evaluated together, which leaves the processor to the control loop
FINAL_ESTIMATE_TIMEOUT = 8.0  # s to wait for the estimate of a run's last sample
PROGRESS_LINES = 10  # logged during a simulation
DIAGNOSTICS_PERIOD = 1.0  # s
WAITING_AFTER = 2.0  # s without an estimate before the node reports that it is waiting


class MonitorNode(Base, Node):
    """Compares the controller's estimate with the plant's truth, where there is one."""

    LINGER = 0.5  # s, to receive the ramp-down

    def __init__(self, values: Values, inputs: Sequence[Path]) -> None:
        outputs.check({name: values[name] for name in ("summary", "report")}, inputs)
        jit.say_if_slow()
        super().__init__(MONITOR, values)

        self._evaluation = Evaluation(Design(defaults(CONTROLLER)), "live")
        self._settings: dict[str, Values] = {}
        self._pairing = Pairing(Clock())
        self._estimates, self._truths = Unpacker(ESTIMATE), Unpacker(TRUTH)
        self._packers = {
            layout: Packer.for_groups(layout.groups) for layout in (ERRORS, ERRORS_WITHOUT_TRUTH)
        }
        self._has_truth = False
        self._last_stamp: int | None = None
        self._evaluated_stamp = -1
        self._findings: DiagnosticsMessage | None = (
            None  # a controller of the first release sends none
        )
        self._batch_at = self._diagnose_at = 0.0
        self._progress = 0
        self._source: str | None = None

        self._send_errors = self.offer(topics.ERRORS)
        self.offer(topics.DIAGNOSTICS)

    def tick(self, now: float) -> float:
        """Evaluate the rows that have arrived, and exit when the run is complete."""
        if now < self._batch_at:
            return self._batch_at - now
        self._batch_at = now + BATCH
        if (
            self._source is None
        ):  # the other nodes start once we subscribe, so a recorder goes first
            if self.heard_by_all(now):
                self._subscribe()
            return BATCH
        self._evaluate()
        quiet = now - self.heard_at
        complete = self._evaluated_stamp == self._last_stamp and self._has_last_findings
        if complete or (self._last_stamp is not None and quiet > FINAL_ESTIMATE_TIMEOUT):
            self.status = 0
        if now >= self._diagnose_at:
            self._diagnose_at = now + DIAGNOSTICS_PERIOD
            self._diagnose(now, waiting=quiet > WAITING_AFTER or self._evaluated_stamp < 0)
        return BATCH

    def finish(self) -> None:
        """Write and print the result. A run that diverged ends with status 1."""
        self._evaluate()
        self.flush(1.0)
        if self._evaluated_stamp < 0:
            self.log.info("no estimate came, so there is nothing to sum up")
            return
        status = deliver(
            self._evaluation,
            title=self.values["title"],
            settings=self._settings,
            summary_path=self.values["summary"],
            report_path=self.values["report"],
        )
        self.status = self.status or status

    @property
    def _has_last_findings(self) -> bool:
        return self._findings is None or self._findings.stamp == self._last_stamp

    def _subscribe(self) -> None:
        self.listen(topics.FINDINGS, self._on_findings, raw=False)
        for topic, node in ((topics.SETTINGS, CONTROLLER), (topics.PLANT_SETTINGS, PLANT)):
            self.listen(topic, functools.partial(self._on_settings, node), raw=False)
        self.listen(topics.TRUTH, self._on_truth, depth=MAX_UNPAIRED_ROWS)
        self._source = self.listen(
            topics.ESTIMATE, self._on_estimate, depth=MAX_UNPAIRED_ROWS
        ).topic_name

    def _on_settings(self, node: str, message: Any) -> None:
        try:
            self._settings[node] = Announcement.from_json(message.data, node).parameters
            if node == CONTROLLER:
                self._evaluation.design = Design(self._settings[node])
                if PLAYER in self._settings[node]["wait_for"].split():
                    self._evaluation.source, self._evaluation.setpoints_applied = "replayed", False
            else:
                self._evaluation.source = "simulated"
            if self._settings.keys() == {CONTROLLER, PLANT}:
                found = parameter_mismatches(self._settings[CONTROLLER], self._settings[PLANT])
                self._evaluation.add_events(
                    Diagnostic(0.0, WARN, *finding) for finding in found.items()
                )
        except UserError as error:
            self.log.error(str(error))

    def _on_findings(self, message: Any) -> None:
        if self._findings and self._has_last_findings:
            return  # the timeout that follows a simulation is not part of the run
        try:
            self._findings = DiagnosticsMessage.from_json(message.data)
            self._evaluation.add_events(self._findings.events)
            self._evaluation.timing = self._findings.figures
        except UserError as error:
            self.log.error(str(error))

    def _on_estimate(self, data: bytes) -> None:
        stamp, row = self._estimates.unpack(data)
        if not self._estimates.missing:
            self._pairing.estimates.append((stamp, row))
            self.heard_at = time.monotonic()

    def _on_truth(self, data: bytes) -> None:
        stamp, row = self._truths.unpack(data)
        if not self._truths.missing:
            self._has_truth, self.heard_at = True, time.monotonic()
            self._pairing.add_truth(stamp, row)
            if row[TRUTH.columns.index(("run", "last"))]:
                self._last_stamp = stamp

    def _evaluate(self) -> None:
        with_truth = self._has_truth or PLANT in self._settings
        taken = self._pairing.take(with_truth=with_truth) if CONTROLLER in self._settings else None
        if taken is None:
            return
        stamps, rows = taken
        layout = ERRORS if with_truth else ERRORS_WITHOUT_TRUTH
        for stamp, errors in zip(stamps, self._evaluation.add(rows), strict=True):
            self._send_errors(self._packers[layout].pack(stamp, errors[: len(layout)]))
        self._evaluated_stamp = stamps[-1]
        if PLANT in self._settings and rows.truths is not None:
            self._log_progress(rows.times[-1], rows.truths[-1])

    def _log_progress(self, t: float, truth: Any) -> None:
        line = math.floor(PROGRESS_LINES * t / self._settings[PLANT]["duration"])
        if line > self._progress:
            self._progress = line
            self.log.info(
                f"{t:6.1f} s  {TRUTH.column(truth, 'motor', 'temperature'):5.1f} °C  "
                f"{TRUTH.column(truth, 'parameters', 'omega_r'):5.1f} rad/s  "
                + (
                    f"torque {TRUTH.column(truth, 'motor', 'torque'):.4g} N m"
                    if self._evaluation.reports_whole_machine
                    else f"gain error {self._evaluation.summary()['gain_error'] or np.nan:.1e}"
                )
            )

    def _diagnose(self, now: float, *, waiting: bool) -> None:
        summary = self._evaluation.summary()
        figures = {
            k: f"{summary[k]:.3g}" for k in ERRORS.groups["errors"] if summary[k] is not None
        }
        if waiting:
            self.remind(now, text := f"waiting for estimates on {self._source}")
            self.diagnose(WARN, text, figures)
        else:
            self.diagnose(OK, "with truth" if self._has_truth else "no truth", figures)
