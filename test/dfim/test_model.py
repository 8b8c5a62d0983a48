"""The motor model against the paper and gym-electric-motor."""

from math import tau

import control
import numpy as np
import pytest
import scipy.integrate

from mrarl_ros.dfim.model import Motor
from mrarl_ros.dfim.records import TRUTH
from support import truth
from support.runs import build, run
from support.truth import I4, LOAD, PAPER, TRUE

MOTOR = Motor(**PAPER, pole_pairs=3)


def test_agrees_with_gym_electric_motor():
    motors = pytest.importorskip("gym_electric_motor.physical_systems.electric_motors")
    L1, L2, Lm, omega_0 = PAPER.values()
    theirs = motors.DoublyFedInductionMotor(
        motor_parameter={
            "p": 3, "l_m": Lm, "l_sigs": L1 - Lm, "l_sigr": L2 - Lm, "r_s": TRUE[0], "r_r": TRUE[1]
        }
    )  # fmt: skip
    # Their state is the stator current and the rotor flux, in a frame that stands still.
    to_theirs = np.kron([[1, 0], [Lm, L2]], np.eye(2))
    frame = omega_0 * np.kron(np.eye(2), [[0, -1], [1, 0]])
    for x, u in 30 * np.random.default_rng(0).standard_normal((10, 2, 4)):
        state = np.append(to_theirs @ x, 0.0)
        rate = theirs.electrical_ode(state, u.reshape(2, 2), TRUE[2] / 3)[:4]
        wanted = np.linalg.solve(to_theirs, rate) - frame @ x
        assert truth.relative(MOTOR.A(TRUE) @ x + MOTOR.B @ u, wanted) < 1e-10
        assert truth.relative(truth.printed()[0] @ x + MOTOR.B @ u, wanted) > 1e-2
        assert MOTOR.torque(x) == pytest.approx(theirs.torque(state))


def test_the_printed_model_is_the_papers_matrix():
    A = Motor(**PAPER, pole_pairs=3, model="printed").A(TRUE)
    np.testing.assert_allclose(A, truth.printed()[0], atol=1e-8)
    assert np.linalg.eigvals(A).real.max() == pytest.approx(233.377, abs=1e-3)


def test_published_gain_and_radii():
    gain = control.lqr(MOTOR.A(TRUE), MOTOR.B, I4, I4)[0]
    np.testing.assert_allclose(gain[0], [5.365, 3.620, 4.417, 3.719], atol=1e-3)
    assert MOTOR.radius([0.01, 0.01, 0]) == pytest.approx(19.51, abs=0.01)
    assert MOTOR.radius(truth.BOUNDS) == pytest.approx(4805.3, abs=0.1)


def test_torque_and_flux_become_currents():
    x = MOTOR.currents(torque=-40, flux=0.6)
    assert MOTOR.torque(x) == pytest.approx(-40)
    np.testing.assert_allclose((MOTOR.L @ x)[:2], [0.6, 0], atol=1e-12)
    with pytest.raises(ValueError, match="needs a flux above zero"):
        MOTOR.currents(torque=1, flux=0)


def test_a_machine_without_leakage_is_refused():
    with pytest.raises(ValueError, match=r"motor\.Lm"):
        Motor(1, 4, 2, 0, 1)


@pytest.mark.parametrize("delay", [0, 2])
def test_the_plant_steps_as_an_ode_solver_does(delay):
    _, plant = build(plant={"delay_steps": delay, "initial_state": list(LOAD)})
    (A, B), x = truth.physical(), LOAD
    commands = 20 * np.random.default_rng(1).standard_normal((6, 4))
    for command, acting in zip(commands, [np.zeros(4)] * delay + list(commands), strict=False):
        plant.receive(plant.rig.stamp, command)
        plant.advance()
        x = scipy.integrate.solve_ivp(
            lambda _, x, u: A @ x + B @ u, (0, 1e-3), x, args=(acting,), rtol=1e-11, atol=1e-11
        ).y[:, -1]
        np.testing.assert_allclose(plant.rig.signals, [*x, *acting], atol=1e-7)


@pytest.mark.parametrize(
    ("law", "hot"),
    [("paper", TRUE[:2] + 4.041e-3 * 80), ("copper", TRUE[:2] * (1 + 4.041e-3 * 80))],
)
def test_heating_and_speed_follow_their_sigmoids(law, hot):
    result = run("drift", plant={"drift.resistance_law": law})
    heat, speed = (1 / (1 + np.exp((c - result.times) / s)) for c, s in ((10, 1.5), (5, 0.3)))
    wanted = TRUE + np.column_stack([np.outer(heat, hot - TRUE[:2]), tau * 20 * speed])
    np.testing.assert_allclose(TRUTH.group(result.truths, "parameters"), wanted)
    np.testing.assert_allclose(TRUTH.column(result.truths, "motor", "temperature"), 20 + 80 * heat)
    np.testing.assert_allclose(
        TRUTH.column(result.truths, "motor", "torque"), MOTOR.torque(result.x)
    )


def test_noise_and_faults_have_their_size_and_repeat_with_the_seed():
    def observe(seed):
        faults = {"faults.dropped_states": 0.1, "faults.jitter": 0.05, "faults.late_commands": 0.2}
        _, plant = build(plant={"noise_std": 0.5, "seed": seed, **faults})
        rig, rows = plant.rig, []
        for k in range(4500):
            plant.receive(rig.stamp, np.full(4, 1e-6 * k))
            plant.advance()
            late = round(rig.u[0] * 1e6) < k - 1
            rows.append([rig.signals[0] - rig.x[0], rig.stamp / 1e6 - rig.k, rig.visible, late])
        return np.array(rows)

    noise, jitter, visible, late = observe(1).T
    found = [noise.std(), jitter.std(), 1 - visible.mean(), late.mean()]
    np.testing.assert_allclose(found, [0.5, 0.05, 0.1, 0.2], rtol=0.1)
    assert np.array_equal(observe(1)[:, 0], noise)
    assert not np.array_equal(observe(2)[:, 0], noise)


def test_the_converters_watchdog_clears_a_stale_command():
    _, plant = build(plant={"watchdog": 0.05})
    plant.receive(0, np.ones(4))
    applied = []
    for _ in range(100):
        plant.advance()
        applied.append(plant.rig.signals[4])
    assert applied == [0] + [1] * 50 + [0] * 49
