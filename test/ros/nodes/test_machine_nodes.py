"""The machine law, the rough plant and the grid, through the three nodes and their recording."""

import json
import signal

import numpy as np
import pytest
from control_msgs.msg import DynamicInterfaceGroupValues
from rosbags.highlevel import AnyReader

from mrarl_ros.cli.main import main
from mrarl_ros.settings.tables import PLANT
from support.bench import group, group_values, stamp_of, volts
from support.truth import CURRENTS, VOLTAGES

pytestmark = pytest.mark.ros


def summary(path):
    return json.loads(path.read_text())


def last_messages(bag):
    with AnyReader([bag]) as reader:
        last = {c.topic: (data, c.msgtype) for c, _, data in reader.messages()}
        return {topic: reader.deserialize(*found) for topic, found in last.items()}


@pytest.mark.parametrize(("fault", "finding"), [("frozen", "sensors"), ("nan", "silence")])
def test_the_nodes_find_what_the_simulation_finds_and_record_it(bench, fault, finding):
    plant = {"faults.sensor": fault, "faults.start": 2.9, "duration": 3.2, "motor.pole_pairs": 2}
    changes = ["--set", "mrarl_controller.hardware.enable=true"]
    changes += [f"dfim_plant.{name}={value}" for name, value in plant.items()]
    outputs = ("record:=bag", "summary:=s.json")
    beat = "dfim_plant.hardware.heartbeat=true"
    graph = bench.mrarl("launch", "dfim_sim", "scenario:=rough_drive", *outputs, *changes, beat)
    main(["simulate", "rough_drive", "--summary", str(bench.folder / "alone.json"), *changes])
    assert graph.wait() == 0

    live, alone = summary(bench.folder / "s.json"), summary(bench.folder / "alone.json")
    assert {finding, "motor.pole_pairs"} <= live["findings"].keys()
    for key in ("time", "x", "parameters", "uncertainty", "findings", "events", "peak_current"):
        assert live[key] == alone[key]
    assert live["findings"][finding] in graph.output

    last = last_messages(bench.folder / "bag")
    state, command = (group(last[f"/dfim/{name}"], "dfim") for name in ("gpio_states", "commands"))
    assert list(state) == [*CURRENTS, *VOLTAGES, "omega_r", "heartbeat"]
    assert command == dict.fromkeys([*VOLTAGES, "enable"], 0) | {"heartbeat": state["heartbeat"]}
    assert group(last["/mrarl/estimate"], "parameters") == live["parameters"]
    assert group(last["/mrarl/estimate"], "uncertainty") == live["uncertainty"]
    assert finding in json.loads(last["/mrarl/findings"].data)["findings"]


def test_a_generator_takes_reactive_power_by_parameter_and_stops_with_its_pulses_off(bench):
    truths, commands = bench.listen("dfim/truth"), bench.listen("dfim/commands")
    graph = bench.mrarl("launch", "dfim_sim", "scenario:=grid_tied", "speed:=2", "summary:=s.json")
    bench.until(lambda: truths)
    assert "torque and reactive_power on the grid" in bench.set(setpoint="torque=9 flux=1").reason
    assert bench.set(setpoint="torque=-25 reactive_power=2000").successful
    count = len(truths)
    bench.until(lambda: len(truths) > max(count + 60, 160))
    torque = [group(truth, "torque")["torque_mean"] for truth in truths[-20:]]
    reactive = [group(truth, "drive")["reactive_power"] for truth in truths[-20:]]
    assert np.mean(torque) == pytest.approx(-25, abs=2)
    assert np.mean(reactive) == pytest.approx(2000, abs=300)

    graph.send_signal(signal.SIGINT)
    assert bench.ended(graph) == 0
    assert group(commands[-1], "dfim") == {"u2u": 0, "u2v": 0, "enable": 0}
    rotor = [np.hypot(*list(group(truth, "currents").values())[2:]) for truth in truths]
    assert rotor[-1] < 0.2 * rotor[-30]  # so the block had little left to end
    assert summary(bench.folder / "s.json")["state_changes"][0]["state"] == "stopping"


def test_the_simulator_keeps_the_contract_of_a_drive(bench):
    states = bench.listen("dfim/gpio_states")
    publisher = bench.probe.create_publisher(DynamicInterfaceGroupValues, "dfim/commands", 10)
    contract = {"hardware.enable": True, "hardware.heartbeat": True}
    node = bench.start(PLANT, delay_steps=0, **contract)
    bench.until(lambda: states and publisher.get_subscription_count())
    first = group(states[0], "dfim")["heartbeat"]

    def applied(k, done=None, **more):
        """Answer measurement k with 2 V, and return the next one's applied voltages."""
        command = group_values(k * 10**6, dfim=dict.fromkeys(VOLTAGES, 2) | more)
        done = done or (lambda: stamp_of(states[-1]) > stamp_of(command))
        bench.until(lambda: publisher.publish(command) or done())
        return set(volts(states[-1]))

    applied(0, lambda: "recent heartbeat" in node.output, enable=1, heartbeat=first - 10**6)
    assert stamp_of(states[-1]) == 0
    assert applied(0, heartbeat=first) == {0}  # nobody has enabled it yet
    assert applied(1, heartbeat=first + 1, enable=1) == {2}
    assert applied(2, heartbeat=first + 2) == {2}
    assert max(applied(3, heartbeat=first + 3, enable=np.nan)) < 0  # the diodes end the current
    assert max(abs(group(states[-1], "dfim")[name]) for name in CURRENTS) < 0.01
    assert group(states[-1], "dfim")["omega_r"] == pytest.approx(2 * np.pi * 62)
