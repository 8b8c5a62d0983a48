"""The hardware launch on a real `controller_manager`, with the example component as the motor.

These need ros2_control and `examples/dfim_example` built and sourced, and real-time priority or a
computer that is not busy. They print the figures that they see: run them with `-s`.
`MRARL_STALLS=all` makes the sweep of stalls a dense one.
"""

import os
import re
import signal
import time

import numpy as np
import pytest
from control_msgs.msg import DynamicInterfaceGroupValues
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from mrarl_ros.settings.layers import config_file
from support.bench import group, group_values, winding_peak
from support.manager import LAUNCH, descendants, needs_manager, pause, words
from support.truth import CURRENTS, VOLTAGES

pytestmark = [pytest.mark.ros, needs_manager]

RATED = 60  # N m
BARE = ("enable", "heartbeat")
each_drive = pytest.mark.parametrize("without", [(), BARE], ids=["enable", "bare"])
FULL_LOAD, GENERATING = f"torque={RATED} flux=0.5", f"torque=-{RATED} reactive_power=1000"
DRIVES = {
    "both": ("my_machine", (), FULL_LOAD),
    "enable": ("my_machine", ("heartbeat",), FULL_LOAD),
    "heartbeat": ("my_machine", ("enable",), FULL_LOAD),
    "neither": ("my_machine", BARE, FULL_LOAD),
    "grid": ("my_grid_machine", (), GENERATING),
}
# In ms. Our timeout is 100 ms, and the drive's watchdog 200 ms.
STALLS = (10, 100, 150, 200, 300)
if os.environ.get("MRARL_STALLS") == "all":
    STALLS = (
        3,
        6,
        12,
        25,
        50,
        80,
        *range(94, 104),
        *range(107, 194, 7),
        *range(194, 202),
        300,
        1000,
    )


class Rig:
    """A launch of the files that users copy, less some of the URDF's interfaces."""

    def __init__(
        self, bench, machine="my_machine", without=(), rate=500, parameters=True, pi=False
    ):
        self.bench, self._last = bench, None
        urdf = config_file(f"{machine}.urdf.xacro").read_text()
        for name in without:
            urdf = re.sub(rf'<\w+_interface name="{name}"/>', "", urdf)
        (bench.folder / "rig.xacro").write_text(urdf)
        settings = config_file(f"{machine}.yaml").read_text()
        if pi:
            settings = settings.replace("controller: machine", "controller: pi")
        (bench.folder / "rig.yaml").write_text(settings.replace("0.002", str(1 / rate)))
        self.launch = bench.spawn(
            *("ros2", "launch", LAUNCH, "urdf:=rig.xacro"),
            *["params_file:=rig.yaml"] * parameters,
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
        """Return the id of the program itself, which comes after its wrapper's."""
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

    def reaches(self, torque):
        """Tell whether the torque settles at this value within a few soft starts."""
        means = (np.mean([state["torque"] for state in self.watch(0.3)]) for _ in range(15))
        return any(mean == pytest.approx(torque, rel=0.02) for mean in means)

    def switch_gpio(self, **lists):
        from controller_manager_msgs.srv import SwitchController

        service = "controller_manager/switch_controller"
        client = self.bench.probe.create_client(SwitchController, service)
        assert client.wait_for_service(20)
        self.watch(0.5)  # for the manager to discover the client
        future = client.call_async(SwitchController.Request(strictness=2, **lists))
        assert self.bench.until(future.result, 20).ok

    def load(self, setpoint=FULL_LOAD):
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
def test_a_stop_from_full_load_has_no_surge(bench, without, how):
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
    assert "the stop is confirmed" in rig.launch.output or how in ("SIGTERM", "SIGKILL")
    assert how != "ctrl-c" or rig.launch.wait(10) == 0


@pytest.mark.parametrize("program", ["ros2_control_node", "mrarl_controller"])
@pytest.mark.parametrize("drive", DRIVES)
def test_control_goes_on_after_a_stall_of_any_length(bench, drive, program):
    machine, without, setpoint = DRIVES[drive]
    rig = Rig(bench, machine, without)
    load, torque = rig.load(setpoint), rig.torque()
    assert abs(torque) == pytest.approx(RATED, rel=0.03)
    for milliseconds in STALLS:
        stalled = pause(rig.pid(program), milliseconds / 1e3)
        rig.watch(0.3)
        assert rig.reaches(torque), f"no torque after a stall of {1e3 * stalled:.0f} ms"
        assert_peak_under(1.5, rig, load, f"{drive}, {program}, up to {1e3 * stalled:.0f} ms")
    assert "stop is confirmed" not in rig.launch.output  # nobody may take a stall for a stop


@each_drive
def test_a_stop_that_cannot_reach_the_drive_is_not_called_done(bench, without):
    rig = Rig(bench, without=without)
    load = rig.load()
    rig.switch_gpio(deactivate_controllers=["dfim_gpio"])
    assert bench.transition("deactivate")
    assert bench.diagnosis("NOT confirmed")["level"] == 2
    assert re.search(r"the last showed 2\d\.\d A and 22\d\.\d V", rig.launch.output)
    assert "stop is confirmed" not in rig.launch.output

    rig.switch_gpio(activate_controllers=["dfim_gpio"])
    if without:  # nothing has ended the voltage, so take the machine over and stop it again
        assert bench.diagnosis("but the drive measures")["level"] == 2
        assert bench.transition("activate")
        assert rig.reaches(RATED)
        assert bench.transition("deactivate")
    bench.until(lambda: "stop is confirmed" in rig.launch.output, 10)
    assert_peak_under(1.5, rig, load, "unreachable")


@each_drive
def test_a_host_too_busy_for_the_rate_ends_in_an_orderly_stop(bench, without):
    rig = Rig(bench, without=without)
    load, controller = rig.load(), rig.pid("mrarl_controller")
    random, deadline = np.random.default_rng(0), time.monotonic() + 20
    while "stop is confirmed" not in rig.launch.output:  # it runs for about 60 % of the time
        assert time.monotonic() < deadline
        pause(controller, random.uniform(0.002, 0.01))
        time.sleep(random.uniform(0.004, 0.014))
    assert bench.diagnosis("timing")["tripped"] == "True"
    assert_peak_under(1.5, rig, load, "busy host")
    assert bench.call(Trigger, "reset_trip").success
    assert rig.reaches(RATED)


def test_the_pi_baseline_runs_on_hardware(bench):
    rig = Rig(bench, pi=True)
    load = rig.load()
    torque = rig.torque()
    print(f"torque {torque:.2f} N m with the PI")
    assert bench.get("controller") == "pi"
    assert torque == pytest.approx(1.3 * RATED, rel=0.03)  # Lm is 30 % above the nameplate's
    assert bench.transition("deactivate")
    assert_peak_under(1.5, rig, load, "PI")


def test_with_no_parameter_file_the_torque_is_smooth(bench):
    rig = Rig(bench, parameters=False)
    rig.load()
    torques = [state["torque"] for state in rig.watch(10.0)]
    print(f"torque {np.mean(torques):.2f} N m, with {np.std(torques):.2f} N m rms of ripple")
    assert np.mean(torques) == pytest.approx(RATED, rel=0.03)
    assert np.std(torques) < 0.02 * RATED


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
    assert_peak_under(1.5, rig, load, "hang")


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
    if rate > 500 and "timing:" in rig.launch.output:  # too few of our commands got through
        assert bench.diagnosis("timing")["tripped"] == "True"
    elif rate > 500 and "no fresh command" in rig.launch.output:  # the drive's watchdog ran out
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
    load = rig.load(GENERATING)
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
