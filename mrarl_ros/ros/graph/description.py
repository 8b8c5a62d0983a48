"""From launch arguments to a checked list of processes. A mistake stops here, before any starts."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mrarl_ros import outputs
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import ENABLE, GROUP
from mrarl_ros.drive import checkpoint
from mrarl_ros.drive.drive import Drive
from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import require_libraries
from mrarl_ros.io.messages import topics
from mrarl_ros.plugin import mirror
from mrarl_ros.ros.graph import recording, shutdown_order
from mrarl_ros.ros.graph.arguments import ARGUMENTS
from mrarl_ros.ros.graph.parent_launch import EVERY_NODE, OTHERS, ParentLaunch, sections_for_others
from mrarl_ros.ros.graph.program import START_UP, Process
from mrarl_ros.ros.graph.transport import in_the_loop
from mrarl_ros.ros.graph.urdf import Robot, shipped_urdf
from mrarl_ros.ros.toolchain.ros import require_ros
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Parameter, unknown
from mrarl_ros.settings.tables import CONTROLLER, MONITOR, PLANT, PLAYER, RECORDER, TABLES, defaults
from mrarl_ros.sim import plant

# The launch arguments that are simply a node's parameter.
_PARAMETERS = {
    **{name: (PLANT, name) for name in ("duration", "mode", "speed")},
    **{name: (PLAYER, name) for name in ("bag", "topic", "rate", "loop")},
    **{name: (MONITOR, name) for name in ("summary", "report")},
    "record": (RECORDER, "folder"),
    "checkpoint": (CONTROLLER, "checkpoint.save"),
}
_OWN_MACHINE = Parameter("own_machine", False, "", ARGUMENTS["dfim_sim"]["own_machine"])
HARDWARE_DEFAULT = "dfim_default.yaml"
# Whoever sets one of these has designed a controller on dfim_hardware.yaml, and must get that one.
_DESIGN_PARAMETERS = {"motor", "bounds", "uncertainty", "radius", "identifier", "actor", "gains"}
_DESIGN_PARAMETERS |= {"Q", "R", "dither", "controller", "pi", "nameplate"}
RUNTIMES = NODE, PLUGIN = "node", "plugin"
COMPANION_RESTARTS = 3  # after as many crashes, the plugin goes on alone
_NODES = (sys.executable, "-m", "mrarl_ros.ros.nodes")
_DRIVE_TOPICS = (topics.STATES, topics.COMMANDS, topics.TRUTH)

log = logging.getLogger("mrarl_ros")


@dataclass
class Graph:
    """What to start. The nodes' cleaned parameter file is in `folder`."""

    settings: Settings
    namespace: str
    folder: Path
    nodes: list[str] = field(default_factory=lambda: [CONTROLLER, MONITOR])
    remaps: dict[str, str] = field(default_factory=dict)
    processes: list[Process] = field(default_factory=list)
    parent: ParentLaunch = field(default_factory=ParentLaunch)
    robot: Robot | None = None  # where the arguments name a URDF or a plugin
    runtime: str = NODE  # one of `RUNTIMES`

    def resolve(self, topic: str) -> str:
        """Return the full name of one of our topics. As in ROS, the first rule that fits counts."""
        name = self._absolute(topic)
        rules = (new for old, new in self._rules() if self._absolute(old) == name)
        return self._absolute(next(rules, name))

    def remap_arguments(self) -> list[str]:
        """Return the rules as ROS arguments."""
        return [word for old, new in self._rules() for word in ("-r", f"{old}:={new}")]

    def _rules(self) -> list[tuple[str, str]]:
        """Our nodes find each other by their names, so no rule may change those."""
        around = [rule for rule in self.parent.remaps if not rule[0].startswith("__")]
        return [*self.remaps.items(), *around]

    def _absolute(self, topic: str) -> str:
        return topic if topic.startswith("/") else f"{self.namespace.rstrip('/')}/{topic}"


def describe(
    name: str,
    arguments: Mapping[str, str],
    folder: Path,
    assignments: Sequence[str] = (),
    parent: ParentLaunch | None = None,
) -> Graph:
    """Return the graph of this name. It writes its files into `folder`, which must outlive it."""
    for key in arguments:
        if key not in ARGUMENTS[name]:
            raise unknown(f"argument of {name}:", key, ARGUMENTS[name])
    given = {key: value for key, value in arguments.items() if value}
    namespace = "/" + given.get("namespace", "").strip("/")
    if not re.fullmatch(r"/|(/[A-Za-z_]\w*)+", namespace, re.ASCII):
        raise UserError(
            f"namespace:={given['namespace']} must be names of letters, digits and _, "
            "joined by /, none beginning with a digit"
        )

    graph = Graph(Settings(namespace), namespace, folder, parent=parent or ParentLaunch())
    graph.parent.apply_to(graph.settings)
    if "params_file" in given:
        _take_file(graph, given["params_file"], hardware=name == "dfim_hardware")
    _take_arguments(graph.settings, given, assignments)
    {"dfim_sim": _simulation, "dfim_hardware": _hardware, "dfim_replay": _replay}[name](
        graph, given
    )
    _check_outputs(graph.settings)
    with graph.settings.blaming(CONTROLLER) as values:
        nameplate.check(Design(values))  # before ROS is set up, which can take a minute
    require_ros()
    _check_design(graph)
    _list_processes(graph)
    return graph


def _take_file(graph: Graph, path: str, *, hardware: bool) -> None:
    settings = graph.settings
    before = settings[CONTROLLER]
    try:
        settings.add_file(path)
    except files.NoMatchingNodeError:
        others = {name for name, _ in sections_for_others(path, graph.namespace)}
        if not (hardware and others & {*OTHERS, GROUP, EVERY_NODE}):
            raise
    simulates = any(settings.is_users(PLANT, name) for name in settings[PLANT].keys() - before)
    for name, reckless in (("autostart", True), ("timeout", 0.0)) if hardware and simulates else ():
        if settings[CONTROLLER][name] == reckless != before[name]:
            log.warning("%s sets up the simulator, so its %s is not for hardware", path, name)
            settings.set(CONTROLLER, name, before[name])


def _take_arguments(
    settings: Settings, given: Mapping[str, str], assignments: Sequence[str]
) -> None:
    for assignment in assignments:
        settings.add_assignment(assignment)
    for key in given.keys() & _PARAMETERS.keys():
        try:
            settings.set_text(*_PARAMETERS[key], given[key])
        except UserError as error:
            raise UserError(f"{key}:={given[key]}: {error}") from None


def _simulation(graph: Graph, given: Mapping[str, str]) -> None:
    settings = graph.settings
    scenario = given.get("scenario", settings.default_scenario())
    settings.add_scenario(scenario)
    if settings.has_nameplate:
        own = f" --params-file {given['params_file']}" if "params_file" in given else ""
        raise UserError(
            "a phase drive runs at the PWM rate, which is too fast for the simulator's node. "
            f"Simulate it with `mrarl simulate {scenario}{own}`. To try it in ROS, run "
            "dfim_hardware.launch.py with the example hardware, as docs/tutorial.md shows"
        )
    if _OWN_MACHINE.read(given.get("own_machine", False)):
        settings.simulate_own_machine()
    settings.suggest(MONITOR, {"title": f"Scenario {scenario}"})
    with settings.blaming(PLANT) as values:
        plant.check(values)
    if values["mode"] == "realtime":
        settings.suggest(CONTROLLER, {"timeout": defaults(CONTROLLER)["timeout"]})
    elif settings[CONTROLLER]["timeout"]:
        log.warning("timeout is off in lockstep, where a stall must not change the run")
        settings.set(CONTROLLER, "timeout", 0)
    graph.nodes.append(PLANT)


def _hardware(graph: Graph, given: Mapping[str, str]) -> None:
    runs_default = not _describes_controller(graph.settings)
    graph.settings.add_config("dfim_hardware.yaml")
    if runs_default:
        graph.settings.add_config(HARDWARE_DEFAULT)
        log.info("no params_file: running config/%s, the paper's machine", HARDWARE_DEFAULT)
    graph.settings.suggest(MONITOR, {"title": "Hardware run"})
    graph.runtime = _runtime(given.get("runtime"), phases=graph.settings.has_nameplate)
    if "urdf" in given or "hardware_plugin" in given:
        urdf = given.get("urdf") or shipped_urdf(graph.settings[CONTROLLER])
        graph.robot = Robot.read(urdf, given.get("hardware_plugin"))
        if graph.runtime == PLUGIN and ENABLE not in graph.robot.commands:
            raise UserError(
                f"urdf {graph.robot.source}: the gpio {GROUP} lacks the command interface "
                f"{ENABLE}; without it, the plugin could not block the pulses"
            )
        graph.settings.suggest(CONTROLLER, {"hardware.enable": ENABLE in graph.robot.commands})
        graph.robot.check(graph.settings[CONTROLLER])
    elif graph.runtime == PLUGIN:
        graph.settings.suggest(CONTROLLER, {"hardware.enable": True})


def _runtime(given: str | None, *, phases: bool) -> str:
    if given is not None and given not in RUNTIMES:
        raise UserError(f"runtime:={given} must be {' or '.join(RUNTIMES)}")
    if given == NODE and phases:
        raise UserError(
            "runtime:=node cannot run a phase drive, as DDS is too slow for the PWM rate. "
            "Leave the argument out"
        )
    return given or (PLUGIN if phases else NODE)


def _describes_controller(settings: Settings) -> bool:
    """Tell whether the user gave a parameter file, or set one of `_DESIGN_PARAMETERS`.

    A checkpoint of the paper's controller counts too, as another would drop most of it.
    """
    saved = settings[CONTROLLER]["checkpoint.load"]
    if settings.files or (saved and "A_hat" in checkpoint.read(saved)):
        return True
    names = (name for name in TABLES[CONTROLLER] if name.partition(".")[0] in _DESIGN_PARAMETERS)
    return any(settings.is_users(CONTROLLER, name) for name in names)


def _replay(graph: Graph, _given: Mapping[str, str]) -> None:
    """Remap the drive's topics, so no drive gets our commands and no controller the bag."""
    settings = graph.settings
    path = settings[PLAYER]["bag"]
    if not path:
        raise UserError("dfim_replay needs bag:=FOLDER")
    require_libraries()
    from mrarl_ros.io.bags.recording import Recording

    with Recording(path, settings[PLAYER]["topic"] or None) as bag:
        bag.require_voltages()
        settings.suggest(CONTROLLER, bag.settings()[CONTROLLER])
        settings.files += bag.bag.files
        first = bag.first_announcement()
    if settings.has_nameplate:
        raise UserError(
            "a phase drive runs at the PWM rate, which is too fast for the live nodes. "
            f"Use `mrarl replay {path}`"
        )
    if first and first.checkpoint:
        start = str(graph.folder / "checkpoint.json")
        checkpoint.write(start, first.checkpoint)
        settings.suggest(CONTROLLER, {"checkpoint.load": start})
    settings.suggest(CONTROLLER, {"autostart": True, "timeout": 0.0})
    settings.suggest(MONITOR, {"title": f"Replay of {Path(path).name}"})
    graph.nodes.append(PLAYER)
    graph.remaps = {topic: topic.replace("dfim/", "replay/") for topic in _DRIVE_TOPICS}


def _check_outputs(settings: Settings) -> None:
    controller, monitor = settings[CONTROLLER], settings[MONITOR]
    results = {name: monitor[name] for name in ("summary", "report")}
    outputs.check(results | {"checkpoint": controller["checkpoint.save"]}, settings.files)
    outputs.check(results, [controller["checkpoint.load"], settings[RECORDER]["folder"]])
    if settings[RECORDER]["folder"]:
        outputs.check_new_folder("record", settings[RECORDER]["folder"])


def _check_design(graph: Graph) -> None:
    with graph.settings.blaming(CONTROLLER) as values:
        drive = mirror.drive_for(values) if graph.runtime == PLUGIN else Drive(values)
    if PLANT in graph.nodes and (known := drive.assumptions()):  # the controller logs those itself
        with graph.settings.blaming(PLANT) as values:
            found = drive.assumptions(plant.Plant(values).A(0.0)) or known
        for failure in found.failures:
            if failure not in known.failures:
                log.warning(failure)


def _list_processes(graph: Graph) -> None:
    settings, hardware = graph.settings, len(graph.nodes) == 2
    bag, recorder = settings[RECORDER]["folder"], []
    if bag and recording.ros2_bag_exists():
        recorder = [recording.NODE]
        names = {topic: graph.resolve(topic) for topic in topics.TYPES}
        command, prefix = (
            recording.command(bag, names, graph.folder),
            shutdown_order.after_controller_prefix(graph.folder),
        )
        graph.processes.append(Process("ros2_bag", command, expendable=True, prefix=prefix))
    elif bag:
        require_libraries()
        recorder = [RECORDER]

    # A publisher starts once its subscribers are there. A real drive does not wait.
    if hardware:
        settings.suggest(CONTROLLER, {"wait_for": " ".join(recorder)})
    else:
        source = graph.nodes[-1]
        settings.suggest(source, {"wait_for": " ".join([CONTROLLER, MONITOR, *recorder])})
        settings.suggest(CONTROLLER, {"wait_for": " ".join([source, MONITOR, *recorder])})
        settings.suggest(MONITOR, {"wait_for": " ".join(recorder)})

    nodes = graph.nodes + [node for node in recorder if node == RECORDER]
    cleaned = graph.folder / "parameters.yaml"
    files.write(cleaned, {node: settings[node] for node in nodes})
    ros = ["--ros-args", "--params-file", str(cleaned), "-r", f"__ns:={graph.namespace}"]
    last = None if hardware else PLAYER if PLAYER in nodes else MONITOR
    if graph.runtime == PLUGIN:
        nodes.remove(CONTROLLER)
        graph.processes.append(_companion([*ros, *graph.remap_arguments()], graph.folder))
    graph.processes += [
        Process(
            node,
            [*_NODES, node, *ros, *graph.remap_arguments()],
            may_finish=node in (PLANT, last),
            ends_run=node == last,
            expendable=hardware and node != CONTROLLER,
            start_up=START_UP if node in recorder else 0,
            prefix=shutdown_order.controller_prefix(graph.folder) if node == CONTROLLER else (),
            environment=in_the_loop(graph.folder) if hardware and node == CONTROLLER else {},
        )
        for node in nodes
    ]


def _companion(ros: list[str], folder: Path) -> Process:
    """One that is started again takes over a running drive, but never starts a stopped one."""
    prefix = shutdown_order.controller_prefix(folder)
    first = Process(CONTROLLER, [*_NODES, "mrarl_companion", *ros], prefix=prefix)
    again = [*first.command, "-p", "autostart:=false", "-p", "autoconfigure:=true"]
    successor = replace(first, command=again, expendable=True, start_up=0)
    for _ in range(COMPANION_RESTARTS - 1):
        successor = replace(successor, successor=successor)
    return replace(first, successor=successor)
