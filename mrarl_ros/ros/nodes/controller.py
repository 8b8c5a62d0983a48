"""`mrarl_controller`: a `Drive` as a lifecycle node.

Configuring builds the drive, and cleaning up discards it. While the node is active, a `Link` feeds
it the measurements. Deactivating ramps the voltage down, and keeps what was learned.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.lifecycle import LifecycleNode
from rclpy.lifecycle import TransitionCallbackReturn as Outcome
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_srvs.srv import Trigger

from mrarl_ros import process
from mrarl_ros.drive.diagnostics import ERROR, WARN, Diagnostic
from mrarl_ros.drive.drive import Drive
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.pairing import FIRST_WALL_CLOCK_STAMP
from mrarl_ros.ros.nodes import rate_check, setpoints
from mrarl_ros.ros.nodes.autosave import Autosave
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.ros.nodes.link import POLL, Link
from mrarl_ros.ros.nodes.measurements import Measurement, MeasurementDecoder, PlaybackFilter
from mrarl_ros.ros.nodes.reports import Reports
from mrarl_ros.ros.nodes.saver import Saver
from mrarl_ros.ros.nodes.status import Diagnostics
from mrarl_ros.ros.nodes.stop_check import StopCheck
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT, PLAYER, TABLES

BACKGROUND_PERIOD = 0.05  # s between runs of the tasks outside the control loop
WAITING_AFTER = 1.0  # s without a measurement before the node reports that it is waiting


class ControllerNode(Base, LifecycleNode):
    """Answers the newest measurement with a command."""

    def __init__(self, values: Values, inputs: Sequence[Path]) -> None:
        self._saver = Saver(inputs)
        self._saver.check(values["checkpoint.save"])
        self.drive = Drive(values)  # refuses bad values, before ROS
        self.drive.block()
        super().__init__(CONTROLLER, values)

        self._decoder, self._playback = (
            MeasurementDecoder(),
            PlaybackFilter(values["sample_period"]),
        )
        self._link: Link | None = None  # while active
        self._stop_check, self._autosave = StopCheck(values), Autosave(self.drive)
        self._setpoint: setpoints.Setpoint | None = None  # the last one given since a clean-up
        self._starting: bool = values["autoconfigure"] or values["autostart"]
        self._clearing_setpoint = False  # the node itself clears the parameter of the setpoint
        self._background_at = self._configured_at = 0.0

        self._send_command = self.offer(topics.COMMANDS)
        self.offer(topics.DIAGNOSTICS)
        self._reports, self._status = Reports(self, self.drive), Diagnostics(self)
        self._states = self.listen(topics.STATES, self._on_measurement, depth=1, reliable=False)
        self.listen(topics.REFERENCE, self._on_reference, raw=False)
        self.create_service(Trigger, "~/reset_trip", self._on_reset)
        apart = MutuallyExclusiveCallbackGroup()  # a coroutine keeps its group while it waits
        self.create_service(Trigger, "~/save_checkpoint", self._on_save, callback_group=apart)
        about = f"Set it to {setpoints.FORM} or the like, to have a setpoint confirmed or refused."
        descriptor = ParameterDescriptor(description=about, dynamic_typing=True)
        self.declare_parameter(setpoints.PARAMETER, "", descriptor, ignore_override=True)
        self.add_on_set_parameters_callback(self._on_parameters)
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

    def finish(self) -> None:
        """Stop the motor, then save what was learned."""
        try:
            self._stop()
        finally:
            self.flush(1.0)
            self._saver.wait(self.log)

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
        self._reports.pause()
        self._reports.announce()
        if path := self.values["checkpoint.save"]:
            self._save(path)
        while not self._offline and self._stop_check.waiting(time.monotonic()):
            if not self._take_measurement():
                time.sleep(POLL)
        self._status.log(self.drive, self.drive.findings_now() + self._check_stop(time.monotonic()))

    def _take_measurement(self) -> Measurement | None:
        return self._read(self.take(self._states))

    def _check_stop(self, now: float) -> list[Diagnostic]:
        """Log a stop that the measurements confirm, and return a diagnostic if they do not.

        A simulator waits for commands and a bag ignores them, so neither can confirm a stop.
        """
        if self._offline:
            return []
        lasts = self._link is None or self.drive.tripped  # after a timeout, control restarts
        if (confirmation := self._stop_check.take_confirmation()) and lasts:
            self.log.info(confirmation)
        failure = self._stop_check.failure(now)
        return [Diagnostic(self.drive.time, ERROR, "stop_unconfirmed", failure)] if failure else []

    def _save(self, path: str) -> Future:
        self._autosave.restart()
        return self._saver.start(self.drive.checkpoint, path)

    # Background tasks

    def _background_tasks(self, now: float) -> None:
        sources = self.count_publishers(self._states.topic_name)
        if PLANT in self.awaited and sources > 1:
            self._refuse_other_drive()
        self._autostart(now)
        self._saver.poll(self.log)
        self._reports.update_subscribers()
        if self._link is None:
            self._reports.pause()
            self._log_when_ready(now)
        run_is_over = self._offline and not sources
        findings = self.drive.findings_now() + ([] if run_is_over else self._node_diagnostics(now))
        self._save_periodically(findings)
        self._reports.findings()
        self._status.update(now, self._state_machine.current_state[1], self.drive, findings)

    def _save_periodically(self, findings: Sequence[Diagnostic]) -> None:
        """A period is skipped while the disk hangs, so that no writes pile up."""
        if (captured := self._autosave.due(findings)) and not self._saver.busy:
            self._saver.start(lambda: captured, self.values["checkpoint.save"], periodic=True)

    def _log_when_ready(self, now: float) -> None:
        inactive = self._state_machine.current_state[1] == "inactive"
        if (
            inactive
            and not self._decoder.missing_currents
            and now - self.heard_at < BACKGROUND_PERIOD
        ):
            name = self.get_fully_qualified_name()
            self.log.info(f"ready for `ros2 lifecycle set {name} activate`", once=True)

    def _node_diagnostics(self, now: float) -> list[Diagnostic]:
        """Return the diagnostics of the topics and the disk, which `Drive` cannot observe."""
        link, topic, found = self._link, self._states.topic_name, self._check_stop(now)
        quiet = now - (link.heard_at if link else max(self.heard_at, self._configured_at))
        if not self._starting and (quiet > WAITING_AFTER or (link and self.drive.silent)):
            lacks = self._decoder.missing_currents
            text = f"waiting for valid measurements on {topic}"
            text += f" (group dfim with {' '.join(lacks)})" if lacks else ""
            found.append(Diagnostic(self.drive.time, WARN, "waiting", text))
        if self._playback.playback_detected(now):
            text = f"{topic} also carries messages that are not the drive's: is a bag being played?"
            found.append(Diagnostic(self.drive.time, ERROR, "foreign", text))
        if self._saver.failure:
            found.append(Diagnostic(self.drive.time, WARN, "checkpoint", self._saver.failure))
        return found

    def _autostart(self, now: float) -> None:
        if self._starting and self.heard_by_all(now):
            self._starting = False
            if self.trigger_configure() != Outcome.SUCCESS:
                self.status = 2
            elif self.values["autostart"]:
                self.trigger_activate()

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
        self.drive, self._starting, self._autosave = drive, False, Autosave(drive)
        self._configured_at = time.monotonic()  # no measurement was read while the step was timed
        self._reports.begin(drive)
        self._status.begin(drive)
        return Outcome.SUCCESS

    def _check_rate(self) -> None:
        """With no timeout, the plant is assumed to wait for each command, as in lockstep."""
        waits = not self.values["timeout"]
        if not (waits or self._offline or process.set_realtime_priority()):
            self.log.warning(
                "real-time priority is denied, so any busy program will make commands late: "
                f"raise `ulimit -r` to {process.PRIORITY} or more"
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

    def on_deactivate(self, _state: Any) -> Outcome:
        """Return once the ramp-down has ended, and the stop has had time to be confirmed."""
        self._stop()
        return Outcome.SUCCESS

    def on_cleanup(self, _state: Any) -> Outcome:
        """Forget the setpoint. What was learned, and any trip, goes with the next configure."""
        self._setpoint, self._starting = None, False
        self._clear_setpoint_parameter()
        return Outcome.SUCCESS

    def on_shutdown(self, state: Any) -> Outcome:
        """Stop the motor if the node was active."""
        self._stop()
        return self.on_cleanup(state)

    on_error = on_shutdown

    def _LifecycleNodeMixin__change_state(self, transition: int) -> Outcome:
        """Refuse a transition that the state does not allow. Before Kilted, rclpy dies of it."""
        if transition not in [entry[0] for entry in self._state_machine.available_transitions]:
            return Outcome.ERROR
        return super()._LifecycleNodeMixin__change_state(transition)

    # Setpoints, services and parameters

    def _on_reference(self, message: Any) -> None:
        try:
            if self._playback.playback_detected(time.monotonic()):
                raise UserError("it may come from the bag that is being played")
            self._hold(setpoints.from_names(message.dof_names, message.values))
        except UserError as error:
            self.log.warning(f"setpoint refused: {error}", throttle_duration_sec=1.0)
        else:
            self._clear_setpoint_parameter()

    def _hold(self, setpoint: setpoints.Setpoint) -> None:
        self.drive.set_reference(**setpoint)
        self._setpoint = setpoint

    def _confirm(self, text: object) -> None:
        self._hold(setpoints.from_text(text))
        waits = ", once the trip is reset" if self.drive.tripped else ""
        self.log.info(f"setpoint: {text}{waits if self._link else ', once the node is active'}")

    @property
    def _shows_setpoint(self) -> bool:
        """Whether the parameter holds a setpoint. Emptying it is refused, as that stops nothing."""
        return bool(self.get_parameter(setpoints.PARAMETER).value) and not self._clearing_setpoint

    def _clear_setpoint_parameter(self) -> None:
        """Empty the parameter, so that it does not show a setpoint that has been replaced."""
        if self._shows_setpoint:
            self._clearing_setpoint = True
            self.set_parameters([Parameter(setpoints.PARAMETER, value="")])
            self._clearing_setpoint = False

    def _on_parameters(self, parameters: Sequence[Any]) -> SetParametersResult:
        table, given = TABLES[CONTROLLER], {p.name: p.value for p in parameters}
        text = given.get(setpoints.PARAMETER, "")
        try:
            changes = {name: table[name].read(given[name]) for name in given if name in table}
            if text != "" or (setpoints.PARAMETER in given and self._shows_setpoint):
                if changes:
                    raise UserError(f"set {setpoints.PARAMETER} by itself")
                self._confirm(text)
            elif changes:
                self._saver.check(changes.get("checkpoint.save"))
                self.drive.change(changes)
                self.values = dict(self.drive.values)
                self._reports.announce()
        except UserError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _on_reset(self, _request: Any, response: Any) -> Any:
        response.success, response.message = True, "there was no trip"
        if self.drive.state == "stopping" and self.drive.tripped:
            response.success, response.message = False, "the ramp-down has not ended yet"
        elif self.drive.tripped:
            response.message = "trip reset"
            self.drive.reset()
            if self._link is None:
                self.drive.block()
        self.log.info(response.message)
        return response

    async def _on_save(self, _request: Any, response: Any) -> Any:
        if path := self.values["checkpoint.save"]:
            response.success, response.message = await self._save(path)
        else:
            response.message = "set the parameter checkpoint.save to a file first"
        return response
