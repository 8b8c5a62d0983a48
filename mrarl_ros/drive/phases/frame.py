"""The dq frame, and the measurement in it.

On the grid the frame follows the grid's voltage. With two inverters its speed is free. It is kept
as near the rated frequency as the DC link allows, since the machine is identified best there.
"""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.space_vectors import clip
from mrarl_ros.drive.phases.bases import Bases
from mrarl_ros.drive.phases.terminals import Terminals

INDUCED_SHARE = 0.55  # of an inverter's voltage, for the rated flux; a small machine needs the rest
REVERSING_SHARE = 0.3  # of the largest slip: from this speed on, the frame turns the shaft's way
SPEED_FILTER = 0.03  # s, which keeps the noise of the DC link and the encoder out of the frame


class Frame(Struct):
    """The frame against each winding's phase a, and the referred space vectors in it."""

    stator_angle: float  # rad
    rotor_angle: float
    speed: float  # rad/s, against the stator
    slip: float  # rad/s, against the rotor
    backwards: bool  # with two inverters, it turns against the phase order, as the shaft does
    encoder_offset: float  # electrical rad: the rotor's true angle less the encoder's

    i1: complex
    i2: complex
    v1: complex
    vg: complex


@kernel
def transform(frame: Frame, bases: Bases, terminals: Terminals) -> None:
    """Take the measurement into the frame, at its present angles."""
    stator = cmath.rect(1.0, -frame.stator_angle)
    rotor = cmath.rect(1 / bases.turns_ratio, -frame.rotor_angle)
    frame.i1, frame.i2 = (
        stator * terminals.stator_current.value,
        rotor * terminals.rotor_current.value,
    )
    frame.v1, frame.vg = (
        stator * terminals.stator_voltage.value,
        stator * terminals.grid_voltage.value,
    )


@kernel
def choose_speed(
    frame: Frame, bases: Bases, shaft_speed: float, stator_limit: float, rotor_limit: float
) -> None:
    """With two inverters, move the frame's speed to where both have the voltage for rated flux.

    If there is no such speed, the two share the shaft's in proportion to their voltage limits.
    """
    stator, rotor = (
        INDUCED_SHARE * stator_limit / bases.flux,
        INDUCED_SHARE * rotor_limit / bases.flux,
    )
    if abs(shaft_speed) > REVERSING_SHARE * rotor:
        frame.backwards = shaft_speed < 0.0
    if abs(shaft_speed) > stator + rotor > 0.0:
        goal = shaft_speed * stator / (stator + rotor)
    else:
        preferred = min(bases.speed, stator) * (-1.0 if frame.backwards else 1.0)
        goal = clip(preferred, shaft_speed - rotor, shaft_speed + rotor)
    frame.speed += bases.h / SPEED_FILTER * (goal - frame.speed)


@kernel
def turn_by(frame: Frame, angle: float) -> None:
    """Turn the frame forwards at once, which only two inverters allow."""
    back = cmath.rect(1.0, -angle)
    frame.stator_angle, frame.rotor_angle = frame.stator_angle + angle, frame.rotor_angle + angle
    frame.i1, frame.i2 = back * frame.i1, back * frame.i2
