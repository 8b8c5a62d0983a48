"""The figures that the docs promise, on the simulated motor."""

import numpy as np
import pytest

from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from support import truth
from support.runs import build, run
from support.truth import BOUNDS, I4, LOAD, NOMINAL, TRUE, relative, sampled_lqr

NO_DITHER, NOISE = {"dither.amplitude": 0}, {"noise_std": 0.05}
LOADED = NO_DITHER | {"reference.currents": list(LOAD)}


def estimate(result):
    return np.array(list(result.summary["parameters"].values()))


def ripple(result, about):
    """The rms length of the error vector, over the second half of the run."""
    return np.sqrt(np.mean(np.sum((result.x[len(result.x) // 2 :] - about) ** 2, axis=1)))


@pytest.mark.parametrize("uncertainty", ["parameters", "ball"])
def test_example_2_in_forty_seconds(uncertainty):
    drift = {"drift.heating_time": 20, "drift.heating_scale": 3, "drift.speed_time": 10}
    result = run("drift", {"uncertainty": uncertainty}, {"duration": 40, **drift})
    errors, fixed = (e[result.times >= 2] for e in (result.gain_error, result.fixed_error))
    assert np.median(errors) < min(5e-3, np.median(fixed) / 10)
    assert errors.max() < 0.15
    assert result.summary["median_gain_error"] == pytest.approx(np.median(errors), rel=0.005)
    assert result.summary["worst_gain_error"] == errors.max()

    for row in (100, 500, 1000):  # the package's own optimal gain is right
        optimum = sampled_lqr(*truth.physical(result.truths[row, :3]), I4, I4, 1e-3)
        gain = ESTIMATE.group(result.estimates[row], "gain").reshape(4, 4)
        assert result.gain_error[row] == pytest.approx(relative(gain, optimum), rel=1e-5)


def test_example_2_in_full():
    result = run("paper_example_2")
    errors = result.gain_error[result.times >= 30]
    assert result.summary["time"] == 800
    assert np.median(errors) < 5e-4
    assert errors.max() < 2e-2


@pytest.mark.parametrize("scenario", ["constant", "unstable", "paper_example_1"])
def test_constant_scenarios_end_on_the_optimum(scenario):
    summary = run(scenario).summary
    A, B = truth.printed() if scenario == "unstable" else truth.physical()
    assert relative(summary["gain"], sampled_lqr(A, B, I4, I4, 1e-3)) < 1e-4
    assert summary["model_error"] == pytest.approx(np.linalg.norm(summary["A_hat"] - A), abs=1e-8)
    assert summary["tripped_at"] is None


def test_torque_follows_its_steps():
    result = run("torque_steps")
    torque = TRUTH.column(result.truths, "motor", "torque")
    found = np.interp([1.9, 2.1, 3.1, 4.1, 5.1], result.times, torque)
    np.testing.assert_allclose(found, [0, 30, 60, -30, 20], atol=0.01)


def test_noise_at_rest_does_not_move_the_estimate():
    result = run(controller=NO_DITHER | NOISE, plant=NOISE | {"duration": 10})
    assert ripple(result, 0) < 0.1
    assert np.abs((result.estimates[:, :3] - NOMINAL) / BOUNDS).max() < 0.01


def test_noise_under_load_is_filtered():
    plant = NOISE | {"duration": 4}
    result = run(controller=LOADED | NOISE, plant=plant)
    assert ripple(result, LOAD) < 0.7 < ripple(run(controller=LOADED, plant=plant), LOAD)
    assert result.summary["gain_error"] < 1e-2


def test_load_alone_identifies_the_parameters():
    np.testing.assert_allclose(estimate(run(controller=LOADED, plant={"duration": 3})), TRUE, 1e-3)


def test_late_commands_do_not_bias_the_gain():
    result = run(plant={"duration": 3, "faults.late_commands": 0.05})
    assert result.summary["gain_error"] < 1e-4
    assert result.drive.figures()["late_commands"] == pytest.approx(150, rel=0.25)


@pytest.mark.parametrize(
    "fault",
    [
        {"faults.voltage_offset": [2, -1, 0.5, -2]},
        {"faults.voltage_offset": [-2, 2, 2, 2]},
        {"faults.leakage": 1.2},
    ],
)
def test_a_converter_or_model_error_biases_the_estimate_but_not_the_current(fault):
    result = run(controller=LOADED, plant=fault)
    assert ripple(result, LOAD) < 0.1
    assert np.abs(estimate(result) / TRUE - 1).max() > 0.1


def test_a_setpoint_beyond_the_voltage_is_scaled_down():
    drive, plant = build(controller=LOADED)
    x, u = [], []
    for k in range(4500):
        if k in (3000, 4000):
            drive.set_reference(currents=LOAD * (5 if k == 3000 else 1))
        drive.sample(plant.rig.stamp, plant.rig.signals)
        plant.receive(plant.rig.stamp, drive.command)
        assert k != 3999 or "voltage" in drive.findings
        x.append(plant.rig.x.copy()), u.append(drive.command)
        plant.advance()
    assert 70 < np.linalg.norm(x, axis=1).max() < 120
    assert np.linalg.norm(np.reshape(u, (-1, 2)), axis=1).max() <= 400
    assert np.linalg.norm(x[4200:] - LOAD, axis=1).max() < 0.1


def run_with_jitter(rate, late, irregular, far_irregular, seed, monitored=True):
    """Return the drive after 12 s, and its peak control error."""
    h, random, (A, B) = 1 / rate, np.random.default_rng([rate, seed]), truth.physical()
    kind, sign, share, is_late = random.random((4, count := 12 * rate))
    far = np.where(sign < 0.5, 0.5 + 1.5 * share, -0.5 - 0.4 * share)
    near = np.where(sign < 0.5, 1, -1) * (0.1 + 0.4 * share)
    stretch = np.select(
        [kind < far_irregular, kind < irregular], [far, near], random.normal(0, 0.025, count)
    )
    stamps = np.rint(1e9 * h * np.cumsum(1 + stretch)).astype(int)
    poles, modes = np.linalg.eig(A)
    decays = np.exp(np.diff(stamps, prepend=0)[:, None, None] / 1e9 * poles)
    Phis = (modes * decays @ np.linalg.inv(modes)).real
    Gammas = (Phis - I4) @ np.linalg.solve(A, B)

    drive, _ = build(controller={"sample_period": h, "reference.currents": list(LOAD)})
    drive.core.monitoring = monitored
    signals, sent, control_errors = np.zeros(8), np.zeros((count + 2, 4)), np.empty((count, 4))
    for k, stamp in enumerate([0, *stamps[:-1].tolist()]):
        drive.sample(stamp, signals)
        sent[k + 2], control_errors[k] = drive.command, signals[:4] - drive.setpoint
        signals[4:] = sent[k if is_late[k] < late else k + 1]
        signals[:4] = Phis[k] @ signals[:4] + Gammas[k] @ signals[4:]
    return drive, np.linalg.norm(control_errors, axis=1).max()


AT_1_KHZ = (1000, 0.41, 0.37, 0.10)


@pytest.mark.parametrize(
    ("timing", "monitored", "misses"),
    [
        ((250, 0.02, 0.05, 0.003), True, 0),
        ((500, 0.09, 0.06, 0.009), True, 0),
        (AT_1_KHZ, False, 1),
    ],
)
def test_timing_as_measured_on_a_controller_manager(timing, monitored, misses):
    """The shares of late commands, and of intervals off by 10 % and by 50 %, are measured ones.

    At 1 kHz the timing monitor would trip, so the controller is tested without it. There the bound
    on the parameters does not hold for every seed, as docs/paper.md says.
    """
    optimum, parameter_errors = sampled_lqr(*truth.physical(), I4, I4, 1 / timing[0]), []
    for seed in range(12):
        drive, control_error = run_with_jitter(*timing, seed, monitored)
        assert drive.state == "running"
        assert relative(drive.law.controller.gain, optimum) < 1e-3
        assert control_error < 60
        parameter_errors.append(np.abs((NOMINAL + drive.law.controller.theta) / TRUE - 1).max())
    assert sum(error > 5e-3 for error in parameter_errors) <= misses
    assert max(parameter_errors) < 1e-2


def test_the_timing_measured_at_1_khz_trips_before_the_currents_stray():
    drive, control_error = run_with_jitter(*AT_1_KHZ, seed=0)
    assert drive.state == "tripped"
    assert "timing" in drive.findings
    assert control_error < 60


@pytest.mark.parametrize("seed", range(10))
def test_a_late_first_setpoint_does_not_surge_on_late_commands(seed):
    setpoint = {"reference.times": [0, 2], "reference.flux": [0, 0.5], "sample_period": 0.002}
    plant = {"faults.late_commands": 0.2, "seed": seed, "duration": 3}
    assert run(controller=setpoint, plant=plant).summary["peak_state"] < 60


def test_a_run_that_diverges_stops_and_says_when():
    summary = run("unstable", {"voltage_limit": 5}).summary
    assert 0 < summary["tripped_at"] < summary["diverged_at"] == summary["time"] < 0.2
