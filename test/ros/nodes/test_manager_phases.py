"""The plugin on a real `controller_manager`, with the example's phase drive, from a nameplate.

These need what `test_manager.py` needs, and real-time priority. Run them with `-s` for the figures.
"""

import os
import signal

import numpy as np
import pytest
import yaml
from control_msgs.msg import MultiDOFCommand
from std_msgs.msg import Float64MultiArray

from mrarl_ros.io.messages import samples
from mrarl_ros.settings.layers import config_file
from support.manager import LAUNCH, descendants, needs_manager, pause, words

pytestmark = [pytest.mark.ros, needs_manager]
each_wiring = pytest.mark.parametrize("wiring", ["grid", "inverter"])

RATED = -70.6  # N m, generating
LOAD_CURRENT = {"grid": 25.2, "inverter": 24.1}  # A, of the larger winding at that torque
SPEED_PID = {
    "type": "pid_controller/PidController",
    "dof_names": ["mrarl_drive"],
    "command_interface": "torque",
    "reference_and_state_dof_names": ["dfim"],
    "reference_and_state_interfaces": ["speed"],
    "gains.mrarl_drive": {"p": 6.0, "i": 30.0},
}


class PhaseRig:
    """A launch of the files that users copy. It judges by the example's true values."""

    def __init__(self, bench, wiring="grid", rate=8000, inertia=0):
        self.bench, self.wiring, self.blocks = bench, wiring, []
        urdf = config_file(f"phase_{wiring}.urdf.xacro").read_text()
        (bench.folder / "rig.xacro").write_text(urdf.replace('"inertia">0', f'"inertia">{inertia}'))
        settings = yaml.safe_load(config_file("nameplate.yaml").read_text())
        ours = settings["/**/mrarl_controller"]["ros__parameters"]
        ours |= {"motor": {"stator": wiring}, "sample_period": 1 / rate}
        (bench.folder / "rig.yaml").write_text(yaml.safe_dump(settings))
        arguments = ("urdf:=rig.xacro", "params_file:=rig.yaml")
        self.launch = bench.spawn("ros2", "launch", LAUNCH, *arguments, start_new_session=True)
        bench.probe.create_subscription(Float64MultiArray, "dfim/samples", self.hear, 500, raw=True)
        bench.until(lambda: self.blocks and "ready for" in self.launch.output)
        self.pids = list(descendants(self.launch.pid))

    def hear(self, data):
        self.blocks.append(samples.unpack(data).columns)

    def last(self, name):
        return self.blocks[-1][f"state/{name}"][-1]

    def pid(self, program):
        return [p for p in self.pids if any(w.endswith(program) for w in words(p))][-1]

    def watch(self, seconds):
        del self.blocks[:-1]
        self.bench.spin(seconds)
        return {name: np.concatenate([b[name] for b in self.blocks]) for name in self.blocks[0]}

    def reaches(self, torque):
        medians = (np.median(self.watch(0.2)["state/torque"]) for _ in range(75))
        return any(median == pytest.approx(torque, rel=0.01) for median in medians)

    def load(self):
        assert self.bench.transition("activate")
        assert self.bench.set(setpoint=f"torque={RATED}").successful
        assert self.reaches(RATED)
        return self

    def assert_no_surge(self, label):
        peak = self.last("peak_current") / LOAD_CURRENT[self.wiring]
        print(f"{self.wiring}, {label}: peak {peak:.2f} of the load's current")
        assert peak < 1.5

    def assert_off(self):
        assert not self.last("switching")
        assert self.wiring != "grid" or not self.last("breaker_closed")


@pytest.mark.parametrize("rate", [4000, 8000, 10000])
def test_a_generator_runs_at_rated_torque_from_its_nameplate(bench, rate):
    rig = PhaseRig(bench, rate=rate).load()
    run = rig.watch(30)
    error = abs(run["state/torque"] / RATED - 1)
    typical, slow = 1e6 * np.percentile(run["update_time"], [50, 99.9])
    print(
        f"{rate} Hz: {np.ptp(run['state/watchdog_blocks']):.0f} flying restarts; torque error "
        f"{100 * np.sqrt(np.mean(error**2)):.2f} % rms; update {typical:.0f} and {slow:.0f} µs"
    )
    assert np.median(error) < 0.005
    assert run["state/breaker_closed"].all()
    assert "ERROR" not in rig.launch.output
    rig.assert_no_surge("running")


@each_wiring
@pytest.mark.parametrize("how", ["deactivate", "ctrl-c", "SIGTERM", "SIGKILL"])
def test_a_stop_from_rated_torque_ends_with_the_pulses_off(bench, wiring, how):
    rig = PhaseRig(bench, wiring).load()
    if how == "deactivate":
        assert bench.transition("deactivate")
    else:
        if how == "ctrl-c":
            os.killpg(rig.launch.pid, signal.SIGINT)
        else:
            rig.launch.send_signal(getattr(signal, how))
        bench.until(lambda: not any(words(pid)[0] for pid in rig.pids), 30)
    rig.watch(0.3)
    rig.assert_off()
    rig.assert_no_surge(how)


@each_wiring
def test_the_torque_returns_after_a_stall_of_any_length(bench, wiring):
    rig = PhaseRig(bench, wiring).load()
    for milliseconds in (1, 2, 5, 20, 50, 80, 100, 120, 300, 1000):
        pause(rig.pid("ros2_control_node"), milliseconds / 1e3)
        rig.watch(0.3)
        assert rig.reaches(RATED), f"no torque after a stall of {milliseconds} ms"
    rig.assert_no_surge("stalls")


def test_a_chained_pid_controller_holds_a_speed(bench):
    rig = PhaseRig(bench, inertia=0.3)
    parameters = {"speed_pid": {"ros__parameters": SPEED_PID}}
    (bench.folder / "pid.yaml").write_text(yaml.safe_dump(parameters))
    spawner = ("ros2", "run", "controller_manager", "spawner", "speed_pid", "-p", "pid.yaml")
    assert bench.ended(bench.spawn(*spawner)) == 0
    assert bench.transition("activate")
    rig.watch(4)
    reference = bench.probe.create_publisher(MultiDOFCommand, "speed_pid/reference", 1)
    bench.until(reference.get_subscription_count)
    for speed in (120.0, 170.0):  # the load machine pulls towards 140 rad/s
        for _ in range(8):  # it listens best effort
            reference.publish(MultiDOFCommand(dof_names=["dfim"], values=[speed]))
            rig.watch(0.5)
        assert np.median(rig.watch(1)["state/speed"]) == pytest.approx(speed, abs=0.1)
