"""The speed: from the encoder while the voltages agree with it, and estimated otherwise."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.identifier import (
    ParameterIdentifier,
    reset_covariance,
    take_as_known,
)
from mrarl_ros.control.machine.model import FRAME, SPEED, Model
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.space_vectors import abs_squared, clip, split

# The encoder is checked against the estimate. These are shares of the rated speed.
AGREEMENT = 0.015  # a reading this close to a converged estimate is trusted
CONVERGED = 0.025  # the standard deviation of such an estimate
RECHECK = 0.02  # a rotor residual that equals this speed error ends the trust
RECHECK_DEVIATION = 0.1  # the standard deviation with which the estimate then starts again
CONTRADICTION = 0.05  # a reading this far off, plus CONFIDENCE deviations, is rejected
CONFIDENCE = 4.0
MIN_LEARNING_TIME = 0.6  # s that the identifier needs before a reading may be rejected

SLIP_TOLERANCE = 0.15  # the most by which resistance and dead time move v2/v1 from the slip
MIN_GRID_VOLTAGE = 0.5  # share of the rated voltage below which that ratio is not used
MAX_STEP = 0.05  # share of the rated speed; no shaft changes by more in one period
MAX_ACCELERATION = 3.0  # rated speeds per second
ACCELERATION_FILTER = 0.05  # s
NOISE_FILTER_GAIN = 0.01  # per sample, of the encoder's noise variance
MIN_FLUX = 0.2  # share of the rated flux below which a voltage says little of the speed


class SpeedEstimator(Struct):
    """The encoder's status, and the motion of the shaft. The speed itself is the identifier's."""

    reading: float  # rad/s, the last one; or NaN
    trusted: bool  # the reading is taken as exact
    supervised: bool  # a phase drive checks the encoder, so a finite reading is never doubted
    wrong: bool  # the data contradict the reading
    change: float  # rad/s, of the reading in the last sample
    variance: float  # (rad/s)², of the reading's noise
    acceleration: float  # rad/s²
    increment: float  # rad/s by which the shaft's speed has changed in this sample


@kernel
def update_speed(
    estimator: SpeedEstimator,
    identifier: ParameterIdentifier,
    reading: float,
    elapsed: float,
    restarted: bool,
) -> None:
    """Check this sample's reading, and set the process noise of the speed estimate."""
    theta, prior, omega = identifier.theta, identifier.prior, identifier.rating.omega
    if math.isfinite(reading):
        reading = clip(reading, prior.low[SPEED], prior.high[SPEED])
    _advance(estimator, identifier, reading, elapsed, restarted)
    if not math.isfinite(reading):
        identifier.speed_process_noise = prior.process_noise[SPEED]
        return

    if estimator.supervised:
        theta[SPEED], estimator.trusted, identifier.speed_process_noise = reading, True, 0.0
        return

    deviation = math.sqrt(max(identifier.C[SPEED, SPEED], 0.0))
    difference = abs(reading - theta[SPEED])
    contradicted = difference > CONTRADICTION * omega + CONFIDENCE * deviation
    if estimator.trusted:
        if abs(_residual_speed_error(identifier)) > RECHECK * omega:
            estimator.trusted = False
            reset_covariance(identifier, SPEED, RECHECK_DEVIATION * omega)
    elif difference < AGREEMENT * omega and deviation < CONVERGED * omega:
        estimator.trusted, estimator.wrong = True, False
        take_as_known(identifier, SPEED, reading)
    elif contradicted and identifier.age > MIN_LEARNING_TIME:
        estimator.wrong = True
    identifier.speed_process_noise = 0.0 if estimator.trusted else prior.process_noise[SPEED]


@kernel
def has_valid_encoder(estimator: SpeedEstimator) -> bool:
    """Tell whether there is a reading that the data have not contradicted."""
    return math.isfinite(estimator.reading) and not estimator.wrong


@kernel
def update_frequencies(
    estimator: SpeedEstimator, identifier: ParameterIdentifier, model: Model
) -> None:
    """Set the model's Ω1 and Ω2, by the encoder if it is valid, and their variances."""
    theta, C = identifier.theta, identifier.C
    speed, variance = theta[SPEED], C[SPEED, SPEED]
    if has_valid_encoder(estimator):
        speed, variance = estimator.reading, 0.0
    model.frequencies[0], model.frequencies[1] = theta[FRAME], theta[FRAME] - speed
    model.frequency_variances[0], model.frequency_variances[1] = abs(C[FRAME, FRAME]), abs(variance)


@kernel
def speed_from_voltages(
    estimator: SpeedEstimator, identifier: ParameterIdentifier, applied: Vector
) -> None:
    """Correct a speed that is far off. On the grid, v2/v1 of a steady machine is its slip."""
    (v1, v2), theta, rating = split(applied), identifier.theta, identifier.rating
    if v2 != 0 and abs(v1) > MIN_GRID_VOLTAGE * rating.volts:
        error = theta[FRAME] * (1 - (v2 / v1).real) - theta[SPEED]
        if abs(error) > SLIP_TOLERANCE * rating.omega * math.isfinite(estimator.reading):
            theta[SPEED] += error
            estimator.trusted = False
            reset_covariance(identifier, SPEED, identifier.prior.deviation[SPEED])


@kernel
def estimate_acceleration(
    estimator: SpeedEstimator, rating: Rating, flux: Vector, correction: Vector, h: float
) -> None:
    """Integrate the observer's correction of w, which by itself would lag behind a speed ramp."""
    step = _equivalent_speed(split(correction)[1], 1j * split(flux)[1], rating)
    limit, leaked = MAX_ACCELERATION * rating.omega, (1 - h) * estimator.acceleration  # in 1 s
    estimator.acceleration = clip(leaked + step / ACCELERATION_FILTER, -limit, limit)


@kernel
def _advance(
    estimator: SpeedEstimator,
    identifier: ParameterIdentifier,
    reading: float,
    elapsed: float,
    restarted: bool,
) -> None:
    """Advance the speed estimate: by the reading's change, or else by the acceleration."""
    change, estimator.reading = reading - estimator.reading, reading
    if restarted:
        estimator.acceleration = 0.0
    estimator.increment = estimator.acceleration * elapsed
    if has_valid_encoder(estimator) and restarted:
        estimator.increment = reading - identifier.theta[SPEED]
    elif has_valid_encoder(estimator) and abs(change) < MAX_STEP * identifier.rating.omega:
        variance = (change - estimator.change) ** 2 / 6  # a second difference holds 6 of them
        estimator.variance += NOISE_FILTER_GAIN * (variance - estimator.variance)
        estimator.acceleration += (change - estimator.increment) / max(ACCELERATION_FILTER, elapsed)
        estimator.increment = estimator.change = change
    else:
        estimator.trusted = False
    identifier.theta[SPEED] += estimator.increment


@kernel
def _equivalent_speed(volts: complex, slope: complex, rating: Rating) -> float:
    """Return the speed error that explains a rotor voltage. `slope` is that voltage per rad/s."""
    return (volts * slope.conjugate()).real / (abs_squared(slope) + (MIN_FLUX * rating.flux) ** 2)


@kernel
def _residual_speed_error(identifier: ParameterIdentifier) -> float:
    """Return the speed error that would explain the rotor's filtered residual."""
    slope, residual = split(identifier.slow.X[SPEED])[1], split(identifier.slow.residual)[1]
    return _equivalent_speed(residual, slope, identifier.rating)
