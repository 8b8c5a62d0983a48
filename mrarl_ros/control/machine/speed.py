"""The speed: taken from the encoder while the data agree with it, and learned otherwise."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.identifier import Identifier, reset_covariance, take_as_known
from mrarl_ros.control.machine.model import FRAME, SPEED, Model
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.space_vectors import clip, split, square

# Shares of the rated speed.
AGREED = 0.015  # a reading this close to a firm estimate is taken as it is
FIRM = 0.025  # the deviation of such an estimate
SUSPECT = 0.02  # a rotor voltage that is off by this much speed has the reading checked again
WRONG = 0.05  # a reading this far off, beyond the estimate's doubt, is left out
GROSS = 0.15  # more than resistance and dead time can make the voltages' ratio seem to say
JUMP = 0.05  # no shaft changes its speed by this in one period
STEEPEST = 3.0  # nor by this in a second

RESPONSE = 0.05  # s in which the acceleration follows a change
HEARD = 0.6  # s of learning before the encoder may be called wrong


class Encoder(Struct):
    """What has become of the measured speed."""

    reading: float  # the last one, or NaN
    trusted: bool
    wrong: bool
    change: float  # of the reading
    variance: float  # of its noise
    acceleration: float
    moved: float  # by how much the shaft has changed its speed in this sample


@kernel
def follow(
    encoder: Encoder, identifier: Identifier, reading: float, elapsed: float, fresh: bool
) -> None:
    """Take this sample's reading, and set the process noise of the speed's estimate."""
    theta, prior, omega = identifier.theta, identifier.prior, identifier.rating.omega
    if math.isfinite(reading):
        reading = clip(reading, prior.low[SPEED], prior.high[SPEED])
    _move(encoder, identifier, reading, elapsed, fresh)
    if not math.isfinite(reading):
        identifier.speed_process_noise = prior.process_noise[SPEED]
        return

    deviation, gap = math.sqrt(max(identifier.C[SPEED, SPEED], 0.0)), abs(reading - theta[SPEED])
    if encoder.trusted:
        if abs(_unexplained(identifier)) > SUSPECT * omega:
            encoder.trusted = False
            reset_covariance(identifier, SPEED, 0.1 * omega)
    elif gap < AGREED * omega and deviation < FIRM * omega:
        encoder.trusted, encoder.wrong = True, False
        take_as_known(identifier, SPEED, reading)
    elif gap > WRONG * omega + 4 * deviation and identifier.age > HEARD:
        encoder.wrong = True
    identifier.speed_process_noise = 0.0 if encoder.trusted else prior.process_noise[SPEED]


@kernel
def usable(encoder: Encoder) -> bool:
    """Tell whether there is a reading that the data have not contradicted."""
    return math.isfinite(encoder.reading) and not encoder.wrong


@kernel
def winding_frequencies(encoder: Encoder, identifier: Identifier, model: Model) -> None:
    """Give the model the best values of Ω1 and Ω2 that there are, and their variances."""
    theta, C = identifier.theta, identifier.C
    speed, variance = theta[SPEED], C[SPEED, SPEED]
    if usable(encoder):
        speed, variance = encoder.reading, 0.0
    model.frequencies[0], model.frequencies[1] = theta[FRAME], theta[FRAME] - speed
    model.frequency_variances[0], model.frequency_variances[1] = abs(C[FRAME, FRAME]), abs(variance)


@kernel
def from_voltages(encoder: Encoder, identifier: Identifier, applied: Vector) -> None:
    """Correct a speed that is far off. On the grid, v2/v1 of a steady machine is its slip."""
    (v1, v2), theta, rating = split(applied), identifier.theta, identifier.rating
    if v2 != 0 and abs(v1) > 0.5 * rating.volts:
        error = theta[FRAME] * (1 - (v2 / v1).real) - theta[SPEED]
        if abs(error) > GROSS * rating.omega * math.isfinite(encoder.reading):
            theta[SPEED] += error
            encoder.trusted = False
            reset_covariance(identifier, SPEED, identifier.prior.deviation[SPEED])


@kernel
def accelerate(
    encoder: Encoder, rating: Rating, flux: Vector, correction: Vector, h: float
) -> None:
    """Learn the acceleration from the observer, whose integral alone would lag behind a ramp."""
    step = _as_speed(split(correction)[1], 1j * split(flux)[1], rating)
    most = STEEPEST * rating.omega
    encoder.acceleration = clip((1 - h) * encoder.acceleration + step / RESPONSE, -most, most)


@kernel
def _move(
    encoder: Encoder, identifier: Identifier, reading: float, elapsed: float, fresh: bool
) -> None:
    """Move the estimate with the shaft: by the reading's change, or else by the acceleration."""
    change, encoder.reading = reading - encoder.reading, reading
    if fresh:
        encoder.acceleration = 0.0
    encoder.moved = encoder.acceleration * elapsed
    if usable(encoder) and fresh:
        encoder.moved = reading - identifier.theta[SPEED]
    elif usable(encoder) and abs(change) < JUMP * identifier.rating.omega:
        encoder.variance += 0.01 * ((change - encoder.change) ** 2 / 6 - encoder.variance)
        encoder.acceleration += (change - encoder.moved) / max(RESPONSE, elapsed)
        encoder.moved = encoder.change = change
    else:
        encoder.trusted = False
    identifier.theta[SPEED] += encoder.moved


@kernel
def _as_speed(volts: complex, slope: complex, rating: Rating) -> float:
    """Return the speed that explains a voltage in the rotor, if there is flux."""
    return (volts * slope.conjugate()).real / (square(slope) + (0.2 * rating.flux) ** 2)


@kernel
def _unexplained(identifier: Identifier) -> float:
    """Return the error of speed that would explain the rotor's residual, if there is flux."""
    slope, residual = split(identifier.slow.X[SPEED])[1], split(identifier.slow.residual)[1]
    return _as_speed(residual, slope, identifier.rating)
