"""The stator's contactor, the leads to each winding, and the interruption of their currents."""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.sim.inverter import NO_PHASE, PHASE_NUMBERS, THREE_PHASES, phase_axis

MAX_ARC_TIME = 0.02  # s after which an arc goes out, even if its current has not passed zero
_ROUNDING = 1e-9  # s, so that an operating time of whole periods takes just that many


class MainContactor(Struct):
    """The contacts follow the coil, once it has been on or off for their operating time."""

    closing_time: float  # s
    opening_time: float
    closed: bool  # the main contacts, and with them the auxiliary one
    moving_for: float  # s for which the coil has asked for the other position


@kernel
def operate(contactor: MainContactor, coil: bool, interval: float) -> None:
    """Move the contacts over an interval in which the coil is on or off."""
    contactor.moving_for = 0.0 if coil == contactor.closed else contactor.moving_for + interval
    operating_time = contactor.closing_time if coil else contactor.opening_time
    if contactor.moving_for + _ROUNDING >= operating_time:
        contactor.closed, contactor.moving_for = coil, 0.0


class Leads(Struct):
    """The three leads to a winding. Any order of them mirrors or turns its space vectors."""

    mirrored: bool
    turn: float  # rad
    phase_a: int  # the number of the winding's phase to which lead a goes
    arcing_for: float  # s since contacts parted that still carry a current


@kernel
def to_winding(leads: Leads, vector: complex) -> complex:
    """Return a space vector of the leads as the winding sees it."""
    vector = vector.conjugate() if leads.mirrored else vector
    return vector * cmath.rect(1.0, leads.turn) if leads.turn else vector


@kernel
def from_winding(leads: Leads, vector: complex) -> complex:
    """Return a space vector of the winding as the leads see it."""
    vector = vector * cmath.rect(1.0, -leads.turn) if leads.turn else vector
    return vector.conjugate() if leads.mirrored else vector


@kernel
def interrupt(
    leads: Leads, present: int, parted: int, before: complex, current: complex, interval: float
) -> int:
    """Return the open phases after an interval in which the current went from `before` to this.

    `present` were open, and `parted` have no contact now. Such a phase conducts through an arc
    until its current passes zero. Of three, one clears first and then the other two together.
    """
    if parted in (present, NO_PHASE) or present == THREE_PHASES:
        leads.arcing_for = 0.0
        return parted
    leads.arcing_for += interval
    if leads.arcing_for > MAX_ARC_TIME or current == 0:
        return parted
    for phase in PHASE_NUMBERS:
        axis = phase_axis(phase).conjugate()
        passed_zero = (before * axis).real * (current * axis).real <= 0.0
        if passed_zero and phase != present and parted in (phase, THREE_PHASES):
            return phase if present == NO_PHASE else THREE_PHASES
    return present
