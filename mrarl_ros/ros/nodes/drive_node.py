"""What users see of `mrarl_controller`, whether it runs the drive itself or the plugin does."""

from __future__ import annotations

import os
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
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import topics
from mrarl_ros.ros.nodes import setpoints
from mrarl_ros.ros.nodes.autosave import Autosave
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.ros.nodes.reports import Reports
from mrarl_ros.ros.nodes.saver import Saver
from mrarl_ros.ros.nodes.status import Diagnostics
from mrarl_ros.ros.nodes.stop_check import StopCheck
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, TABLES

BACKGROUND_PERIOD = 0.05  # s between runs of the tasks outside the control loop
WAITING_AFTER = 1.0  # s without a measurement before the node reports that it is waiting
MANAGER_START_UP = 30.0  # s before it reports that in a launch, whose manager is starting too


class DriveNode(Base, LifecycleNode):
    """The setpoints, live parameters, services, diagnostics and checkpoints of a drive.

    Configuring builds the drive, and cleaning up discards it. Deactivating ramps the voltage down,
    and keeps what was learned.
    """

    def __init__(self, drive: Drive | PhaseDrive, values: Values, inputs: Sequence[Path]) -> None:
        self._saver = Saver(inputs)
        self._saver.check(values["checkpoint.save"])
        self.drive = drive
        drive.block()
        super().__init__(CONTROLLER, values)

        self._stop_check, self._autosave = StopCheck(values), Autosave(drive)
        self._setpoint: setpoints.Setpoint | None = None  # the last one given since a clean-up
        self._starting: bool = values["autoconfigure"] or values["autostart"]
        self._clearing_setpoint = False  # the node itself clears the parameter of the setpoint
        launched = process.SUPERVISED in os.environ
        self._expected_by = time.monotonic() + MANAGER_START_UP * launched  # 0 once it has come

        self.offer(topics.DIAGNOSTICS)
        self._reports, self._status = Reports(self, drive), Diagnostics(self)
        self.listen(topics.REFERENCE, self._on_reference, raw=False)
        self.create_service(Trigger, "~/reset_trip", self._on_reset)
        apart = MutuallyExclusiveCallbackGroup()  # a coroutine keeps its group while it waits
        self.create_service(Trigger, "~/save_checkpoint", self._on_save, callback_group=apart)
        example = setpoints.example(values)
        about = f"Set it to {example} or the like, to have a setpoint confirmed or refused."
        descriptor = ParameterDescriptor(description=about, dynamic_typing=True)
        self.declare_parameter(setpoints.PARAMETER, "", descriptor, ignore_override=True)
        self.add_on_set_parameters_callback(self._on_parameters)

    def finish(self) -> None:
        """Stop the motor, then save what was learned."""
        try:
            self._stop()
        finally:
            self.flush(1.0)
            self._saver.wait(self.log)

    # What each kind of node does in its own way. A refusal is a `UserError`.

    @property
    def _controlling(self) -> bool:
        """Whether the node is active, and no stop has begun."""
        raise NotImplementedError

    def _stop(self) -> None:
        """Ramp down if the node is controlling, and return once that has ended."""
        raise NotImplementedError

    def _apply_setpoint(self, setpoint: setpoints.Setpoint) -> None:
        raise NotImplementedError

    def _apply_changes(self, changes: Values) -> None:
        """Change live parameters, and announce them."""
        raise NotImplementedError

    def _reset_trip(self) -> None:
        raise NotImplementedError

    def _require_live_topics(self) -> None:
        """Refuse messages that may come from a bag."""

    # Background tasks

    @property
    def _lifecycle(self) -> str:
        return str(self._state_machine.current_state[1])

    def _begin(self, drive: Drive | PhaseDrive) -> None:
        """Start to report on a newly configured drive."""
        self.drive, self._starting, self._autosave = drive, False, Autosave(drive)
        self._reports.begin(drive)
        self._status.begin(drive)

    def _autostart(self, now: float) -> None:
        if self._starting and self.heard_by_all(now):
            self._starting = False
            if self.trigger_configure() != Outcome.SUCCESS:
                self.status = 2
            elif self.values["autostart"]:
                self.trigger_activate()

    def _log_ready(self) -> None:
        if self._lifecycle == "inactive":
            name = self.get_fully_qualified_name()
            self.log.info(f"ready for `ros2 lifecycle set {name} activate`", once=True)

    def _publish_status(self, now: float, own: list[Diagnostic]) -> None:
        """Publish the drive's diagnostics with the node's own, and save a checkpoint if it is due.

        A period is skipped while the disk hangs, so that no writes pile up.
        """
        self._saver.poll(self.log)
        findings = self.drive.findings_now() + own
        if self._saver.failure:
            findings.append(Diagnostic(self.drive.time, WARN, "checkpoint", self._saver.failure))
        if (captured := self._autosave.due(findings)) and not self._saver.busy:
            self._saver.start(lambda: captured, self.values["checkpoint.save"], periodic=True)
        self._reports.findings()
        self._status.update(now, self._lifecycle, self.drive, findings)

    def _report_stop(self) -> None:
        """Publish the last estimate of a run, and save it."""
        self._reports.pause()
        self._reports.announce()
        if path := self.values["checkpoint.save"]:
            self._save(path)

    def _check_stop(self, now: float) -> list[Diagnostic]:
        """Log a stop that the measurements confirm, and return a diagnostic if they do not."""
        lasts = not self._controlling or self.drive.tripped  # after a timeout, control restarts
        if (confirmation := self._stop_check.take_confirmation()) and lasts:
            self.log.info(confirmation)
        failure = self._stop_check.failure(now)
        return [Diagnostic(self.drive.time, ERROR, "stop_unconfirmed", failure)] if failure else []

    def _save(self, path: str) -> Future:
        self._autosave.restart()
        return self._saver.start(self.drive.checkpoint, path)

    # Lifecycle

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
            self._require_live_topics()
            self._hold(setpoints.from_names(message.dof_names, message.values))
        except UserError as error:
            self.log.warning(f"setpoint refused: {error}", throttle_duration_sec=1.0)
        else:
            self._clear_setpoint_parameter()

    def _hold(self, setpoint: setpoints.Setpoint) -> None:
        self._apply_setpoint(setpoint)
        self._setpoint = setpoint

    def _confirm(self, text: object) -> None:
        self._hold(setpoints.from_text(text, setpoints.example(self.values)))
        waits = ", once the trip is reset" if self.drive.tripped else ""
        waits = waits if self._controlling else ", once the node is active"
        self.log.info(f"setpoint: {text}{waits}")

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

    def _show_parameters(self) -> None:
        """Let ROS show the live parameters as they are in `values`."""
        live = [name for name, parameter in TABLES[CONTROLLER].items() if parameter.live]
        self.remove_on_set_parameters_callback(self._on_parameters)
        self.set_parameters([Parameter(name, value=self.values[name]) for name in live])
        self.add_on_set_parameters_callback(self._on_parameters)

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
                self._apply_changes(changes)
                self.values = dict(self.drive.values)
        except UserError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _on_reset(self, _request: Any, response: Any) -> Any:
        response.success, response.message = True, "there was no trip"
        if self.drive.state == "stopping" and self.drive.tripped:
            response.success, response.message = False, "the ramp-down has not ended yet"
        elif self.drive.tripped:
            try:
                self._reset_trip()
                response.message = "trip reset"
            except UserError as error:
                response.success, response.message = False, str(error)
        self.log.info(response.message)
        return response

    async def _on_save(self, _request: Any, response: Any) -> Any:
        if path := self.values["checkpoint.save"]:
            response.success, response.message = await self._save(path)
        else:
            response.message = "set the parameter checkpoint.save to a file first"
        return response
