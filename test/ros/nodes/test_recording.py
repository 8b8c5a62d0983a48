"""Record live runs, and play them again."""

import json
import os
import resource
import signal
from collections import defaultdict

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from std_srvs.srv import Trigger

from mrarl_ros.cli.main import main
from mrarl_ros.io.bags.reader import Bag
from support import truth
from support.bench import Drive, stamp_of
from support.motor_bags import motor_bag

pytestmark = pytest.mark.ros


def summary(path):
    return json.loads(path.read_text())


def replayed(folder, bag="bag"):
    assert main(["replay", str(folder / bag), "--summary", str(folder / "replay.json")]) == 0
    return summary(folder / "replay.json")


def test_a_lockstep_bag_is_whole_and_replays_to_the_live_estimate(bench):
    changes = ("dfim_plant.noise_std=0.05", "mrarl_controller.uncertainty=ball")
    arguments = ("record:=bag", "namespace:=lab", "duration:=1.005", "summary:=s.json")
    assert bench.mrarl("launch", "dfim_sim", *arguments, "--set", *changes).wait() == 0

    stamps = defaultdict(set)
    with AnyReader([bench.folder / "bag"]) as reader:  # with the bag's own definitions
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            stamps[connection.topic].add(stamp_of(message) if hasattr(message, "header") else 0)
    every = set(range(0, 1006 * 10**6, 10**6))
    for topic in ("dfim/gpio_states", "dfim/commands", "mrarl/controller_state"):
        assert stamps[f"/lab/{topic}"] == every
    for topic in ("dfim/truth", "mrarl/estimate", "mrarl/errors"):
        assert stamps[f"/lab/{topic}"] >= {*range(0, 1001 * 10**6, 20 * 10**6), max(every)}
    assert {"/lab/mrarl/settings", "/lab/dfim/settings", "/diagnostics"} <= stamps.keys()

    live, again = summary(bench.folder / "s.json"), replayed(bench.folder)
    assert truth.relative(live["A_hat"], truth.physical()[0]) > 1e-4
    assert truth.relative(again["A_hat"], np.array(live["A_hat"])) < 1e-9
    assert again["gain_error"] == pytest.approx(live["gain_error"])
    assert main(["report", str(bench.folder / "bag"), "-o", str(bench.folder / "r.html")]) == 0
    assert "fixed nominal LQR" in (bench.folder / "r.html").read_text()

    again = bench.mrarl("launch", "dfim_replay", "bag:=bag", "rate:=0", "summary:=played.json")
    assert again.wait() == 0
    assert summary(bench.folder / "played.json")["A_hat"] == live["A_hat"]


@pytest.mark.parametrize("echo", [True, False])
def test_replay_follows_a_bench_run_through_its_pauses(bench, echo):
    drive = Drive(bench, h=2e-3, echo=echo)
    start = f"mrarl_controller.checkpoint.load={truth.CHECKPOINT}"
    arguments = ("record:=bag", "--set", "mrarl_controller.timeout=0", start)
    drive.change_motor(truth.TRUE * [2, 2, 1.1])
    graph = bench.mrarl("launch", "dfim_hardware", *arguments)
    bench.until(lambda: drive.publisher.get_subscription_count() == 2)
    bench.until(lambda: bench.state() == "inactive")
    assert bench.transition("activate")
    drive.run(100)
    assert bench.set(learning=False).successful
    drive.run(50)
    assert bench.set(learning=True).successful
    drive.run(50)
    drive.x += [150, 150, -150, -150]
    drive.run(300)
    assert bench.call(Trigger, "reset_trip").success
    drive.run(50)
    live = drive.parameters()
    graph.send_signal(signal.SIGINT)
    assert graph.wait(20) == 0
    design = truth.physical(live)[0]
    assert truth.relative(replayed(bench.folder)["A_hat"], design) < 1e-9


def test_a_killed_recorder_loses_at_most_a_second(bench):
    truths = bench.listen("dfim/truth")
    graph = bench.mrarl("launch", "dfim_sim", "record:=bag", "speed:=1")
    bench.until(lambda: truths and stamp_of(truths[-1]) > 2e9)
    os.kill(graph.node("mrarl_recorder"), signal.SIGKILL)
    assert graph.wait(20) == 1
    with Bag(bench.folder / "bag") as bag:
        assert sum(1 for _ in bag.messages(["/dfim/gpio_states"])) > 1000


def test_a_full_disk_stops_the_recording_and_not_the_run(bench):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    arguments = ("record:=bag", "duration:=1.5", "summary:=s.json")
    graph = bench.mrarl("launch", "dfim_sim", *arguments, preexec_fn=small_disk)
    assert graph.wait() == 0
    assert graph.output.count("has stopped: File too large") == 1
    assert summary(bench.folder / "s.json")["time"] == 1.5
    assert 0 < replayed(bench.folder)["time"] < 1.5


def test_a_bag_of_the_first_release_plays_with_its_settings(bench):
    data = truth.CHECKPOINT.parent
    graph = bench.mrarl(
        "launch", "dfim_replay", f"bag:={data}/bag_v1", "rate:=0", "summary:=s.json"
    )
    assert graph.wait() == 0
    played, recorded = summary(bench.folder / "s.json"), summary(data / "bag_v1_summary.json")
    assert (played["source"], played["time"]) == ("replayed", recorded["time"])
    assert truth.relative(played["A_hat"], np.array(recorded["A_hat"])) < 1e-6


def test_a_looping_bag_commands_no_drive_and_reports_its_jump_once(bench):
    bag = motor_bag(bench.folder, truth.random_voltage_run(300))
    real, aside = bench.listen("dfim/commands"), bench.listen("replay/commands")
    estimates = bench.listen("mrarl/estimate")
    graph = bench.mrarl("launch", "dfim_replay", f"bag:={bag}", "loop:=true", "rate:=0.5")
    bench.until(lambda: len(aside) > 1200 and len(estimates) > 60)
    assert bench.probe.count_publishers("dfim/gpio_states") == 0
    graph.send_signal(signal.SIGINT)
    assert graph.wait(20) == 0
    warnings = [line for line in graph.output.splitlines() if "[WARN]" in line]
    assert [line for line in warnings if "waiting for" not in line] == [
        "[WARN] mrarl_controller: time jumped back; control goes on from the new stamp"
    ]
    assert not real
