"""The observer and the actor: the true currents, and the voltage that the model misses.

    x⁺ = Phi x + Gamma (v + w + Ka x - dead time(x, q))        y = x + o
    w⁺ = w        o⁺ = e^(-jΩh) o        q⁺ = e^(6jΩh) q

w is the integral action. The sensors' offsets o stand still in each winding, so they turn
backwards in our frame. q is the phase of the dead time's `ripple`. The actor takes over the part of
w that goes with the currents.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.model import DEAD1, DEAD2, Model, dead_time, frames
from mrarl_ros.control.machine.ripple import bounded, ripple, ripple_slope
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.dfim.space_vectors import each, join, split
from mrarl_ros.numerics.kalman import correct
from mrarl_ros.numerics.linalg import finite, outer, shifted, squared
from mrarl_ros.numerics.sampling import hold

X, W, OFFSET, Q, SIZE = range(0, 5 * N_STATES, N_STATES)  # where each part starts in P

# What the model cannot foresee in one interval: a share of the dead time, and of the rated voltage.
RAGGED, LEAST = 0.05, 3e-4
# How far each slow state may wander in a second: w in those volts, o in rated currents, and q.
# The last must cover an error of the speed, which it sees six times.
W_WALK, OFFSET_WALK, Q_WALK = 4.0, 1e-4, 1.2
Q_MEMORY = 5.0  # s; at no slip q looks like w, and must not stay
FIRST = 0.005  # deviation of w and o at the start, as a share of the ratings
SHARE, LEAK = 0.05, 0.005  # per sample: of w's correction that the actor takes, and of Ka


class Observer(Struct):
    """The state of a Kalman filter, and the adaptive gain."""

    x: Vector
    w: Vector
    offset: Vector
    q: Vector  # the phase of the dead time's harmonics
    correction: Vector  # the last one of w
    P: Matrix
    Ht: Matrix
    acting: bool  # the actor
    K_a: Matrix

    def __init__(self, *, actor: bool) -> None:
        """Start with nothing seen."""
        self.x = self.w = self.offset = self.q = self.correction = np.zeros(N_STATES)
        self.P, self.Ht = np.zeros((SIZE, SIZE)), np.zeros((SIZE, N_STATES))
        self.Ht[X:W] = self.Ht[OFFSET:Q] = np.eye(N_STATES)
        self.acting, self.K_a = actor, np.zeros((N_STATES, N_STATES))


@kernel
def missing(observer: Observer, x: Vector) -> Vector:
    """Return the voltage that acts beside the applied one, for all that the model knows."""
    return observer.w + observer.K_a @ x


@kernel
def disturbance(observer: Observer, model: Model, x: Vector, start: float, h: float) -> Vector:
    """Return all that acts beside the linear model, over an interval h that begins at `start`.

    That is the missing voltage, the dead time, and what the shaft will have gained in speed.
    """
    gained = join(0j, 1j * model.acceleration * (start + h / 2) * split(model.L @ x)[1])
    lost = dead_time(model, x) + ripple(model, x, observer.q, start, h)
    return missing(observer, x) + gained - lost


@kernel
def believe(observer: Observer, model: Model, y: Vector) -> None:
    """Take the currents as they are measured. The offsets have turned by an unknown angle."""
    rating = model.rating
    observer.x, observer.offset, observer.P = y, np.zeros(N_STATES), np.zeros((SIZE, SIZE))
    observer.q = observer.correction = np.zeros(N_STATES)
    offset = (FIRST * rating.current) ** 2
    for k in range(N_STATES):
        observer.P[X + k, X + k] = rating.noise**2 + offset
        observer.P[W + k, W + k] = (FIRST * rating.volts) ** 2
        observer.P[OFFSET + k, OFFSET + k] = offset
        observer.P[Q + k, Q + k] = 0.5
        observer.P[X + k, OFFSET + k] = observer.P[OFFSET + k, X + k] = -offset


@kernel
def observe(
    observer: Observer, model: Model, y: Vector, v: Vector, h: float, doubt: Matrix
) -> None:
    """Step over an interval h under the voltage v, whose covariance is `doubt`, and measure y."""
    _foresee(observer, model, v, h, doubt)
    rating, x, offset = model.rating, observer.x, observer.offset
    noise = complex(rating.noise**2)
    move, observer.P = correct(observer.P, observer.Ht, each(noise, noise), y - x - offset)
    if not (finite(move) and finite(observer.P)):
        observer.w, observer.K_a = np.zeros(N_STATES), np.zeros((N_STATES, N_STATES))
        believe(observer, model, y)
        return
    observer.x, observer.offset = x + move[X:W], offset + move[OFFSET:Q]
    observer.q, observer.correction = bounded(observer.q + move[Q:SIZE]), move[W:OFFSET]
    observer.w = observer.w + observer.correction
    if observer.acting:
        _adapt(observer, move[W:OFFSET], rating.current)


@kernel
def _foresee(observer: Observer, model: Model, v: Vector, h: float, doubt: Matrix) -> None:
    rating, theta, x = model.rating, model.theta, observer.x
    Phi, Gamma = model.Phi, model.Gamma
    if abs(h - rating.h) > 1e-3 * rating.h:
        Phi, Gamma = hold(model.A, model.B, h)
    (omega1, omega2), kept = frames(theta), math.exp(-h / Q_MEMORY)
    backwards = each(cmath.rect(1.0, -omega1 * h), cmath.rect(1.0, -omega2 * h))
    sixfold = each(cmath.rect(kept, 6 * omega1 * h), cmath.rect(kept, 6 * omega2 * h))

    top = np.zeros((N_STATES, SIZE))
    _add(top, X, X, Phi + Gamma @ observer.K_a)
    _add(top, X, W, Gamma)
    _add(top, X, Q, -1.0 * (Gamma @ ripple_slope(model, x, h)))
    FP = _transition(top, backwards, sixfold, observer.P)
    P = _transition(top, backwards, sixfold, FP.T.copy())
    ragged = RAGGED**2 * each(complex(theta[DEAD1] ** 2), complex(theta[DEAD2] ** 2))
    unknown = shifted(ragged + doubt, (LEAST * rating.volts) ** 2)
    _add(P, X, X, Gamma @ unknown @ Gamma.T.copy())
    _add(P, W, W, W_WALK**2 * h * unknown)
    for k in range(N_STATES):
        P[OFFSET + k, OFFSET + k] += (OFFSET_WALK * rating.current) ** 2 * h
        P[Q + k, Q + k] += Q_WALK**2 * h

    observer.x = Phi @ x + Gamma @ (v + disturbance(observer, model, x, 0.0, h) - model.rest)
    observer.offset, observer.q, observer.P = backwards @ observer.offset, sixfold @ observer.q, P


@kernel
def _transition(top: Matrix, offset_block: Matrix, q_block: Matrix, M: Matrix) -> Matrix:
    """Return FM. Below its `top` rows the transition matrix F is diag(I, offset_block, q_block)."""
    FM = np.empty(M.shape)
    FM[X:W], FM[W:OFFSET] = top @ M, M[W:OFFSET]
    FM[OFFSET:Q], FM[Q:SIZE] = offset_block @ M[OFFSET:Q], q_block @ M[Q:SIZE]
    return FM


@kernel
def _adapt(observer: Observer, correction: Vector, current: float) -> None:
    """Credit a share of w's correction to the currents, and leak. w + Ka x stays as it is."""
    x = observer.x
    rate = SHARE / (current**2 + SHARE * squared(x))
    change = rate * outer(correction, x) - LEAK * observer.K_a
    observer.K_a, observer.w = observer.K_a + change, observer.w - change @ x


@kernel
def _add(M: Matrix, top: int, left: int, block: Matrix) -> None:
    for i in range(N_STATES):
        for j in range(N_STATES):
            M[top + i, left + j] += block[i, j]
