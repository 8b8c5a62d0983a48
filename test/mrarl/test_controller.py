"""The sampled controller learns the gain that an independent solver finds."""

import copy
import itertools
from math import tau

import numpy as np
import pytest

from mrarl_ros import Controller, VectorLimit
from support import truth
from support.truth import BOUNDS, I4, LOAD, NOMINAL, TRUE, close_loop, relative, sampled_lqr


def motor_controller(model=truth.physical, *, ball=False, **options):
    region = {"radius": 4830} if ball else {"basis": truth.basis(model), "bounds": BOUNDS}
    options = {"sample_period": 1e-3, "state_scale": 30, "dither_amplitude": 10} | options
    return Controller(*model(NOMINAL), I4, I4, **region, **options)


def peak(states):
    return np.linalg.norm(states, axis=1).max()


@pytest.mark.parametrize("ball", [False, True])
def test_learns_the_papers_motor_in_three_seconds(ball):
    controller, plant = motor_controller(ball=ball), truth.physical()
    optimum = sampled_lqr(*plant, I4, I4, 1e-3)
    assert relative(controller.gain, optimum) > 0.04
    assert peak(close_loop(controller, *plant, 1e-3, 3)) < 30
    assert relative(controller.gain, optimum) < 1e-4
    assert controller.excitation > 0.99
    if not ball:
        np.testing.assert_allclose(NOMINAL + controller.theta, TRUE, rtol=1e-3)


@pytest.mark.parametrize("ball", [False, True])
@pytest.mark.parametrize(("h", "delay", "seconds"), [(4e-3, 2, 12), (1e-3, 0, 3), (1e-4, 3, 0.5)])
def test_learns_at_other_rates_and_delays(ball, h, delay, seconds):
    controller = motor_controller(ball=ball, sample_period=h, delay_steps=delay)
    close_loop(controller, *truth.physical(), h, seconds, delay)
    assert relative(controller.gain, sampled_lqr(*truth.physical(), I4, I4, h)) < 1e-4


@pytest.mark.parametrize("ball", [False, True])
def test_stabilises_the_printed_unstable_matrix(ball):
    controller, plant = motor_controller(truth.printed, ball=ball), truth.printed()
    assert peak(close_loop(controller, *plant, 1e-3, 6, x0=[5, 0, 0, 0])) < 120
    assert relative(controller.gain, sampled_lqr(*plant, I4, I4, 1e-3)) < 1e-3


def test_the_actor_alone_stabilises_what_the_nominal_gain_cannot():
    peaks = {}
    for actor in (True, False):
        controller = motor_controller(truth.printed, actor=actor)
        controller.learning = False
        peaks[actor] = peak(close_loop(controller, *truth.printed(), 1e-3, 0.3, x0=[5, 0, 0, 0]))
        assert not controller.theta.any()
    assert peaks[True] < 200
    assert peaks[False] > 1e4


@pytest.mark.parametrize("corner", list(itertools.product((-1, 1), repeat=3)))
def test_has_no_current_surge_in_any_corner_of_the_set(corner):
    controller, plant = motor_controller(), truth.physical(NOMINAL + BOUNDS * corner)
    assert peak(close_loop(controller, *plant, 1e-3, 4)) < 30
    assert relative(controller.gain, sampled_lqr(*plant, I4, I4, 1e-3)) < 1e-4


@pytest.mark.parametrize("ball", [False, True])
@pytest.mark.parametrize(
    ("inductances", "resistances", "current", "dither"),
    [
        pytest.param((0.32321, 0.32321, 0.2975), (4.42, 3.51), 7.5, 20, id="3 kW"),
        pytest.param((0.0355, 0.0355, 0.0347), (0.087, 0.228), 60, 15, id="37 kW"),
        pytest.param((2.587e-3, 2.587e-3, 2.5e-3), (2.6e-3, 2.9e-3), 1800, 30, id="2 MW"),
    ],
)
def test_learns_other_machines(inductances, resistances, current, dither, ball):
    machine = dict(zip(truth.PAPER, (*inductances, tau * 50), strict=True))
    true = np.array([*resistances, tau * 42])
    nominal, bounds = true * [1.4, 1.4, 1.15], true * [0.7, 0.7, 0.25]
    plant, basis = truth.physical(true, machine), truth.basis(machine=machine)
    radius = np.linalg.norm(bounds[:, None, None] * basis) * 1.5
    Q, R = I4 / current**2, I4 / (10 * dither) ** 2
    controller = Controller(
        *truth.physical(nominal, machine), Q, R,
        sample_period=1e-3, state_scale=current, dither_amplitude=dither,
        **({"radius": radius} if ball else {"basis": basis, "bounds": bounds}),
    )  # fmt: skip
    assert peak(close_loop(controller, *plant, 1e-3, 4)) < 2 * current
    assert relative(controller.gain, sampled_lqr(*plant, Q, R, 1e-3)) < 1e-3


@pytest.mark.parametrize("seed", [0, 1, 2, 17])  # 17 gives a 2 x 1 plant with a very slow mode
@pytest.mark.parametrize(
    ("n", "m"), [(1, 1), (2, 1), (2, 3), (3, 2), (4, 1), (6, 2), (8, 3), (12, 4)]
)
def test_learns_random_plants(n, m, seed):
    random = np.random.default_rng([n, m, seed])
    A, B = random.standard_normal((n, n)), random.standard_normal((n, m))
    offset = B @ random.standard_normal((m, n)) / 2
    Q, R = np.eye(n), np.diag(1.0 + np.arange(m))
    controller = Controller(
        A - offset, B, Q, R, radius=1.3 * np.linalg.norm(offset),
        sample_period=0.01, state_scale=1, dither_amplitude=2,
    )  # fmt: skip
    close_loop(controller, A, B, 0.01, 60)
    assert relative(controller.gain, sampled_lqr(A, B, Q, R, 0.01)) < 1e-3


def test_the_gradient_identifier_converges_slowly():
    A, B = truth.physical()
    nominal = truth.physical([0.03, 0.03, TRUE[2]])[0]
    controller = Controller(
        nominal, B, I4, I4, radius=20, identifier="gradient",
        sample_period=1e-3, state_scale=30, dither_amplitude=10,
    )  # fmt: skip
    close_loop(controller, A, B, 1e-3, 20)
    assert 0.01 < np.linalg.norm(controller.A_hat - A) / np.linalg.norm(nominal - A) < 0.5


@pytest.mark.parametrize(("identifier", "share"), [("least_squares", 0.3), ("gradient", 1e-4)])
@pytest.mark.parametrize("ball", [False, True])
def test_the_estimate_stays_in_a_set_that_misses_the_plant(ball, identifier, share):
    radius, bounds = 4830 * share, BOUNDS * share
    region = {"radius": radius} if ball else {"basis": truth.basis(), "bounds": bounds}
    controller = Controller(
        *truth.physical(NOMINAL), I4, I4, **region, identifier=identifier,
        sample_period=1e-3, state_scale=30, dither_amplitude=10,
    )  # fmt: skip
    sizes = []
    for k, row in enumerate(truth.random_voltage_run(2000)):
        controller.step(row[:4], row[4:])
        theta = controller.theta
        sizes.append(np.linalg.norm(theta) / radius if ball else max(abs(theta) / bounds))
        assert controller.on_bound == (sizes[k] > 1 - 1e-9)
    assert max(sizes) == pytest.approx(1, abs=1e-9)


def test_a_limit_as_a_function_acts_as_the_number_does():
    def scale(u):
        return u * min(1, 150 / np.abs(u).max(initial=1e-9))

    runs = [
        close_loop(motor_controller(input_limit=limit), *truth.physical(), 1e-3, 1, reference=LOAD)
        for limit in (150, scale, None)
    ]
    np.testing.assert_allclose(runs[1], runs[0], atol=1e-2)
    assert np.abs(runs[2] - runs[0]).max() > 5


def test_limits_hold_exactly():
    by_entry = motor_controller(input_limit=7).step(LOAD)
    by_pair = motor_controller(input_limit=VectorLimit(7, 2)).step(LOAD)
    assert 7 - 1e-9 < np.abs(by_entry).max() <= 7
    assert 7 - 1e-9 < np.linalg.norm(by_pair.reshape(2, 2), axis=1).max() <= 7
    assert relative(by_pair / np.linalg.norm(by_pair), by_entry / np.linalg.norm(by_entry)) < 1e-12


def test_shares_no_array_with_its_caller():
    controller, twin = motor_controller(), motor_controller()
    x, kept = np.zeros(4), []
    for k in range(40):
        x[:] = np.sin(k + np.arange(4.0))
        kept.append((controller.step(x), twin.step(x.tolist()).copy()))
        x[:] = controller.gain[:] = controller.A_hat[:] = np.nan
    assert all(np.array_equal(*pair) for pair in kept)


def test_a_deep_copy_is_independent():
    controller = motor_controller()
    close_loop(controller, *truth.physical(), 1e-3, 0.1)
    twin = copy.deepcopy(controller)
    np.testing.assert_array_equal(twin.step(LOAD), controller.step(LOAD))
    before = controller.A_hat
    twin.step(-LOAD)
    np.testing.assert_array_equal(controller.A_hat, before)
    assert not np.array_equal(twin.A_hat, before)


@pytest.mark.parametrize(
    "irregular",
    [{"elapsed": h} for h in (0, -1e-3, 1.2e-3, 5, np.nan)] + [{"applied": [0, np.inf, 0, 0]}],
)
def test_an_irregular_interval_does_not_update_the_estimate(irregular):
    controller = motor_controller()
    close_loop(controller, *truth.physical(), 1e-3, 0.1)
    before = controller.A_hat
    assert np.isfinite(controller.step(LOAD, **irregular)).all()
    np.testing.assert_array_equal(controller.A_hat, before)


def test_a_refused_retuning_changes_nothing():
    controller, plant = motor_controller(), truth.physical()
    close_loop(controller, *plant, 1e-3, 3)
    before = controller.gain
    with pytest.raises(ValueError, match="R must be positive definite"):
        controller.retune(Q=5 * I4, R=0 * I4, dither_amplitude=0)
    np.testing.assert_array_equal(controller.gain, before)
    assert controller.law.dither.amplitude == 10
    controller.retune(Q=5 * I4)
    assert relative(controller.gain, sampled_lqr(*plant, 5 * I4, I4, 1e-3)) < 1e-4


def test_a_failing_critic_leaves_the_last_good_gain():
    A, B = np.array([[5.0, 1], [0, -1]]), np.array([[0.0], [1]])
    controller = Controller(
        A, B, np.eye(2), [[1]], radius=1, sample_period=0.1, state_scale=1, dither_amplitude=0
    )
    controller.learning = False
    controller.law.identifier.A_hat = np.diag([5.0, -1])  # the unstable mode is uncontrollable
    gains = []
    while not controller.law.critic.failing and len(gains) < 1000:
        gains.append(controller.gain)
        controller.step([0, 0])
    assert np.isfinite([controller.step([1, 1]) for _ in range(30)]).all()
    assert controller.law.critic.failing
    np.testing.assert_array_equal(controller.gain, gains[-1])
