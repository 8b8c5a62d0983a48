"""From the measured state to the state that a command will meet: noise filter and delay."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.numerics.linalg import finite, shifted, solve


class Predictor(Struct):
    """A Kalman filter, and the commands that are on their way."""

    variance: float  # of the sensor noise; zero turns the filter off
    x: Vector
    covariance: Matrix
    sent: Matrix  # oldest first: row 0 acted over the last interval, the others have yet to act

    def __init__(self, n: int, m: int, delay_steps: int, noise_std: float) -> None:
        """Start with nothing sent."""
        self.variance = noise_std**2
        self.x, self.covariance = np.zeros(n), np.zeros((n, n))
        self.sent = np.zeros((delay_steps + 1, m))


@kernel
def believe(predictor: Predictor, x: Vector) -> None:
    """Take the measurement as it is."""
    predictor.x = x
    predictor.covariance = shifted(np.zeros((len(x), len(x))), predictor.variance)


@kernel
def observe(
    predictor: Predictor, Phi: Matrix, Gamma: Matrix, x: Vector, applied: Vector, doubt: float
) -> None:
    """Take one Kalman step. `doubt` is the variance of the model's error, as an input."""
    expected = Phi @ predictor.x + Gamma @ applied
    prior = Phi @ predictor.covariance @ Phi.T + doubt * (Gamma @ Gamma.T)
    weight = solve(shifted(prior.copy(), predictor.variance), prior)  # symmetric
    predictor.x = expected + weight @ (x - expected)
    predictor.covariance = 0.5 * predictor.variance * (weight + weight.T.copy())
    if not finite(predictor.x):
        believe(predictor, x)


@kernel
def predict(predictor: Predictor, Phi: Matrix, Gamma: Matrix) -> Vector:
    """Roll the state forward through the commands that are sent and not yet acting."""
    x = predictor.x
    for k in range(1, len(predictor.sent)):
        x = Phi @ x + Gamma @ predictor.sent[k]
    return x


@kernel
def remember(predictor: Predictor, u: Vector) -> None:
    """Note the command that was sent, after its limit."""
    sent = predictor.sent
    for k in range(len(sent)):
        for i in range(len(u)):
            sent[k, i] = sent[k + 1, i] if k + 1 < len(sent) else u[i]
