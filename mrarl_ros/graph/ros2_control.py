"""The processes that put a drive behind our topics: `controller_manager` and its helpers."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from mrarl_ros.errors import UserError
from mrarl_ros.graph.description import Graph, Process
from mrarl_ros.settings.layers import config_file
from mrarl_ros.settings.tables import CONTROLLER

MOCK = "mock_components/GenericSystem"


def processes(graph: Graph, arguments: Mapping[str, str]) -> list[Process]:
    """Return the manager, the publisher of its URDF, and the spawner of the `dfim` controller."""
    period = graph.settings[CONTROLLER]["sample_period"]
    if abs(round(1 / period) * period - 1) > 1e-3:
        raise UserError(f"controller_manager needs a whole rate, and 1/{period:g} s is none")
    parameters = yaml.safe_load(config_file("dfim_controllers.yaml").read_text("utf-8"))
    parameters["/**/controller_manager"]["ros__parameters"]["update_rate"] = round(1 / period)
    urdf = robot_description(arguments.get("urdf"), arguments.get("hardware_plugin"))
    parameters["/**/robot_state_publisher"] = {"ros__parameters": {"robot_description": urdf}}
    path = graph.folder / "ros2_control.yaml"
    path.write_text(yaml.safe_dump(parameters), "utf-8")

    ros = ["--ros-args", "-r", f"__ns:={graph.namespace}"]
    configured = [*ros, "--params-file", str(path)]
    manager = _executable("controller_manager", "ros2_control_node")
    publisher = _executable("robot_state_publisher", "robot_state_publisher")
    spawner = [_executable("controller_manager", "spawner"), "dfim", "--param-file", str(path)]
    spawner += ["--controller-manager", f"{graph.namespace.rstrip('/')}/controller_manager"]
    on_humble = ["-r", "~/robot_description:=robot_description"]
    return [
        Process("robot_state_publisher", [publisher, *configured]),
        Process("controller_manager", [manager, *configured, *on_humble]),
        Process("spawner", [*spawner, *ros], may_finish=True),
    ]


def robot_description(urdf: str | None, plugin: str | None) -> str:
    """Return the URDF: ours or the user's, with the argument `hardware_plugin` filled in."""
    if importlib.util.find_spec("xacro") is None:
        raise UserError(_missing("xacro"))
    import xacro

    source = Path(urdf).expanduser() if urdf else config_file("dfim.urdf.xacro")
    try:
        document: Any = xacro.process_file(
            str(source), mappings={"hardware_plugin": plugin or MOCK}
        )
    except Exception as error:  # noqa: BLE001 (xacro lets its parsers' errors through)
        raise UserError(f"urdf {source} cannot be read: {error}") from None
    return str(document.toxml())


def _executable(package: str, name: str) -> str:
    for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep):
        if prefix and (path := Path(prefix, "lib", package, name)).is_file():
            return str(path)
    raise UserError(_missing(package))


def _missing(package: str) -> str:
    apt_name = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
    return (
        f"{package} was not found. It comes with a ROS 2 from apt, as {apt_name}. "
        "Beside a manager that runs already, use `mrarl launch dfim_hardware`."
    )
