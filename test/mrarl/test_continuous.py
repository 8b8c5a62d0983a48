"""The continuous controller, against a reference run, a plain integration and the theorems."""

import functools

import control
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp
from scipy.signal import sawtooth

from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.continuous import ContinuousController, Diverged

I2, I4 = np.eye(2), np.eye(4)
L = np.kron([[0.02645, 0.0257], [0.0257, 0.0264]], I2)
MOTOR_B = np.linalg.inv(L)
SHAPES = [(2, 1), (3, 2), (4, 4)]


def motor(R1, R2):
    rotation = np.kron(2 * np.pi * np.diag([70.8, 70.8 - 62]), [[0, -1], [1, 0]])
    return -MOTOR_B @ (np.kron(np.diag([R1, R2]), I2) + rotation @ L)


def example_1():
    return ContinuousController(motor(0.03, 0.03), MOTOR_B, I4, I4, radius=20)


def scalar(**options):
    return ContinuousController([[-1]], [[1]], [[1]], [[1]], **{"radius": 1, **options})


def distance(matrices, centre):
    return norm(matrices - centre, axis=(-2, -1))


@functools.cache
class Plant:
    """A random plant that meets the matching condition, and that the nominal LQR leaves unstable.

    A dither excites all its directions about equally, so that it is learned within a short run.
    """

    def __init__(self, n, m):
        random = np.random.default_rng([n, m])
        self.Q, self.R = np.diag(random.uniform(1, 2, n)), np.diag(random.uniform(0.5, 1, m))
        self.x0 = random.normal(size=n)
        while True:
            self.B = np.linalg.qr(random.normal(size=(n, m)))[0] * random.uniform(0.7, 1.3, m)
            self.nominal = random.normal(size=(n, n))
            self.A = self.nominal + self.B @ random.normal(size=(m, n))
            self.K0, self.P0, _ = control.lqr(self.nominal, self.B, self.Q, self.R)
            self.K = control.lqr(self.A, self.B, self.Q, self.R)[0]
            gramian = control.lyap(self.A - self.B @ self.K, self.B @ self.B.T)
            unstable = np.linalg.eigvals(self.A - self.B @ self.K0).real.max() > 0.2
            if unstable and np.linalg.cond(gramian) < 4:
                break
        self.offset = norm(self.A - self.nominal)

    def simulate(self, duration, **options):
        defaults = {"radius": 1.3 * self.offset, "dither_amplitude": 1, "lam": 2, "gamma": 10}
        controller = ContinuousController(
            self.nominal, self.B, self.Q, self.R, **defaults | options
        )
        return controller.simulate(self.A, duration, x0=self.x0, output_period=0.01)


def plain_integration(A, times):
    """Integrate Algorithm 1 for Example 1 as it is printed, sharing no code with the package."""
    B, waves = MOTOR_B, 0.4 * np.outer([1, 2, 3, 4], [1, 2, 3, 4])

    def rates(t, y):
        x, xi, zeta, xm = y[:16].reshape(4, 4)
        A_hat, P, Ka = y[16:].reshape(3, 4, 4)
        d = 10 * sawtooth(waves * t, 0.5).sum(axis=1)
        u = -B.T @ P @ x + Ka @ x + d
        eps = A_hat @ xi - (x + zeta)
        dA = -200 * np.outer(eps, xi) / (1 + 1e-3 * norm(xi) * norm(eps))
        dP = 10 * (A_hat.T @ P + P @ A_hat - P @ B @ B.T @ P + I4)
        dKa = -5 * np.outer(B.T @ P @ (x - xm), x) + L @ dA
        dxm = (A_hat - B @ B.T @ P) @ xm + B @ d
        vectors = [A(t) @ x + B @ u, -20 * xi + x, -20 * (x + zeta) - B @ u, dxm]
        return np.vstack([*vectors, dA, dP, dKa]).ravel()

    y0 = np.concatenate([np.zeros(16), motor(0.03, 0.03).ravel(), np.zeros(32)])
    y = solve_ivp(rates, (0, times[-1]), y0, "BDF", times, rtol=1e-9, atol=1e-9).y.T
    return y[:, :4], y[:, 16:32].reshape(-1, 4, 4)


def test_example_1_matches_the_reference_run():
    A = motor(0.036, 0.038)
    run = example_1().simulate(A, 20, output_period=1)
    at = [1, 2, 5, 10, 20]
    K = control.lqr(A, MOTOR_B, I4, I4)[0]
    model_errors = [7.71989, 7.25406, 5.94315, 4.55967, 2.55319]
    gain_errors = [0.0208287, 0.0170598, 0.0143983, 0.0134151, 0.0116364]
    tracking_errors = [1.502e-4, 2.811e-3, 2.01e-5, 8.58e-5, 1.019e-4]
    assert distance(run.A_hat[at], A) == pytest.approx(model_errors, rel=1e-5)
    assert distance(run.gain[at], K) == pytest.approx(gain_errors, rel=1e-4)
    assert norm(run.e[at], axis=1) == pytest.approx(tracking_errors, abs=1e-6)
    assert run.x[-1] == pytest.approx([-5.401033, 3.281301, 6.038352, -3.770694], abs=1e-5)


@pytest.mark.parametrize(
    "A",
    [lambda _: motor(0.021, 0.039), lambda t: motor(0.039 - 0.02 * t, 0.024)],
    ids=["constant", "drifting"],
)
def test_other_resistances_match_a_plain_integration(A):
    run = example_1().simulate(A, 0.7, output_period=0.01)  # past two corners of the dither
    x, A_hat = plain_integration(A, run.time)
    assert np.abs(run.x - x).max() < 1e-3
    assert (distance(run.A_hat, A_hat) < 1e-4 * distance(A_hat, A(0))).all()
    assert distance(run.A_hat[-1], run.A_hat[0]) > 1


@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_the_filter_error_decays_at_rate_lambda(n, m):
    plant = Plant(n, m)
    run = plant.simulate(2, lam=3)
    error = run.xi @ plant.A.T - (run.x + run.zeta)
    assert error == pytest.approx(-np.outer(np.exp(-3 * run.time), plant.x0), abs=1e-5)


@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_the_estimate_stays_in_the_ball_and_in_the_image_of_B(n, m):
    plant = Plant(n, m)
    radius = plant.offset / 4
    free, held = plant.simulate(3), plant.simulate(3, radius=radius)
    assert distance(free.A_hat, plant.nominal).max() > 1.2 * radius
    assert 0.999 * radius < distance(held.A_hat, plant.nominal).max() <= radius
    off_image = np.eye(n) - plant.B @ np.linalg.pinv(plant.B)
    for run in free, held:
        assert np.abs(off_image @ (run.A_hat - plant.A)).max() < 1e-8


def test_the_estimate_leaves_the_surface_when_the_plant_comes_back():
    run = scalar().simulate(lambda t: [[2 if t < 1 else -1.5]], 4)
    assert -1e-3 < run.A_hat[999, 0, 0] <= 0
    assert run.A_hat[-1, 0, 0] == pytest.approx(-1.5, abs=1e-3)


@pytest.mark.parametrize(
    ("n", "m", "critic"), [(2, 1, "flow"), (3, 2, "flow"), (4, 4, "flow"), (3, 2, "algebraic")]
)
def test_the_gain_reaches_the_optimum_from_a_policy_that_does_not_stabilise(n, m, critic):
    plant = Plant(n, m)
    frequencies = np.geomspace(1, 4, (n // 2 + 1) * m).reshape(-1, m)

    def dither(t):
        return 2 * np.sin(frequencies * t).sum(axis=0)

    run = plant.simulate(70, critic=critic, P0=plant.P0, lam=3, dither=dither, tolerance=1e-4)
    assert np.linalg.eigvals(plant.A - plant.B @ run.gain[0]).real.max() > 0
    assert norm(run.gain[-1] - plant.K) < 1e-3 * norm(plant.K)
    assert norm(run.A_hat[-1] - plant.A) < 1e-3 * plant.offset
    assert norm(run.e[-1]) < 1e-3


@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_the_riccati_flow_nears_the_algebraic_solution_as_g_grows(n, m):
    plant = Plant(n, m)
    algebraic = plant.simulate(1, critic="algebraic")
    for A_hat, P in zip(algebraic.A_hat[::20], algebraic.P[::20], strict=True):
        assert P == pytest.approx(control.lqr(A_hat, plant.B, plant.Q, plant.R)[1], abs=1e-9)
    gaps = [
        distance(plant.simulate(1, g=g, P0=plant.P0).P, algebraic.P).max() for g in (10, 100, 1000)
    ]
    assert gaps[0] > 3 * gaps[1] > 15 * gaps[2]


def test_the_input_is_the_gain_and_the_papers_dither():
    run = Plant(3, 2).simulate(3, dither_amplitude=0.5)
    phases = 0.4 * np.multiply.outer(run.time, np.outer([1, 2], [1, 2, 3, 4]))
    d = 0.5 * sawtooth(phases, 0.5).sum(axis=2)
    assert run.u == pytest.approx(d - np.einsum("kij,kj->ki", run.gain, run.x))


def test_initial_values_are_used():
    run = scalar(A_hat0=[[-0.5]], P0=[[2]], K_a0=[[0.25]]).simulate([[-1]], 0.01, x0=[3])
    assert (run.A_hat[0].item(), run.gain[0].item(), run.e[0].item()) == (-0.5, 1.75, 3)


@pytest.mark.parametrize(
    ("duration", "period", "samples"),
    [(2.5, 0.001, 2501), (0.999, 0.001, 1000), (0.3, 0.1, 4), (0.25, 0.1, 4), (1e-9, 1, 2)],
)
def test_blocks_cover_the_run_once(duration, period, samples):
    blocks = list(scalar(dither_amplitude=0).run([[-1]], duration, output_period=period))
    time = np.concatenate([block.time for block in blocks])
    assert time.tolist() == [*(period * np.arange(samples - 1)), duration]
    assert all(len(field) == len(block.time) <= 1000 for block in blocks for field in block)


def test_a_run_that_diverges_yields_what_it_has_and_says_when():
    controller = ContinuousController(-I2, [[0], [1]], I2, [[1]], radius=1, dither_amplitude=0)
    blocks = []
    with pytest.raises(Diverged, match=r"diverged at t = 2\.7") as caught:
        blocks.extend(
            controller.run(np.diag([10, -1]), 100, x0=[1, 0])
        )  # no input reaches the mode
    assert 0 <= caught.value.time - blocks[-1].time[-1] <= 0.001
    assert all(np.isfinite(field).all() for block in blocks for field in block)


def test_a_divergence_that_slows_the_solver_does_not_hang():
    controller = ContinuousController(-I2, [[0], [1]], I2, [[1]], radius=1)
    with pytest.raises(Diverged, match="too fast for min_step"):
        controller.simulate([[30, 0], [1, -1]], 100, x0=[1e4, 0])  # the actor rings ever faster


def test_an_overflow_in_the_plants_own_formula_is_no_divergence():
    run = scalar().simulate(lambda t: [[-1 - 0.5 / (1 + np.exp(1e4 * (0.2 - t)))]], 0.3)
    assert run.time[-1] == 0.3


def test_an_overflow_counts_as_divergence():
    blocks = scalar().run([[-1]], 1, x0=[1e200])
    with pytest.raises(Diverged, match="solver failed"):
        list(blocks)


@pytest.mark.parametrize(
    "options",
    [
        {"radius": 0},
        {"lam": -1},
        {"gamma": float("nan")},
        {"critic": "exact"},
        {"dither": [1]},
        {"A_hat0": [[0.5]]},
        {"P0": [[-1]]},
        {"K_a0": [1, 2]},
        {"tolerance": 0.1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_wrong_setting_is_named(options):
    with pytest.raises(UserError, match=f"^{next(iter(options))} "):
        scalar(**options)


def test_other_mistakes_are_named():
    with pytest.raises(UserError, match="image of B"):
        ContinuousController(-I2, [[0], [1]], I2, [[1]], radius=2, A_hat0=0 * I2)
    with pytest.raises(UserError, match="critic 'algebraic'"):
        ContinuousController([[0]], [[1]], [[0]], [[1]], radius=1, critic="algebraic")
    with pytest.raises(UserError, match=r"^A must have shape"):
        scalar().run(I2, 1)
    with pytest.raises(UserError, match=r"^duration"):
        scalar().run([[-1]], 0)
    with pytest.raises(UserError, match=r"^x0"):
        scalar().run([[-1]], 1, x0=[1, 2])
    with pytest.raises(UserError, match=r"^A\(0\.\d+\) must be finite"):
        scalar().simulate(lambda t: [[-1 if t < 0.5 else np.nan]], 1)
    with pytest.raises(UserError, match=r"^dither\(0\) must have shape"):
        scalar(dither=lambda _: [1, 2]).simulate([[-1]], 1)
