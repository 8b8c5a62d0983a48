"""The observer and the actor: the true currents, and the disturbance that the model misses.

    x⁺ = Phi x + Gamma (v + w + Ka x - dead time(x, q))        y = x + o
    w⁺ = w        o⁺ = e^(-jΩh) o        q⁺ = e^(6jΩh) q

It is a Kalman filter with covariance P. The disturbance voltage w is the integral action. The
sensors' offsets o stand still in each winding, so they turn backwards in the dq frame. The filter
estimates the rotor's only at a start from rest; after that it is given (see `rotor_offset`). q is
the phase of the `dead_time_harmonics`. The actor takes over the part of w that goes with x.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.covariance import add_phase_noise, condition
from mrarl_ros.control.machine.dead_time_harmonics import (
    harmonic_slope,
    harmonic_voltage,
    limit_harmonic_phase,
)
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.dfim.space_vectors import abs_squared, diagonal_matrix, join, split
from mrarl_ros.numerics.kalman import correct
from mrarl_ros.numerics.linalg import finite, outer, shifted, squared
from mrarl_ros.numerics.sampling import zero_order_hold

X, W, OFFSET, Q, SIZE = range(0, 5 * N_STATES, N_STATES)  # where each part starts in P

# The error of the model's voltage over one interval: shares of the dead time and the rated voltage.
DEAD_TIME_NOISE, LEAST_VOLTAGE_NOISE = 0.05, 3e-4
# Process noise, as the deviation gained in a second: of w in those volts, of o in rated currents,
# and of q. The last must cover an error of the speed, which it sees six times.
W_PROCESS_NOISE, OFFSET_PROCESS_NOISE, Q_PROCESS_NOISE = 4.0, 3e-4, 1.2
Q_MEMORY = 5.0  # s in which q decays; at no slip it cannot be told from w
INITIAL_W = 0.005  # its deviation, as a share of the rated voltage
ACTOR_SHARE, ACTOR_LEAK = 0.05, 0.005  # per sample: of w's correction that Ka takes, and of Ka


class Observer(Struct):
    """The state of a Kalman filter, and the adaptive gain."""

    x: Vector
    w: Vector
    offset: Vector
    q: Vector  # the phase of the dead time's harmonics
    correction: Vector  # the last one of w
    P: Matrix
    Ht: Matrix
    age: float  # s since the offsets were last unknown
    has_rotor_offset: bool  # it estimates that too
    actor_enabled: bool  # Ka is adapted
    K_a: Matrix

    def __init__(self, *, actor: bool) -> None:
        """Start with nothing seen."""
        self.x = self.w = self.offset = self.q = self.correction = np.zeros(N_STATES)
        self.P, self.Ht = np.zeros((SIZE, SIZE)), np.zeros((SIZE, N_STATES))
        self.Ht[X:W] = self.Ht[OFFSET:Q] = np.eye(N_STATES)
        self.actor_enabled, self.K_a = actor, np.zeros((N_STATES, N_STATES))


@kernel
def disturbance_estimate(observer: Observer, x: Vector) -> Vector:
    """Return the voltage that acts beside the applied one, and that the model does not contain."""
    return observer.w + observer.K_a @ x


@kernel
def disturbance(observer: Observer, model: m.Model, x: Vector, start: float, h: float) -> Vector:
    """Return all that acts beside the linear model, over an interval h that begins at `start`.

    That is the disturbance estimate, the dead time, and what the shaft will have gained in speed.
    """
    gained = join(0j, 1j * model.acceleration * (start + h / 2) * split(model.L @ x)[1])
    lost = m.dead_time(model, x) + harmonic_voltage(model, x, observer.q, start, h)
    return disturbance_estimate(observer, x) + gained - lost


@kernel
def reinitialise(observer: Observer, model: m.Model, y: Vector) -> None:
    """Take the currents as they are measured. The offsets have turned by an unknown angle."""
    variance = (model.rating.offset * model.rating.current) ** 2
    observer.offset, observer.age, observer.has_rotor_offset = np.zeros(N_STATES), 0.0, True
    _reset(observer, model, y, variance, variance)


@kernel
def bridge_gap(observer: Observer, model: m.Model, y: Vector, h: float) -> None:
    """Take the currents as they are measured after a gap of length h, but keep the offsets."""
    observer.offset = m.offset_transition(model, h) @ observer.offset
    angle_variance = min(model.frequency_variances[0] * h * h, 2.0)  # that of an unknown angle
    turned = abs_squared(split(observer.offset)[0]) * angle_variance
    _reset(observer, model, y, (stator_offset_variance(observer) + turned) / AXES, 0.0)


@kernel
def _reset(observer: Observer, model: m.Model, y: Vector, stator: float, rotor: float) -> None:
    """Start x, q and P anew, with these variances of the offsets. x + o is known to the noise."""
    rating, P = model.rating, np.zeros((SIZE, SIZE))
    for k in range(N_STATES):
        variance = stator if k < AXES else rotor
        P[X + k, X + k], P[OFFSET + k, OFFSET + k] = rating.noise**2 + variance, variance
        P[X + k, OFFSET + k] = P[OFFSET + k, X + k] = -variance
        P[W + k, W + k], P[Q + k, Q + k] = (INITIAL_W * rating.volts) ** 2, 0.5
    observer.x, observer.P = y - observer.offset, P
    observer.q = observer.correction = np.zeros(N_STATES)


@kernel
def assume_steady_state(observer: Observer, model: m.Model, w: Vector) -> None:
    """Take w as what holds the present currents steady. It then shares their error, times Z."""
    T = shifted(np.zeros((SIZE, SIZE)), 1.0)
    _add(T, W, X, model.Z)
    observer.w, observer.P = w, T @ observer.P @ T.T.copy()


@kernel
def release_rotor_offset(observer: Observer) -> float:
    """Stop estimating the rotor's offset, and return the standard deviation that it has reached."""
    first, observer.has_rotor_offset = OFFSET + AXES, False
    variance = (observer.P[first, first] + observer.P[first + 1, first + 1]) / AXES
    condition(observer.P, first)
    condition(observer.P, first + 1)
    return math.sqrt(abs(variance))


@kernel
def stator_offset_variance(observer: Observer) -> float:
    """Return the mean square error of the stator's offset."""
    return float(observer.P[OFFSET, OFFSET] + observer.P[OFFSET + 1, OFFSET + 1])


@kernel
def observe(
    observer: Observer, model: m.Model, y: Vector, v: Vector, h: float, v_covariance: Matrix
) -> None:
    """Predict over an interval h under the voltage v, and correct by the measured currents y."""
    _predict(observer, model, v, h, v_covariance)
    rating, x, offset = model.rating, observer.x, observer.offset
    noise = complex(rating.noise**2)
    move, observer.P = correct(
        observer.P, observer.Ht, diagonal_matrix(noise, noise), y - x - offset
    )
    if not (finite(move) and finite(observer.P)):
        observer.w, observer.K_a = np.zeros(N_STATES), np.zeros((N_STATES, N_STATES))
        reinitialise(observer, model, y)
        return
    observer.x, observer.offset = x + move[X:W], offset + move[OFFSET:Q]
    observer.q = limit_harmonic_phase(observer.q + move[Q:SIZE])
    observer.correction = move[W:OFFSET]
    observer.w, observer.age = observer.w + observer.correction, observer.age + h
    if observer.actor_enabled:
        _adapt(observer, move[W:OFFSET], rating.current)


@kernel
def _predict(observer: Observer, model: m.Model, v: Vector, h: float, v_covariance: Matrix) -> None:
    rating, theta, x = model.rating, model.theta, observer.x
    Phi, Gamma = model.Phi, model.Gamma
    if abs(h - rating.h) > 1e-3 * rating.h:
        Phi, Gamma = zero_order_hold(model.A, model.B, h)
    (omega1, omega2), kept = m.frame_frequencies(theta), math.exp(-h / Q_MEMORY)
    backwards = m.offset_transition(model, h)
    sixfold = diagonal_matrix(cmath.rect(kept, 6 * omega1 * h), cmath.rect(kept, 6 * omega2 * h))

    top = np.zeros((N_STATES, SIZE))
    _add(top, X, X, Phi + Gamma @ observer.K_a)
    _add(top, X, W, Gamma)
    _add(top, X, Q, -1.0 * (Gamma @ harmonic_slope(model, x, h)))
    FP = _transition(top, backwards, sixfold, observer.P)
    P = _transition(top, backwards, sixfold, FP.T.copy())

    dead = DEAD_TIME_NOISE**2 * diagonal_matrix(
        complex(theta[m.DEAD1] ** 2), complex(theta[m.DEAD2] ** 2)
    )
    voltage_noise = shifted(dead + v_covariance, (LEAST_VOLTAGE_NOISE * rating.volts) ** 2)
    _add(P, X, X, Gamma @ voltage_noise @ Gamma.T.copy())
    _add(P, W, W, W_PROCESS_NOISE**2 * h * voltage_noise)
    for k in range(N_STATES):
        P[Q + k, Q + k] += Q_PROCESS_NOISE**2 * h
    # Beside direct current an offset is not observable, and with process noise it would drift.
    drift = (OFFSET_PROCESS_NOISE * rating.current) ** 2 * h * (1 - m.direct_current(omega1))
    for k in range(AXES):
        P[OFFSET + k, OFFSET + k] += drift
    add_phase_noise(P, OFFSET, split(observer.offset)[0], model.frequency_variances[0], h)

    total = v + disturbance(observer, model, x, 0.0, h) - model.voltage_bias
    observer.x = Phi @ x + Gamma @ total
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
    rate = ACTOR_SHARE / (current**2 + ACTOR_SHARE * squared(x))
    change = rate * outer(correction, x) - ACTOR_LEAK * observer.K_a
    observer.K_a, observer.w = observer.K_a + change, observer.w - change @ x


@kernel
def _add(M: Matrix, top: int, left: int, block: Matrix) -> None:
    for i in range(N_STATES):
        M[top + i][left : left + N_STATES] += block[i]
