"""The second stage of self-commissioning: an alternating current that measures the leakage.

On a machine with little leakage, the dead time hides most of what the test voltage could show of
it. A step of the torque would show it, but an idling drive takes none. So once the machine is
magnetised, and only if the leakage is still uncertain, the target gets

    Δi1 = a sin(Ωt) ψ1/|ψ1|        Δi2 = -(L1/Lm) Δi1

for at most `DURATION`. That leaves the stator's flux and the torque as they are. A phase drive has
no first stage, and always runs this one.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.identifier import ParameterIdentifier
from mrarl_ros.control.machine.model import LEAKAGE, Model, at_constant_flux
from mrarl_ros.control.machine.setpoint import CURRENT_CEILING
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.dfim.space_vectors import clip, split
from mrarl_ros.numerics.limit import longest

DURATION, RAMP = 1.0, 0.05  # s: of the test, and of its amplitude's rise and fall
AMPLITUDE = 0.25  # share of the rated current; less than most machines' magnetising current
# Ω over the rated frequency. At 1, the stator would carry direct current, which shifts its flux.
FREQUENCY = 0.5
GOOD_ENOUGH = 0.04  # the leakage's relative standard deviation at which the test ends
LEAST_FLUX = 0.3  # share of the rated flux above which the flux has a usable direction


class LeakageTest(Struct):
    """How far the test has come."""

    time: float  # s that it has run
    level: float  # of its amplitude, from 0 to 1
    frequency: float  # rad/s: Ω
    timed: bool  # a phase drive runs it for a set time, however certain the leakage is
    remaining: float  # s of that


@kernel
def run_for(test: LeakageTest, seconds: float) -> None:
    """Begin the test anew, for a set time."""
    test.time, test.timed, test.remaining = 0.0, True, seconds


@kernel
def leakage_test_current(
    test: LeakageTest, model: Model, identifier: ParameterIdentifier, target: Vector, allowed: bool
) -> Vector:
    """Advance by one period, and return the currents to add to the target."""
    rating = model.rating
    if test.time >= DURATION and test.level == 0.0:
        return np.zeros(N_STATES)
    uncertain = identifier.C[LEAKAGE, LEAKAGE] > (GOOD_ENOUGH * identifier.theta[LEAKAGE]) ** 2
    test.remaining = max(0.0, test.remaining - rating.h)
    needed = (
        allowed and (test.remaining > 0.0 if test.timed else uncertain) and test.time < DURATION
    )
    flux, amplitude = split(model.L @ target)[0], AMPLITUDE * rating.current
    room = longest(target, AXES) + amplitude < CURRENT_CEILING * rating.current_limit
    on = needed and room and abs(flux) > LEAST_FLUX * rating.flux
    test.level = clip(test.level + (rating.h if on else -rating.h) / RAMP, 0.0, 1.0)
    if test.level == 0.0:
        return np.zeros(N_STATES)
    test.time += rating.h
    amplitude *= test.level * math.sin(test.frequency * test.time)
    return at_constant_flux(model, flux * (amplitude / max(abs(flux), LEAST_FLUX * rating.flux)))
