"""The motor and its optimal gain, worked out with none of the package's code."""

from math import tau
from pathlib import Path

import numpy as np
import scipy.integrate
import scipy.linalg

CURRENTS = ["i1u", "i1v", "i2u", "i2v"]
VOLTAGES = ["u1u", "u1v", "u2u", "u2v"]
PAPER = {"L1": 0.02645, "L2": 0.0264, "Lm": 0.0257, "omega_0": tau * 70.8}
TRUE = np.array([0.036, 0.038, tau * 62])
NOMINAL, BOUNDS = np.array([0.2, 0.2, tau * 70]), np.array([0.18, 0.18, tau * 15])
LOAD = np.array([20.0, -30.0, -5.0, 32.0])
I4 = np.eye(4)
CHECKPOINT = Path(__file__).parents[1] / "data" / "checkpoint_v1.json"  # of the true motor


def physical(parameters=TRUE, machine=PAPER):
    """Return A and B from the voltage equations u = R i + flux' + j omega flux."""
    (R1, R2, omega_r), (L1, L2, Lm, omega_0) = parameters, machine.values()
    L = np.array([[L1, 0, Lm, 0], [0, L1, 0, Lm], [Lm, 0, L2, 0], [0, Lm, 0, L2]])
    slip = omega_0 - omega_r
    turn = scipy.linalg.block_diag([[0, -omega_0], [omega_0, 0]], [[0, -slip], [slip, 0]])
    return -np.linalg.solve(L, np.diag([R1, R1, R2, R2]) + turn @ L), np.linalg.inv(L)


def printed(parameters=TRUE, machine=PAPER):
    """Return A and B entry by entry, as the paper prints them."""
    (R1, R2, omega_r), (L1, L2, Lm, omega_0) = parameters, machine.values()
    det = L1 * L2 - Lm**2
    a, b, b12 = det * omega_0, Lm**2 * omega_r, L1 * L2 * omega_r
    b1, b2 = L1 * Lm * omega_r, L2 * Lm * omega_r
    A = [
        [-L2 * R1, -a + b, Lm * R2, b2],
        [a - b, -L2 * R1, -b2, -Lm * R2],
        [Lm * R1, -b1, -L1 * R2, -a - b12],
        [b1, Lm * R1, a + b12, -L1 * R2],
    ]
    return np.array(A) / det, physical(parameters, machine)[1]


def basis(model=physical, machine=PAPER):
    return np.array([model(unit, machine)[0] - model((0, 0, 0), machine)[0] for unit in np.eye(3)])


def hold(A, B, h):
    n, m = B.shape
    E = scipy.linalg.expm(h * np.block([[A, B], [np.zeros((m, n + m))]]))
    return E[:n, :n], E[:n, n:]


def sampled_lqr(A, B, Q, R, h):
    """Return the gain, from the cost of an interval by quadrature, and python-control."""
    import control  # only here, as rosdep cannot install it

    n = len(A)

    def integrand(t):
        F = np.hstack(hold(A, B, t))
        return F.T @ Q @ F + scipy.linalg.block_diag(0 * Q, R)

    C = scipy.integrate.quad_vec(integrand, 0, h, epsrel=1e-12)[0]
    C = (C + C.T) / 2
    return control.dlqr(*hold(A, B, h), C[:n, :n], C[n:, n:], C[:n, n:])[0]


def relative(found, wanted):
    return np.linalg.norm(np.asarray(found) - wanted) / np.linalg.norm(wanted)


def close_loop(controller, A, B, h, seconds, delay=1, x0=None, reference=None):
    """Run a controller on an exact plant, and return the states."""
    Phi, Gamma = hold(A, B, h)
    x = np.zeros(len(A)) if x0 is None else np.array(x0, float)
    pending, states = [np.zeros(B.shape[1])] * delay, []
    for _ in range(round(seconds / h)):
        states.append(x)
        pending.append(controller.step(x, reference=reference))
        x = Phi @ x + Gamma @ pending.pop(0)
    return np.array(states)


def random_voltage_run(samples, h=1e-3, volts=10.0, seed=0):
    """Return rows of four currents and the four voltages that led to them."""
    Phi, Gamma = hold(*physical(), h)
    u = volts * np.random.default_rng(seed).standard_normal((samples, 4))
    x = np.zeros((samples, 4))
    for k in range(1, samples):
        x[k] = Phi @ x[k - 1] + Gamma @ u[k]
    return np.hstack([x, u])
