"""The plausibility monitor of the measured speed: it bridges spikes.

A reading that stays wrong is passed on. The controller then compares it with the speed that the
currents and voltages show, which have both been checked by then. One that cannot do so is tripped.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.drive import thresholds


class SpeedMonitor(Struct):
    """The last accepted reading, in rad/s."""

    rated_speed: float
    frame_speed: float
    speed: float  # NaN if there is none
    rejections: int  # in a row
    untested: bool  # a jump was passed on while no controller ran that could test it


@kernel
def checked(monitor: SpeedMonitor, reading: float, checkable: bool) -> float:
    """Return the reading; the last one if no shaft could have got there; or NaN for no number.

    A jump is passed on only after `checkable` intervals, over which the controller can test it.
    """
    if not abs(reading) < thresholds.ABSURD_SPEED:
        reading = math.nan
    jumped = abs(reading - monitor.speed) > thresholds.SPEED_JUMP * monitor.rated_speed
    if jumped and (monitor.rejections < thresholds.MAX_HELD or not checkable):
        monitor.rejections += checkable
    else:
        monitor.speed, monitor.rejections = reading, 0
        monitor.untested = monitor.untested or jumped
    return monitor.speed


@kernel
def contradicts_slip(monitor: SpeedMonitor, applied: Vector) -> bool:
    """Tell whether the reading is far from the speed that the voltages on the grid show.

    In steady state v2 / v1 is about the slip. A rotor voltage of zero is taken as not measured.
    """
    v1, v2 = complex(applied[0], applied[1]), complex(applied[2], applied[3])
    if not (abs(v1) > 0.0 and abs(v2) > 0.0):
        return False
    speed = monitor.frame_speed * (1 - (v2 / v1).real)
    return abs(monitor.speed - speed) > thresholds.SLIP_TOLERANCE * monitor.rated_speed
