"""`ros2 launch`: turn a graph into launch actions. The files in `launch/` only call this."""

from __future__ import annotations

import atexit
import functools
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)

from mrarl_ros import process
from mrarl_ros.errors import UserError
from mrarl_ros.graph.arguments import ARGUMENTS

GRACE = "30"  # s for a node to finish, as the monitor writes its report then


def launch_description(name: str) -> Any:
    """Return the description of the graph with this name."""
    declarations = [
        DeclareLaunchArgument(key, default_value="", description=text)
        for key, text in ARGUMENTS[name].items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions, args=[name])])


def _actions(context: Any, name: str) -> list[Any]:
    process.prepare(name)
    from mrarl_ros.graph import ros2_control
    from mrarl_ros.graph.description import describe

    folder = Path(tempfile.mkdtemp(prefix="mrarl_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    arguments = {key: context.launch_configurations[key] for key in ARGUMENTS[name]}
    pushed = context.launch_configurations.get("ros_namespace", "")  # by a file around us
    if not arguments["namespace"].startswith("/"):
        arguments["namespace"] = f"{pushed}/{arguments['namespace']}"
    try:
        _refuse_misspelt(name, context.launch_configurations)
        graph = describe(name, arguments, folder)
        if name == "dfim_hardware":
            graph.processes += ros2_control.processes(graph, arguments)
    except UserError as error:
        print(f"{name}: error: {error}", file=sys.stderr, flush=True)
        raise SystemExit(2) from None  # any other exception would end with status 1
    return [
        ExecuteProcess(
            cmd=one.command,
            name=one.name,
            output="screen",
            additional_env={process.SUPERVISED: "1"},
            sigterm_timeout=GRACE,
            on_exit=functools.partial(_on_exit, one),
        )
        for one in graph.processes
    ]


def _refuse_misspelt(name: str, given: Any) -> None:
    """`ros2 launch` ignores unknown arguments. Those unlike ours may belong to a file around us."""
    from mrarl_ros.settings.files import NEAR_MISS
    from mrarl_ros.settings.parameter import nearest, unknown

    for key in given:
        if key not in ARGUMENTS[name] and nearest(key, ARGUMENTS[name], NEAR_MISS + 0.05):
            raise unknown(f"argument of {name}:", key, ARGUMENTS[name])


def _on_exit(one: Any, event: Any, context: Any) -> list[Any]:
    if context.is_shutdown:
        return []
    fault = one.fault(event.returncode)
    if fault and one.essential:  # after Ctrl-C a node may be gone before `launch` has noticed
        return [TimerAction(period=0.3, actions=[OpaqueFunction(function=_fail, args=[fault])])]
    if fault:
        return [LogInfo(msg=fault)]
    return [Shutdown(reason="the run is over")] if one.ends_run else []


def _fail(context: Any, fault: str) -> None:
    if not context.is_shutdown:
        raise RuntimeError(fault)  # stops the others, and is the only way to a non-zero status
