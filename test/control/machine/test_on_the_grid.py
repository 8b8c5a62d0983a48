"""The machine controller with the stator on the grid."""

import numpy as np
import pytest

from mrarl_ros import Drive, UserError
from mrarl_ros.control.machine import model
from mrarl_ros.control.pi import PiController, Tuning
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import run
from support import truth
from support.short_cycle import figures, run_short_cycle, settings, shares


@pytest.mark.parametrize(
    ("machine", "nameplate", "most"),
    [("paper", "high", (0.35, 1.06, 0.95)), ("2MW", "low", (0.68, 1.12, 1.03))],
)
def test_it_follows_torque_and_reactive_power_better_than_the_rotor_pi(machine, nameplate, most):
    power = MACHINES[machine].power
    reactive = {"reference.reactive_power": [0.0, 0.2 * power, 0.0, -0.2 * power]}
    given = settings(machine, nameplate, grid=True, controller=reactive)
    ours, theirs = (
        run(given),
        run(given, PiController(given[CONTROLLER], given[PLANT], Tuning(0.7))),
    )
    assert ours.findings == {}
    np.testing.assert_array_less(figures(ours) / figures(theirs), most)
    assert ours.score.reactive_power.score().error < 0.015 * power


@pytest.mark.parametrize("source", ["rotor", "stator"])
@pytest.mark.parametrize("machine", ["paper", "3kW", "2MW"])
def test_it_takes_over_a_magnetised_machine_without_a_surge(machine, source):
    outcome = run_short_cycle(
        machine, "high", True, plant={"grid.magnetised": source, "duration": 2.3}
    )
    currents = np.abs(outcome.samples.currents.copy().view(complex)) / MACHINES[machine].current
    assert outcome.findings == {}
    assert np.abs(currents[:20] - currents[0]).max() < 0.3
    assert currents.max() < currents[0].max() + 0.45
    assert currents[-100:, 0].mean() < 0.05  # the rotor magnetises it now


@pytest.mark.parametrize(
    "off", [{"grid.voltage": 1.1}, {"grid.frequency": 1.01}, {"grid.frequency": 0.99}], ids=str
)
def test_the_torque_is_right_on_a_grid_that_is_off(off):
    outcome = run_short_cycle(grid=True, plant=off)
    assert outcome.findings == {}
    assert outcome.score.torque.score().delivered == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("speed", "found"),
    [({"sensors.speed": False}, set()), ({"faults.speed_gain": -1.0}, {"speed"})],
)
def test_the_speed_is_found_from_the_voltages(speed, found):
    outcome = run_short_cycle("2MW", grid=True, plant=speed)
    assert set(outcome.findings) == found
    np.testing.assert_array_less(shares(outcome, "2MW"), (0.03, 1, 1.3))


@pytest.mark.parametrize("machine", ["3kW", "2MW"])
def test_it_rides_through_a_dip(machine):
    rated = MACHINES[machine]
    dip = {"grid.dip": 0.2, "grid.dip_time": 3.0, "grid.dip_length": 0.15, "duration": 5.0}
    outcome = run_short_cycle(
        machine, grid=True, controller={"reference.torque": [-rated.torque]}, plant=dip
    )
    samples = outcome.samples
    assert not outcome.failed
    assert 1.2 < outcome.score.peak_currents["rotor"] / rated.current < 2.6
    assert np.sqrt(np.mean((samples.torque[samples.times > 4.65] / rated.torque + 1) ** 2)) < 0.05


def saturating_dip(machine, hertz):
    """The end of this dip swings the flux far up a curve that is twice as bent as usual."""
    plant = {"grid.dip": 0.28, "grid.dip_time": 3.0, "grid.dip_length": 0.15, "duration": 3.4}
    plant |= {"motor.saturation": 0.3, "profile.times": [0.0, 1.5, 100.0, 101.0]}
    load = {"reference.torque": [-MACHINES[machine].torque]}
    return settings(machine, "high", True, load, plant, {"sample_period": 1 / hertz})


@pytest.mark.parametrize("controller", ["machine", "pi"])
@pytest.mark.parametrize(("machine", "hertz"), [("2MW", 500), ("2MW", 1000), ("24kW", 1000)])
def test_a_dip_through_saturation_is_no_fault_of_the_sensors(controller, machine, hertz):
    given = saturating_dip(machine, hertz)
    outcome = run(
        given,
        PiController(given[CONTROLLER], given[PLANT], Tuning(0.7)) if controller == "pi" else None,
    )
    assert not outcome.failed
    assert outcome.drive.figures()["doubted_states"] == 0


@pytest.mark.parametrize("sag", [0.0, 0.1, 0.17, 0.18, 0.32, 0.6])
def test_the_flux_of_the_inverse_model_rises_with_the_current(sag):
    told = Drive(settings(grid=True)[CONTROLLER]).law.kernel.model
    told.theta[model.SAG] = sag * told.theta[model.LM]
    currents = told.knee * np.linspace(0, 6, 200)
    flux = [model.fluxes(told, np.array([0, 0, i, 0]))[0] for i in currents]
    slopes = np.diff(flux) / np.diff(currents) / told.theta[model.LM]
    assert 0.199 < slopes.min() <= slopes.max() < 1.001


def test_the_gain_stays_optimal_while_a_dip_moves_the_model():
    given = saturating_dip("1.5MW", 1000)
    drive, plant, errors = Drive(given[CONTROLLER]), Plant(given[PLANT]), []
    optimal = None
    while not plant.rig.finished:
        drive.sample(plant.rig.stamp, plant.rig.signals, True)
        age, (A, B, K, Q, R) = drive.law.kernel.current_loop.critic.age, drive.law.loop()
        if drive.time > 3 and age == 0:
            optimal = truth.sampled_lqr(A, B, Q, R, 1e-3)
        if optimal is not None and age == 3:  # the solution is spread over these samples
            errors.append(truth.relative(K, optimal))
        plant.receive(plant.rig.stamp, drive.command, drive.enable)
        plant.advance()
    assert len(errors) > 30
    assert max(errors) < 1e-6


def test_it_needs_pulses_that_it_can_block():
    with pytest.raises(UserError, match=r"hardware\.enable"):
        Drive(settings(grid=True)[CONTROLLER] | {"hardware.enable": False})


def test_it_never_switches_without_the_stators_voltage():
    drive = Drive(settings(grid=True)[CONTROLLER])
    for _ in range(20):
        assert not drive.step([20.0, 0.0, 0.0, 0.0], speed=400.0).any()
        assert not drive.enable
    assert "stator_voltage" in drive.findings
