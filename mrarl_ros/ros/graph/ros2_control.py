"""The processes that put a drive behind our topics: `controller_manager` and its helpers."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from pathlib import Path

import yaml

from mrarl_ros.dfim.signals import GROUP, HEARTBEAT
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import topics
from mrarl_ros.plugin import installation, sources
from mrarl_ros.ros.graph import parent_launch, shutdown_order, transport
from mrarl_ros.ros.graph.description import PLUGIN, Graph
from mrarl_ros.ros.graph.parent_launch import GPIO, MANAGER, PUBLISHER
from mrarl_ros.ros.graph.program import Process
from mrarl_ros.ros.graph.urdf import MOCK, Robot, robot_description
from mrarl_ros.ros.toolchain.ros import missing_from_apt
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import config_file
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER

__all__ = ["MOCK", "parameters", "processes", "robot_description"]

SPAWNER_PATIENCE = "60"  # s for the manager to load the URDF and the hardware

log = logging.getLogger("mrarl_ros")


def processes(graph: Graph, arguments: Mapping[str, str]) -> list[Process]:
    """Return the manager, the publisher of its URDF, and the spawner of our controller in it."""
    path, plugin = graph.folder / "ros2_control.yaml", graph.runtime == PLUGIN
    files.write(path, parameters(graph, arguments))
    if plugin and not installation.installed():
        raise UserError(installation.why_missing())
    if plugin and installation.built_from() != sources.fingerprint():
        raise UserError(
            f"{installation.TYPE} was built from other sources. Build mrarl_ros again with colcon"
        )

    ros = ["--ros-args", "-r", f"__ns:={graph.namespace}", *graph.remap_arguments()]
    configured = [*ros, "--params-file", str(path)]
    manager = [_executable(MANAGER, "ros2_control_node"), *configured]
    if os.environ.get("ROS_DISTRO") == "humble":  # its controllers take no arguments of their own
        manager += [*_remaps(graph), "-r", "~/robot_description:=robot_description"]
    publisher = [_executable(PUBLISHER, PUBLISHER), *configured]
    spawner = [_executable(MANAGER, "spawner"), _controller(graph), "--param-file", str(path)]
    spawner += ["--controller-manager", f"{graph.namespace.rstrip('/')}/{MANAGER}"]
    spawner += ["--controller-manager-timeout", SPAWNER_PATIENCE, *ros]
    prefix = shutdown_order.after_controller_prefix(graph.folder)
    hurried = shutdown_order.after_controller_prefix(graph.folder, in_the_loop=not plugin)
    environment = {} if plugin else transport.in_the_loop(graph.folder)
    return [  # if the publisher dies before the manager has the URDF, the spawner fails
        Process(PUBLISHER, publisher, expendable=True, start_up=0, prefix=prefix),
        Process(MANAGER, manager, prefix=hurried, environment=environment),
        Process("spawner", spawner, may_finish=True, prefix=prefix),
    ]


def parameters(graph: Graph, arguments: Mapping[str, str]) -> dict[str, Values]:
    """Return each node's parameters: ours, as the URDF has it, and the user's on top."""
    values = graph.settings[CONTROLLER]
    period = values["sample_period"]
    rate = round(1 / period)
    if abs(rate * period - 1) > 1e-3:
        raise UserError(f"controller_manager needs a whole rate, and 1/{period:g} s is none")
    if graph.runtime == PLUGIN and graph.robot is None:
        raise UserError(
            "the plugin needs your drive: give its URDF as urdf:=FILE. Examples are "
            "config/phase_grid.urdf.xacro for phases, and config/my_machine.urdf.xacro for dq"
        )
    robot = graph.robot or Robot.read()
    robot.check(values)
    _describe(robot, graph.runtime)

    shipped = yaml.safe_load(config_file("dfim_controllers.yaml").read_text("utf-8"))
    ours, commands = _controller(graph), robot.commanded(values)
    nodes: dict[str, Values] = {
        MANAGER: shipped[f"/**/{MANAGER}"][files.MARKER]
        | {"update_rate": rate, f"{ours}.node_options_args": _remaps(graph)},
        ours: {"command_interfaces": commands, "state_interfaces": robot.states}
        if graph.runtime == PLUGIN
        else shipped[f"/**/{GPIO}"][files.MARKER]
        | {
            f"command_interfaces.{GROUP}.interfaces": commands,
            f"state_interfaces.{GROUP}.interfaces": robot.states,
        },
        PUBLISHER: {},
    }
    _lay_over(nodes, _users_sections(graph, arguments.get("params_file")))
    nodes[PUBLISHER]["robot_description"] = robot.text
    for node in (MANAGER, ours):
        if (wanted := nodes[node].get("update_rate", rate)) != rate:
            raise UserError(
                f"update_rate of {node} is {wanted}, but sample_period = {period:g} s is "
                f"{rate} Hz. Set only sample_period: the manager follows it."
            )
    return nodes


def _users_sections(graph: Graph, params_file: str | None) -> list[tuple[str, Values]]:
    """Return them in rising rank: those for every node, and then the named ones."""
    sections = list(graph.parent.sections_for_others(graph.namespace))
    if params_file:
        sections += parent_launch.sections_for_others(params_file, graph.namespace)
    return sorted(sections, key=lambda section: section[0] != parent_launch.EVERY_NODE)


def _lay_over(nodes: dict[str, Values], sections: list[tuple[str, Values]]) -> None:
    """Sections of the user's own controllers are kept, as the manager hands the file on to them."""
    for name, values in sections:
        if name == parent_launch.EVERY_NODE:
            for node in nodes.values():
                node.update(values)
        else:  # `dfim` is the gpio controller's name in the first release's file
            nodes.setdefault(GPIO if name == GROUP else name, {}).update(values)


def _controller(graph: Graph) -> str:
    return topics.PLUGIN if graph.runtime == PLUGIN else GPIO


def _remaps(graph: Graph) -> list[str]:
    """The gpio controller names its topics after itself. Ours are named after the gpio."""
    if graph.runtime == PLUGIN:
        return ["-r", f"{topics.SAMPLES}:={graph.resolve(topics.SAMPLES)}"]
    return [
        word
        for topic in (topics.STATES, topics.COMMANDS)
        for word in ("-r", f"{topic.replace(GROUP, GPIO)}:={graph.resolve(topic)}")
    ]


def _describe(robot: Robot, runtime: str) -> None:
    log.info("the drive is %s, from %s", " and ".join(robot.plugins), robot.source)
    if MOCK in robot.plugins:
        log.warning("that is a mock: it has no motor, and its currents stay zero")
    elif HEARTBEAT not in robot.commands and runtime == PLUGIN:
        log.warning("it has no heartbeat, so it will keep the last voltage if the manager dies")
    elif HEARTBEAT not in robot.commands:
        log.warning(
            "it has no heartbeat, so it will obey any message on %s, also from `ros2 bag play`, "
            "and keep the last one if the controller is killed",
            topics.COMMANDS,
        )


def _executable(package: str, name: str) -> str:
    for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep):
        if prefix and (path := Path(prefix, "lib", package, name)).is_file():
            return str(path)
    raise UserError(missing_from_apt(package))
