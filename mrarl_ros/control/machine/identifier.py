"""The identifier: a Kalman filter over the parameters, which measures the voltage equation.

Both sides of the equation pass one low-pass, a fast one while the voltage moves and a slow one
while it does not. A steady load fixes four combinations of the parameters, and ripple would push
the others about. So it counts in full only while it leaves a clear residual.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.model import LM, N_THETA, R1, R2, SAG, SPEED
from mrarl_ros.control.machine.prior import Prior
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import N_INPUTS
from mrarl_ros.dfim.space_vectors import clip, each, split, square
from mrarl_ros.numerics.kalman import correct
from mrarl_ros.numerics.linalg import finite, outer, squared

FAST, SLOW = 2.8, 0.06  # the low-passes: in units of the rating's pace, and in s
MEMORY = 0.1  # s, of the residual's mean square
BIAS = 0.2  # share of a lasting residual that counts as noise; more would make the filter deaf
DISTRUST = 2.0  # factor on that noise, which is far from white
LIVELY = 4.0  # the voltage moves when its swing has this many times the noise's power
CLEAR, IDLE = 0.01, 20.0  # a steady residual below that share of it is distrusted this much more
YOUTH = 0.5  # s in which the doubt comes back, as the first slopes were taken far from the truth
EAGER = 1.0  # s in which all data count as lively
STRIDE, CURVE = 0.05, 0.04  # a move of s that is no noise; the share of Lm in doubt after one of 1
# A residual above this share of the rated voltage is sensor noise, which the slow low-pass removes.
# Haste lets R1 pass for the stator's dead time, of which there is none on the grid.
CEILING, CEILING_ON_GRID = 0.01, 0.005


class Filtered(Struct):
    """The voltage equation through a low-pass."""

    time_constant: float
    X: Matrix
    residual: Vector
    v: Vector

    def __init__(self, time_constant: float) -> None:
        """Start empty."""
        self.time_constant, self.X = time_constant, np.zeros((N_THETA, N_INPUTS))
        self.residual = self.v = np.zeros(N_INPUTS)


class Identifier(Struct):
    """The estimate and its covariance."""

    rating: Rating
    prior: Prior
    theta: Vector
    C: Matrix
    fast: Filtered
    slow: Filtered
    sigma1: float  # V²: the mean square of each winding's fast residual
    sigma2: float
    doubt: Matrix  # V²: what C means for the voltage of the last interval
    age: float  # s that it has learned for
    saturation: float  # the model's s, when the curve was last put in doubt

    def __init__(self, rating: Rating, prior: Prior) -> None:
        """Start from the prior."""
        self.rating, self.prior = rating, prior
        self.fast, self.slow = Filtered(FAST * rating.pace), Filtered(SLOW)
        self.theta, self.C = prior.theta, np.diag(prior.deviation**2)
        self.sigma1 = self.sigma2 = (0.01 * rating.volts) ** 2
        self.doubt = self.sigma1 * np.eye(N_INPUTS)


@kernel
def forget(identifier: Identifier) -> None:
    """Go back to the prior."""
    prior = identifier.prior
    identifier.theta, identifier.age = prior.theta, 0.0
    identifier.sigma1 = identifier.sigma2 = (0.01 * identifier.rating.volts) ** 2
    for k in range(N_THETA):
        reopen(identifier, k, prior.deviation[k])
    for low_pass in (identifier.fast, identifier.slow):
        low_pass.X, low_pass.residual = 0.0 * low_pass.X, np.zeros(N_INPUTS)


@kernel
def reopen(identifier: Identifier, k: int, deviation: float) -> None:
    """Give one parameter this deviation, and no tie to the others."""
    for j in range(N_THETA):
        identifier.C[k, j] = identifier.C[j, k] = 0.0
    identifier.C[k, k] = deviation**2


@kernel
def explore(identifier: Identifier, s: float) -> None:
    """Doubt the saturation curve as the flux moves along it, since its shape is only our guess."""
    moved = abs(s - identifier.saturation)
    if moved > STRIDE:
        identifier.saturation = s
        for k in (LM, SAG):
            _loosen(identifier, k, (CURVE * identifier.theta[LM]) ** 2 * moved)


@kernel
def pin(identifier: Identifier, k: int, value: float) -> None:
    """Move one parameter, and the others along with it, so that the data still fit."""
    C, theta = identifier.C, identifier.theta
    if C[k, k] > 0.0:
        _move(identifier, (value - theta[k]) / C[k, k] * C[k])
    theta[k] = value


@kernel
def fix(identifier: Identifier, k: int, value: float) -> None:
    """Take one parameter as known."""
    pin(identifier, k, value)
    C = identifier.C
    if C[k, k] > 0.0:
        identifier.C = C - 1 / C[k, k] * outer(C[k], C[k])
    reopen(identifier, k, 0.0)


@kernel
def listen(identifier: Identifier, X: Matrix, residual: Vector, v: Vector, h: float) -> None:
    """Filter one interval's equation, and note how well it holds."""
    for low_pass in (identifier.fast, identifier.slow):
        share = 1 - math.exp(-h / low_pass.time_constant)
        low_pass.X = low_pass.X + share * (X - low_pass.X)
        low_pass.residual = low_pass.residual + share * (residual - low_pass.residual)
        low_pass.v = low_pass.v + share * (v - low_pass.v)
    share, least = min(h / MEMORY, 0.2), (1e-4 * identifier.rating.volts) ** 2
    r1, r2 = split(identifier.fast.residual - (1 - BIAS) * identifier.slow.residual)
    identifier.sigma1 += share * (square(r1) + least - identifier.sigma1)
    identifier.sigma2 += share * (square(r2) + least - identifier.sigma2)
    identifier.doubt = X.T.copy() @ (identifier.C @ X)


@kernel
def identify(identifier: Identifier, h: float, speed_walk: float) -> None:
    """Move the estimate by what `listen` has heard, within its bounds."""
    prior, fast, slow = identifier.prior, identifier.fast, identifier.slow
    _age(identifier, h, speed_walk)

    sigma = identifier.sigma1 + identifier.sigma2
    calm = _below(squared(fast.v - slow.v), LIVELY * sigma) * (identifier.age > EAGER)
    X = fast.X + calm * (slow.X - fast.X)
    residual = fast.residual + calm * (slow.residual - fast.residual)
    repeats = DISTRUST * 2 * fast.time_constant / h  # samples that tell the same
    repeats *= 1 + IDLE * calm * _below(squared(slow.residual), CLEAR * sigma)
    ceiling = identifier.rating.volts * (CEILING_ON_GRID if identifier.rating.grid else CEILING)
    repeats /= 1 + calm * sigma / (2 * ceiling**2)
    noise = repeats * each(complex(identifier.sigma1), complex(identifier.sigma2))
    move, C = correct(identifier.C, X, noise, residual)
    if finite(move) and finite(C):
        identifier.C = C
        _move(identifier, move)

    theta = identifier.theta
    for k in range(N_THETA):
        if not prior.low[k] <= theta[k] <= prior.high[k]:
            pin(identifier, k, clip(theta[k], prior.low[k], prior.high[k]))
    for k in range(N_THETA):
        theta[k] = clip(theta[k], prior.low[k], prior.high[k])


@kernel
def _age(identifier: Identifier, h: float, speed_walk: float) -> None:
    """Let each parameter's doubt grow over an interval."""
    prior, C = identifier.prior, identifier.C
    identifier.age += h
    for k in range(N_THETA):
        walk = speed_walk if k == SPEED else prior.walk[k]
        if k in (R1, R2):  # heat moves them by a share of what they are
            walk *= max(1.0, identifier.theta[k] / prior.theta[k])
        if identifier.age < YOUTH and C[k, k] > 0.0:
            walk = max(walk, prior.deviation[k])
        _loosen(identifier, k, walk**2 * h)


@kernel
def _loosen(identifier: Identifier, k: int, variance: float) -> None:
    """Add to one parameter's doubt, which never outgrows the prior's."""
    room = identifier.prior.deviation[k] ** 2 - identifier.C[k, k]
    identifier.C[k, k] += max(0.0, min(variance, room))


@kernel
def _below(value: float, level: float) -> float:
    """Return a smooth switch: 1 well below the level, and 0 well above it."""
    return 1 / (1 + (value / level) ** 2)


@kernel
def _move(identifier: Identifier, move: Vector) -> None:
    identifier.theta = identifier.theta + move
    for low_pass in (identifier.fast, identifier.slow):
        low_pass.residual = low_pass.residual - low_pass.X.T.copy() @ move
