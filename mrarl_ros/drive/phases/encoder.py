"""The shaft's speed from the encoder by a third-order tracking loop, and the check of its angle."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.space_vectors import wrap
from mrarl_ros.drive.phases import thresholds
from mrarl_ros.drive.phases.bases import Bases

BANDWIDTH = 200.0  # rad/s, of all three poles
SETTLING_TIME = 0.05  # s after the start in which no reading is rejected
JITTER = 0.5  # periods by which a stamp may be off the time of its measurement


class Encoder(Struct):
    """Angles are electrical rad, from the encoder's own zero."""

    angle: float  # for the transforms: the reading, which has no lag, unless it was rejected
    tracked: float  # the loop's angle
    speed: float  # rad/s
    acceleration: float  # rad/s²
    error: float  # the last reading less its prediction
    samples: int  # since the start
    rejected: int  # readings in a row
    lost: bool  # the time since the last reading is unknown


@kernel
def coast(encoder: Encoder, elapsed: float) -> None:
    """Advance the angles with no measurement."""
    encoder.angle = wrap(encoder.angle + encoder.speed * elapsed)
    encoder.tracked = wrap(encoder.tracked + encoder.speed * elapsed)


@kernel
def update(encoder: Encoder, bases: Bases, reading: float, elapsed: float, checked: bool) -> None:
    """Correct the loop by a reading, once it has coasted to its time.

    If it is `checked`, a reading that no shaft could have reached is replaced by the prediction.
    """
    encoder.error = error = wrap(reading - encoder.tracked)
    encoder.samples += 1
    tolerance = thresholds.MAX_ANGLE_JUMP + JITTER * abs(encoder.speed) * bases.h
    tolerance += thresholds.MAX_ACCELERATION * elapsed * elapsed / 2
    settled = encoder.samples * bases.h > SETTLING_TIME and not encoder.lost
    if checked and settled and abs(error) > tolerance:
        encoder.rejected += 1
        return
    if encoder.samples <= 2 or elapsed > bases.watchdog or encoder.lost:
        if encoder.samples == 2 and not encoder.lost:
            encoder.speed = error / elapsed
        encoder.angle = encoder.tracked = reading
        encoder.error, encoder.rejected = 0.0, 0
        return
    gain = BANDWIDTH * bases.h
    encoder.angle, encoder.rejected = reading, 0
    encoder.tracked += 3 * gain * error
    encoder.speed += 3 * gain * BANDWIDTH * error + encoder.acceleration * elapsed
    encoder.acceleration += gain * BANDWIDTH**2 * error


@kernel
def restart(encoder: Encoder) -> None:
    """Forget the speed, which the next two readings give anew."""
    encoder.samples, encoder.speed, encoder.acceleration = 0, 0.0, 0.0
