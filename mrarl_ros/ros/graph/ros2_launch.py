"""`ros2 launch`: turn a graph into launch actions. The files in `launch/` only call this."""

from __future__ import annotations

import atexit
import functools
import shutil
import signal
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch import LaunchDescription, Substitution
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    TimerAction,
)
from launch.event_handlers import OnShutdown
from launch.events.process import ShutdownProcess, SignalProcess
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from mrarl_ros import process
from mrarl_ros.errors import UserError
from mrarl_ros.ros.graph.arguments import ARGUMENTS, DEFAULTS

if TYPE_CHECKING:
    from mrarl_ros.ros.graph.program import Process

GRACE = "30"  # s for a node to finish, as the monitor writes its report then


def launch_description(name: str) -> Any:
    """Return the description of the graph with this name."""
    description = LaunchDescription(
        DeclareLaunchArgument(key, default_value=_NotGiven(key), description=text)
        for key, text in ARGUMENTS[name].items()
    )
    description.add_action(OpaqueFunction(function=_actions, args=[name, description]))
    return description


class _NotGiven(Substitution):  # type: ignore[misc]
    """A default that `--show-args` shows, but that does not overrule the parameter file."""

    def __init__(self, key: str) -> None:
        self._shown = DEFAULTS.get(key, "none")

    def describe(self) -> str:
        return self._shown

    def perform(self, _context: Any) -> str:
        return ""


def _actions(context: Any, name: str, description: Any) -> list[Any]:
    process.prepare(name)
    from mrarl_ros.ros.graph import ros2_control
    from mrarl_ros.ros.graph.description import describe
    from mrarl_ros.ros.graph.parent_launch import inherit

    folder = Path(tempfile.mkdtemp(prefix="mrarl_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        arguments, around = inherit(
            name, context.launch_configurations, _passed_to(description, context)
        )
        graph = describe(name, arguments, folder, parent=around)
        if name == "dfim_hardware":
            graph.processes += ros2_control.processes(graph, arguments)
    except UserError as error:
        print(f"{name}: error: {error}", file=sys.stderr, flush=True)
        raise SystemExit(2) from None  # any other exception would end with status 1
    return _Run(graph.processes).actions()


def _passed_to(description: Any, context: Any) -> list[str]:
    """Return the names of the arguments that were addressed to us, and not to a file around us."""
    root = getattr(context.get_locals_as_dict().get("event"), "launch_description", None)
    pending = [root] if root else []
    while pending:
        entity = pending.pop()
        inner = list(entity.describe_sub_entities())
        if isinstance(entity, IncludeLaunchDescription) and description in inner:
            keys = (normalize_to_list_of_substitutions(key) for key, _ in entity.launch_arguments)
            return [perform_substitutions(context, key) for key in keys]
        pending += inner
    return []


class _Run:
    """A graph's processes. They end together, and leave the rest of the launch running."""

    def __init__(self, processes: Sequence[Process]) -> None:
        self._stopping = False
        self._started = [self._execute(one) for one in processes]

    def _execute(self, one: Process) -> Any:
        return ExecuteProcess(
            cmd=[*one.prefix, *one.command],
            name=one.name,
            output="screen",
            additional_env=one.added_variables(),
            sigterm_timeout=GRACE,
            on_exit=functools.partial(self._on_exit, one),
        )

    def actions(self) -> list[Any]:
        return [*self._started, RegisterEventHandler(OnShutdown(on_shutdown=self._on_shutdown))]

    def _on_exit(self, one: Process, event: Any, context: Any) -> list[Any]:
        if context.is_shutdown or self._stopping:
            return []
        fault = one.fault(event.returncode)
        if successor := one.successor_after(event.returncode):
            self._started.append(self._execute(successor))
            return [LogInfo(msg=fault), self._started[-1]]
        if fault and one.essential:  # after Ctrl-C a node may be gone before `launch` has noticed
            fail = OpaqueFunction(function=self._fail, args=[fault])
            return [TimerAction(period=0.3, actions=[fail])]
        if fault:
            return [LogInfo(msg=fault)]
        return self._stop() if one.ends_run else []

    def _fail(self, context: Any, fault: str) -> list[Any]:
        if context.is_shutdown:
            return []
        # This logs, and makes the exit status 1. An exception would stop the whole launch as well.
        context.asyncio_loop.call_exception_handler({"message": fault})
        return self._stop()

    def _stop(self) -> list[Any]:
        self._stopping = True
        return [EmitEvent(event=ShutdownProcess(process_matcher=self._runs))]

    def _on_shutdown(self, event: Any, context: Any) -> list[Any]:
        """`launch` takes any SIGINT for the terminal's, which its children would have had too."""
        if not event.due_to_sigint or context.noninteractive:
            return []
        stop = SignalProcess(signal_number=signal.SIGINT, process_matcher=self._runs)
        return [EmitEvent(event=stop)]

    def _runs(self, action: Any) -> bool:
        started = action in self._started and "pid" in (action.process_details or ())
        return started and action.return_code is None
