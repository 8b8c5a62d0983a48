"""The figures that the docs promise, on the simulated motor."""

import numpy as np
import pytest

from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from support import truth
from support.runs import build, run
from support.truth import BOUNDS, CURRENTS, I4, LOAD, NOMINAL, TRUE, relative, sampled_lqr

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

    for row in (100, 500, 1000):  # the package's own yardstick is right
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


def test_noise_at_rest_teaches_nothing():
    result = run(controller=NO_DITHER | NOISE, plant=NOISE | {"duration": 10})
    assert ripple(result, 0) < 0.1
    assert np.abs((result.estimates[:, :3] - NOMINAL) / BOUNDS).max() < 0.01


def test_noise_under_load_is_filtered():
    plant = NOISE | {"duration": 4}
    result = run(controller=LOADED | NOISE, plant=plant)
    assert ripple(result, LOAD) < 0.7 < ripple(run(controller=LOADED, plant=plant), LOAD)
    assert result.summary["gain_error"] < 1e-2


def test_load_alone_teaches_the_parameters():
    np.testing.assert_allclose(estimate(run(controller=LOADED, plant={"duration": 3})), TRUE, 1e-3)


def test_late_commands_do_not_mislead():
    result = run(plant={"duration": 3, "faults.late_commands": 0.05})
    assert result.summary["gain_error"] < 1e-4
    assert result.loop.state.counts.late_commands == pytest.approx(150, rel=0.25)


@pytest.mark.parametrize(
    "fault",
    [
        {"faults.voltage_offset": [2, -1, 0.5, -2]},
        {"faults.voltage_offset": [-2, 2, 2, 2]},
        {"faults.leakage": 1.2},
    ],
)
def test_a_wrong_drive_biases_the_estimate_but_not_the_current(fault):
    result = run(controller=LOADED, plant=fault)
    assert ripple(result, LOAD) < 0.1
    assert np.abs(estimate(result) / TRUE - 1).max() > 0.1


def test_a_setpoint_beyond_the_voltage_is_scaled_down():
    loop, plant = build(controller=LOADED)
    x, u = [], []
    for k in range(4500):
        if k in (3000, 4000):
            loop.hold(dict(zip(CURRENTS, LOAD * (5 if k == 3000 else 1), strict=True)))
        loop.sample(plant.rig.stamp, plant.rig.signals)
        plant.receive(plant.rig.stamp, loop.state.command)
        x.append(plant.rig.x.copy()), u.append(loop.state.command.copy())
        plant.advance()
    assert 70 < np.linalg.norm(x, axis=1).max() < 120
    assert np.linalg.norm(np.reshape(u, (-1, 2)), axis=1).max() <= 400
    assert np.linalg.norm(x[4200:] - LOAD, axis=1).max() < 0.1


def under_scattered_timing(rate, late, off, far_off, seed):
    """Return the gain's error, the worst parameter's, and the farthest stray of the currents."""
    h, random, (A, B) = 1 / rate, np.random.default_rng([rate, seed]), truth.physical()
    kind, sign, share, is_late = random.random((4, count := 12 * rate))
    far = np.where(sign < 0.5, 0.5 + 1.5 * share, -0.5 - 0.4 * share)
    near = np.where(sign < 0.5, 1, -1) * (0.1 + 0.4 * share)
    stretch = np.select([kind < far_off, kind < off], [far, near], random.normal(0, 0.025, count))
    stamps = np.rint(1e9 * h * np.cumsum(1 + stretch)).astype(int)
    poles, modes = np.linalg.eig(A)
    decays = np.exp(np.diff(stamps, prepend=0)[:, None, None] / 1e9 * poles)
    Phis = (modes * decays @ np.linalg.inv(modes)).real
    Gammas = (Phis - I4) @ np.linalg.solve(A, B)

    loop, _ = build(controller={"sample_period": h, "reference.currents": list(LOAD)})
    signals, sent, strays = np.zeros(8), np.zeros((count + 2, 4)), np.empty((count, 4))
    command, target = loop.state.command, loop.controller.law.target
    for k, stamp in enumerate([0, *stamps[:-1].tolist()]):
        loop.sample(stamp, signals)
        sent[k + 2], strays[k] = command, signals[:4] - target
        signals[4:] = sent[k if is_late[k] < late else k + 1]
        signals[:4] = Phis[k] @ signals[:4] + Gammas[k] @ signals[4:]
    return (
        relative(loop.controller.gain, sampled_lqr(A, B, I4, I4, h)),
        np.abs((NOMINAL + loop.controller.theta) / TRUE - 1).max(),
        np.linalg.norm(strays, axis=1).max(),
    )


@pytest.mark.parametrize(
    ("timing", "misses"),
    [((250, 0.02, 0.05, 0.003), 0), ((500, 0.09, 0.06, 0.009), 0), ((1000, 0.41, 0.37, 0.10), 1)],
)
def test_timing_as_measured_on_a_controller_manager(timing, misses):
    """The shares of late commands, and of intervals off by 10 % and by 50 %, are measured ones.

    At 1 kHz the bound on the parameters does not hold for every seed, as docs/algorithm.md says.
    """
    gain, parameters, stray = np.transpose([under_scattered_timing(*timing, s) for s in range(12)])
    print(gain, parameters, stray)
    assert gain.max() < 1e-3
    assert (parameters > 5e-3).sum() <= misses
    assert parameters.max() < 1e-2
    assert stray.max() < 60


@pytest.mark.parametrize("seed", range(10))
def test_a_late_first_setpoint_does_not_surge_on_late_commands(seed):
    setpoint = {"reference.times": [0, 2], "reference.flux": [0, 0.5], "sample_period": 0.002}
    plant = {"faults.late_commands": 0.2, "seed": seed, "duration": 3}
    assert run(controller=setpoint, plant=plant).summary["peak_state"] < 60


def test_a_run_that_diverges_stops_and_says_when():
    summary = run("unstable", {"voltage_limit": 5}).summary
    assert 0 < summary["tripped_at"] < summary["diverged_at"] == summary["time"] < 0.2
