"""`mrarl_controller`: a `Drive` in a lifecycle node, which answers measurements over DDS."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rclpy.lifecycle import TransitionCallbackReturn as Outcome

from mrarl_ros import process
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.drive.diagnostics import ERROR, WARN, Diagnostic
from mrarl_ros.drive.drive import Drive
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.pairing import FIRST_WALL_CLOCK_STAMP
from mrarl_ros.ros.nodes import rate_check, setpoints
from mrarl_ros.ros.nodes.drive_node import BACKGROUND_PERIOD, WAITING_AFTER, DriveNode
from mrarl_ros.ros.nodes.link import POLL, Link
from mrarl_ros.ros.nodes.measurements import Measurement, MeasurementDecoder, PlaybackFilter
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import PLANT, PLAYER


class ControllerNode(DriveNode):
    """While it is active, a `Link` answers the newest measurement with a command."""

    drive: Drive

    def __init__(self, values: Values, inputs: Sequence[Path]) -> None:
        if has_nameplate(values):
            raise UserError(
                "a parameter file with a nameplate is for a phase drive, which DDS is too slow "
                "for. Run it as the plugin: `ros2 launch mrarl_ros dfim_hardware.launch.py`"
            )
        super().__init__(Drive(values), values, inputs)  # refuses bad values, before ROS
        self._decoder = MeasurementDecoder()
        self._playback = PlaybackFilter(values["sample_period"])
        self._link: Link | None = None  # while active
        self._background_at = self._configured_at = 0.0
        self._send_command = self.offer(topics.COMMANDS)
        self._states = self.listen(topics.STATES, self._on_measurement, depth=1, reliable=False)
        if PLANT not in self.awaited:
            self._autostart(time.monotonic())

    def tick(self, now: float) -> float:
        """Run the background tasks when they are due, and check for a measurement timeout."""
        if now >= self._background_at:
            self._background_at = now + BACKGROUND_PERIOD
            self._background_tasks(now)
        if self._link is None:
            return self._background_at - now
        if now - self._link.stepped_at > BACKGROUND_PERIOD:
            self._reports.pause()  # before the timeout becomes a diagnostic
        return min(self._background_at - now, self._link.tick(now))

    # Measurements

    def _on_measurement(self, data: bytes) -> None:
        if (measurement := self._read(data)) and self._link:
            self._link.receive(measurement)

    def _read(self, data: bytes | None) -> Measurement | None:
        """Decode a measurement of the drive. An inactive node must detect a played bag too."""
        if data is None:
            return None
        measurement, self.heard_at = self._decoder.read(data), time.monotonic()
        if measurement.stamp > FIRST_WALL_CLOCK_STAMP and PLANT in self.awaited:
            if self._link:
                self._refuse_other_drive()
            return None
        self._expected_by = 0.0
        if not self._playback.admits(measurement, self.heard_at):
            return None
        self._stop_check.measured(measurement, self.heard_at)
        return measurement

    def _refuse_other_drive(self) -> None:
        """A simulation starts by itself, so it must never share its topics with a real drive."""
        if self.status is None:
            self.log.error(
                f"{self._states.topic_name} is not published by our simulator alone. "
                "Give the simulation its own namespace:= or ROS_DOMAIN_ID."
            )
        self.drive.block()  # a ramp-down would go to that drive too
        self._starting, self.status = False, 2

    def _stop(self) -> None:
        link, self._link = self._link, None
        if link is None:
            return
        link.stop(self._take_measurement)
        self._report_stop()
        while not self._offline and self._stop_check.waiting(time.monotonic()):
            if not self._take_measurement():
                time.sleep(POLL)
        self._status.log(self.drive, self.drive.findings_now() + self._check_stop(time.monotonic()))

    def _take_measurement(self) -> Measurement | None:
        return self._read(self.take(self._states))

    def _check_stop(self, now: float) -> list[Diagnostic]:
        """A simulator waits for commands and a bag ignores them, so neither can confirm a stop."""
        return [] if self._offline else super()._check_stop(now)

    # Background tasks

    def _background_tasks(self, now: float) -> None:
        sources = self.count_publishers(self._states.topic_name)
        if PLANT in self.awaited and sources > 1:
            self._refuse_other_drive()
        self._autostart(now)
        self._reports.update_subscribers()
        if self._link is None:
            self._reports.pause()
            if not self._decoder.missing_currents and now - self.heard_at < BACKGROUND_PERIOD:
                self._log_ready()
        run_is_over = self._offline and not sources
        self._publish_status(now, [] if run_is_over else self._node_diagnostics(now))

    def _node_diagnostics(self, now: float) -> list[Diagnostic]:
        """Return the diagnostics of the topics, which `Drive` cannot observe."""
        link, topic, found = self._link, self._states.topic_name, self._check_stop(now)
        quiet = now - (link.heard_at if link else max(self.heard_at, self._configured_at))
        expected = not self._starting and (link or now > self._expected_by)
        if expected and (quiet > WAITING_AFTER or (link and self.drive.silent)):
            lacks = self._decoder.missing_currents
            text = f"waiting for valid measurements on {topic}"
            text += f" (group dfim with {' '.join(lacks)})" if lacks else ""
            found.append(Diagnostic(self.drive.time, WARN, "waiting", text))
        if self._playback.playback_detected(now):
            text = f"{topic} also carries messages that are not the drive's: is a bag being played?"
            found.append(Diagnostic(self.drive.time, ERROR, "foreign", text))
        return found

    @property
    def _offline(self) -> bool:
        """Whether the measurements come from our simulator or player."""
        return PLANT in self.awaited or PLAYER in self.awaited

    # Lifecycle

    def on_configure(self, _state: Any) -> Outcome:
        """Build a new drive, if this computer can hold its rate."""
        self._saver.wait(self.log)  # checkpoint.load may name the same file
        aside = not self.outlets[topics.COMMANDS].topic_name.endswith(topics.COMMANDS)
        try:
            self._check_rate()
            drive = Drive(self.values, observing=PLAYER in self.awaited and aside)
        except UserError as error:
            self.log.error(str(error))
            return Outcome.FAILURE
        drive.block()
        if self._setpoint:
            drive.set_reference(**self._setpoint)
        self._configured_at = time.monotonic()  # no measurement was read while the step was timed
        self._begin(drive)
        return Outcome.SUCCESS

    def _check_rate(self) -> None:
        """With no timeout, the plant is assumed to wait for each command, as in lockstep."""
        waits = not self.values["timeout"]
        if not (waits or self._offline or process.set_realtime_priority()):
            self.log.warning(
                "real-time priority is denied, so any busy program will make commands late: "
                f"raise `ulimit -r` to {process.MANAGER_PRIORITY} or more"
            )
        if not (waits and self._offline) and (rate_problem := rate_check.rate_problem(self.values)):
            if not (waits or self._offline):
                raise UserError(rate_problem)
            self.log.warning(rate_problem)

    def on_activate(self, _state: Any) -> Outcome:
        """Start to answer measurements, with a soft start. A trip stays."""
        if not self.drive.tripped:
            self.drive.reset()
        self._link = Link(self.drive, self._send_command, self._reports.sample, self._stop_check)
        return Outcome.SUCCESS

    # Setpoints, services and parameters

    @property
    def _controlling(self) -> bool:
        return self._link is not None

    def _require_live_topics(self) -> None:
        if self._playback.playback_detected(time.monotonic()):
            raise UserError("it may come from the bag that is being played")

    def _apply_setpoint(self, setpoint: setpoints.Setpoint) -> None:
        self.drive.set_reference(**setpoint)

    def _apply_changes(self, changes: Values) -> None:
        self.drive.change(changes)
        self._reports.announce()

    def _reset_trip(self) -> None:
        self.drive.reset()
        if self._link is None:
            self.drive.block()
