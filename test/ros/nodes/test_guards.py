"""What must not reach the drive: stale answers, a played bag, a rate or a start by mistake."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from control_msgs.msg import MultiDOFCommand
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_srvs.srv import Trigger

from mrarl_ros.ros.nodes import arguments
from mrarl_ros.ros.nodes.measurements import BacklogFilter, Measurement, PlaybackFilter
from mrarl_ros.settings.layers import config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from support.bench import Drive, group, group_values, stamp_of
from support.truth import CURRENTS, TRUE, VOLTAGES

pytestmark = pytest.mark.ros

# Makes a sample take longer, as on a slow computer.
SLOW = """
import time
from mrarl_ros.drive.drive import Drive
quick = Drive.sample
Drive.sample = lambda *given: time.sleep({}) or quick(*given)
"""
# Makes the disk hang, from when the file `hangs` appears until it is removed.
HANGING = """
import pathlib, time
from mrarl_ros.drive import checkpoint
quick, flag = checkpoint.write, pathlib.Path("hangs")
def write(*given):
    flag.touch()
    while flag.exists():
        time.sleep(0.01)
    quick(*given)
checkpoint.write = write
"""
STARTS = "mrarl_controller: {ros__parameters: {autostart: true}}"
SIMULATES = "dfim_plant: {ros__parameters: {duration: 20.0}}"


def state(k, heartbeat=None):
    return Measurement(k * 2 * 10**6, (), True, heartbeat)


def test_a_backlog_is_dropped_and_a_slip_of_the_clock_costs_one_measurement():
    newest = BacklogFilter(2e-3)
    assert all(newest.offer(state(k), 50 + k * 2e-3) for k in range(10))
    backlog = [k for k in range(10, 161) if newest.offer(state(k), 50.32 + k * 1e-5)]
    assert backlog == list(range(156, 161))
    slipped = [k for k in range(161, 170) if newest.offer(state(k), 51 + k * 2e-3)]
    assert slipped == list(range(162, 170))
    assert newest.offer(state(170), 60) is None  # lockstep, after a stall
    assert (newest.due, newest.release()) == (pytest.approx(60.01), state(170))


def test_a_delay_while_reading_a_backlog_lets_one_stale_one_pass_and_no_more():
    newest = BacklogFilter(2e-3)
    assert all(newest.offer(state(k), 50 + k * 2e-3) for k in range(10))
    times = {k: 50.32 + k * 1e-5 + 3e-3 * (k >= 20) for k in range(10, 150)}
    assert [k for k, now in times.items() if newest.offer(state(k), now)] == [20]


def test_a_clock_that_has_slipped_soon_gives_the_usual_lag():
    newest = BacklogFilter(2e-3)
    assert all(newest.offer(state(k), 50 + k * 2e-3) for k in range(10))
    assert sum(not newest.offer(state(k), 51 + k * 2e-3) for k in range(10, 30)) == 1
    assert all(newest.offer(state(k), 51 + k * 2e-3 + k % 2 * 1.5e-3) for k in range(30, 40))


def test_a_clock_set_back_a_wrapped_count_and_a_restarted_drive_are_live():
    live = PlaybackFilter(2e-3)
    assert all(live.admits(state(*s), 0) for s in ((900, 65534), (1, 65535), (2, 0), (3, 1)))
    assert not live.playback_detected(0)
    assert not any(live.admits(state(0, count), 0.5) for count in (0, 1, 9e6, np.nan, None))
    assert live.admits(state(0, 9e6), 1.1)


@pytest.mark.parametrize("executor", ["events", "single"])
def test_of_a_backlog_only_the_newest_measurement_is_answered(bench, monkeypatch, executor):
    monkeypatch.setenv("MRARL_EXECUTOR", executor)
    node, drive = bench.controller(), Drive(bench)
    drive.run(50)
    node.send_signal(signal.SIGSTOP)
    time.sleep(0.1)
    first = drive.stamp
    for _ in range(60):
        drive.advance(drive.next)
        drive.publisher.publish(drive.message())
    time.sleep(0.1)
    node.send_signal(signal.SIGCONT)
    bench.until(lambda: stamp_of(drive.commands[-1]) == drive.stamp, 10)
    assert sum(stamp_of(command) > first for command in drive.commands) <= 2


def test_commands_carry_the_heartbeat_and_a_played_bag_gets_no_answer(bench):
    node, drive = bench.controller(), Drive(bench, heartbeat=123_456_789)
    setpoints = bench.probe.create_publisher(MultiDOFCommand, "mrarl/reference", 10)
    bench.until(setpoints.get_subscription_count)
    drive.run(5)
    origin = drive.stamp - drive.heartbeat * 10**6
    for k in range(150):
        recorded = dict.fromkeys(CURRENTS, 900) | {"heartbeat": 5000 + k}
        drive.publisher.publish(group_values(origin + k * 10**6, dfim=recorded))
        if k == 100:
            setpoints.publish(MultiDOFCommand(dof_names=["torque", "flux"], values=[50.0, 0.5]))
        bench.spin(0.001)
        drive.run(1)
    for command in drive.commands:
        assert list(group(command, "dfim")) == [*VOLTAGES, "heartbeat"]
        assert stamp_of(command) == origin + int(group(command, "dfim")["heartbeat"]) * 10**6
    np.testing.assert_allclose(drive.parameters(), TRUE, rtol=0.05)
    assert "is a bag being played?" in node.output
    assert "setpoint refused" in node.output


def test_one_thread_serves_states_during_a_save(bench, monkeypatch):
    monkeypatch.setenv("MRARL_EXECUTOR", "single")
    node = bench.controller(prelude=HANGING, **{"checkpoint.save": "c.json"})
    drive = Drive(bench)
    drive.run(200)
    saved = bench.ask(Trigger, "save_checkpoint")
    bench.until((bench.folder / "hangs").exists)
    drive.run(5)
    assert not saved.done()
    assert not (bench.folder / "c.json").exists()
    (bench.folder / "hangs").unlink()
    assert bench.until(saved.result).success
    assert (bench.folder / "c.json").exists()
    node.kill()  # or its last save would hang too


def test_one_thread_that_falls_behind_still_deactivates(bench, monkeypatch):
    monkeypatch.setenv("MRARL_EXECUTOR", "single")
    bench.controller(prelude=SLOW.format(0.03))
    drive = Drive(bench)
    drive.run(2)
    client = bench.probe.create_client(ChangeState, "mrarl_controller/change_state")
    assert client.wait_for_service(60)
    assert bench.state() == "active"
    done, first = None, len(drive.commands)
    while not (done and done.done()):
        drive.stamp += 10**7  # never stale
        drive.publisher.publish(drive.message())
        bench.spin(0.001) if done else time.sleep(0.001)
        bench.executor.spin_once(timeout_sec=0)
        if not done and len(drive.commands) > first + 3:
            done = client.call_async(ChangeState.Request(transition=Transition(label="deactivate")))
        assert len(drive.commands) < first + 25
    assert done.result().success


def test_a_rate_that_the_computer_cannot_hold_is_refused_but_not_in_lockstep(bench):
    slow = {"prelude": SLOW.format(0.001), "sample_period": 0.002}
    node, drive = bench.start(CONTROLLER, **slow), Drive(bench, 2e-3)
    assert not bench.transition("configure")
    assert not bench.transition("activate")
    assert "cannot hold 500 Hz" in node.output
    assert not drive.commands
    node.terminate()
    assert bench.start(CONTROLLER, autostart=True, sample_period=1e-4).wait() == 2
    bench.controller(**slow)
    assert drive.run(5).any()


def test_a_controller_for_hardware_takes_real_time_priority_or_says_that_it_cannot(bench):
    node = bench.start(CONTROLLER)
    assert bench.transition("configure")
    policies = {
        os.sched_getscheduler(int(t.name)) for t in Path(f"/proc/{node.pid}/task").iterdir()
    }
    denied = "real-time priority is denied" in node.output
    assert policies == {os.SCHED_OTHER if denied or os.nice(0) else os.SCHED_RR}


def test_a_scenario_drives_nothing_but_its_simulator(bench):
    node, drive = bench.start(CONTROLLER, "--params-file", config_file("drift.yaml")), Drive(bench)
    bench.until(lambda: drive.publisher.publish(drive.message()) or "waiting for" in node.output)
    assert bench.state() == "unconfigured"
    assert not drive.commands


@pytest.mark.parametrize(
    ("file", "typed", "expected"),
    [
        ("scenario", [], (True, 0, PLANT)),
        ("scenario", ["-p", "autostart:=true"], (True, 0.1, "")),
        ("scenario", ["-p", "autostart:=false"], (False, 0.1, "")),
        (f"{STARTS}\n{SIMULATES}", [], (True, 0.1, PLANT)),
        (STARTS, [], (True, 0.1, "")),
        (SIMULATES, [], (False, 0.1, "")),
    ],
)
def test_only_an_explicit_autostart_waits_for_no_simulator(tmp_path, file, typed, expected):
    path = tmp_path / "mine.yaml"
    path.write_bytes(
        config_file("drift.yaml").read_bytes() if file == "scenario" else file.encode()
    )
    settings, _ = arguments.parse(CONTROLLER, ["--ros-args", "--params-file", str(path), *typed])
    values = settings[CONTROLLER]
    assert (values["autostart"], values["timeout"], values["wait_for"]) == expected
