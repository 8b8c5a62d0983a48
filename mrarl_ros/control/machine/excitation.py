"""Which parameters the data can identify at present.

One steady operating point gives four equations, and no more however long it lasts. All that varies
in the regressors is then noise and ripple, which the residual shares. A filter that went on
learning would take that correlation for information, and drift without end in the directions that
the four equations leave free. So a parameter is adapted only while it is excited, and else held.
In steady state, only what really changes is adapted: the resistances, the speed, the grid's
frequency and the rotor sensors' offset.
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import split
from mrarl_ros.numerics.limit import longest

WINDOW = 2.0  # s; long enough to average the noise at a new operating point
TRANSIENT = 0.3  # s in which the identifier's slow filter settles
# A move of the operating point that noise and ripple do not reach, as shares of the ratings. The
# dead time is added to the second: near zero slip, its harmonics pass the low-pass filter.
CURRENT_MOVE, VOLTAGE_MOVE = 0.1, 0.02
CURRENT_STEP = 0.2  # the same for a move that counts at once; a late command's spike is smaller
SATURATION_MOVE = 0.05  # the same in the model's s, which is about 1 at rated flux
LEAST_CURRENT = 0.15  # share of the rated current below which R i is lost in the dead time
# Below this slip, the rotor's offset passes for any steady voltage of the stator, and the harmonics
# of its dead time for an error of the grid's frequency.
LEAST_SLIP = 0.015
LEAST_VOLTAGE = 4.0  # dead times below which a voltage's angle and gain are lost in their harmonics


class Excitation(Struct):
    """Where the operating point last moved to, and how long ago."""

    energised: bool  # there is more than noise in the currents
    commissioning: bool  # self-commissioning is under way
    speed_measured: bool

    currents: Vector
    voltages: Vector
    slip: float  # rad/s
    saturation: float  # the model's s
    grid_voltage: float  # V, when s was noted
    since_move: float  # s since the operating point has moved
    since_flux_move: float
    since_slip_move: float
    since_transient: float
    excited: Vector  # 1 for each parameter that may be adapted, and 0 for one that is held

    def __init__(self) -> None:
        """Start at rest, with every parameter free."""
        self.currents, self.voltages = np.zeros(N_STATES), np.zeros(N_INPUTS)
        self.excited = np.ones(m.N_THETA)


@kernel
def reset_excitation(excitation: Excitation) -> None:
    """Forget the operating point, so that the next one counts as new."""
    excitation.currents, excitation.voltages = np.zeros(N_STATES), np.zeros(N_INPUTS)
    excitation.slip = excitation.saturation = excitation.grid_voltage = 0.0
    excitation.since_move = excitation.since_flux_move = 0.0
    excitation.since_slip_move = excitation.since_transient = 0.0
    excitation.excited = np.ones(m.N_THETA)


@kernel
def track_operating_point(
    excitation: Excitation, model: m.Model, x: Vector, mean_x: Vector, mean_v: Vector, h: float
) -> None:
    """Take the currents of an interval h after the fast filter, and both means of the slow one."""
    rating, ripple = model.rating, max(model.theta[m.DEAD1], model.theta[m.DEAD2])
    excitation.since_move += h
    excitation.since_flux_move += h
    excitation.since_transient += h
    excitation.since_slip_move += h
    if abs(model.frequencies[1] - excitation.slip) > VOLTAGE_MOVE * rating.omega:
        excitation.slip, excitation.since_slip_move = model.frequencies[1], 0.0
    if excitation.commissioning:
        excitation.since_move = excitation.since_transient = 0.0
    swing = longest(x - mean_x, AXES) / rating.current
    if swing > CURRENT_MOVE:
        excitation.since_transient = 0.0
    if (
        swing > CURRENT_STEP
        or longest(mean_x - excitation.currents, AXES) > CURRENT_MOVE * rating.current
        or longest(mean_v - excitation.voltages, AXES) > VOLTAGE_MOVE * rating.volts + ripple
    ):
        excitation.currents, excitation.voltages, excitation.since_move = mean_x, mean_v, 0.0


@kernel
def track_saturation(excitation: Excitation, rating: Rating, s: float) -> float:
    """Return how far the flux has moved along the saturation curve, or 0 for less than noise.

    On the grid the flux moves only with the grid's voltage. Any other move is the sensors' error.
    """
    moved, volts = abs(s - excitation.saturation), abs(split(excitation.voltages)[0])
    constant = abs(volts - excitation.grid_voltage) < VOLTAGE_MOVE * rating.volts
    if not moved > SATURATION_MOVE or (rating.grid and constant):
        return 0.0
    excitation.saturation, excitation.grid_voltage, excitation.since_flux_move = s, volts, 0.0
    return moved


@kernel
def is_steady(excitation: Excitation) -> bool:
    """Tell whether the present operating point has given all the information that it has."""
    return excitation.since_move >= WINDOW


@kernel
def select_parameters(excitation: Excitation, model: m.Model) -> None:
    """Fill in `excited`. A machine with no current shows nothing but its sensors' offset."""
    excited = excitation.excited
    energised = excitation.energised
    commissioning = excitation.commissioning
    moved = energised and not is_steady(excitation)
    transient = moved and excitation.since_transient < TRANSIENT
    flux_moved = moved and excitation.since_flux_move < WINDOW
    slip_moved = moved and excitation.since_slip_move < WINDOW
    slipping = abs(model.frequencies[1]) > LEAST_SLIP * model.rating.omega

    for k in range(m.N_THETA):
        excited[k] = transient or flux_moved or (moved and slipping)
    excited[m.LEAKAGE] = transient
    excited[m.LM] = flux_moved or (moved and (slipping or commissioning))
    excited[m.SAG] = flux_moved or transient  # a step makes the flux swing

    # The rotor voltage's errors show as its EMF changes. With no encoder, its gain passes for slip.
    high = abs(split(excitation.voltages)[1]) > LEAST_VOLTAGE * model.theta[m.DEAD2]
    excited[m.VOLTAGE_ANGLE2] = (moved and commissioning) or (high and (flux_moved or slip_moved))
    excited[m.VOLTAGE_GAIN] = excited[m.VOLTAGE_ANGLE2] * excitation.speed_measured

    (i1, i2), least = split(excitation.currents), LEAST_CURRENT * model.rating.current
    excited[m.R1] = transient or (slipping and (moved or (energised and abs(i1) > least)))
    excited[m.R2] = moved or (energised and abs(i2) > least)
    excited[m.SPEED] = energised
    # With no encoder, only the stator shows the grid's frequency, and R1 looks the same there.
    excited[m.FRAME] = slipping and (moved or (energised and excitation.speed_measured))
    excited[m.OFFSET_D] = excited[m.OFFSET_Q] = 1.0
