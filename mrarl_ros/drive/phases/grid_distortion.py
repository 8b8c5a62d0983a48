"""What is added to the setpoint on a distorted grid, and after a dip.

Unbalance makes the torque ripple at twice the grid's frequency, and the fifth and seventh harmonics
at six times. A resonant integrator for each finds the torque to add that cancels it.

A dip leaves a natural flux, which stands still in the stator and decays only through R1. A stator
current in its direction speeds that up. Only the reactive part is used, which gives no torque.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.space_vectors import clip, limited, unit
from mrarl_ros.drive.phases.bases import Bases

POLE = 0.5  # the current loop is taken as its delay, and a first-order lag with this pole
RESONANT_GAIN, LEAK = 40.0, 0.3  # 1/s
MEAN_BANDWIDTH = 60.0  # rad/s, of the mean error that is kept out of the integrators
MAX_ERROR = 0.04  # pu of torque. A larger error is a step's or a dip's, and counts as only this.
FLUX_LEAK = 10.0  # 1/s, with which the flux's integrator forgets its start and any offset
MAX_RIPPLE = 0.15  # pu of torque that one integrator may add

FLUX_BANDWIDTH = 0.3  # pu of speed, of the filters that separate forced and natural flux
# pu of current for each pu of natural flux: in and after a dip, and otherwise. A step of the load
# leaves a little natural flux too, which is not worth a large error of the reactive power.
DIP_DAMPING, DAMPING = 5.0, 0.7
MAX_DAMPING_CURRENT = 0.25  # pu
# A dip is a grid voltage this many pu off its mean over this many s. It lasts until the natural
# flux is below the third figure, in pu.
DIP_VOLTAGE, MEAN_TIME, DIP_FLUX = 0.06, 0.05, 0.02
OFFSET_TIME = 3.0  # s. A natural flux that lasts longer is an offset of the current sensors.


class Resonator(Struct):
    """An integrator of the torque's error at one multiple of the grid's frequency."""

    order: int
    lead: complex  # the inverse of the current loop's response at that frequency
    ripple: complex  # N m

    def __init__(self, order: int, bases: Bases) -> None:
        """Start at zero."""
        z = cmath.rect(1.0, order * bases.speed * bases.h)
        self.order, self.lead = order, z**bases.delay_steps * (z - POLE) / (1 - POLE)


class GridDistortion(Struct):
    """The two resonant integrators, and the two parts of the stator's flux."""

    second: Resonator
    sixth: Resonator
    expected: float  # N m: the setpoint after the current loop's lag
    delayed: float  # the same, a period later
    mean_error: float
    flux: complex  # Wb, of the stator, from its voltage

    forced_flux: complex  # Wb, in the dq frame
    natural_flux: complex  # Wb, in the stator's frame
    mean_voltage: complex  # V
    flux_offset: complex  # Wb, in that frame too
    in_dip: bool
    since_dip: float  # s

    def __init__(self, bases: Bases) -> None:
        """Start with nothing to add."""
        self.second, self.sixth = Resonator(2, bases), Resonator(6, bases)


@kernel
def restart(distortion: GridDistortion, flux: complex, voltage: complex) -> None:
    """Start from a machine with this stator flux and grid voltage, and no torque."""
    distortion.mean_voltage = voltage
    distortion.second.ripple = distortion.sixth.ripple = distortion.natural_flux = 0j
    distortion.expected = distortion.delayed = distortion.mean_error = 0.0
    distortion.in_dip = False
    distortion.flux = distortion.forced_flux = flux


@kernel
def estimate_torque(
    distortion: GridDistortion,
    bases: Bases,
    emf: complex,
    i1: complex,
    speed: float,
    elapsed: float,
) -> float:
    """Integrate the stator's voltage less R1 i1 over an interval, and return the torque.

    The flux of the currents would not do, as saturation makes Lm ripple too.
    """
    steady, decay = emf / (1j * speed), cmath.rect(math.exp(-FLUX_LEAK * elapsed), -speed * elapsed)
    distortion.flux = steady + decay * (distortion.flux - steady)
    return 1.5 * bases.pole_pairs * (distortion.flux.conjugate() * i1).imag


@kernel
def cancelling_torque(
    distortion: GridDistortion, bases: Bases, angle: float, setpoint: float, torque: float
) -> float:
    """Take the setpoint and the estimated torque at this angle of the grid. Return what to add."""
    error = distortion.delayed - torque - distortion.mean_error
    distortion.mean_error += MEAN_BANDWIDTH * bases.h * error
    distortion.delayed = distortion.expected
    distortion.expected += (1 - POLE) * (setpoint - distortion.expected)
    error, added = clip(error, -MAX_ERROR * bases.torque, MAX_ERROR * bases.torque), 0.0
    for resonator in (distortion.second, distortion.sixth):
        turn = cmath.rect(1.0, resonator.order * angle)
        change = 2 * RESONANT_GAIN * error * turn.conjugate() - LEAK * resonator.ripple
        resonator.ripple = limited(resonator.ripple + bases.h * change, MAX_RIPPLE * bases.torque)
        added += (resonator.ripple * turn * resonator.lead).real
    return added


@kernel
def damping_reactive_power(
    distortion: GridDistortion, bases: Bases, angle: float, voltage: complex, flux: complex
) -> float:
    """Return the reactive power to add, for this positive-sequence voltage and stator flux."""
    turn, gain = cmath.rect(1.0, angle), FLUX_BANDWIDTH * bases.speed * bases.h
    residual = flux - distortion.forced_flux - distortion.natural_flux * turn.conjugate()
    distortion.forced_flux += gain * residual
    distortion.natural_flux += gain * residual * turn

    natural = distortion.natural_flux - distortion.flux_offset
    distortion.mean_voltage += bases.h / MEAN_TIME * (voltage - distortion.mean_voltage)
    stepped = abs(voltage - distortion.mean_voltage) > DIP_VOLTAGE * bases.voltage
    distortion.since_dip = 0.0 if stepped else distortion.since_dip + bases.h
    ringing = abs(natural) > DIP_FLUX * bases.flux and distortion.since_dip < OFFSET_TIME
    distortion.in_dip = stepped or (distortion.in_dip and ringing)
    if not distortion.in_dip:
        distortion.flux_offset += bases.h / OFFSET_TIME * natural
    current = (DIP_DAMPING if distortion.in_dip else DAMPING) / bases.flux * natural
    current = limited(current, MAX_DAMPING_CURRENT) * bases.current * turn.conjugate()
    along = (current * unit(distortion.forced_flux).conjugate()).real
    return 1.5 * bases.speed * abs(distortion.forced_flux) * along
