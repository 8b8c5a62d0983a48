"""Balance a pole on a cart whose friction is unknown, and learn the optimal gain meanwhile.

The plant is unstable, with four states and one input. Run: python examples/cart_pole.py
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, solve_discrete_are

from mrarl_ros import Controller

Array = NDArray[np.float64]

# x = (position, angle, speed, angular speed) of a 1 kg cart with 0.2 kg on a 0.5 m pole; u = force.
A_NOMINAL = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, -1.96, 0, 0], [0, 23.5, 0, 0]])
B = np.array([[0.0], [0.0], [1.0], [-2.0]])
Q, R = np.eye(4), np.eye(1)
PERIOD, DURATION = 0.01, 60.0  # s

# Unknown to the controller: friction, and a cable that pulls the cart back. Both act where
# the force does, as the paper's matching assumption requires.
A_TRUE = A_NOMINAL + B @ np.array([[-1.5, 0.0, -2.0, 0.0]])


def zero_order_hold(A: Array, time: float) -> Array:
    """Return the transition matrix of (x, u) over this time, with u constant."""
    return np.asarray(expm(time * np.block([[A, B], [np.zeros((1, 5))]])))


def optimal_gain(A: Array) -> Array:
    """Return the sampled-data LQR gain, by quadrature of the cost and SciPy's Riccati solver."""
    weight = np.block([[Q, np.zeros((4, 1))], [np.zeros((1, 4)), R]])
    nodes, node_weights = np.polynomial.legendre.leggauss(5)
    transitions = np.array([zero_order_hold(A, PERIOD * (node + 1) / 2) for node in nodes])
    C = np.einsum("k,kji,jl,klm->im", PERIOD / 2 * node_weights, transitions, weight, transitions)
    C = (C + C.T) / 2
    Phi, Gamma = np.hsplit(zero_order_hold(A, PERIOD)[:4], [4])
    P = solve_discrete_are(Phi, Gamma, C[:4, :4], C[4:, 4:], s=C[:4, 4:])
    return np.linalg.solve(C[4:, 4:] + Gamma.T @ P @ Gamma, C[4:, :4] + Gamma.T @ P @ Phi)


def main() -> None:
    """Run the loop, and print how far the gain is from the optimum."""
    controller = Controller(
        A_NOMINAL, B, Q, R,
        radius=8.0, sample_period=PERIOD, state_scale=1.0, dither_amplitude=0.5, delay_steps=0,
    )  # fmt: skip
    optimum, plant = optimal_gain(A_TRUE), zero_order_hold(A_TRUE, PERIOD)[:4]
    x = np.array([0.0, 0.1, 0.0, 0.0])
    for k in range(round(DURATION / PERIOD) + 1):
        if k % round(10 / PERIOD) == 0:
            error = np.linalg.norm(controller.gain - optimum) / np.linalg.norm(optimum)
            print(f"t = {k * PERIOD:2.0f} s   angle {x[1]:+.3f} rad   gain error {error:.1e}")
        x = plant @ np.append(x, controller.step(x))
    print("learned gain:", controller.gain.round(4))
    print("optimal gain:", optimum.round(4))


if __name__ == "__main__":
    main()
