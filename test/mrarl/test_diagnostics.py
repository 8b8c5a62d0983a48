"""`Controller` reports a violated assumption, raises no false alarm, and can learn a bias."""

import re

import numpy as np
import pytest

from mrarl_ros import Controller, VectorLimit
from support import truth
from support.random_plants import SIZES, H, run
from support.truth import BOUNDS, I4, LOAD, NOMINAL, close_loop, relative, sampled_lqr

SEEDS = range(len(SIZES))
HEALTHY = {
    "exact": {},
    "noisy": {"noise": 0.02, "disturbance": 0.5},
    "fast drift": {"drift_period": 2000, "box": True},
    "slow drift at a setpoint": {"drift_period": 20_000, "setpoint": True, "noise": 0.001},
    "no dither": {"dither_amplitude": 0, "drift_period": 10_000, "noise": 0.01},
    "no dither at a setpoint": {"dither_amplitude": 0, "drift_period": 10_000, "setpoint": True},
}


def gain_error(result):
    n, m = result.B.shape
    return relative(
        result.controller.gain, sampled_lqr(result.A, result.B, np.eye(n), np.eye(m), H)
    )


def motor_controller(**options):
    return Controller(
        *truth.physical(NOMINAL), I4, I4, basis=truth.basis(), bounds=BOUNDS,
        sample_period=1e-3, state_scale=30, **{"dither_amplitude": 10} | options,
    )  # fmt: skip


@pytest.mark.parametrize("case", HEALTHY)
def test_a_healthy_plant_raises_no_diagnostic(case):
    assert [run(seed, 3000, **HEALTHY[case]).ever for seed in SEEDS] == [set()] * len(SEEDS)


def test_a_plant_at_rest_raises_no_diagnostic():
    controller = motor_controller(dither_amplitude=0)
    assert controller.findings == {}
    close_loop(controller, *truth.physical(), 1e-3, 2)
    assert controller.findings == {}


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("seed", range(5))
def test_an_error_outside_the_range_of_b_is_named(seed, noise):
    result = run(seed, 2500, unmatched=0.15, noise=noise)
    assert gain_error(result) > 0.01
    assert "outside the range of B" in result.controller.findings["unmatched"]


def test_an_unmatched_parameter_of_the_set_is_named():
    A, B, spring = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]]), np.diag([1.0, 0])
    controller = Controller(
        A, B, np.eye(2), [[1]], basis=[spring], bounds=[1],
        sample_period=H, state_scale=1, dither_amplitude=1,
    )  # fmt: skip
    close_loop(controller, A + 0.4 * spring, B, H, 20)
    assert list(controller.findings) == ["unmatched"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_bias_is_named_with_its_value(seed):
    result = run(seed, 2500, bias=2.0, noise=0.001)
    assert gain_error(result) > 0.05
    assert list(result.controller.findings) == ["bias"]
    reported = re.search(r"\[(.*)\]", result.controller.findings["bias"])[1]
    assert np.array(reported.split(","), float) == pytest.approx(result.bias, abs=0.1)
    assert not result.controller.bias.any()


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_set_that_misses_the_plant_is_named(seed, box):
    assert list(run(seed, 2500, reach=0.3, box=box).controller.findings) == ["bound"]


def test_a_diverging_state_is_named():
    controller = motor_controller(input_limit=1)
    close_loop(controller, *truth.printed(), 1e-3, 0.1, x0=LOAD)
    assert list(controller.findings) == ["diverged"]


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_with_the_bias_learned_the_gain_is_the_optimal_one(seed, box):
    result = run(seed, 6000, bias=2.0, learn_bias=True, box=box, setpoint=seed % 2)
    assert gain_error(result) < 1e-3
    assert result.controller.bias == pytest.approx(result.bias, abs=1e-3)
    assert result.ever == set()


def hold_with_bias(controller, bias, reference, delay):
    """Return the motor's last state and the last command, after three seconds."""
    (Phi, Gamma), x = truth.hold(*truth.physical(), 1e-3), np.zeros(4)
    pending = [np.zeros(4)] * delay
    for k in range(4000):
        if k == 3000:
            controller.retune(dither_amplitude=0)
        pending.append(command := controller.step(x, reference=reference))
        x = Phi @ x + Gamma @ (pending.pop(0) + bias)
    return x, command


@pytest.mark.parametrize(("delay", "noise_std"), [(0, 0), (3, 0), (1, 0.05)])
def test_a_learned_bias_leaves_no_steady_error(delay, noise_std):
    controller = motor_controller(learn_bias=True, delay_steps=delay, noise_std=noise_std)
    bias = np.array([20.0, -10, 5, 0])
    assert hold_with_bias(controller, bias, LOAD, delay)[0] == pytest.approx(LOAD, abs=0.01)
    controller.learning = False
    learned = controller.bias
    controller.step(-LOAD)
    np.testing.assert_array_equal(controller.bias, learned)


@pytest.mark.parametrize("limit", [150, VectorLimit(150), lambda u: np.clip(u, -150, 150)])
def test_the_setpoint_leaves_room_for_cancelling_the_bias(limit):
    controller = motor_controller(learn_bias=True, input_limit=limit)
    x, command = hold_with_bias(controller, np.array([30.0, -40, 0, 0]), LOAD, 1)
    assert np.abs(command).max() == pytest.approx(0.9 * 150, rel=1e-3)
    assert relative(x / np.linalg.norm(x), LOAD / np.linalg.norm(LOAD)) < 1e-3


@pytest.mark.parametrize("outlier", [1e9, 1e150])
def test_one_outlier_leaves_commands_and_diagnostics_valid(outlier):
    controller = run(0, 1500, learn_bias=True).controller
    commands = [controller.step([outlier * (k == 5), 0]) for k in range(100)]
    assert np.isfinite(commands).all()
    assert "diverged" not in controller.findings
