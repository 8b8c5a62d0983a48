"""Whole graphs: they repeat, they end together, and they say how they ended."""

import importlib.util
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros.settings.layers import config_file
from support.bench import Drive, group, group_values, stamp_of, volts
from support.runs import run
from support.truth import TRUE, VOLTAGES

pytestmark = pytest.mark.ros

NODES = ("mrarl_controller", "dfim_plant", "mrarl_monitor")
FAULTS = {"noise_std": 0.02, "faults.dropped_states": 0.02, "faults.late_commands": 0.05}
FAULTS |= {"faults.jitter": 0.02}


@pytest.fixture(params=["mrarl", "ros2"])
def launch(request, bench):
    if request.param == "mrarl":
        return lambda graph, *arguments: bench.mrarl("launch", graph, *arguments)
    if not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")):
        pytest.skip("needs ros2 launch")
    folder = Path(__file__).parents[3] / "launch"
    return lambda graph, *more: bench.spawn("ros2", "launch", folder / f"{graph}.launch.py", *more)


def summary(bench):
    return json.loads((bench.folder / "s.json").read_text())


def test_lockstep_equals_the_simulation_in_any_namespace(bench, launch):
    text = f"dfim_plant: {{ros__parameters: {json.dumps(FAULTS)}}}"
    (bench.folder / "p.yaml").write_text(text, "utf-16")
    arguments = ["duration:=4.205", "params_file:=p.yaml", "summary:=s.json", "report:=r.html"]
    graph = launch("dfim_sim", "namespace:=lab/a", *arguments)
    assert graph.wait() == 0
    per_sample = dict.fromkeys(["peak_at", "peak_currents"])  # the monitor sees only rows
    expected = run("drift", plant=FAULTS | {"duration": 4.205}).summary | per_sample
    within_a_row = pytest.approx(expected["torque_spike_at"], abs=0.02)
    assert summary(bench) == expected | {"torque_spike_at": within_a_row}
    assert "<svg" in (bench.folder / "r.html").read_text()
    assert "ERROR" not in graph.output


@pytest.mark.parametrize("order", [NODES, NODES[::-1]])
def test_any_node_may_start_first(bench, order):
    scenario, nodes = ("--params-file", config_file("unstable.yaml")), {}
    own = {"dfim_plant": {"duration": 0.5, "wait_for": "mrarl_monitor"}}
    own["mrarl_controller"] = {"wait_for": "dfim_plant mrarl_monitor"}
    own["mrarl_monitor"] = {"summary": "s.json"}
    for name in order:
        nodes[name] = bench.start(name, *scenario, **own.get(name, {}))
        if name != order[-1]:  # which may have come and gone before we discover it
            bench.until(lambda name=name: name in bench.probe.get_node_names())
    assert nodes["dfim_plant"].wait(30) == nodes["mrarl_monitor"].wait(30) == 0
    assert summary(bench)["A_hat"] == run("unstable", plant={"duration": 0.5}).summary["A_hat"]


def test_realtime_learns_and_the_monitor_publishes(bench):
    errors = bench.listen("mrarl/errors")
    slowed = ("mode:=realtime", "speed:=0.2")  # a busy computer cannot hold 1 kHz
    arguments = ("scenario:=constant", *slowed, "duration:=1.2", "summary:=s.json")
    graph = bench.mrarl("launch", "dfim_sim", *arguments, "--set", "mrarl_controller.timeout=1")
    assert bench.ended(graph) == 0
    np.testing.assert_allclose(list(summary(bench)["parameters"].values()), TRUE, rtol=1e-2)
    assert {"model_error", "gain_error", "tracking_error"} <= group(errors[-1], "errors").keys()
    assert abs(group(errors[-1], "parameters")["omega_r"]) < 0.1


def test_the_lockstep_plant_resends_and_takes_only_the_matching_answer(bench):
    states = bench.listen("dfim/gpio_states")
    publisher = bench.probe.create_publisher(type(group_values(0)), "dfim/commands", 10)
    bench.start("dfim_plant", delay_steps=0)
    bench.until(lambda: len(states) > 1 and publisher.get_subscription_count())
    publisher.publish(group_values(7, dfim=dict.fromkeys(VOLTAGES, 9)))
    bench.spin(0.3)
    assert {stamp_of(state) for state in states} == {0}
    publisher.publish(group_values(0, dfim=dict.fromkeys(VOLTAGES, 2)))
    bench.until(lambda: stamp_of(states[-1]) == 10**6)
    assert list(volts(states[-1])) == [2] * 4


def running_simulation(bench, launch):
    errors = bench.listen("mrarl/errors")
    graph = launch("dfim_sim", "speed:=1", "duration:=60", "summary:=s.json")
    bench.until(lambda: len(errors) > 1)
    return graph, {name: graph.node(name) for name in NODES}


def gone(pids):
    return not any(Path(f"/proc/{pid}/cmdline").exists() for pid in pids.values())


def test_ctrl_c_stops_all_and_keeps_the_result(bench, launch):
    graph, pids = running_simulation(bench, launch)
    for pid in (graph.pid, *pids.values()):  # as a terminal does
        os.kill(pid, signal.SIGINT)
    assert graph.wait(20) == 0
    assert gone(pids)
    assert "Traceback" not in graph.output
    assert 0 < summary(bench)["time"] < 60


@pytest.mark.parametrize(
    ("victim", "number"),
    [(NODES[0], signal.SIGKILL), (NODES[1], signal.SIGTERM), (NODES[2], signal.SIGTERM)],
)
def test_a_death_stops_all_with_a_failure(bench, launch, victim, number):
    graph, pids = running_simulation(bench, launch)
    os.kill(pids[victim], number)
    assert graph.wait(20) == 1
    assert gone(pids)
    assert f"{victim} {'was killed' if number == signal.SIGKILL else 'exited'}" in graph.output


def test_a_diverging_run_fails_and_leaves_its_report(bench):
    arguments = (
        "scenario:=unstable",
        "report:=r.html",
        "--set",
        "mrarl_controller.voltage_limit=5",
    )
    assert bench.mrarl("launch", "dfim_sim", *arguments).wait() == 1
    assert "diverged at" in (bench.folder / "r.html").read_text()


def test_a_mistake_starts_nothing(bench, launch):
    graph = launch("dfim_sim", "scenario:=drfit")
    assert graph.wait(30) == 2
    assert "unknown scenario drfit; the nearest is drift" in graph.output
    assert "Traceback" not in graph.output


def test_a_simulation_stops_as_soon_as_it_finds_a_real_drive(bench):
    drive = Drive(bench)
    graph = bench.mrarl("launch", "dfim_sim")
    bench.until(lambda: drive.publisher.publish(drive.message()) or graph.poll() is not None)
    assert graph.returncode == 2
    assert "not published by our simulator alone" in graph.output
    bench.spin(0.3)
    assert drive.stamp not in map(stamp_of, drive.commands)
    assert not drive.commands or drive.stopped()  # discovery can come after the start


def test_hardware_waits_for_the_user_and_stops_when_its_launcher_is_killed(bench):
    drive = Drive(bench, h=2e-3)
    graph = bench.mrarl("launch", "dfim_hardware", "--set", "mrarl_controller.timeout=30")
    assert bench.state() == "inactive"
    assert bench.transition("activate")
    drive.run(1500)
    np.testing.assert_allclose(drive.parameters(), TRUE, rtol=1e-2)
    assert volts(drive.commands[-1]).any()
    graph.kill()
    assert drive.stopped()
