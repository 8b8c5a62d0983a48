"""The first stage of self-commissioning: a small test voltage, for one second.

With both windings on inverters, the current loop is open during it. A machine is passive, so no
fault of the wiring or the sensors can make the currents run away.

The signal is a multisine of flux in each winding. Its voltage may be smaller than the dead time's,
and a larger one would drive bursts of current. So a rotating carrier of constant amplitude is
added, opposite in the two windings. Its current keeps the bridges conducting, without torque.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.model import Model, frame_frequencies
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import clip, diagonal_matrix, join
from mrarl_ros.mrarl.dither import Dither, next_dither
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import squared

COMMISSIONING_TIME = 1.0  # s
EXTRA_TIME = 0.3  # s more in which the model may still be validated; then it is a mismatch

LOWEST_TONE, HIGHEST_TONE, CARRIER_FREQUENCY = 0.2, 0.9, 0.7  # rad per `rating.design_period`
TONE_SIZE = 0.3  # the multisine's flux over the leakage, as a share of the rated current
PEAK_CURRENT = 0.7  # share of the rated current above which the multisine is reduced
GRID_FACTOR = 0.4  # on both of those: on the grid, the test current makes torque

CARRIER_CURRENT = 0.2  # share of the rated current, rms, up to which the carrier rises
MAX_CARRIER = 0.04  # share of the rated voltage: twice a large dead time
MIN_POWER_FACTOR = 0.35  # above it, the dead time takes much of the voltage

# The two amplitudes are regulated by integrators.
RESPONSE_TIME, MAX_GAIN = 0.1, 0.3  # s, of the multisine's; and the most gain per sample
MEANS_SPEED, PEAK_SPEED, CARRIER_SPEED = 3.0, 0.5, 0.25  # rates of the others, relative to that
MAX_REDUCTION = 3.0  # an amplitude falls at most this many times as fast as it rises


class CommissioningSignal(Struct):
    """The test voltage, and the measurements that regulate its amplitudes."""

    tones: Dither  # Wb, the multisine
    level: float  # the factor on the multisine, from 0 to 1
    carrier: float  # V
    time: float  # s of self-commissioning so far
    flux: Vector  # Wb, the multisine of the previous sample
    x: Vector  # A, the currents of the previous sample
    peak: float  # A, a decaying peak of the currents
    power: float  # running mean of u·x
    voltage_power: float  # of u²
    current_power: float  # of x²

    def __init__(self, rating: Rating, leakage: float) -> None:
        """Size the multisine by the nameplate."""
        self.tones = Dither(N_STATES, N_INPUTS, 0.0)
        tones = np.geomspace(LOWEST_TONE, HIGHEST_TONE, self.tones.frequencies.size)
        self.tones.frequencies = tones.reshape(-1, N_INPUTS).T * rating.h / rating.design_period
        self.flux = self.x = np.zeros(N_INPUTS)
        size = TONE_SIZE * (GRID_FACTOR if rating.grid else 1.0)
        self.tones.amplitude = size * rating.current * leakage


@kernel
def commissioning_voltage(
    signal: CommissioningSignal, model: Model, x: Vector, applied: Vector
) -> Vector:
    """Return ψ' + jΩψ of the multisine, plus the carrier. `applied` has led to the currents x."""
    rating, h, (omega1, omega2) = model.rating, model.rating.h, frame_frequencies(model.theta)
    _regulate_amplitudes(signal, rating, x, applied)
    flux = signal.level * next_dither(signal.tones)
    u = (flux - signal.flux) / h + diagonal_matrix(0.5j * omega1, 0.5j * omega2) @ (
        flux + signal.flux
    )
    signal.flux = flux
    per_sample = math.copysign(CARRIER_FREQUENCY, omega1) * h / rating.design_period
    carrier = cmath.rect(signal.carrier, per_sample * signal.tones.sample)
    return u + join(carrier, -carrier)


@kernel
def reset_signal(signal: CommissioningSignal) -> None:
    """Let the signal start from zero amplitude when it is next used."""
    signal.flux = signal.x = np.zeros(N_INPUTS)
    signal.level = signal.carrier = signal.peak = 0.0
    signal.power = signal.voltage_power = signal.current_power = 0.0


@kernel
def _regulate_amplitudes(
    signal: CommissioningSignal, rating: Rating, x: Vector, applied: Vector
) -> None:
    """Reduce the multisine if the current is high, and raise the carrier if it is low.

    The carrier rises only while the current is in phase with the voltage. That shows that the
    sensors work, and that the dead time absorbs the multisine.
    """
    gain = min(rating.h / RESPONSE_TIME, MAX_GAIN)
    mean, signal.x = 0.5 * (x + signal.x), x
    power = (squared(applied + mean) - squared(applied - mean)) / 4
    signal.peak = max(longest(x, AXES), (1 - gain * PEAK_SPEED) * signal.peak)
    signal.power += MEANS_SPEED * gain * (power - signal.power)
    signal.voltage_power += MEANS_SPEED * gain * (squared(applied) - signal.voltage_power)
    signal.current_power += MEANS_SPEED * gain * (squared(mean) - signal.current_power)

    peak_limit = PEAK_CURRENT * (GRID_FACTOR if rating.grid else 1.0) * rating.current
    margin = clip(1 - signal.peak / peak_limit, -MAX_REDUCTION, 1.0)
    signal.level = min(1.0, signal.level + gain * margin * (signal.level if margin < 0.0 else 1.0))

    rms = math.sqrt(signal.current_power / 2)  # of one winding
    shortfall = clip(1 - rms / (CARRIER_CURRENT * rating.current), -MAX_REDUCTION, 1.0)
    apparent_power = math.sqrt(signal.voltage_power * signal.current_power)
    if shortfall < 0.0 or signal.power > MIN_POWER_FACTOR * apparent_power:
        limit = MAX_CARRIER * rating.volts
        signal.carrier = clip(signal.carrier + gain * shortfall * limit * CARRIER_SPEED, 0.0, limit)
