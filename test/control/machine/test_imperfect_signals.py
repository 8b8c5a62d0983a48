"""Cheap sensors, and voltages that are not what was commanded."""

import math

import numpy as np
import pytest

from mrarl_ros.control.machine import model
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.run import Run
from support.short_cycle import run_short_cycle, settings, shares

SIX_DEGREES = math.radians(6)


def at_full_load(outcome, machine="paper"):
    """Return the mean torque over its setpoint."""
    times = outcome.samples.times
    return outcome.samples.torque[(times > 3.5) & (times < 3.8)].mean() / MACHINES[machine].torque


@pytest.mark.parametrize("grid", [False, True], ids=["inverter", "grid"])
@pytest.mark.parametrize(("machine", "most"), [("paper", 0.03), ("1.5MW", 0.03)])
def test_offsets_of_three_percent_are_learned(machine, most, grid):
    offsets = 0.03 * MACHINES[machine].current * np.array([0.8, -0.6, 0.6, 0.8])
    for seed in range(2):
        outcome = run_short_cycle(
            machine, "high", grid, plant={"sensors.offset": offsets.tolist(), "seed": seed}
        )
        assert outcome.findings == {}
        assert shares(outcome, machine)[0] < most


def test_unstated_noise_at_10_khz():
    unstated, noisy = {"noise_std": 0.0}, {"noise_std": 0.3}
    outcome = run_short_cycle(controller=unstated, plant=noisy, both={"sample_period": 1e-4})
    assert outcome.findings == {}
    assert outcome.drive.law.kernel.model.rating.noise == pytest.approx(0.3, rel=0.3)
    assert shares(outcome)[0] < 0.02


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("grid", [False, True], ids=["inverter", "grid"])
def test_the_voltages_angles_and_the_rotors_gain_are_learned(grid, sign):
    angles, gain = [sign * SIX_DEGREES * (not grid), -sign * SIX_DEGREES], 1 + sign * 0.1
    errors = {"faults.voltage_angle": angles, "faults.voltage_gain": [1.0, 1.0, gain, gain]}
    outcome = run_short_cycle(grid=grid, plant=errors)
    theta = outcome.drive.law.kernel.model.theta
    assert outcome.findings == {}
    assert shares(outcome)[0] < 0.022  # 0.014 with no errors
    np.testing.assert_allclose(
        theta[[model.VOLTAGE_ANGLE1, model.VOLTAGE_ANGLE2]], angles, atol=0.01
    )
    assert 1 + theta[model.VOLTAGE_GAIN] == pytest.approx(gain, abs=0.015)


@pytest.mark.parametrize("rotor", [0.9, 1.1])
@pytest.mark.parametrize("stator", [0.9, 1.1])
def test_the_torque_is_off_by_the_stator_voltages_gain_and_no_more(stator, rotor):
    outcome = run_short_cycle(plant={"faults.voltage_gain": [stator, stator, rotor, rotor]})
    assert outcome.findings == {}
    assert at_full_load(outcome) == pytest.approx(stator, abs=0.015)


@pytest.mark.parametrize("gain", [0.5, math.sqrt(3), 2.0])
@pytest.mark.parametrize("machine", ["paper", "1.5MW"])
def test_no_estimate_is_unphysical_under_voltages_of_the_wrong_scale(machine, gain):
    rows = np.vstack(
        [
            rows.estimates
            for rows in Run(settings(machine, plant={"faults.voltage_gain": [gain] * 4}))
        ]
    )
    L1, L2, Lm = (ESTIMATE.column(rows, "machine", name) for name in ("L1", "L2", "Lm"))
    assert (Lm > 0).all()
    assert (np.minimum(L1, L2) > Lm).all()
    assert (ESTIMATE.group(rows, "parameters")[:, :2] > 0).all()
    assert (ESTIMATE.group(rows, "machine")[:, -3:] >= 0).all()


def test_a_checkpoint_keeps_the_voltages_errors(tmp_path):
    path, errors = str(tmp_path / "machine.json"), {"faults.voltage_angle": [SIX_DEGREES, 0.0]}
    run_short_cycle(plant=errors).drive.save(path)
    warm = Run(settings(controller={"checkpoint.load": path}, plant=errors))
    angle = warm.drive.law.kernel.model.theta[model.VOLTAGE_ANGLE1]
    assert angle == pytest.approx(SIX_DEGREES, abs=0.01)
