"""What the machine controller learns, the uncertainty that it reports, and what it keeps."""

import math
import subprocess
import sys

import numpy as np
import pytest

from mrarl_ros import Drive
from mrarl_ros.control.pi import PiController
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import MACHINES, nonideal_settings, plant_values
from mrarl_ros.sim.run import run
from support.short_cycle import run_short_cycle, settings, shares, truth


def deviations(outcome):
    drive = outcome.drive
    learned, uncertainty = drive.parameters, drive.uncertainty
    return {
        name: abs(learned[name] - true) / uncertainty[name] for name, true in truth(outcome).items()
    }


@pytest.mark.parametrize("nameplate", ["high", "low"])
@pytest.mark.parametrize("machine", ["3kW", "1.5MW"])
def test_it_finds_a_published_machine(machine, nameplate):
    outcome = run_short_cycle(machine, nameplate)
    learned, true = outcome.drive.parameters, truth(outcome)
    assert outcome.findings == {}
    assert learned["leakage"] == pytest.approx(true["leakage"], rel=0.025)
    assert learned["Lm"] == pytest.approx(true["Lm"], rel=0.01)
    assert math.degrees(learned["rotor_angle_offset"]) == pytest.approx(2.0, abs=0.1)
    assert outcome.drive.uncertainty["Lm"] < 0.015 * true["Lm"]


def test_random_benches_run_and_the_truth_is_within_three_deviations():
    random, beyond = np.random.default_rng(0), 0
    for seed, machine in enumerate(2 * list(MACHINES)):
        dead_time = plant_values(MACHINES[machine])["inverter.dead_time"]
        rig = {
            "seed": seed,
            "motor.saturation": random.uniform(0, 0.3),
            "inverter.dead_time": random.uniform(0, 2.5) * dead_time,
            "sensors.rotor_angle": math.radians(random.uniform(-4, 4)),
            "sensors.rotor_gain": random.uniform(0.97, 1.03),
        }
        outcome = run_short_cycle(machine, ["high", "low"][seed % 2], plant=rig)
        assert outcome.findings == {}
        assert shares(outcome, machine)[2] < 1.7
        beyond += max(deviations(outcome).values()) > 3
    assert beyond <= 1


@pytest.mark.parametrize("leakage", [0.6, 1.6])
def test_self_commissioning_overcomes_a_large_dead_time_with_little_current(leakage):
    rig = {"inverter.dead_time": 5.0, "faults.leakage": leakage, "duration": 1.4}
    outcome = run_short_cycle(nameplate="true", plant=rig)
    assert outcome.drive.history == []
    assert outcome.drive.setpoint.any()
    assert outcome.score.peak_current < 30


def test_noise_that_the_user_left_out_is_measured():
    outcome = run_short_cycle(controller={"noise_std": 0.0}, plant={"noise_std": 0.5})
    assert outcome.findings == {}
    assert outcome.drive.law.kernel.model.rating.noise == pytest.approx(0.5, rel=0.3)
    assert shares(outcome)[0] < 0.05


def test_with_no_load_the_resistances_are_not_identifiable():
    outcome = run_short_cycle(controller={"reference.torque": [0.0]}, plant={"duration": 2.9})
    assert {"R1", "R2"} <= set(outcome.drive.undetermined)
    assert "Lm" not in outcome.drive.undetermined
    assert max(deviations(outcome).values()) < 3


def test_a_moving_flux_keeps_the_errors_within_their_uncertainty():
    outcome = run_short_cycle(
        controller={"reference.flux": [0.5, 0.2, 0.55, 0.3], "reference.torque": [10.0]}
    )
    assert outcome.findings == {}
    assert max(deviations(outcome).values()) < 3


def test_a_checkpoint_brings_back_the_machine_and_not_its_speed(tmp_path):
    path, blind = str(tmp_path / "machine.json"), {"sensors.speed": False}
    first = run_short_cycle(plant=blind)
    first.drive.save(path)
    assert first.drive.parameters["omega_r"] == pytest.approx(516.0, rel=0.01)

    warm = settings(controller={"checkpoint.load": path}, plant=blind)
    start = Drive(warm[CONTROLLER]).parameters
    assert start["omega_r"] == warm[CONTROLLER]["motor.omega_r"]
    assert start["leakage"] == first.drive.parameters["leakage"]
    second = run(warm)
    assert second.findings == {}
    np.testing.assert_array_less(shares(second), 1.15 * shares(first))


def test_it_learns_from_another_controllers_log():
    given = nonideal_settings()
    log = run(given, PiController(given[CONTROLLER], given[PLANT]), keep=True)
    stamps = np.round(1e9 * log.samples.times).astype(np.int64)
    for factors in ((1.4, 0.6, 1.4), (0.6, 1.4, 0.6)):
        told = given[CONTROLLER] | MACHINES["paper"].with_parameter_errors(*factors).values()
        drive = Drive(told, observing=True)
        drive.feed(stamps, log.samples.readings)
        assert drive.parameters["leakage"] == pytest.approx(truth(log)["leakage"], rel=0.15)
        assert drive.parameters["Lm"] == pytest.approx(truth(log)["Lm"], rel=0.1)
        assert drive.findings == {}


def test_the_papers_controller_does_not_import_this_one():
    code = (
        "import sys, mrarl_ros.precompile, mrarl_ros.sim.run, mrarl_ros.analysis.evaluation;"
        "mrarl_ros.Drive({}); sys.exit('mrarl_ros.control.machine' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False, timeout=200).returncode == 0
