"""The companion node over DDS. The plugin's ROS-free class runs here, in place of the manager."""

import array
import json
import shutil
import signal

import numpy as np
import pytest
from control_msgs.msg import MultiDOFCommand
from rcl_interfaces.srv import GetParameters
from std_msgs.msg import UInt64MultiArray
from std_srvs.srv import Trigger

from mrarl_ros.drive.phases.sequence import STAGES
from mrarl_ros.settings.layers import config_file
from support import plugin_host
from support.bench import group

pytestmark = [pytest.mark.ros, pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")]


def serve(bench, manager):
    """Run the manager's loop and the plugin's two topics whenever the bench spins."""
    snapshots = bench.probe.create_publisher(UInt64MultiArray, "mrarl_drive/_snapshots", 64)

    def run():
        manager.run(0.004)
        manager.call("poll_runner")
        for words in manager.snapshots():
            snapshots.publish(UInt64MultiArray(data=array.array("Q", words.tobytes())))

    def take(request):
        manager.submit(request.data)

    bench.probe.create_subscription(UInt64MultiArray, "mrarl_drive/_requests", take, 64)
    bench.probe.create_timer(0.006, run)


def start(bench, **parameters):
    file = config_file("nameplate.yaml")
    parameters |= {"autoconfigure": True, "soft_start": 0.1, "stop_time": 0.1}
    return bench.start("mrarl_companion", "--params-file", file, **parameters)


def test_it_is_the_same_controller_and_control_outlives_it(bench, tmp_path_factory):
    manager = plugin_host.Manager(plugin_host.build(tmp_path_factory), "phases")
    saved, estimates = bench.folder / "motor.json", bench.listen("mrarl/estimate")
    first = start(bench, **{"checkpoint.save": saved})
    serve(bench, manager)

    def holds(torque):
        def settled():
            mean = estimates and group(estimates[-1], "torque")["torque_mean"]
            return mean and abs(mean - torque) < 1 and abs(manager.torque - torque) < 2

        return bench.until(settled, 60)

    bench.until(lambda: "ready for" in first.output and "no real-time priority" in first.output)
    assert manager.command["enable"] == 0
    assert "one of torque, power and speed" in bench.set(setpoint="torque=1 flux=1").reason
    assert bench.set(setpoint="torque=-20").successful
    assert bench.transition("activate")
    holds(-20)
    assert STAGES[int(group(estimates[-1], "phases")["stage"])] == "running"
    assert not bench.set(R=[-1.0] * 4).successful
    assert bench.set(Q=[2.0] * 4).successful
    assert bench.call(Trigger, "save_checkpoint").success
    assert json.loads(saved.read_text())["version"] == 3

    first.kill()
    first.wait()
    second = start(bench)
    bench.until(lambda: "controlling already" in second.output)
    assert manager.torque == pytest.approx(-20, abs=3)
    bench.until(lambda: bench.state() == "active")
    shown = bench.call(GetParameters, "get_parameters", names=["Q"]).values[0]
    assert list(shown.double_array_value) == [2.0] * 4

    stream = bench.probe.create_publisher(MultiDOFCommand, "mrarl/reference", 100)
    bench.until(stream.get_subscription_count)
    for torque in np.linspace(-20, -30, 40):
        stream.publish(MultiDOFCommand(dof_names=["torque"], values=[torque]))
    holds(-30)

    second.send_signal(signal.SIGINT)
    assert bench.ended(second) == 0
    assert "the stop is confirmed" in second.output
    stages = {STAGES[int(group(one, "phases")["stage"])] for one in estimates}
    assert {"unloading", "disconnecting", "off"} <= stages
    assert manager.command["enable"] == manager.command["breaker"] == 0
