"""The compiled loop of a phase drive and its plant."""

import numpy as np
import pytest

from mrarl_ros import PhaseDrive
from mrarl_ros.codegen.jit import as_numpy
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.drive.phases import step
from mrarl_ros.errors import UserError
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.phases.benches import phase_settings
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.run import Run, run

MACHINE = MACHINES["2MW"]
LOADED = {"reference.torque": -MACHINE.torque / 2, "soft_start": 0.1}


def test_it_equals_stepping_the_drive_and_the_plant_from_python():
    stall = {"faults.stall_time": 1.4, "faults.stall_length": 0.003, "duration": 1.6}
    settings = phase_settings("2MW", controller=LOADED, plant=stall)
    samples = run(settings, keep=True).samples
    drive, plant, torque = PhaseDrive(settings[CONTROLLER]), PhasePlant(settings[PLANT]), [0.0]
    while not plant.rig.finished:
        if plant.rig.visible:
            drive.sample(plant.rig.stamp, plant.readings)
            plant.receive(drive.command)
        plant.advance()
        torque.append(plant.rig.torque)
    np.testing.assert_array_equal(samples.torque, torque)
    assert torque[-1] == pytest.approx(LOADED["reference.torque"], rel=0.05)
    assert np.isnan(samples.readings).all(axis=1).sum() == 12


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
def test_the_truth_is_given_in_the_controllers_frame_and_turns_ratio(wiring):
    plant = {"duration": 2.0, "motor.turns_ratio": 0.36, "sensors.rotor_gain": 1.0}
    plant |= {"mechanics.inertia": 0.0, "motor.omega_r": 280.0}
    *_, rows = Run(phase_settings("2MW", wiring, controller=LOADED, plant=plant))
    measured, true = ESTIMATE.group(rows.estimates, "signals"), TRUTH.group(rows.truths, "currents")
    assert np.abs(true).max() > 0.4 * MACHINE.current
    np.testing.assert_allclose(measured[:, :4], true, atol=0.015 * MACHINE.current)
    # The data show Lm only over the gain of the rotor's sensors.
    Lm, gain = (ESTIMATE.column(rows.estimates, "machine", n) for n in ("Lm", "rotor_current_gain"))
    np.testing.assert_allclose(Lm / gain, TRUTH.column(rows.truths, "machine", "Lm"), rtol=0.03)


def test_a_burst_of_cycles_follows_a_stall(monkeypatch):
    stamps = []
    monkeypatch.setattr(step, "sample", lambda _drive, _law, stamp, _row: stamps.append(stamp))
    stall = {"faults.stall_time": 4e-4, "faults.stall_length": 5e-4, "faults.burst": 4}
    with as_numpy():
        run(phase_settings("2MW", plant=stall | {"duration": 0.00125}))
    assert stamps == [1000 * n for n in (0, 250, 1000, 1025, 1050, 1075, 1100, 1250)]


def test_a_controller_with_a_nameplate_refuses_the_dq_plant():
    with pytest.raises(UserError, match=r"hardware\.phases must be true"):
        Run(phase_settings(plant={"hardware.phases": False}))
