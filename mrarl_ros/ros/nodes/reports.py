"""What the controller publishes about its drive: estimates, axes, settings and diagnostics."""

from __future__ import annotations

import math

import numpy as np
from std_msgs.msg import String

from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD
from mrarl_ros.dfim.signals import CURRENTS, N_STATES
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.drive.step import INVALID, REPORT_DUE
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.io.messages.cdr import AXIS_FIELDS, Packer
from mrarl_ros.io.messages.diagnostics import DiagnosticsMessage
from mrarl_ros.ros.nodes.base import Base


class Reports:
    """Publishes on the controller's own topics."""

    def __init__(self, node: Base, drive: Drive | PhaseDrive) -> None:
        self._outlets, self._drive = node.outlets, drive
        self._send_estimate = node.offer(topics.ESTIMATE, depth=500)
        self._send_axes = node.offer(topics.CONTROLLER_STATE)
        self._send_settings = node.offer(topics.SETTINGS)
        self._send_findings = node.offer(topics.FINDINGS)
        without = ["machine"] * drive.law.solves_papers_problem
        without += [] if has_nameplate(drive.values) else ["phases"]
        self._estimates = Packer.for_layout(ESTIMATE, without=without)
        self._axes = Packer.for_axes(CURRENTS)
        self._rows = np.full((N_STATES, len(AXIS_FIELDS)), math.nan)
        self._columns = dict(zip(AXIS_FIELDS, self._rows.T, strict=True))
        self._columns["time_step"][:] = drive.values["sample_period"]

        self._running = False  # as last announced
        self._stamp = self._estimated = self._paused = -1  # stamps in ns of the latest of each
        self._found: object = None
        self._listeners = 0  # to the estimate
        self._watched = False  # someone listens to the axes

    def begin(self, drive: Drive | PhaseDrive) -> None:
        """Start to report on a newly configured drive."""
        self._drive, self._stamp, self._estimated, self._paused = drive, -1, -1, -1
        self.announce()

    def sample(self, stamp: int, outcome: int) -> None:
        """Publish what is due after a measurement. Estimates continue if the sensors read NaN."""
        drive = self._drive
        if outcome > REPORT_DUE:
            if outcome == INVALID and stamp > self._stamp >= 0:
                before, self._stamp = self._stamp, stamp
                if stamp // REPORT_PERIOD != before // REPORT_PERIOD:
                    self._estimate()
            return
        self._stamp = stamp
        if self._running != (drive.state == "running"):
            self._running = not self._running
            self._announce(since=stamp)
        if outcome == REPORT_DUE:
            self._estimate()
        if self._watched:
            columns, core = self._columns, drive.core
            columns["reference"][:], columns["feedback"][:] = core.setpoint, core.inputs.x
            columns["error"][:] = columns["reference"] - columns["feedback"]
            columns["output"][:] = core.command
            self._send_axes(self._axes.pack(stamp, self._rows.ravel()))

    def pause(self) -> None:
        """Publish the estimate of the last measurement once, as it may be the last of the run."""
        stamp = self._stamp
        if stamp >= 0 and stamp != self._paused:
            self._paused, self._found = stamp, None
            if stamp != self._estimated:
                self._estimate()
            self.findings()

    def update_subscribers(self) -> None:
        """Note whether the axes have a subscriber, and repeat a final estimate for a new one."""
        self._watched = self._outlets[topics.CONTROLLER_STATE].get_subscription_count() > 0
        listeners = self._outlets[topics.ESTIMATE].get_subscription_count()
        if listeners > self._listeners and self._paused == self._stamp >= 0:
            self._estimate()
        self._listeners = listeners

    def announce(self, since: int | None = None) -> None:
        """Publish the settings that hold from this stamp on; by default, the next measurement."""
        self._running &= self._drive.state == "running"
        self._announce(since=self._stamp + 1 if since is None else since)

    def findings(self) -> None:
        """Publish the diagnostics, if one has begun or ended."""
        findings, history = self._drive.findings, self._drive.history
        if (found := (list(findings), len(history))) != self._found:
            self._found = found
            events = [event._asdict() for event in history]
            message = DiagnosticsMessage(self._stamp, findings, events, self._drive.figures())
            self._send_findings(String(data=message.to_json()))

    def _estimate(self) -> None:
        self._estimated = self._stamp
        self._send_estimate(self._estimates.pack(self._estimated, self._drive.report()))

    def _announce(self, *, since: int) -> None:
        announcement = Announcement(self._drive.values, since, self._running, self._drive.origin)
        self._send_settings(String(data=announcement.to_json()))
