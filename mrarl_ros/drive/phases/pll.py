"""The grid's phase-locked loop, with a decoupled synchronous frame for each component."""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.space_vectors import clip, wrap
from mrarl_ros.drive.phases.bases import Bases

SEQUENCE_BANDWIDTH = 0.35  # pu of speed, of the filters that separate the components
# pu of speed. The loop is slow, so that distortion does not shake the frame. The controller takes
# the voltage as a vector, and so does not depend on the phase being locked.
BANDWIDTH = 0.06
MAX_FREQUENCY_ERROR = 0.25  # pu: far enough to measure 60 Hz with a nameplate of 50, or the reverse
MIN_VOLTAGE = 0.3  # pu below which the loop's gain falls, so that it coasts through a deep dip


class Pll(Struct):
    """The angle of the grid's voltage, its two sequences, and its largest harmonics."""

    angle: float  # rad
    speed: float  # rad/s at which the angle advances
    frequency: float  # rad/s: the integrator, which is free of the proportional part's ripple
    positive: complex  # V, in the frame at `angle`
    negative: complex  # V, in the frame at -`angle`
    fifth: complex  # V, at -5 `angle`
    seventh: complex  # V, at 7 `angle`


@kernel
def start(pll: Pll, bases: Bases, voltage: complex) -> None:
    """Lock at once to one sample, as if the grid were balanced and at its rated frequency."""
    pll.speed = pll.frequency = bases.speed
    pll.angle, pll.positive = cmath.phase(voltage), complex(abs(voltage))
    pll.negative = pll.fifth = pll.seventh = 0j


@kernel
def coast(pll: Pll, elapsed: float) -> None:
    """Advance the angle with no measurement."""
    pll.angle = wrap(pll.angle + pll.speed * elapsed)


@kernel
def update(pll: Pll, bases: Bases, voltage: complex) -> None:
    """Correct the loop by a measurement at its present angle."""
    turn, gain = cmath.rect(1.0, pll.angle), SEQUENCE_BANDWIDTH * bases.speed * bases.h
    two, six = turn * turn, cmath.rect(1.0, 6 * pll.angle)
    distortion = pll.negative * two.conjugate() + pll.fifth * six.conjugate() + pll.seventh * six
    change = gain * (voltage * turn.conjugate() - pll.positive - distortion)
    pll.positive, pll.negative = pll.positive + change, pll.negative + change * two
    pll.fifth, pll.seventh = pll.fifth + change * six, pll.seventh + change * six.conjugate()

    error = pll.positive.imag / max(abs(pll.positive), MIN_VOLTAGE * bases.voltage)
    bandwidth, most = BANDWIDTH * bases.speed, MAX_FREQUENCY_ERROR * bases.speed
    frequency = pll.frequency + bandwidth * bandwidth * bases.h * error
    pll.frequency = clip(frequency, bases.speed - most, bases.speed + most)
    pll.speed = pll.frequency + 2 * bandwidth * error
