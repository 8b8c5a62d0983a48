"""The check of the paper's assumptions, on plants whose failures are known by construction."""

import numpy as np
import pytest

from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.assumptions import check_assumptions
from mrarl_ros.mrarl.continuous import paper_dither_frequencies

I2, I4 = np.eye(2), np.eye(4)
TURN = 2 * np.pi
INTEGRATOR = np.array([[0.0, 1.0], [0.0, 0.0]])
FORCE = np.array([[0.0], [1.0]])
SPRING, DAMPER = np.array([[0.0, 0.0], [1.0, 0.0]]), np.array([[0.0, 0.0], [0.0, 1.0]])
PAPER_MACHINE = (0.02645, 0.0264, 0.0257)
MEGAWATT_MACHINE = (2.587e-3, 2.587e-3, 2.5e-3)


def motor(parameters, inductances=PAPER_MACHINE, printed=False):
    (R1, R2, omega_r), (L1, L2, Lm) = parameters, inductances
    omega_0 = TURN * (-70.8 if printed else 70.8)
    L = np.kron([[L1, Lm], [Lm, L2]], I2)
    rotation = np.kron(np.diag([omega_0, omega_0 - omega_r]), [[0, -1], [1, 0]])
    A = -np.linalg.solve(L, np.kron(np.diag([R1, R2]), I2) + rotation @ L)
    if printed:
        A[1, 3] *= -1
    return A, np.linalg.inv(L)


def only_failure(*args, **kwargs):
    (failure,) = check_assumptions(*args, **kwargs).failures
    return failure


def with_hidden_mode(random, n, m, pair):
    """Return a random (A, B) with one real mode, or one complex pair, that B does not reach."""
    A, B, k = random.normal(size=(n, n)), random.normal(size=(n, m)), 1 + pair
    A[:k, k:], B[:k] = 0, 0
    if pair:
        A[:2, :2] = [[-0.3, 2], [-2, -0.3]]
    U = np.linalg.qr(random.normal(size=(n, n)))[0]
    return U @ A @ U.T, U @ B


@pytest.mark.parametrize("printed", [False, True])
@pytest.mark.parametrize("shape", ["ball", "box"])
@pytest.mark.parametrize(
    ("machine", "true", "nominal", "bounds", "radius"),
    [
        (PAPER_MACHINE, (0.036, 0.038, TURN * 62), (0.03, 0.03, TURN * 62), (0.01, 0.01, 0), 20),
        (PAPER_MACHINE, (0.036, 0.038, TURN * 62), (0.2, 0.2, TURN * 70), (0.18, 0.18, 94), 4830),
        (MEGAWATT_MACHINE, (2.6e-3, 2.9e-3, 380), (3e-3, 3e-3, 314), (2e-3, 2e-3, 94), 5000),
    ],
)
def test_motors_pass(machine, true, nominal, bounds, radius, shape, printed):
    A, B = motor(nominal, machine, printed)
    basis = [motor(nominal + step, machine, printed)[0] - A for step in np.eye(3)]
    result = check_assumptions(
        A,
        B,
        np.diag([1e-7, 1e-7, 1e-6, 1e3]),
        **({"radius": radius} if shape == "ball" else {"basis": basis, "bounds": bounds}),
        dither_frequencies=np.geomspace(3, 100, 16).reshape(4, 4),
        A_true=motor(true, machine, printed)[0],
    )
    assert result.failures == []
    assert "pass" in result.verdict
    assert "no proof" in result.verdict


def test_a_badly_scaled_plant_with_one_input_passes():
    A = INTEGRATOR - 1e12 * SPRING
    result = check_assumptions(A, 1e-9 * FORCE, I2, basis=[SPRING], bounds=[1e11])
    assert result.failures == []


def test_failure_at_the_centre():
    result = check_assumptions(np.diag([-2.0, 1.0]), FORCE, np.diag([1.0, 0.0]), radius=0.1)
    assert "Controllability fails at A_nominal, for the mode at -2" in result.failures[0]
    assert "Observability fails at A_nominal, for the mode at 1" in result.failures[1]
    assert "fail 2" in result.verdict
    assert "no proof" in result.verdict


def test_a_ball_fails_once_it_holds_an_uncontrollable_plant():
    assert not check_assumptions(INTEGRATOR, FORCE, I2, radius=0.99).failures
    assert "at a distance of 1 from" in only_failure(INTEGRATOR, FORCE, I2, radius=1.01)


def test_a_box_fails_between_its_samples():
    # Q sees the speed alone, so the position is unobservable just where the spring is slack.
    plant = (INTEGRATOR - 0.377 * SPRING, FORCE, np.diag([0.0, 1.0]))
    assert not check_assumptions(*plant, basis=[SPRING], bounds=[0.37]).failures
    assert "Observability fails at θ = (0.377)" in only_failure(*plant, basis=[SPRING], bounds=[1])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("n", "m", "pair"), [(2, 1, False), (4, 1, True), (6, 2, False)])
def test_a_planted_hidden_mode_is_found(seed, n, m, pair):
    random = np.random.default_rng(seed)
    A, B = with_hidden_mode(random, n, m, pair)
    basis = random.normal(size=(3, n, n))
    offset = np.tensordot(random.uniform(-0.1, 0.1, 3), basis, 1)
    for plants in ({"radius": np.linalg.norm(offset)}, {"basis": basis, "bounds": [0.1] * 3}):
        uncontrollable = check_assumptions(A + offset, B, np.eye(n), **plants)
        assert uncontrollable.failures[0].startswith("Controllability fails")
        assert uncontrollable == check_assumptions(A + offset, B, np.eye(n), **plants)
    unobservable = only_failure((A + offset).T, np.eye(n), B @ B.T, radius=np.linalg.norm(offset))
    assert unobservable.startswith("Observability fails")


def test_matching_names_the_parameter():
    failure = only_failure(INTEGRATOR, FORCE, I2, basis=[SPRING, INTEGRATOR], bounds=[5, 0.1])
    assert failure.startswith("Matching fails: basis[1]")


@pytest.mark.parametrize(
    ("plants", "offset", "expected"),
    [
        ({"radius": 0.5}, 0.1 * INTEGRATOR, "Matching fails: A_true"),
        ({"radius": 0.5}, 0.7 * SPRING, "it is 0.7 from A_nominal"),
        ({"basis": [SPRING, DAMPER], "bounds": [1, 1]}, SPRING - 2 * DAMPER, "θ[1] = -2 exceeds"),
        ({"basis": [SPRING], "bounds": [1]}, 0.1 * DAMPER, "no θ gives it"),
    ],
)
def test_a_true_plant_that_does_not_fit(plants, offset, expected):
    assert expected in only_failure(INTEGRATOR, FORCE, I2, A_true=INTEGRATOR + offset, **plants)


@pytest.mark.parametrize(
    ("frequencies", "expected"),
    [
        ([], "no dither"),
        (np.empty((2, 0)), "no dither"),
        ([[1, 2], [3, 3]], "inputs [1] is not of order n + 1 = 3"),
        ([[1, 0.1 + 0.2], [0.3, 4]], "share 0.3 rad/s"),
    ],
)
def test_a_dither_that_is_not_rich_enough(frequencies, expected):
    assert expected in only_failure(INTEGRATOR, I2, I2, radius=1, dither_frequencies=frequencies)


def test_the_papers_dither_shares_frequencies():
    A, B = motor((0.03, 0.03, TURN * 62))
    failure = only_failure(A, B, I4, radius=20, dither_frequencies=paper_dither_frequencies(4))
    assert "share 0.8, 1.2, 1.6, 2.4, 3.2, 4.8 rad/s" in failure


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"radius": -1}, "radius"),
        ({"basis": [SPRING]}, "bounds"),
        (
            {"basis": [SPRING], "bounds": [1], "radius": 1},
            "either as radius, or as basis and bounds",
        ),
        ({"basis": [SPRING], "bounds": [-1]}, "bounds"),
        ({"basis": [I4], "bounds": [1]}, "basis"),
        ({"A_true": I4}, "A_true"),
        ({"dither_frequencies": [[1, 2], [3]]}, "dither_frequencies"),
    ],
)
def test_mistakes_name_the_argument(arguments, name):
    with pytest.raises(UserError, match=name):
        check_assumptions(INTEGRATOR, FORCE, I2, **arguments)
