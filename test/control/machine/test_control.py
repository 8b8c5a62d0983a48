"""Torque and current under the machine controller, with both windings on inverters."""

import functools

import numpy as np
import pytest

from mrarl_ros import Drive, UserError
from mrarl_ros.control.pi import PiController, Tuning
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import run
from support.rig import Rig
from support.short_cycle import figures, run_short_cycle, settings, shares, truth

LATE = {"timing": "", "faults.late_commands": 0.2}
CASES = {  # the case, the sensors that only the PI has, and the limits on our figures over the PI's
    "500 Hz": ({}, {}, (0.25, 1.1, 0.95)),
    "1 kHz": ({"both": {"sample_period": 0.001}}, {}, (0.3, 1.1, 1.0)),
    "250 Hz": ({"both": {"sample_period": 0.004}}, {}, (0.42, 1.14, 1.03)),
    "late": ({"plant": LATE}, {}, (0.3, 1.08, 0.95)),
    "no speed": ({}, {"sensors.speed": False}, (0.72, 1.12, 1.05)),
    "24kW": ({"machine": "24kW"}, {}, (0.26, 1.12, 1.02)),
    "2MW": ({"machine": "2MW"}, {}, (0.29, 1.12, 1.03)),
}


@functools.cache
def the_pi(case):
    given = settings(**CASES[case][0])
    return figures(
        run(given, PiController(given[CONTROLLER], given[PLANT], Tuning(1.0, 0.1, 0.01)))
    )


@pytest.mark.parametrize("nameplate", ["high", "low"])
@pytest.mark.parametrize("case", CASES)
def test_it_beats_the_pi_that_has_the_true_parameters(case, nameplate):
    given, lacking, most = CASES[case]
    outcome = run_short_cycle(
        nameplate=nameplate, **given | ({"plant": lacking} if lacking else {})
    )
    assert outcome.findings == {}
    np.testing.assert_array_less(figures(outcome) / the_pi(case), most)


@pytest.mark.parametrize(("delay", "most"), [(0, 0.011), (2, 0.02), (5, 0.035)])
@pytest.mark.parametrize("bare", [False, True], ids=["speed and echo", "neither"])
def test_any_delay(delay, most, bare):
    sensors = {"sensors.speed": not bare, "sensors.echo": not bare}
    outcome = run_short_cycle(both={"delay_steps": delay}, plant=sensors)
    error, _, peak = shares(outcome)
    assert error < most * (3 if bare else 1)
    assert peak < 1.4
    assert set(outcome.findings) == ({"unechoed"} if bare else set())


def test_the_dead_times_sixth_harmonic_is_taken_out_of_the_torque():
    given = settings(plant={"duration": 3.8, "profile.times": [9.0, 10, 11, 12]})
    amplitudes = []
    for controller in (None, PiController(given[CONTROLLER], given[PLANT])):
        samples = run(given, controller, keep=True).samples
        late, slip = samples.times > 3.0, given[PLANT]["motor.omega_0"] - 387.0
        wave = np.exp(6j * slip * samples.times[late])
        amplitudes.append(2 * abs(np.mean((samples.torque[late] - 60) * wave)))
    assert amplitudes[1] > 2.0
    assert amplitudes[0] < 0.15 * amplitudes[1]


@pytest.mark.parametrize(
    "imperfection",
    [
        {"drift.speed_change": 126.0, "drift.speed_time": 3.5, "drift.speed_scale": 0.25},
        {"sensors.rotor_angle": -0.0349},
        {"sensors.offset": [0.4, 0.0, 0.0, 0.0]},
        {"inverter.dead_time": 1.0},
    ],
    ids=lambda imperfection: next(iter(imperfection)),
)
def test_imperfections_that_upset_the_papers_controller(imperfection):
    given = Settings()
    given.add_scenario("torque_steps")
    for name, value in {"identifier": "machine", "motor.rated_flux": 0.5}.items():
        given.set(CONTROLLER, name, value)
    for name, value in imperfection.items():
        given.set(PLANT, name, value)
    for node in (CONTROLLER, PLANT):
        given.set(node, "sample_period", 0.002)
    outcome = run(given)
    error, _, peak = figures(outcome)
    assert (error < 0.5, peak < 31, outcome.findings) == (True, True, {})
    for name in ("R1", "R2"):
        assert outcome.drive.parameters[name] == pytest.approx(truth(outcome)[name], rel=0.15)


def test_the_field_is_weakened_before_the_torque_is_reduced():
    outcome = run_short_cycle(controller={"voltage_limit": 170.0})
    assert set(outcome.findings) == {"weakened"}
    assert shares(outcome)[0] < 0.03
    assert np.hypot(*outcome.samples.readings[:, 4:6].T).max() <= 170

    limited = run_short_cycle(controller={"voltage_limit": 60.0})
    assert set(limited.findings) == {"weakened", "voltage"}
    assert 0.3 < limited.score.torque.score().delivered < 0.9


@pytest.mark.parametrize("gain", [1 / 3, -1.0], ids=["mechanical", "reversed"])
def test_a_speed_that_the_data_contradict_is_rejected(gain):
    outcome = run_short_cycle(plant={"faults.speed_gain": gain})
    assert set(outcome.findings) == set(outcome.drive.findings) == {"speed"}
    assert outcome.drive.parameters["omega_r"] == pytest.approx(516.0, rel=0.01)
    np.testing.assert_array_less(shares(outcome), (0.06, 1, 1.3))


def test_an_encoder_that_freezes_is_found_as_the_shaft_moves_on():
    frozen = {"faults.sensor": "frozen", "faults.sensor_axes": "omega_r", "faults.start": 2.5}
    outcome = run_short_cycle(plant=frozen)
    assert set(outcome.findings) == {"speed"}
    assert shares(outcome)[2] < 1.7


def test_after_a_stop_the_old_speed_is_not_used():
    slowing = {"profile.times": [3.0, 3.2], "profile.omega_r": [515.0, 390.0]}
    rig = Rig("machine", plant=slowing | {"sensors.speed": False})
    rig.load(seconds=2.6)
    rig.drive.stop()
    rig.run(0.8)
    rig.drive.reset()
    assert rig.run(2.3) < 25.0
    assert rig.mean_torque() == pytest.approx(20.0, rel=0.05)
    assert rig.drive.findings == {}


def test_a_users_weights_count():
    told = settings()[CONTROLLER]
    own, soft = (
        Drive(told | given).law.loop() for given in ({}, {"automatic": "", "R": [1e3] * 4})
    )
    np.testing.assert_array_equal(soft.R, 1e3 * np.eye(4))
    assert np.linalg.norm(soft.K) < 0.5 * np.linalg.norm(own.K)


@pytest.mark.parametrize(
    ("wrong", "named"),
    [({"motor.rated_flux": 0.0}, "motor.rated_flux"), ({"motor.model": "printed"}, "motor.model")],
)
def test_unsupported_parameters_are_named(wrong, named):
    with pytest.raises(UserError, match=named):
        Drive(settings()[CONTROLLER] | wrong)
