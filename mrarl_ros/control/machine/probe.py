"""The first second: a small probing voltage, and the gate that only fitting data pass.

With both windings on inverters there is no feedback until then. A machine is passive, so no fault
of the wiring or the sensors can make the currents run away.

The tones may be smaller than the dead time. Louder ones would break through it in bursts. So a
carrier of constant length is added, opposite in the two windings, whose current keeps the bridges
conducting and makes no torque.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.model import Model, frames
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import clip, each, join
from mrarl_ros.mrarl.dither import Dither, next_dither
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import squared

DURATION, OVERTIME = 1.0, 0.3  # s
SLOWEST, FASTEST, CARRIER = 0.2, 0.9, 0.7  # rad in one `pace`
# Shares of the rated current: the tones' flux over the leakage, and the peak at which they yield.
SIZE, PEAK = 0.3, 0.7
ON_THE_GRID = 0.4  # factor on both, as there all of it shakes the shaft
ENOUGH = 0.2  # share of the rated current, rms, up to which the carrier rises
MOST = 0.04  # share of the rated voltage that the carrier may have
IN_PHASE = 0.35  # power factor above which the dead time takes much of the voltage
RESPONSE = 0.1  # s


class Probe(Struct):
    """A multisine of flux in each winding, a carrier, and how the machine answers them."""

    tones: Dither  # Wb
    level: float  # the factor on the tones
    carrier: float  # V
    time: float
    flux: Vector  # these two of the sample before
    x: Vector
    peak: float  # A, lately
    power: float  # running means of u·x, u² and x²
    volts: float
    amperes: float

    def __init__(self, rating: Rating, leakage: float) -> None:
        """Size the tones by the nameplate."""
        self.tones = Dither(N_STATES, N_INPUTS, 0.0)
        tones = np.geomspace(SLOWEST, FASTEST, self.tones.frequencies.size)
        self.tones.frequencies = tones.reshape(-1, N_INPUTS).T * rating.h / rating.pace
        self.flux = self.x = np.zeros(N_INPUTS)
        size_tones(self, rating, leakage)


@kernel
def size_tones(probe: Probe, rating: Rating, leakage: float) -> None:
    """Size the tones for a machine of this leakage, and start them from phase zero."""
    probe.tones.amplitude = SIZE * (ON_THE_GRID if rating.grid else 1.0) * rating.current * leakage
    probe.tones.sample = 0


@kernel
def excite(probe: Probe, model: Model, x: Vector, acted: Vector) -> Vector:
    """Return the probing voltage. `acted` has just caused the currents x."""
    rating, h, (omega1, omega2) = model.rating, model.rating.h, frames(model.theta)
    _adjust(probe, rating, x, acted)
    flux = probe.level * next_dither(probe.tones)
    u = (flux - probe.flux) / h + each(0.5j * omega1, 0.5j * omega2) @ (flux + probe.flux)
    probe.flux = flux
    angle = math.copysign(CARRIER, omega1) * h / rating.pace * probe.tones.sample
    carrier = cmath.rect(probe.carrier, angle)
    return u + join(carrier, -carrier)


@kernel
def silence(probe: Probe) -> None:
    """Let the next probing start from nothing."""
    probe.flux = probe.x = np.zeros(N_INPUTS)
    probe.level = probe.carrier = probe.peak = probe.power = probe.volts = probe.amperes = 0.0


@kernel
def _adjust(probe: Probe, rating: Rating, x: Vector, acted: Vector) -> None:
    """Let the tones yield to a high current, and the carrier make up for a low one.

    The carrier rises only while the current is in phase with the voltage. That shows live sensors,
    and tones that the dead time swallows.
    """
    share = min(rating.h / RESPONSE, 0.3)
    mean, probe.x = 0.5 * (x + probe.x), x
    probe.peak = max(longest(x, AXES), (1 - share / 2) * probe.peak)
    probe.power += 3 * share * ((squared(acted + mean) - squared(acted - mean)) / 4 - probe.power)
    probe.volts += 3 * share * (squared(acted) - probe.volts)
    probe.amperes += 3 * share * (squared(mean) - probe.amperes)

    most = PEAK * (ON_THE_GRID if rating.grid else 1.0) * rating.current
    room = clip(1 - probe.peak / most, -3.0, 1.0)
    probe.level = min(1.0, probe.level + share * room * (probe.level if room < 0.0 else 1.0))

    lack = clip(1 - math.sqrt(probe.amperes / 2) / (ENOUGH * rating.current), -3.0, 1.0)
    if lack < 0.0 or probe.power > IN_PHASE * math.sqrt(probe.volts * probe.amperes):
        volts = MOST * rating.volts
        probe.carrier = clip(probe.carrier + share * lack * volts / 4, 0.0, volts)
