"""Predict the state at the time when a command acts: a Kalman filter and delay compensation."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.numerics import command_queue
from mrarl_ros.numerics.linalg import finite, shifted, solve


class Predictor(Struct):
    """A Kalman filter, and the queue of pending commands."""

    variance: float  # of the sensor noise; zero turns the filter off
    x: Vector
    covariance: Matrix
    sent: Matrix  # a `command_queue`: row 0 acted over the last interval, the rest have yet to act

    def __init__(self, n: int, m: int, delay_steps: int, noise_std: float) -> None:
        """Start with zero commands in the queue."""
        self.variance = noise_std**2
        self.x, self.covariance = np.zeros(n), np.zeros((n, n))
        self.sent = np.zeros((delay_steps + 1, m))


@kernel
def reinitialise(predictor: Predictor, x: Vector) -> None:
    """Set the filter's state to the measurement, and its covariance to the sensor noise's."""
    predictor.x = x
    predictor.covariance = shifted(np.zeros((len(x), len(x))), predictor.variance)


@kernel
def observe(
    predictor: Predictor, Phi: Matrix, Gamma: Matrix, x: Vector, applied: Vector, doubt: float
) -> None:
    """Take one Kalman step. `doubt` is the variance of the process noise, referred to the input."""
    expected = Phi @ predictor.x + Gamma @ applied
    prior = Phi @ predictor.covariance @ Phi.T + doubt * (Gamma @ Gamma.T)
    kalman_gain = solve(shifted(prior.copy(), predictor.variance), prior)  # symmetric
    predictor.x = expected + kalman_gain @ (x - expected)
    predictor.covariance = 0.5 * predictor.variance * (kalman_gain + kalman_gain.T.copy())
    if not finite(predictor.x):
        reinitialise(predictor, x)


@kernel
def predict(predictor: Predictor, Phi: Matrix, Gamma: Matrix) -> Vector:
    """Return the state after the pending commands have acted."""
    x = predictor.x
    for k in range(1, len(predictor.sent)):
        x = Phi @ x + Gamma @ predictor.sent[k]
    return x


@kernel
def record_command(predictor: Predictor, u: Vector) -> None:
    """Append the command that was sent, after its limit, to the queue."""
    command_queue.push(predictor.sent, u)
