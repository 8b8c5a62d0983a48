"""`mrarl_controller` beside the plugin, which runs the drive inside the controller manager.

The node builds the drive's first state and sends it to the plugin. From then on it keeps a copy of
that state, from which it reports, and passes the user's commands on. Control does not depend on it.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rclpy.lifecycle import TransitionCallbackReturn as Outcome

from mrarl_ros import process
from mrarl_ros.drive.diagnostics import WARN, Diagnostic
from mrarl_ros.drive.step import GOOD, REPORT_DUE
from mrarl_ros.errors import UserError
from mrarl_ros.export.image import Words
from mrarl_ros.io.messages import topics
from mrarl_ros.plugin import cycle, mirror
from mrarl_ros.plugin.mirror import Mirror, SnapshotHeader
from mrarl_ros.ros.nodes import setpoints
from mrarl_ros.ros.nodes.drive_node import BACKGROUND_PERIOD, DriveNode
from mrarl_ros.ros.nodes.measurements import Measurement
from mrarl_ros.ros.nodes.plugin_link import ANSWER_WITHIN, NO_PAYLOAD, PluginLink
from mrarl_ros.ros.nodes.stop_check import StopCheck
from mrarl_ros.settings.parameter import Values

LONGEST_RAMP_DOWN = 2.0  # s beyond twice `stop_time`, for settling and for the contactor
DISCOVERY_TIME = 5.0  # s in which a new node finds a plugin that is running
MAX_BACKLOG = 6  # of requests; beyond it, only the newest setpoint of a stream is kept
SENSOR_FAULTS = {"sensors", "current_sensors", "current_sum"}  # keys of diagnostics

NO_PRIORITY = (
    "the manager's loop has no real-time priority, so any busy program will make it skip periods. "
    f"The drive stops if it does not hold the rate. Raise `ulimit -r` to {process.MANAGER_PRIORITY}"
)


class CompanionNode(DriveNode):
    """Its `drive` is a copy of the plugin's, and is at most a few reports old."""

    def __init__(self, values: Values, inputs: Sequence[Path]) -> None:
        values = values | {"hardware.enable": True}  # the plugin refuses any other drive
        super().__init__(mirror.drive_for(values), values, inputs)  # refuses bad values, before ROS
        self._stop_check = StopCheck(values, topics.PLUGIN)
        self._plugin = PluginLink(self, self._on_snapshot)
        self._mirror: Mirror | None = None  # once configured
        self._following = False  # the plugin runs the drive of `_mirror`
        self._started = False
        self._references: Words | None = None  # a setpoint that is still to be sent
        self._background_at = 0.0
        self._expected_by = max(self._expected_by, time.monotonic() + DISCOVERY_TIME)

    def tick(self, now: float) -> float:
        """Run the background tasks when they are due."""
        if now >= self._background_at:
            self._background_at = now + BACKGROUND_PERIOD
            self._background_tasks(now)
        return self._background_at - now

    def finish(self) -> None:
        """Stop the motor if this process was asked to end. If it has crashed, control goes on."""
        self._started &= self.status is not None
        super().finish()

    @property
    def _controlling(self) -> bool:
        return self._started

    @property
    def _plugin_controls(self) -> bool:
        return bool(self._following and self._mirror and self._mirror.cycle.active)

    def _on_snapshot(self, header: SnapshotHeader, image: Words) -> None:
        controlled, was_tripped = self._plugin_controls, self.drive.tripped
        self._following = bool(self._mirror and self._mirror.follow(image))
        if not (self._mirror and self._following):
            return
        drive, stamp, now = self.drive, self._mirror.cycle.stamp, time.monotonic()
        if controlled or self._plugin_controls:
            self._reports.sample(stamp, REPORT_DUE if header.report_due else GOOD)
        if drive.core.enable or drive.state in ("off", "tripped"):
            self._stop_check.commanded(now, switching=drive.state not in ("off", "tripped"))
        if drive.tripped and not was_tripped and not SENSOR_FAULTS.isdisjoint(drive.findings):
            self._stop_check.distrust_sensors()
        self._stop_check.measured(Measurement(stamp, *self._mirror.measured(), None), now)
        self._send_references()

    def _request(self, kind: int, payload: Words = NO_PAYLOAD) -> bool:
        assert self._mirror is not None
        return self._plugin.request(kind, self._mirror.identity, payload)

    # Background tasks

    def _background_tasks(self, now: float) -> None:
        header = self._plugin.header
        if self._plugin.problem and self._starting:
            self.log.error(self._plugin.problem)
            self._starting, self.status = False, 2
        if self._plugin.present:
            self._follow_lifecycle()
        if header and header.active and self._plugin.present:
            self._expected_by = 0.0
            self._autostart(now)
            if not self._plugin_controls:
                self._log_ready()
        self._reports.update_subscribers()
        if not self._started:
            self._reports.pause()
        now = time.monotonic()  # a transition takes its time
        self._publish_status(now, self._check_stop(now) + self._plugin_diagnostics(now))

    def _follow_lifecycle(self) -> None:
        """Be active exactly while the plugin controls, as others can stop it too."""
        if self._plugin.backlog or self._started == self._plugin_controls:
            return
        if self._started:
            self.log.warning(
                f"control has ended, as {topics.PLUGIN} was stopped by its service, or was "
                "deactivated or restarted in the manager. Activate this node to start again"
            )
            self.trigger_deactivate()
        elif self._lifecycle == "inactive" and self._mirror and not self._mirror.cycle.stopping:
            self.trigger_activate()

    def _plugin_diagnostics(self, now: float) -> list[Diagnostic]:
        header, found = self._plugin.header, {}
        if now > self._expected_by and not (header and self._plugin.present):
            found["waiting"] = self._plugin.absence()
        elif now > self._expected_by and header and not header.active:
            found["waiting"] = f"waiting for the manager to activate {topics.PLUGIN}"
        if header and header.lacks_priority:
            found["priority"] = NO_PRIORITY
        if header and header.chained and self._mirror and self._mirror.cycle.references_refused:
            found["reference"] = "the chained controller's setpoint is refused; the last one holds"
        return [Diagnostic(self.drive.time, WARN, key, text) for key, text in found.items()]

    # Lifecycle

    def on_configure(self, _state: Any) -> Outcome:
        """Load a new drive into the plugin. If it is running one, take that over."""
        self._saver.wait(self.log)  # checkpoint.load may name the same file
        try:
            self._plugin.wait(lambda: self._plugin.header, DISCOVERY_TIME)
            header = self._plugin.require()
            mirror.check(self.values, header)
            self._mirror, self._following = None, False
            copy = Mirror(mirror.drive_for(self.values), header.states)
            if mirror.is_controlling(self._plugin.image):
                self._take_over(copy)
            else:
                if self._setpoint:
                    copy.drive.set_reference(**self._setpoint)
                self._load(copy)
        except UserError as error:
            self.log.error(str(error))
            return Outcome.FAILURE
        self._mirror, self._following = copy, copy.follow(self._plugin.image)
        self._begin(copy.drive)
        return Outcome.SUCCESS

    def _load(self, copy: Mirror) -> None:
        if not self._plugin.request(cycle.LOAD, copy.identity, copy.load()):
            raise UserError(f"{topics.PLUGIN} has not taken the drive's state")

    def _take_over(self, copy: Mirror) -> None:
        if not copy.follow(self._plugin.image):
            raise UserError(
                f"{topics.PLUGIN} is controlling with other parameters. Use the same parameter "
                f"file, or stop it first: `ros2 service call {topics.PLUGIN}/stop "
                "std_srvs/srv/Trigger`"
            )
        copy.adopt(self._plugin.image)
        self.values = dict(copy.drive.values)
        self._show_parameters()
        self.log.info(f"{topics.PLUGIN} is controlling already, and goes on")

    def on_activate(self, _state: Any) -> Outcome:
        """Start control, with a soft start. A trip stays."""
        assert self._mirror is not None
        try:
            if not (header := self._plugin.require()).active:
                raise UserError(f"{topics.PLUGIN} is not active in the manager")
            if not self._following:  # the plugin was configured anew; our copy has the estimate
                mirror.check(self.values, header)
                self._load(self._mirror)
            if not self._request(cycle.START):
                self._plugin.send(cycle.STOP, self._mirror.identity)  # in case it starts late
                raise UserError(f"{topics.PLUGIN} has not started")
        except UserError as error:
            self.log.error(str(error))
            return Outcome.FAILURE
        self._started = True
        return Outcome.SUCCESS

    def on_cleanup(self, state: Any) -> Outcome:
        """Cease to follow the plugin, which keeps the pulses blocked."""
        self._mirror, self._following, self._references = None, False, None
        return super().on_cleanup(state)

    def _stop(self) -> None:
        started, self._started = self._started, False
        if not started:
            return
        if self._plugin_controls:
            self._request(cycle.STOP)
            longest = ANSWER_WITHIN + 2 * self.values["stop_time"] + LONGEST_RAMP_DOWN
            self._plugin.wait(lambda: not (self._plugin_controls and self._plugin.present), longest)
        self._stop_check.commanded(time.monotonic(), switching=False)
        self._report_stop()
        self._plugin.wait(lambda: not self._stop_check.waiting(time.monotonic()), ANSWER_WITHIN)
        self._status.log(self.drive, self.drive.findings_now() + self._check_stop(time.monotonic()))

    # Setpoints, services and parameters

    def _apply_setpoint(self, setpoint: setpoints.Setpoint) -> None:
        if self._mirror is None:
            self.drive.set_reference(**setpoint)
            return
        if self._following and not self._plugin.present:
            raise UserError(self._plugin.absence())
        self._references = self._mirror.references(setpoint)
        self._send_references()
        if self._plugin.header and self._plugin.header.chained:
            text = "a chained controller overrides those values of the setpoint that it writes"
            self.log.warning(text, once=True)

    def _send_references(self) -> None:
        ready = self._following and self._plugin.backlog < MAX_BACKLOG
        if self._mirror and ready and self._references is not None:
            self._plugin.send(cycle.SET_REFERENCES, self._mirror.identity, self._references)
            self._references = None

    def _apply_changes(self, changes: Values) -> None:
        """The change is made on a copy that has all earlier requests in it."""
        if not (self._mirror and self._following):
            self.drive.change(changes)
            self._reports.announce()
            return
        self._plugin.require()
        if not self._plugin.wait(lambda: not self._plugin.backlog, ANSWER_WITHIN):
            raise UserError(self._plugin.absence())
        self._request(cycle.PATCH, self._mirror.change(changes))  # it is sent until it is served
        self._reports.announce(self._plugin.header and self._plugin.header.served_at + 1)

    def _reset_trip(self) -> None:
        self._plugin.require()
        if not (self._following and self._request(cycle.RESET_TRIP)):
            raise UserError(f"{topics.PLUGIN} has not reset the trip")
