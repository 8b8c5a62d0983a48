"""The small kernels against SciPy and python-control."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from mrarl_ros.errors import UserError
from mrarl_ros.mrarl import critic
from mrarl_ros.numerics import linalg, sampling
from support import truth


def start(new_critic, A, B, Q, R, h):
    critic.allocate(new_critic, *B.shape)
    critic.require_stable(critic.initialise(new_critic, A, B, Q, R, h), h)


@st.composite
def plants(draw, scales=(0.01, 1.0, 4.0)):
    n, m = draw(st.integers(1, 6)), draw(st.integers(1, 4))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    A = draw(st.sampled_from(scales)) * random.standard_normal((n, n))
    return A, random.standard_normal((n, m))


@given(plants(scales=(0.0, 0.01, 1.0, 20.0)))
def test_hold_agrees_with_scipy(plant):
    for ours, theirs in zip(
        sampling.zero_order_hold(*plant, 0.5), truth.hold(*plant, 0.5), strict=True
    ):
        assert truth.relative(ours, theirs) < 1e-11


@given(plants(scales=(1.0, 4.0)))
def test_optimal_gain_agrees_with_python_control(plant):
    Q, R = (np.eye(size) + 0.3 for size in plant[1].shape)
    gain = sampling.optimal_gain(*plant, Q, R, 0.1)
    assert truth.relative(gain, truth.sampled_lqr(*plant, Q, R, 0.1)) < 1e-6


def test_optimal_gain_of_a_stiff_plant():
    problem = np.array([[-1e5, 0], [1, 1]]), np.array([[1e5], [0]]), np.eye(2), np.eye(1), 0.01
    assert truth.relative(sampling.optimal_gain(*problem), truth.sampled_lqr(*problem)) < 1e-6


def test_there_is_no_optimal_gain_for_an_uncontrollable_unstable_mode():
    problem = np.eye(2), np.array([[0.0], [1]]), np.eye(2), np.eye(1), 0.1
    assert np.isnan(sampling.optimal_gain(*problem)).all()


def test_mean_state_is_the_integral_of_the_trajectory():
    (A, B), h, x0, u = truth.physical(), 2e-3, truth.LOAD, np.array([5.0, 1, -3, 2])

    def x(t):
        Phi, Gamma = truth.hold(A, B, t)
        return Phi @ x0 + Gamma @ u

    mean = scipy.integrate.quad_vec(x, 0, h)[0] / h
    assert truth.relative(sampling.mean_state(A, h, x(h), x(h) - x0), mean) < 1e-7
    assert truth.relative((x0 + x(h)) / 2, mean) > 1e-2


@given(plants(scales=(1.0,)))
def test_solve_agrees_with_lapack(plant):
    A, Y = plant
    A[0, 0] *= len(A) == 1  # forces a pivot
    assert truth.relative(linalg.solve(A, Y), np.linalg.solve(A, Y)) < 1e-9


@given(plants(scales=(0.0, 0.01, 1.0, 20.0)))
def test_the_sampled_cost_is_the_integral_over_one_interval(plant):
    (A, B), (n, m) = plant, plant[1].shape
    Q, R = np.eye(n) + 0.3, np.eye(m) + 0.2

    def cost(t):
        E = np.block([[*truth.hold(A, B, t)], [np.zeros((m, n)), np.eye(m)]])
        return E.T @ scipy.linalg.block_diag(Q, R) @ E

    integral = scipy.integrate.quad_vec(cost, 0, 0.1, epsrel=1e-12)[0]
    assert truth.relative(sampling.sampled_problem(A, B, Q, R, 0.1)[1], integral) < 1e-11


@pytest.mark.parametrize("weights", [(1.0, 1.0), (0.0, 1.0), (0.0, 0.0)])
def test_the_critic_starts_stable_even_if_the_cost_ignores_an_unstable_mode(weights):
    problem = np.diag([2.0, -1.0]), np.ones((2, 1)), np.diag(weights), np.eye(1), 0.01
    start(started := critic.Critic(), *problem)
    assert truth.relative(started.K, truth.sampled_lqr(*problem)) < 1e-8


def test_the_critic_refuses_an_undamped_mode_that_the_cost_ignores():
    problem = np.diag([0.0, -1.0]), np.ones((2, 1)), np.diag([0.0, 1.0]), np.eye(1), 0.01
    with pytest.raises(UserError, match="Q must weigh every undamped mode"):
        start(critic.Critic(), *problem)


def test_the_solution_that_is_spread_over_samples_is_the_optimal_one():
    (A, B), Q, R, h = truth.physical(), np.eye(4), np.eye(4), 1e-4
    start(tracking := critic.Critic(), 0.5 * A, B, Q, R, h)
    solver, optimal = critic.Solver(4, 4), truth.sampled_lqr(A, B, Q, R, h)
    assert truth.relative(tracking.K, optimal) > 1e-2
    for _ in range(2 * critic.PERIOD - 1):
        critic.track(tracking, solver, A, B, h)
    assert truth.relative(tracking.K, optimal) < 1e-8
    for _ in range(2 * critic.PERIOD):
        critic.track(tracking, solver, np.eye(4), 0 * B, h)
    assert tracking.failing
    assert truth.relative(tracking.K, optimal) < 1e-8
