"""The identifier: an extended Kalman filter over the parameters theta, with covariance C.

Its measurement is the voltage equation of `regressors`. Both sides pass one low-pass filter: a fast
one while the voltage moves, and a slow one, which removes more noise, while it does not.

Three things keep the estimate from drifting, however long it runs. A parameter that the data do not
excite is held (`excitation`). A held constant gets no process noise. And a constant that is adapted
is pulled towards its `anchor`, in the directions that the data leave free.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.anchor import Anchor, pull_to_anchor
from mrarl_ros.control.machine.covariance import add_limited_variance, condition
from mrarl_ros.control.machine.excitation import (
    Excitation,
    is_steady,
    reset_excitation,
    select_parameters,
    track_operating_point,
    track_saturation,
)
from mrarl_ros.control.machine.model import (
    FRAME,
    LM,
    N_THETA,
    OFFSET_D,
    R1,
    R2,
    SAG,
    SPEED,
    Model,
    largest_sag,
)
from mrarl_ros.control.machine.prior import Prior
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import N_INPUTS
from mrarl_ros.dfim.space_vectors import abs_squared, clip, diagonal_matrix, join, split
from mrarl_ros.numerics.linalg import finite, solve, squared

FAST, SLOW = 2.8, 0.06  # time constants of the two low-pass filters: in design periods, and in s

# The measurement noise is estimated from the residual.
NOISE_MEMORY = 0.1  # s, of the residual's mean square
MAX_NOISE_GAIN = 0.2  # per sample, of that mean, at a long period
INITIAL_NOISE, MIN_NOISE = 0.01, 1e-4  # rms, as shares of the rated voltage
BIAS_SHARE = 0.2  # of a lasting residual that counts as noise; with more, it would not be corrected
NOISE_INFLATION = 2.0  # factor on that noise, which is far from white
SWING = 4.0  # the voltage counts as moving when its swing has this many times the noise's power
# A slow residual with less than this share of the noise's power is mostly ripple, and its noise is
# inflated by the second factor.
SIGNIFICANT, RIPPLE_INFLATION = 0.01, 20.0
# A residual above this share of the rated voltage is sensor noise, which the slow filter removes.
# A lower value lets R1 pass for the stator's dead time, of which there is none on the grid.
NOISE_CEILING, NOISE_CEILING_ON_GRID = 0.01, 0.005

CONVERGENCE_TIME = 0.5  # s of high process noise, as the first regressors are far from the truth
FAST_FILTER_TIME = 1.0  # s of learning that count as self-commissioning, also on logged data
CURVE_ERROR = 0.04  # share of Lm by which the saturation curve may be wrong after s has moved by 1


class Filtered(Struct):
    """The voltage equation after a low-pass filter."""

    time_constant: float
    X: Matrix  # the regressors
    residual: Vector
    v: Vector

    def __init__(self, time_constant: float) -> None:
        """Start empty."""
        self.time_constant, self.X = time_constant, np.zeros((N_THETA, N_INPUTS))
        self.residual = self.v = np.zeros(N_INPUTS)


class ParameterIdentifier(Struct):
    """The estimate and its covariance."""

    rating: Rating
    prior: Prior
    theta: Vector
    C: Matrix
    fast: Filtered
    slow: Filtered
    excitation: Excitation
    anchor: Anchor
    sigma1: float  # V²: the mean square of each winding's fast residual
    sigma2: float
    voltage_covariance: Matrix  # V²: of the model's voltage over the last interval
    speed_process_noise: float  # zero while the encoder is trusted
    age: float  # s that it has learned for

    def __init__(self, rating: Rating, prior: Prior) -> None:
        """Start from the prior."""
        self.rating, self.prior, self.excitation = rating, prior, Excitation()
        self.fast, self.slow = Filtered(FAST * rating.design_period), Filtered(SLOW)
        self.theta, self.C = prior.theta, np.diag(prior.deviation**2)
        self.anchor = Anchor()
        self.sigma1 = self.sigma2 = (INITIAL_NOISE * rating.volts) ** 2
        self.voltage_covariance = self.sigma1 * np.eye(N_INPUTS)


@kernel
def reset_to_prior(identifier: ParameterIdentifier) -> None:
    """Discard all that was learned."""
    prior = identifier.prior
    identifier.theta, identifier.age = prior.theta, 0.0
    identifier.sigma1 = identifier.sigma2 = (INITIAL_NOISE * identifier.rating.volts) ** 2
    for k in range(N_THETA):
        reset_covariance(identifier, k, prior.deviation[k])
    for low_pass in (identifier.fast, identifier.slow):
        low_pass.X = 0.0 * low_pass.X
        low_pass.residual = low_pass.v = np.zeros(N_INPUTS)
    identifier.voltage_covariance = diagonal_matrix(
        complex(identifier.sigma1), complex(identifier.sigma2)
    )
    reset_excitation(identifier.excitation)


@kernel
def reset_covariance(identifier: ParameterIdentifier, k: int, deviation: float) -> None:
    """Give one parameter this standard deviation, and no correlation with the others."""
    for j in range(N_THETA):
        identifier.C[k, j] = identifier.C[j, k] = 0.0
    identifier.C[k, k] = deviation**2


@kernel
def follow_saturation(identifier: ParameterIdentifier, s: float) -> None:
    """Add process noise as the flux moves along the saturation curve, whose shape is a guess."""
    moved = track_saturation(identifier.excitation, identifier.rating, s)
    if moved > 0.0:
        for k in (LM, SAG):
            add_variance(identifier, k, (CURVE_ERROR * identifier.theta[LM]) ** 2 * moved)


@kernel
def take_as_known(identifier: ParameterIdentifier, k: int, value: float) -> None:
    """Condition the estimate and its covariance on the exact value of one parameter."""
    _project(identifier, identifier.C, k, value)
    condition(identifier.C, k)


@kernel
def filter_regressors(
    identifier: ParameterIdentifier, X: Matrix, residual: Vector, v: Vector, h: float
) -> None:
    """Filter one interval's equation, and estimate its measurement noise."""
    for low_pass in (identifier.fast, identifier.slow):
        share = 1 - math.exp(-h / low_pass.time_constant)
        low_pass.X = low_pass.X + share * (X - low_pass.X)
        low_pass.residual = low_pass.residual + share * (residual - low_pass.residual)
        low_pass.v = low_pass.v + share * (v - low_pass.v)
    share = min(h / NOISE_MEMORY, MAX_NOISE_GAIN)
    least = (MIN_NOISE * identifier.rating.volts) ** 2
    r1, r2 = split(identifier.fast.residual - (1 - BIAS_SHARE) * identifier.slow.residual)
    identifier.sigma1 += share * (abs_squared(r1) + least - identifier.sigma1)
    identifier.sigma2 += share * (abs_squared(r2) + least - identifier.sigma2)
    identifier.voltage_covariance = X.T @ (identifier.C @ X)


@kernel
def identify(
    identifier: ParameterIdentifier, model: Model, h: float, current_variance: float
) -> None:
    """Update the excited parameters from the filtered equation, and keep them within bounds.

    `current_variance` is that of an error of the currents which the residual has not yet shown.
    """
    fast, slow, excitation = identifier.fast, identifier.slow, identifier.excitation
    excitation.commissioning = excitation.commissioning or identifier.age < FAST_FILTER_TIME
    track_operating_point(excitation, model, currents(fast), currents(slow), slow.v, h)
    select_parameters(excitation, model)
    identifier.age += h * excitation.energised
    _add_process_noise(identifier, h)

    slow_share = _slow_share(identifier)
    X = fast.X + slow_share * (slow.X - fast.X)
    residual = fast.residual + slow_share * (slow.residual - fast.residual)
    noise = _measurement_noise(identifier, slow_share, h, current_variance)
    _update(identifier, model, X, noise, residual, h)


@kernel
def currents(low_pass: Filtered) -> Vector:
    """Return the filtered currents, which are the regressors of the resistances."""
    return join(split(low_pass.X[R1])[0], split(low_pass.X[R2])[1])


@kernel
def _slow_share(identifier: ParameterIdentifier) -> float:
    """Return the weight of the slow filter against the fast one, from 0 to 1."""
    if identifier.excitation.commissioning:
        return 0.0
    if is_steady(identifier.excitation):
        return 1.0
    swing = squared(identifier.fast.v - identifier.slow.v)
    return below(swing, SWING * (identifier.sigma1 + identifier.sigma2))


@kernel
def _measurement_noise(
    identifier: ParameterIdentifier, slow_share: float, h: float, current_variance: float
) -> Matrix:
    """Return the covariance of white noise that would carry as little information as ours."""
    rating, sigma = identifier.rating, identifier.sigma1 + identifier.sigma2
    ripple = slow_share * below(squared(identifier.slow.residual), SIGNIFICANT * sigma)
    ceiling = rating.volts * (NOISE_CEILING_ON_GRID if rating.grid else NOISE_CEILING)
    factor = NOISE_INFLATION * 2 * identifier.fast.time_constant / h  # samples that are correlated
    factor *= (1 + RIPPLE_INFLATION * ripple) / (1 + slow_share * sigma / (2 * ceiling**2))
    unseen = (rating.omega * identifier.theta[LM]) ** 2 * current_variance
    return factor * diagonal_matrix(
        complex(identifier.sigma1 + unseen), complex(identifier.sigma2 + unseen)
    )


@kernel
def _update(
    identifier: ParameterIdentifier,
    model: Model,
    X: Matrix,
    noise: Matrix,
    residual: Vector,
    h: float,
) -> None:
    """The measurement update, with the gain G zero in the rows of the held parameters.

    G = DX(XᵀDX + noise)⁻¹,    C⁺ = (I - GXᵀ)C(I - GXᵀ)ᵀ + G noise Gᵀ

    D is `_covariance_for_gain`. C⁺ is Joseph's form, the error's covariance under any gain. So the
    uncertainty of a held parameter stays in all that the data cannot tell from it.
    """
    C, D, excited = identifier.C, _covariance_for_gain(identifier), identifier.excitation.excited
    Xt = X.T.copy()
    XtD, XtC = Xt @ D, Xt @ C
    spread = XtD @ X
    if is_steady(identifier.excitation):  # a held parameter's error is then a constant voltage
        identifier.voltage_covariance = spread
    Gt = solve(spread + noise, XtD)
    for i in range(N_INPUTS):
        Gt[i] = excited * Gt[i]
    G = Gt.T.copy()
    half = G @ (0.5 * ((XtC @ X + noise) @ Gt) - XtC)  # of the change of C
    pull = pull_to_anchor(identifier.anchor, identifier.theta, C, identifier.age, h)
    step = G @ residual + excited * (D @ pull)
    if finite(step) and finite(half):
        C += half + half.T
        _move(identifier, step)
        _keep_within_bounds(identifier, model, D)


@kernel
def _covariance_for_gain(identifier: ParameterIdentifier) -> Matrix:
    """Return C, given those of the held parameters that are to be taken as exact.

    In steady state that is all of them, so that the resistances alone explain what changes. While
    it learns, a held parameter's variance lowers the others' gain, as in a Schmidt-Kalman filter.
    The saturation is the exception: Lm is so closely tied to it that Lm would hardly move.
    """
    C, excitation = identifier.C.copy(), identifier.excitation
    learning = excitation.energised and not is_steady(excitation)
    for k in range(N_THETA):
        if excitation.excited[k] == 0.0 and (k == SAG or not learning):
            condition(C, k)
    return C


@kernel
def _keep_within_bounds(identifier: ParameterIdentifier, model: Model, C: Matrix) -> None:
    prior, theta = identifier.prior, identifier.theta
    for k in range(N_THETA):
        if not prior.low[k] <= theta[k] <= prior.high[k]:
            _project(identifier, C, k, clip(theta[k], prior.low[k], prior.high[k]))
    if identifier.rating.grid:  # which imposes the rated flux
        sag = largest_sag(model, max(theta[LM], prior.low[LM]))
        if theta[SAG] > sag:
            _project(identifier, C, SAG, sag)
    for k in range(N_THETA):  # one projection may have undone another
        theta[k] = clip(theta[k], prior.low[k], prior.high[k])


@kernel
def _project(identifier: ParameterIdentifier, C: Matrix, k: int, value: float) -> None:
    """Set one parameter, and move the others along the covariance C, so that the data still fit."""
    theta = identifier.theta
    if C[k, k] > 0.0:
        _move(identifier, (value - theta[k]) / C[k, k] * (identifier.excitation.excited * C[k]))
    theta[k] = value


@kernel
def _add_process_noise(identifier: ParameterIdentifier, h: float) -> None:
    """Let the covariance grow over an interval. Of the held parameters, only resistances change."""
    prior, C, excited = identifier.prior, identifier.C, identifier.excitation.excited
    converging = identifier.age < CONVERGENCE_TIME
    for k in range(N_THETA):
        rate = identifier.speed_process_noise if k == SPEED else prior.process_noise[k]
        if k in (R1, R2):  # heat moves them by a share of what they are
            rate *= max(1.0, identifier.theta[k] / prior.theta[k])
        else:
            rate *= excited[k]
        # The offset and the frame's frequency are found from how the offset turns, which is slow.
        if converging and C[k, k] * excited[k] > 0.0 and k != FRAME and k < OFFSET_D:
            rate = max(rate, prior.deviation[k])
        add_variance(identifier, k, rate**2 * h)


@kernel
def add_variance(identifier: ParameterIdentifier, k: int, variance: float) -> None:
    """Add to one parameter's variance, which never exceeds the prior's."""
    add_limited_variance(identifier.C, k, variance, identifier.prior.deviation[k])


@kernel
def below(value: float, level: float) -> float:
    """Return a smooth switch: 1 well below the level, and 0 well above it."""
    return 1 / (1 + (value / level) ** 2)


@kernel
def _move(identifier: ParameterIdentifier, step: Vector) -> None:
    """Move the estimate, and correct the filtered residuals for it."""
    identifier.theta = identifier.theta + step
    for low_pass in (identifier.fast, identifier.slow):
        low_pass.residual = low_pass.residual - low_pass.X.T @ step
