"""`Drive` as a user's program uses it: parameters, diagnostics and checkpoints."""

import json

import numpy as np
import pytest

from mrarl_ros import Drive, UserError
from mrarl_ros.dfim.signals import LEARNED
from support import truth
from support.rig import FLUX, LAWS, H, Rig

IN_MH = {"motor.L1": 26.45, "motor.L2": 26.4, "motor.Lm": 25.7}
MACHINE = {"identifier": "machine", "motor.rated_flux": FLUX}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"motor.R3": 1.0}, "motor.R3"),
        ({"sample_period": "fast"}, "sample_period"),
        ({"stop_time": -1.0}, "stop_time"),
        (IN_MH, "in H, not mH"),
        (IN_MH | MACHINE, "in H, not mH"),
        (MACHINE | {"motor.R1": 36.0}, "motor.R1.*not mohm"),
        (MACHINE | {"motor.stator": "grid"}, "hardware.enable"),
        ({"motor.stator": "grid", "hardware.enable": True}, "identifier: machine"),
    ],
)
def test_a_bad_parameter_is_named_before_any_voltage(parameters, message):
    with pytest.raises(UserError, match=message):
        Drive(parameters)


def test_it_reads_a_parameter_file(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("mrarl_controller:\n  ros__parameters:\n    motor: {R1: 0.25}\n")
    assert Drive.from_file(path).parameters["R1"] == pytest.approx(0.25)
    path.write_text(path.read_text().replace("R1: 0.25", "L1: -1"))
    with pytest.raises(UserError, match=r"mine\.yaml.*motor\.L1"):
        Drive.from_file(path)


@pytest.mark.parametrize(
    "arguments", [([1, 2, 3],), (5.0,), ([0] * 4, [0] * 2), ([0] * 4, None, None, np.nan)]
)
def test_a_malformed_measurement_is_refused(arguments):
    with pytest.raises(UserError, match="four currents"):
        Drive({}).step(*arguments)


@pytest.mark.parametrize("kind", LAWS)
def test_a_healthy_drive_has_no_diagnostic(kind):
    rig = Rig(kind)
    rig.load(seconds=4.0)
    drive = rig.drive
    assert (drive.state, drive.enable, drive.findings) == ("running", True, {})
    assert tuple(drive.parameters) == tuple(drive.uncertainty) == LEARNED
    assert {type(value) for value in drive.parameters.values()} == {float}
    assert rig.mean_torque() == pytest.approx(20.0, rel=0.05)


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize(
    ("controller", "plant", "words"),
    [
        ({"voltage_limit": 100.0}, {}, "voltage_limit = 100 V"),
        ({"sample_period": H / 2}, {"sample_period": H}, "sample_period asks for 1000 Hz"),
        ({"delay_steps": 2}, {"delay_steps": 1}, "set it to 1"),
        ({}, {"sensors.echo": False}, "have no applied voltages"),
    ],
)
def test_a_diagnostic_names_the_parameter(kind, controller, plant, words):
    rig = Rig(kind, controller=controller, plant=plant)
    rig.load(seconds=3.0)
    assert words in " ".join(event.text for event in rig.drive.history)


@pytest.mark.parametrize("kind", LAWS)
def test_a_tripped_run_does_not_replace_a_good_checkpoint(kind, tmp_path):
    path = tmp_path / "good.json"
    rig = Rig(kind, True, plant={"faults.reversed_rotor": True, "faults.start": 3.0})
    rig.load()
    rig.drive.save(path)
    good = path.read_text()
    rig.run_to_the_trip(2.0)
    for _ in ("tripped", "reset"):
        with pytest.raises(UserError, match="not saved"):
            rig.drive.save(path)
        rig.drive.reset()
    assert path.read_text() == good


def test_a_run_that_learned_nothing_saves_no_checkpoint(tmp_path):
    with pytest.raises(UserError, match="nothing was learned"):
        Drive({}).save(tmp_path / "c.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("activated", [False, True], ids=["as built", "as in the node"])
def test_a_checkpoint_restores_the_machine_but_not_its_speed(tmp_path, activated):
    path = str(tmp_path / "c.json")
    fast = Rig("least_squares", plant={"motor.omega_r": 515.0})
    fast.load()
    fast.drive.save(path)
    assert fast.drive.parameters["omega_r"] == pytest.approx(515.0)

    cold, warm = Rig("least_squares"), Rig("least_squares", controller={"checkpoint.load": path})
    assert warm.drive.parameters["R2"] == pytest.approx(0.038, rel=0.01)
    if activated:
        warm.drive.block()
        warm.drive.reset()
    cold.load()
    warm.load()
    assert warm.peak < 1.1 * cold.peak


def test_the_speed_is_identified_again_after_a_pause():
    slowing = {"drift.speed_change": -125.0, "drift.speed_time": 3.2, "drift.speed_scale": 0.02}
    rig = Rig("least_squares", True, plant={"motor.omega_r": 515.0} | slowing)
    load = rig.load()
    rig.drive.stop()
    rig.run(1.0)
    rig.drive.reset()
    assert rig.run(2.0) < 1.1 * load
    assert rig.drive.parameters["omega_r"] == pytest.approx(390.0)


@pytest.mark.parametrize("kind", LAWS)
def test_a_stored_checkpoint_of_the_machine_controller_opens(kind):
    path = truth.CHECKPOINT.with_name("checkpoint_v2.json")
    saved = json.loads(path.read_text())
    plate = {f"motor.{name}": value for name, value in saved["motor"].items()}
    drive = Drive(MACHINE | plate | {"identifier": kind, "checkpoint.load": str(path)})
    assert drive.parameters["R2"] == pytest.approx(saved["parameters"]["R2"])


@pytest.mark.parametrize("kind", [{}, MACHINE], ids=LAWS)
def test_the_first_release_s_checkpoint_opens(kind):
    drive = Drive(kind | {"checkpoint.load": str(truth.CHECKPOINT)})
    assert drive.parameters["R1"] == pytest.approx(0.036, rel=0.01)


@pytest.mark.parametrize("kind", LAWS)
def test_a_first_activation_runs_exactly_as_a_new_drive(kind):
    """The node builds its drive blocked, and the simulation builds it running."""
    dither = {} if kind == "machine" else {"dither.amplitude": 10.0}
    new, activated = (Rig(kind, controller=dither, plant={"noise_std": 0.05}) for _ in range(2))
    activated.drive.block()
    activated.drive.reset()
    assert new.run(0.2) == activated.run(0.2) > 0
    np.testing.assert_array_equal(new.drive.command, activated.drive.command)
