"""The hardware launch on a real `controller_manager`, with the example component as the motor.

These need ros2_control and `examples/dfim_example` built and sourced, and real-time priority or a
computer that is not busy. They print the figures that they see: run them with `-s`.
"""

import importlib.util
import os
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from control_msgs.msg import DynamicInterfaceGroupValues
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mrarl_ros.settings.layers import config_file
from support.bench import group, group_values, winding_peak
from support.truth import CURRENTS, VOLTAGES

PREFIXES = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
HAS_EXAMPLE = any(Path(prefix, "share/dfim_example").is_dir() for prefix in PREFIXES)
pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(
        not (HAS_EXAMPLE and importlib.util.find_spec("launch_ros")),
        reason="needs ros2_control and examples/dfim_example",
    ),
]

LAUNCH = Path(__file__).parents[3] / "launch/dfim_hardware.launch.py"
RATED = 60  # N m
BARE = ("enable", "heartbeat")
each_drive = pytest.mark.parametrize("without", [(), BARE], ids=["enable", "bare"])


def descendants(pid):
    for task in Path(f"/proc/{pid}/task").iterdir():
        for child in (task / "children").read_text().split():
            yield int(child)
            yield from descendants(child)


def words(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_text().split("\0")
    except OSError:
        return [""]


class Rig:
    """A launch of the files that users copy, less some of the URDF's interfaces."""

    def __init__(self, bench, machine="my_machine", without=(), rate=500):
        self.bench, self._last = bench, None
        urdf = config_file(f"{machine}.urdf.xacro").read_text()
        for name in without:
            urdf = re.sub(rf'<\w+_interface name="{name}"/>', "", urdf)
        (bench.folder / "rig.xacro").write_text(urdf)
        settings = config_file(f"{machine}.yaml").read_text()
        (bench.folder / "rig.yaml").write_text(settings.replace("0.002", str(1 / rate)))
        self.launch = bench.spawn(
            *("ros2", "launch", LAUNCH, "urdf:=rig.xacro", "params_file:=rig.yaml"),
            start_new_session=True,
        )
        newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        bench.probe.create_subscription(
            DynamicInterfaceGroupValues, "dfim/gpio_states", self._hear, newest
        )
        bench.until(lambda: self._last and "ready for" in self.launch.output)
        bench.diagnosis("inactive")
        self.pids = list(descendants(self.launch.pid))

    def _hear(self, message):
        self._last = message

    @property
    def state(self):
        return group(self._last, "dfim")

    def pid(self, program):
        """Return the id of the program itself, which comes after its escort's."""
        return [p for p in self.pids if any(w.endswith(program) for w in words(p))][-1]

    def watch(self, seconds):
        """Return states, a few dozen a second, so as to leave the computer to the controller."""
        end, states = time.monotonic() + seconds, []
        while time.monotonic() < end:
            time.sleep(0.02)
            self.bench.executor.spin_once(timeout_sec=0.01)
            states.append(self.state)
        return states

    def figures(self):
        self.bench.spin(1.0)
        statuses = [s for array in self.bench.heard["/diagnostics"] for s in array.status]
        ours = [status for status in statuses if status.name == "mrarl_controller"]
        return {entry.key: entry.value for entry in ours[-1].values}

    def torque(self):
        return np.mean([state["torque"] for state in self.watch(1.0)])

    def load(self, setpoint=f"torque={RATED} flux=0.5"):
        """Go to full load, and return its current."""
        assert self.bench.transition("activate")
        assert self.bench.set(setpoint=setpoint).successful
        self.watch(4.0)
        return np.median([current(state) for state in self.watch(0.5)])

    def wait_for_the_end(self):
        self.bench.until(lambda: not any(words(pid)[0] for pid in self.pids), 30)


def current(state):
    return winding_peak([state[name] for name in CURRENTS])


def assert_peak_under(times, rig, load, label):
    """The component's own record of the true current, which also covers a stall."""
    print(f"{label}: peak {rig.state['peak_current'] / load:.2f} of the load's {load:.1f} A")
    assert rig.state["peak_current"] < times * load


def test_the_mock_starts_in_a_namespace(bench):
    states = bench.listen("lab/dfim/gpio_states")
    launch = bench.spawn("ros2", "launch", LAUNCH, "namespace:=lab")
    bench.until(lambda: states and bench.probe.count_subscribers("lab/dfim/commands"))
    assert current(group(states[-1], "dfim")) == 0
    launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0


@pytest.mark.parametrize("without", [(), (*BARE, "omega_r")], ids=["whole", "bare"])
def test_it_learns_a_machine_that_is_30_percent_off_its_nameplate(bench, without):
    estimates = bench.listen("mrarl/estimate")
    rig = Rig(bench, without=without)
    rig.load()
    for helper in ("mrarl_monitor", "robot_state_publisher"):
        os.kill(rig.pid(helper), signal.SIGKILL)
    rig.watch(1.0)
    torque = rig.torque()
    bench.spin(0.5)
    learned = group(estimates[-1], "parameters")
    print(f"torque {torque:.2f} N m; {learned}")
    assert torque == pytest.approx(RATED, rel=0.03)
    assert learned["Lm"] == pytest.approx(0.03341, rel=0.06)
    assert learned["leakage"] == pytest.approx(0.034385 + 0.03432 - 2 * 0.03341, rel=0.1)


@each_drive
@pytest.mark.parametrize("how", ["deactivate", "ctrl-c", "SIGTERM", "SIGKILL"])
def test_a_stop_from_full_load_is_gentle(bench, without, how):
    rig = Rig(bench, without=without)
    load = rig.load()
    if how == "deactivate":
        assert bench.transition("deactivate")
        rig.watch(0.5)
    else:
        if how == "ctrl-c":
            os.killpg(rig.launch.pid, signal.SIGINT)
        else:
            rig.launch.send_signal(getattr(signal, how))
        rig.wait_for_the_end()
    assert_peak_under(1.4, rig, load, how)
    assert current(rig.state) < 0.2 * load
    assert max(abs(rig.state[name]) for name in ("u1u", "u1v", "u2u", "u2v")) < 1
    assert how != "ctrl-c" or rig.launch.wait(10) == 0


@each_drive
def test_control_goes_on_after_a_stall_of_the_manager(bench, without):
    rig = Rig(bench, without=without)
    load, manager = rig.load(), rig.pid("ros2_control_node")
    os.kill(manager, signal.SIGSTOP)
    time.sleep(0.3)
    os.kill(manager, signal.SIGCONT)
    rig.watch(2.5)
    assert rig.torque() == pytest.approx(RATED, rel=0.03)
    assert_peak_under(2.5, rig, load, "stall")


@pytest.mark.parametrize("without", [(), ("enable",)], ids=["enable", "heartbeat alone"])
def test_the_watchdog_stops_the_machine_when_the_controller_hangs(bench, without):
    rig = Rig(bench, without=without)
    load, controller = rig.load(), rig.pid("mrarl_controller")
    os.kill(controller, signal.SIGSTOP)
    rig.watch(0.5)
    blocked = current(rig.state)
    os.kill(controller, signal.SIGCONT)
    assert blocked < 0.5
    rig.watch(2.5)
    assert rig.torque() == pytest.approx(RATED, rel=0.03)
    assert_peak_under(2.5, rig, load, "hang")


def test_recorded_commands_move_nothing(bench):
    commands = bench.listen("dfim/commands")
    rig = Rig(bench)
    rig.load()
    bench.spin(0.5)
    recorded = commands[-200:]
    assert bench.transition("deactivate")
    player = bench.probe.create_publisher(DynamicInterfaceGroupValues, "dfim/commands", 10)
    bench.until(lambda: player.get_subscription_count() > 1)
    for message in recorded:
        assert group(message, "dfim")["enable"] == 1
        player.publish(message)
        time.sleep(0.002)
    assert max(map(current, rig.watch(0.1))) < 0.5
    assert rig.state["peak_current"] < 50


@pytest.mark.parametrize("rate", [100, 4000], ids=["now and then", "crowding ours out"])
def test_commands_without_a_heartbeat_do_no_harm_under_load(bench, rate):
    """The manager leaves our last count beside their voltages, which would short the machine."""
    rig = Rig(bench)
    player = bench.probe.create_publisher(DynamicInterfaceGroupValues, "dfim/commands", 10)
    load, short = rig.load(), group_values(0, dfim=dict.fromkeys(VOLTAGES, 0))
    for _ in range(rate):
        player.publish(short)
        time.sleep(0.5 / rate)
    rig.watch(2.5)
    assert_peak_under(2.5, rig, load, "bag")
    if rate > 500 and "no fresh command" in rig.launch.output:  # the drive's watchdog ran out
        assert bench.diagnosis("does not apply the voltages")["tripped"] == "True"
    else:
        assert rig.torque() == pytest.approx(RATED, rel=0.03)


def test_pulses_that_were_blocked_behind_the_controllers_back_stay_blocked(bench):
    rig = Rig(bench)
    player = bench.probe.create_publisher(DynamicInterfaceGroupValues, "dfim/commands", 10)
    load, block = rig.load(), group_values(0, dfim={"enable": 0})
    bench.until(lambda: player.publish(block) or current(rig.state) < 0.5, 10)
    assert bench.diagnosis("does not apply the voltages")["tripped"] == "True"
    assert_peak_under(1.4, rig, load, "blocked")


@pytest.mark.parametrize("rate", [250, 500, 1000])
def test_most_commands_are_on_time(bench, rate):
    rig = Rig(bench, rate=rate)
    rig.load()
    time.sleep(20)
    figures = rig.figures()
    samples, late, gaps = (int(figures[name]) for name in ("samples", "late_commands", "gaps"))
    print(f"{rate} Hz: {100 - 100 * late / samples:.2f} % on time, {gaps} gaps in {samples} states")
    assert rig.torque() == pytest.approx(RATED, rel=0.03)
    assert figures["delay_steps_seen"] == "1"


def test_a_generator_on_the_grid(bench):
    rig = Rig(bench, machine="my_grid_machine")
    load = rig.load(f"torque=-{RATED} reactive_power=1000")
    states = rig.watch(1.0)
    torque = np.mean([state["torque"] for state in states])
    reactive = np.mean([1.5 * (s["u1v"] * s["i1u"] - s["u1u"] * s["i1v"]) for s in states])
    print(f"torque {torque:.2f} N m, reactive power {reactive:.0f} var")
    assert torque == pytest.approx(-RATED, rel=0.03)
    assert reactive == pytest.approx(1000, abs=0.03 * 1.5 * 222.4 * 30)
    os.killpg(rig.launch.pid, signal.SIGINT)
    rig.wait_for_the_end()
    assert np.hypot(rig.state["i2u"], rig.state["i2v"]) < 0.5
    assert_peak_under(1.4, rig, load, "grid")
