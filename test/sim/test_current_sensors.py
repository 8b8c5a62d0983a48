"""The errors of the simulated current sensors act on each phase, in each winding's own frame."""

import numpy as np
import pytest

from mrarl_ros.sim.plant import Plant

AXES = np.exp(2j * np.pi * np.arange(3) / 3)
TIMES = 0.002 * np.arange(1, 51)


def stator(sensors, volts):
    """Return the stator's true and measured currents in its own frame, at `TIMES`."""
    plant = Plant({"sample_period": 0.002, "sensors.speed_noise": 0.1} | sensors)
    rows = []
    for _ in TIMES:
        plant.receive(plant.rig.stamp, np.array([0.0, volts, 0.0, 0.0]), True)
        plant.advance()
        rows.append([complex(*plant.rig.x[:2]), complex(*plant.rig.readings[:2])])
    return np.transpose(rows) * np.exp(1j * plant.values["motor.omega_0"] * TIMES)


def test_a_gain_error_acts_on_its_own_phase():
    true, measured = stator({"sensors.phase_gain": [1, 1.06, 1, 1, 1, 1]}, 10.0)
    assert abs(true).max() > 5
    assert measured - true == pytest.approx(0.04 * (true * AXES[1].conj()).real * AXES[1])


def test_each_phase_is_rounded_with_its_noise():
    true, measured = stator({"sensors.resolution": 0.5, "noise_std": 0.05}, 10.0)
    steps = (measured * (AXES[0] - AXES[1]).conj()).real / 0.5  # from phase a to phase b
    assert steps == pytest.approx(steps.round(), abs=1e-6)
    assert 0.15 < abs(measured - true).max() < 0.6


def test_an_offset_drifts():
    drifting = {"sensors.offset": [0.3, 0, 0, 0], "sensors.offset_drift": [0, 2.0, 0, 0]}
    assert stator(drifting, 0.0)[1] == pytest.approx(0.3 + 2j * TIMES)
