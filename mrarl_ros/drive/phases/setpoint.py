"""The user's setpoint of torque, stator power or speed, and the torque that it asks for."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.phase_signals import POWER_MODE, SPEED_MODE, TORQUE_MODE
from mrarl_ros.dfim.space_vectors import clip
from mrarl_ros.drive.phases.bases import Bases
from mrarl_ros.drive.reference import TIME_TOLERANCE
from mrarl_ros.drive.setpoint_checks import MAX_SETPOINT

# The speed loop is a PI whose proportional part acts on the measured speed alone. It is overdamped,
# so that it does not overshoot with up to twice the stated inertia.
SPEED_BANDWIDTH, SPEED_DAMPING = 9.0, 1.4  # rad/s; and the damping ratio
SPEED_FILTER = 0.008  # s
# pu of torque for each pu of speed. On a heavier shaft the bandwidth is reduced, or one count of
# the encoder would be a large step of the torque.
MAX_SPEED_GAIN = 100.0
MIN_FREQUENCY = 0.1  # pu; it bounds the torque for a power at a low stator frequency


class UserSetpoint(Struct):
    """The setpoint, the ramp that scales it, and the speed loop."""

    inertia: float  # kg m²; 0 if it is unknown
    bandwidth: float  # rad/s
    max_torque: float  # N m, of the speed loop
    soft_start: float  # s
    stop_time: float  # s
    schedule: Matrix  # each row is a time, and the two values of a setpoint
    schedule_mode: int
    next_row: int

    mode: int  # an index into `SETPOINT_MODES`
    requested: float  # N m, W or mechanical rad/s
    second: float  # var on the grid; else Wb, with 0 for the rated flux
    ramp: float  # from 0 to 1
    speed: float  # mechanical rad/s, filtered
    torque: float  # N m, after the ramp

    def __init__(self, values: Values, bases: Bases, mode: int, schedule: Matrix) -> None:
        """Start at zero torque, before the schedule's first row."""
        self.inertia, self.schedule, self.schedule_mode = (
            values["mechanics.inertia"],
            schedule,
            mode,
        )
        starting_time = self.inertia * bases.speed / (bases.pole_pairs * bases.torque)
        gain = 2 * SPEED_DAMPING * SPEED_BANDWIDTH * starting_time
        self.bandwidth = SPEED_BANDWIDTH * MAX_SPEED_GAIN / max(gain, MAX_SPEED_GAIN)
        self.max_torque = values["mechanics.max_torque"] or bases.torque
        self.soft_start, self.stop_time = values["soft_start"], values["stop_time"]


@kernel
def set_setpoint(
    setpoint: UserSetpoint, bases: Bases, mode: int, value: float, second: float
) -> bool:
    """Take a setpoint, which ends any schedule. Return False for one that is invalid."""
    known = mode in (TORQUE_MODE, POWER_MODE) or (mode == SPEED_MODE and setpoint.inertia > 0.0)
    finite = abs(value) < MAX_SETPOINT and abs(second) < MAX_SETPOINT
    if not (known and finite and (bases.grid or second >= 0.0)):
        return False
    setpoint.mode, setpoint.requested, setpoint.second = mode, value, second
    setpoint.next_row = len(setpoint.schedule)
    return True


@kernel
def follow_schedule(setpoint: UserSetpoint, time: float) -> None:
    """Take the rows of the schedule that are due."""
    rows = setpoint.schedule
    while setpoint.next_row < len(rows) and rows[setpoint.next_row, 0] < time + TIME_TOLERANCE:
        setpoint.requested, setpoint.second = rows[setpoint.next_row, 1], rows[setpoint.next_row, 2]
        setpoint.mode, setpoint.next_row = setpoint.schedule_mode, setpoint.next_row + 1


@kernel
def hold_at_zero(setpoint: UserSetpoint, speed: float) -> None:
    """Ask for no torque, with the soft start still to come."""
    setpoint.ramp, setpoint.torque, setpoint.speed = 0.0, 0.0, speed


@kernel
def unload(setpoint: UserSetpoint, bases: Bases) -> None:
    """Move the ramp towards zero, and with it the torque that was last asked for."""
    ramp = max(0.0, setpoint.ramp - bases.h / max(setpoint.stop_time, bases.h))
    setpoint.torque *= ramp / setpoint.ramp if ramp > 0.0 else 0.0
    setpoint.ramp = ramp


@kernel
def update(
    setpoint: UserSetpoint,
    bases: Bases,
    speed: float,
    frame_speed: float,
    copper_loss: float,
    available: float,
) -> None:
    """Compute this period's torque. `available` is the most that the limits allow."""
    setpoint.ramp = min(1.0, setpoint.ramp + bases.h / max(setpoint.soft_start, bases.h))
    change = min(bases.h / SPEED_FILTER, 1.0) * (speed - setpoint.speed)
    setpoint.speed += change
    if setpoint.mode == TORQUE_MODE:
        setpoint.torque = setpoint.ramp * setpoint.requested
    elif setpoint.mode == POWER_MODE:
        frequency = math.copysign(max(abs(frame_speed), MIN_FREQUENCY * bases.speed), frame_speed)
        air_gap_power = setpoint.ramp * setpoint.requested - copper_loss
        setpoint.torque = air_gap_power * bases.pole_pairs / frequency
    else:  # in incremental form, which cannot wind up and takes over from any torque
        integral = setpoint.bandwidth**2 * bases.h * (setpoint.requested - setpoint.speed)
        step = setpoint.inertia * (integral - 2 * SPEED_DAMPING * setpoint.bandwidth * change)
        most = min(available, setpoint.ramp * setpoint.max_torque)
        setpoint.torque = clip(setpoint.torque + step, -most, most)
