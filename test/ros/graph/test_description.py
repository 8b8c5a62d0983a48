"""What a launch would start, and with which parameters. Nothing is started."""

import ast
import os
from pathlib import Path

import pytest
import yaml

from mrarl_ros import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.plugin import installation, sources
from mrarl_ros.ros.graph import description, recording, ros2_control
from mrarl_ros.ros.graph.arguments import ARGUMENTS, DEFAULTS
from mrarl_ros.ros.graph.parent_launch import ParentLaunch, inherit
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT, PLAYER, defaults
from support.truth import CHECKPOINT, CURRENTS, VOLTAGES

pytest.importorskip("xacro")

MINE = {"urdf": config_file("my_machine.urdf.xacro"), "params_file": config_file("my_machine.yaml")}
GRID = {key: path.with_name(path.name.replace("my_", "my_grid_")) for key, path in MINE.items()}
STATES, COMMANDS = "state_interfaces.dfim.interfaces", "command_interfaces.dfim.interfaces"


class Launch:
    def __init__(self, folder, name, around, assignments, arguments):
        self.graph = description.describe(name, arguments, folder, assignments, around)
        if name == "dfim_hardware":
            self.graph.processes += ros2_control.processes(self.graph, arguments)
        self.processes = {one.name: one for one in self.graph.processes}
        self.nodes = {
            key.removeprefix("/**/"): section["ros__parameters"]
            for file in ("parameters.yaml", "ros2_control.yaml")
            if (folder / file).exists()
            for key, section in yaml.safe_load((folder / file).read_text()).items()
        }


@pytest.fixture
def launch(tmp_path, monkeypatch):
    for program in (
        "controller_manager/ros2_control_node",
        "controller_manager/spawner",
        "robot_state_publisher/robot_state_publisher",
    ):
        (tmp_path / "lib" / program).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "lib" / program).touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    monkeypatch.setattr(description, "require_ros", lambda: None)

    def launch(name="dfim_hardware", around=None, assignments=(), **arguments):
        texts = {key: os.fspath(value) for key, value in arguments.items()}
        return Launch(tmp_path, name, around, assignments, texts)

    return launch


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return write


@pytest.fixture
def urdf(write):
    def urdf(states=CURRENTS, commands=VOLTAGES, plugin="acme/Drive", more="", gpio="dfim"):
        tags = [f'<state_interface name="{name}"/>' for name in states]
        tags += [f'<command_interface name="{name}"/>' for name in commands]
        return write(
            "robot.urdf",
            '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro"><link name="l"/>'
            f'<ros2_control name="c" type="system"><hardware><plugin>{plugin}</plugin></hardware>'
            f'<gpio name="{gpio}">{"".join(tags)}{more}</gpio></ros2_control></robot>',
        )

    return urdf


@pytest.mark.parametrize("namespace", ["", "/lab/a"])
def test_the_gpio_controller_has_another_name_but_our_topics(launch, namespace):
    hardware = launch(namespace=namespace)
    name = hardware.processes["spawner"].command[1]
    assert name not in hardware.nodes[name]["gpios"]
    manager = hardware.nodes["controller_manager"]
    assert manager[f"{name}.type"] == "gpio_controllers/GpioCommandController"
    assert manager[f"{name}.node_options_args"][1::2] == [
        f"{name}/{topic}:={namespace}/dfim/{topic}" for topic in ("gpio_states", "commands")
    ]


def test_on_humble_the_manager_itself_takes_the_remaps(launch, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert "dfim_gpio/commands:=/dfim/commands" in launch().processes["controller_manager"].command


def test_the_shipped_controller_file_fits_the_shipped_urdf(launch):
    shipped = yaml.safe_load(config_file("dfim_controllers.yaml").read_text())["/**/dfim_gpio"]
    made = launch().nodes["dfim_gpio"]
    for key, names in ((STATES, CURRENTS + VOLTAGES), (COMMANDS, VOLTAGES)):
        assert set(shipped["ros__parameters"][key]) == set(made[key]) == set(names)


def test_the_interfaces_are_those_of_the_urdf(launch, urdf):
    flag = '<state_interface name="ready" data_type="bool"/>'
    nodes = launch(urdf=urdf([*CURRENTS, "u_dc"], [*VOLTAGES, "brake"], more=flag)).nodes
    assert nodes["dfim_gpio"][STATES] == [*CURRENTS, "u_dc"]
    assert nodes["dfim_gpio"][COMMANDS] == VOLTAGES
    assert nodes[CONTROLLER]["hardware.enable"] is False

    nodes = launch(**MINE).nodes
    assert {"omega_r", "heartbeat"} < set(nodes["dfim_gpio"][STATES])
    assert nodes["dfim_gpio"][COMMANDS] == [*VOLTAGES, "enable", "heartbeat"]
    assert nodes[CONTROLLER]["hardware.enable"] is True
    assert launch(**GRID).nodes["dfim_gpio"][COMMANDS] == ["u2u", "u2v", "enable", "heartbeat"]


@pytest.mark.parametrize(
    ("robot", "settings", "cause"),
    [
        ({"gpio": "motor"}, MINE, 'no <gpio name="dfim">'),
        ({"states": CURRENTS[:3]}, MINE, "lacks the state interface i2v"),
        ({"commands": VOLTAGES[2:]}, MINE, "lacks the command interface u1u, u1v"),
        ({"states": CURRENTS + VOLTAGES[:2]}, MINE, "all four voltages, or none"),
        ({"states": [*CURRENTS, "heartbeat"]}, MINE, "lacks the command interface heartbeat"),
        ({"commands": [*VOLTAGES, "enabled"]}, MINE, "is it enable"),
        ({"states": CURRENTS + VOLTAGES}, GRID, "lacks the command interface enable"),
        ({"commands": ["u2u", "u2v", "enable"]}, GRID, "stator's voltage must be measured"),
    ],
)
def test_a_drive_that_breaks_the_contract_is_refused(launch, urdf, robot, settings, cause):
    with pytest.raises(UserError, match=cause):
        launch(urdf=urdf(**robot), params_file=settings["params_file"])


def test_hardware_enable_may_not_contradict_the_urdf(launch):
    with pytest.raises(UserError, match="has no command interface enable"):
        launch(assignments=["mrarl_controller.hardware.enable=true"])
    with pytest.raises(UserError, match="has the command interface enable"):
        launch(assignments=["mrarl_controller.hardware.enable=false"], **MINE)


def test_the_plugin_is_the_arguments_or_else_the_urdfs_own(launch, urdf):
    def robot(**arguments):
        return launch(**arguments).nodes["robot_state_publisher"]["robot_description"]

    assert "<plugin>mock_components/GenericSystem<" in robot()
    assert "<plugin>acme/Drive<" in robot(hardware_plugin="acme/Drive")
    assert "<plugin>dfim_example/SimulatedDrive<" in robot(urdf=MINE["urdf"])
    assert "<plugin>acme/Drive<" in robot(urdf=MINE["urdf"], hardware_plugin="acme/Drive")
    assert "<plugin>mock_components/" in robot(urdf=urdf(plugin="$(arg hardware_plugin)"))
    with pytest.raises(UserError, match="would have no effect"):
        robot(urdf=urdf(), hardware_plugin="mock_components/GenericSystem")


def test_sections_for_the_manager_are_honoured(launch, write):
    text = """
    /**: {ros__parameters: {thread_priority: 10, lock_memory: true}}
    controller_manager:
      ros__parameters: {thread_priority: 80, cpu_affinity: [2, 3], brake: {type: acme/Brake}}
    /elsewhere/controller_manager: {ros__parameters: {thread_priority: 1}}
    brake: {ros__parameters: {gain: 0.5}}
    dfim: {ros__parameters: {state_interfaces: {dfim: {interfaces: [i1u, i1v, i2u, i2v]}}}}
    """
    nodes = launch(params_file=write("p.yaml", text, "utf-16"), namespace="lab").nodes
    wanted = {"thread_priority": 80, "lock_memory": True, "cpu_affinity": [2, 3]}
    wanted |= {"brake.type": "acme/Brake", "update_rate": 500}
    assert nodes["controller_manager"].items() >= wanted.items()
    assert nodes["brake"] == {"gain": 0.5}
    assert nodes["dfim_gpio"][STATES] == CURRENTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("controller_manager: {ros__parameters: {update_rate: 100}}", "Set only sample_period"),
        ("controler_manager: {ros__parameters: {a: 1}}", "the nearest is controller_manager"),
        ("controller_manager: {thread_priority: 1}", "must stand under `ros__parameters:`"),
        ("camera: {ros__parameters: {a: 1}}", "sets nothing"),
        ("mrarl_controller: {ros__parameters: {sample_period: 0.003}}", "a whole rate"),
    ],
)
def test_a_section_that_cannot_be_honoured_is_refused(launch, write, text, cause):
    with pytest.raises(UserError, match=cause):
        launch(params_file=write("p.yaml", text))


def test_only_the_controller_and_the_manager_are_essential_on_hardware(launch):
    processes = launch().processes.values()
    essential = {one.name for one in processes if one.essential and not one.may_finish}
    assert essential == {CONTROLLER, "controller_manager"}
    assert not any(one.ends_run for one in processes)


def test_other_projects_programs_end_after_the_controller(launch, monkeypatch, tmp_path):
    monkeypatch.setattr(recording, "ros2_bag_exists", lambda: True)
    processes = launch(record=tmp_path / "bag").processes
    lock = processes[CONTROLLER].prefix[-1]
    assert processes[CONTROLLER].prefix[-2] == "hold"
    assert processes["controller_manager"].prefix[-2:] == ["realtime", lock]
    for name in ("robot_state_publisher", "spawner", "ros2_bag"):
        assert processes[name].prefix[-2:] == ["outlive", lock]


def test_the_loop_keeps_off_shared_memory_unless_the_user_chose(launch, monkeypatch):
    def transports():
        found = {n: one.added_variables().get(key) for n, one in launch().processes.items()}
        return {name: value for name, value in found.items() if value}

    monkeypatch.delenv(key := "FASTDDS_BUILTIN_TRANSPORTS", raising=False)
    assert transports() == {CONTROLLER: "UDPv4", "controller_manager": "UDPv4"}
    monkeypatch.setenv(key, "DEFAULT")
    assert set(transports().values()) == {"DEFAULT"}


def test_the_file_to_copy_chooses_the_machine_controller_and_leaves_it_its_tuning(launch, write):
    for settings in (MINE, GRID):
        given = files.read(settings["params_file"])[CONTROLLER]
        assert {name for name in given if not name.startswith("motor.")} == {
            *("controller", "sample_period", "state_scale", "noise_std"),
            *("voltage_limit", "current_limit"),
        }
        values = launch(**settings).nodes[CONTROLLER]
        assert (values["identifier"], values["automatic"]) == ("machine", "Q R dither.amplitude")
    old = write("p.yaml", "mrarl_controller: {ros__parameters: {motor.R1: 0.21}}")
    values = launch(params_file=old).nodes[CONTROLLER]
    assert (values["identifier"], values["dither.amplitude"]) == ("least_squares", 10)


@pytest.mark.parametrize("assignments", [[], ["mrarl_controller.timeout=0.05"]])
def test_with_no_file_the_hardware_runs_the_default_one(launch, assignments, tmp_path):
    default = files.read(config_file("dfim_default.yaml"))[CONTROLLER]
    values = launch(assignments=assignments, checkpoint=tmp_path / "c.json").nodes[CONTROLLER]
    assert values.items() >= default.items()
    assert (values["identifier"], values["automatic"]) == ("machine", "Q R dither.amplitude")
    assert (values["autoconfigure"], values["autostart"]) == (True, False)


def test_the_default_file_never_lies_under_the_users_own_controller(launch, write):
    under = files.read(config_file("dfim_hardware.yaml"))[CONTROLLER]
    ours = write("p.yaml", "mrarl_controller: {ros__parameters: {timeout: 0.1}}")
    managers = write("m.yaml", "controller_manager: {ros__parameters: {thread_priority: 70}}")
    for given in (
        {"params_file": ours},
        {"params_file": managers},
        {"around": ParentLaunch([str(ours)])},
        {"around": ParentLaunch([("motor.Lm", 0.0257)])},
        {"assignments": ["mrarl_controller.dither.amplitude=10"]},
        {"assignments": [f"mrarl_controller.checkpoint.load={CHECKPOINT}"]},
    ):
        values = launch(**given).nodes[CONTROLLER]
        assert values.items() >= under.items()
        assert (values["identifier"], values["motor.rated_flux"]) == ("least_squares", 0)


def test_a_scenario_does_not_start_hardware(launch, write):
    text = "mrarl_controller: {ros__parameters: {autostart: true, timeout: 0}}\n"
    assert launch(params_file=write("p.yaml", text)).nodes[CONTROLLER]["autostart"]
    scenario = write("p.yaml", text + "dfim_plant: {ros__parameters: {duration: 5}}")
    for path in (scenario, config_file("drift.yaml")):
        values = launch(params_file=path).nodes[CONTROLLER]
        assert (values["autostart"], values["timeout"]) == (False, 0.1)
    explicit = launch(params_file=scenario, assignments=["mrarl_controller.autostart=true"])
    assert explicit.nodes[CONTROLLER]["autostart"]


def test_own_machine_makes_the_plant_the_users(launch, write):
    mine = write("p.yaml", "mrarl_controller: {ros__parameters: {motor.Lm: 0.025}}")
    assert launch("dfim_sim", params_file=mine).nodes[PLANT]["motor.Lm"] == 0.0257
    assert (
        launch("dfim_sim", params_file=mine, own_machine="true").nodes[PLANT]["motor.Lm"] == 0.025
    )
    with pytest.raises(UserError, match="own_machine"):
        launch("dfim_sim", own_machine="maybe")


def test_a_parents_parameters_count_below_our_own_file(launch, write):
    shared = write("s.yaml", "controller_manager: {ros__parameters: {thread_priority: 70}}")
    own = write("p.yaml", "mrarl_controller: {ros__parameters: {state_scale: 25}}")
    given = [("voltage_limit", 300.0), ("state_scale", 20), ("Q", (1, 2, 3, 4)), ("robot", "r2")]
    nodes = launch(around=ParentLaunch([*given, str(shared)]), params_file=own).nodes
    wanted = {"voltage_limit": 300, "state_scale": 25, "Q": [1, 2, 3, 4]}
    assert nodes[CONTROLLER].items() >= wanted.items()
    assert nodes["controller_manager"].items() >= {"robot": "r2", "thread_priority": 70}.items()
    with pytest.raises(UserError, match="SetParameter: voltage_limit"):
        launch(around=ParentLaunch([("voltage_limit", -1)]))


def test_a_parents_remaps_reach_both_ends_and_the_recorder(launch, monkeypatch, tmp_path):
    monkeypatch.setattr(recording, "ros2_bag_exists", lambda: True)
    around = ParentLaunch(
        remaps=[("dfim/commands", "/rig/volts"), ("/lab/dfim/gpio_states", "amps")]
    )
    hardware = launch(around=around, namespace="lab", record=tmp_path / "bag")
    assert "dfim/commands:=/rig/volts" in hardware.processes[CONTROLLER].command
    assert hardware.nodes["controller_manager"]["dfim_gpio.node_options_args"][1::2] == [
        "dfim_gpio/gpio_states:=/lab/amps",
        "dfim_gpio/commands:=/rig/volts",
    ]
    assert {"/lab/amps", "/rig/volts"} < set(hardware.processes["ros2_bag"].command)


def test_a_parents_own_argument_is_no_typo_of_ours():
    known = {"param_file": "theirs.yaml", "duration": "2", "ros_namespace": "/lab"}
    arguments, _ = inherit("dfim_sim", known | {"namespace": "a"}, passed=["duration"])
    assert {k: v for k, v in arguments.items() if v} == {"duration": "2", "namespace": "/lab/a"}
    with pytest.raises(UserError, match="param_file; the nearest is params_file"):
        inherit("dfim_sim", known, passed=["param_file"])


def test_a_graph_never_shuts_the_whole_launch_down():
    """For where `launch` is absent. test_included.py shows it on the real one."""
    source = Path(description.__file__).with_name("ros2_launch.py").read_text()
    names = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
    assert "ShutdownProcess" in names
    assert not names & {"Shutdown", "ShutdownEvent"}


def test_the_defaults_that_are_shown_are_the_true_ones():
    assert DEFAULTS.keys() <= {key for graph in ARGUMENTS.values() for key in graph}
    true = {name: defaults(PLANT)[name] for name in ("mode", "speed")}
    true |= {name: defaults(PLAYER)[name] for name in ("rate", "loop")}
    assert {name: yaml.safe_load(DEFAULTS[name].strip("'")) for name in true} == true


PHASES = {
    "urdf": config_file("phase_grid.urdf.xacro"),
    "params_file": config_file("nameplate.yaml"),
}


@pytest.fixture
def plugin(tmp_path):
    """Install what `colcon build` would."""
    for name in (installation.LIBRARY, installation.RESOURCE, installation.FINGERPRINT):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{sources.fingerprint():x}")
    return tmp_path / installation.FINGERPRINT


def test_a_nameplate_selects_the_plugin_and_no_value_of_the_papers_machine(launch, plugin):
    run = launch(**PHASES)
    assert run.nodes["controller_manager"]["update_rate"] == 5000
    assert run.nodes["mrarl_drive"]["command_interfaces"] == [
        *("breaker", "d_ra", "d_rb", "d_rc", "enable", "heartbeat")
    ]
    assert "mrarl_drive" in run.processes["spawner"].command
    assert "mrarl_companion" in run.processes[CONTROLLER].command
    alone = PhaseDrive.from_file(PHASES["params_file"]).values
    differing = {name for name, value in run.nodes[CONTROLLER].items() if value != alone[name]}
    assert differing == {"autoconfigure"}


def test_a_crashed_companion_is_started_again_but_never_starts_the_machine(launch, plugin):
    companion = launch(**MINE, runtime="plugin").processes[CONTROLLER]
    assert [companion.successor_after(status) for status in (0, 2, 143, -15)] == [None] * 4
    for status in (-9, 1, -11):
        assert "started again" in companion.fault(status)
        companion = companion.successor_after(status)
        assert "autostart:=false" in companion.command
    assert companion.fault(-9).endswith("control goes on")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (PHASES | {"runtime": "node"}, "runtime:=node cannot run a phase drive"),
        (MINE | {"runtime": "plugins"}, "must be node or plugin"),
        ({"params_file": PHASES["params_file"]}, "give its URDF"),
        ({"urdf": PHASES["urdf"]}, "needs the machine's nameplate"),
        (PHASES | {"urdf": MINE["urdf"]}, "lacks the command interface d_ra"),
        (PHASES | {"urdf": config_file("phase_inverter.urdf.xacro")}, "motor.stator is grid"),
        ({"urdf": config_file("dfim.urdf.xacro"), "runtime": "plugin"}, "interface enable"),
        ({"name": "dfim_sim", "scenario": "generator"}, "`mrarl simulate generator`"),
        ({"name": "dfim_sim", "params_file": PHASES["params_file"]}, "--params-file .*nameplate"),
    ],
)
def test_what_the_plugin_cannot_run_is_refused(launch, plugin, arguments, cause):
    with pytest.raises(UserError, match=cause):
        launch(**arguments)


def test_a_missing_or_stale_plugin_is_named(launch, plugin, tmp_path):
    plugin.write_text("1")
    with pytest.raises(UserError, match="built from other sources"):
        launch(**PHASES)
    (tmp_path / installation.LIBRARY).unlink()
    with pytest.raises(UserError, match="with colcon"):
        launch(**PHASES)
