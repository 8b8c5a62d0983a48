"""The controller node, against a drive that shares no code with it."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from control_msgs.msg import MultiDOFCommand, MultiDOFStateStamped
from rcl_interfaces.srv import DescribeParameters
from std_srvs.srv import Trigger

from mrarl_ros.settings.tables import CONTROLLER, TABLES
from support import truth
from support.bench import Drive, group, group_values, stamp_of, volts
from support.truth import CURRENTS, I4, LOAD, NOMINAL, TRUE

pytestmark = pytest.mark.ros


def test_learns_a_foreign_plant_and_the_monitor_needs_no_truth(bench):
    errors, drive = bench.listen("mrarl/errors"), Drive(bench)
    monitor = bench.start("mrarl_monitor", summary="s.json")
    assert bench.diagnosis("waiting for estimates on /mrarl/estimate")["level"] == 1
    node = bench.controller()
    drive.run(800)
    np.testing.assert_allclose(drive.parameters(), TRUE, rtol=1e-3)
    stamps = {stamp_of(estimate) - stamp_of(drive.commands[0]) for estimate in drive.estimates}
    assert stamps >= set(range(4 * 10**8, 8 * 10**8, 20 * 10**6))
    assert len(stamps) < 200  # a pause of the drive adds one
    assert bench.diagnosis("active")["delay_steps_seen"] == "1"
    assert node.output.count("confirm delay_steps: 1") == 1

    bench.until(lambda: errors and stamp_of(errors[-1]) == stamp_of(drive.estimates[-1]))
    assert list(group(errors[-1], "errors")) == ["tracking_error", "prediction_error"]
    monitor.send_signal(signal.SIGINT)
    assert monitor.wait(20) == 0
    summary = json.loads((bench.folder / "s.json").read_text())
    assert (summary["source"], summary["findings"]) == ("live", {})
    assert summary["gain_error"] is summary["model_error"] is None
    assert truth.relative(summary["A_hat"], truth.physical()[0]) < 1e-5


def test_a_timeout_and_endless_nan_give_zero_volts_and_control_resumes(bench):
    node, drive = bench.controller(timeout=0.3), Drive(bench)
    assert bench.diagnosis("waiting for valid measurements on /dfim/gpio_states")
    assert drive.run(20).any()
    assert drive.stopped()
    assert bench.diagnosis("zero volts")["level"] == 2
    assert drive.run(20).any()
    nan = dict.fromkeys(CURRENTS, np.nan)
    answers = [drive.ask(group_values(drive.stamp + k, dfim=nan)) for k in range(12)]
    assert not answers[-1].any()
    drive.stamp += 10**6
    assert drive.run(5).any()
    assert np.isfinite([volts(command) for command in drive.commands]).all()
    assert node.poll() is None


def test_a_trip_latches_until_it_is_reset_and_spares_the_checkpoint(bench):
    good = Path(shutil.copy(truth.CHECKPOINT, bench.folder))
    files = {"checkpoint.load": good, "checkpoint.save": good}
    node, drive = bench.controller(current_limit=50, **files), Drive(bench)
    drive.run(50)
    drive.x = np.array([0, 0, 40.0, -40])
    assert not drive.run(1).any()
    drive.x = np.ones(4)
    assert not drive.run(50).any()
    assert bench.diagnosis("over-current")["tripped"] == "True"
    assert bench.set(setpoint="torque=0 flux=0").successful
    assert "once the trip is reset" in node.output
    assert not bench.call(Trigger, "save_checkpoint").success
    assert bench.transition("deactivate")
    assert bench.transition("activate")
    assert not drive.run(5).any()
    assert bench.call(Trigger, "reset_trip").success
    assert drive.run(5).any()
    node.terminate()
    assert node.wait(30) == 0
    assert node.output.count("is not saved") == 3
    assert good.read_bytes() == truth.CHECKPOINT.read_bytes()


def test_the_lifecycle(bench):
    node, drive = bench.start(CONTROLLER, timeout=0), Drive(bench)
    assert bench.state() == "unconfigured"
    assert not bench.transition("activate")
    assert bench.transition("configure")
    assert bench.set(setpoint="torque=20 flux=0.5").successful
    assert all(bench.transition(name) for name in ("cleanup", "configure"))
    assert bench.get("setpoint") == ""
    bench.until(drive.publisher.get_subscription_count)
    assert "ready for" not in node.output
    bench.until(lambda: drive.publisher.publish(drive.message()) or "ready for" in node.output)
    bench.spin(0.1)
    assert not drive.commands
    assert bench.transition("activate")
    drive.run(150)
    learned = drive.parameters()
    np.testing.assert_allclose(learned, TRUE, rtol=0.05)
    assert not any(group(drive.estimates[-1], "setpoint").values())

    assert bench.transition("deactivate")
    assert drive.stopped()
    assert bench.transition("activate")
    drive.run(1)
    np.testing.assert_array_equal(drive.parameters(), learned)

    assert all(
        bench.transition(name) for name in ("deactivate", "cleanup", "configure", "activate")
    )
    drive.run(1)
    np.testing.assert_allclose(drive.parameters(), NOMINAL)

    drive.delay_steps = 2
    drive.run(200)
    assert bench.diagnosis("but delay_steps is 1: set it to 2")["delay_steps_seen"] == "2"


def test_odd_messages_are_counted_and_named(bench):
    node, drive = bench.controller(), Drive(bench, h=2e-3, echo=False)
    last = drive.run(100)
    for odd in ({"dfim": {"i1u": 1}}, {"other": dict.fromkeys(CURRENTS, 1)}, {}):
        drive.stamp += 1
        np.testing.assert_array_equal(drive.ask(group_values(drive.stamp, **odd)), last)
    for _ in range(2):
        drive.stamp -= 10**9
        drive.run(3)
    bench.spin(0.6)
    figures = bench.diagnosis("measurements arrive at 500 Hz, but sample_period asks for 1000 Hz")
    assert (figures["invalid_states"], figures["backward_stamps"]) == ("3", "2")
    np.testing.assert_allclose(drive.parameters(), NOMINAL)
    assert node.output.count("have no applied voltages") == 1
    assert node.output.count("time jumped back") == 1


def test_setpoints_by_currents_and_by_torque(bench):
    quick = {"sample_period": 2e-3, "soft_start": 0.1, "dither.amplitude": 0}
    node = bench.controller(voltage_limit=300, **quick)
    drive, states = Drive(bench, 2e-3), bench.listen("mrarl/controller_state", MultiDOFStateStamped)
    publisher = bench.probe.create_publisher(MultiDOFCommand, "mrarl/reference", 10)
    bench.until(publisher.get_subscription_count)

    assert bench.set(setpoint="torque=1 flux=0.1").successful
    publisher.publish(MultiDOFCommand(dof_names=CURRENTS[::-1], values=LOAD[::-1]))
    publisher.publish(MultiDOFCommand(dof_names=["torque", "flux"], values=[np.nan, 0.5]))
    bench.until(lambda: "setpoint refused" in node.output)
    assert bench.get("setpoint") == ""  # as it no longer holds
    drive.run(200)
    np.testing.assert_allclose(drive.x, LOAD, atol=0.01)
    drive.x = sensed = drive.x + np.array([1.0, -0.5, -1.0, 0.5])
    stamp = drive.stamp
    drive.run(1)
    bench.until(lambda: stamp_of(states[-1]) == stamp)
    axes = states[-1].dof_states
    assert [axis.name for axis in axes] == CURRENTS
    found = [[a.reference, a.feedback, a.error, a.output] for a in axes]
    np.testing.assert_allclose(found, np.column_stack([LOAD, sensed, LOAD - sensed, drive.next]))

    assert bench.set(setpoint="flux = 0.5, torque=40").successful
    for text, why in (
        ("torque=9", "torque and flux; not torque"),
        ("torque=9 flux=0", "needs a flux above zero"),
        ("torque=nan flux=0.5", "must be finite"),
        ("torque=9 flux=0,5", "must read like"),
        (9.0, "must read like"),
        ("", "must read like"),
    ):
        refusal = bench.set(setpoint=text)
        assert not refusal.successful
        assert why in refusal.reason
    assert bench.get("setpoint") == "flux = 0.5, torque=40"
    drive.run(120)
    i1u, i1v, i2u, i2v = drive.x
    assert 1.5 * 3 * 0.0257 * (i1v * i2u - i1u * i2v) == pytest.approx(40, abs=0.1)
    assert bench.set(setpoint="torque=0 flux=2").successful
    drive.run(120)
    assert bench.diagnosis("voltage_limit = 300 V cannot hold the setpoint")["level"] == 1
    assert (
        260
        < max(np.linalg.norm(volts(c).reshape(2, 2), axis=1).max() for c in drive.commands)
        <= 300
    )


def test_parameters_change_whole_and_checkpoints_restart(bench):
    node, drive = bench.controller(), Drive(bench)
    drive.run(1500)
    described = bench.call(
        DescribeParameters, "describe_parameters", names=list(TABLES[CONTROLLER])
    )
    assert all(descriptor.description for descriptor in described.descriptors)

    assert not bench.set(sample_period=0.002).successful
    refusal = bench.set(Q=[9, 9, 9, 9], R=[1.0, 1.0, 0.0, 1.0])
    assert "R must be positive definite" in refusal.reason
    assert bench.set(R=[2, 2, 2, 2], learning=False, **{"dither.amplitude": 5}).successful
    frozen = drive.parameters()
    drive.run(40)
    np.testing.assert_array_equal(drive.parameters(), frozen)
    gain = np.reshape(list(group(drive.estimates[-1], "gain").values()), (4, 4))
    assert truth.relative(gain, truth.sampled_lqr(*truth.physical(), I4, 2 * I4, 1e-3)) < 1e-3
    drive.change_motor(TRUE * [1.2, 1.2, 1])
    drive.run(50)
    np.testing.assert_array_equal(drive.parameters(), frozen)

    assert "checkpoint.save" in bench.call(Trigger, "save_checkpoint").message
    assert not bench.set(**{"checkpoint.save": "missing/c.json"}).successful
    assert bench.set(**{"checkpoint.save": "c.json"}).successful
    assert bench.call(Trigger, "save_checkpoint").success
    node.kill()
    bench.controller(**{"checkpoint.load": "c.json"})
    drive.run(1)
    np.testing.assert_allclose(drive.parameters(), frozen)


def test_the_executable_reads_files_as_everything_else_does(bench):
    text = "/**:\n  ros__parameters:\n    Q: [1, 1.0, 5e-1, %s]\n    autoconfigure: true\n"
    (bench.folder / "good.yaml").write_text(text % 1, "utf-16")
    (bench.folder / "bad.yaml").write_text(text % -1)
    bad = bench.start(CONTROLLER, "--params-file", "bad.yaml")
    assert bad.wait(30) == 2
    assert bad.output.count("\n") == 1
    assert "bad.yaml: /**: Q must be positive semidefinite" in bad.output
    bench.start(CONTROLLER, "--params-file", "good.yaml")
    assert bench.state() == "inactive"
