"""What the errors of healthy current sensors make of the plausibility monitor's residual.

An error δ of a reading shows in the voltage residual as about Xm δ, with Xm = ω Lm. Noise of
deviation σ also shows as about 4 Lm σ / h. On a large machine or at a high rate, either can exceed
the rated voltage. Nobody knows these errors for their own sensors, so the residual's rms is
measured while the readings are plausible, and the limits are set above that.

A fault that grows slowly would raise those limits with it. So they never exceed what sensors within
their tolerances can cause.

The residual's part across the leakage, L⁻¹ r scaled to unit gain, has a limit of its own. That part
drives a surge, and the derivative of the noise reaches it only through the small leakage.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.drive import sensor_thresholds as thresholds
from mrarl_ros.numerics.linalg import norm


class ResidualLevel(Struct):
    """The healthy level of the whole residual, or of its part across the leakage."""

    noise_gain: float  # ohm: its rms for each ampere of noise
    margin: float  # its limit over its rms
    mean_square: float  # V², as measured


class SensorErrors(Struct):
    """Bounds on the sensors' errors, and the residual that they have been seen to cause."""

    rated_current: float  # A
    reactance: float  # ohm: Xm
    grid: bool
    rise: float  # A per sample, of the bounds
    weight: float  # of one interval in a mean square
    harmless: float  # V: a residual up to this always counts in full
    noise_tolerance: float  # A, rms

    has_reading: bool  # one that is not exactly zero, as a drive may send before it has measured
    stator_offset: float  # A: these three are bounds
    rotor_offset: float  # A
    noise: float  # A, rms
    intervals: int  # that have been measured
    whole: ResidualLevel
    leakage: ResidualLevel

    def __init__(self, design: Design, time_step: float, harmless: float) -> None:
        """Start with nothing measured. `time_step` is the time in s that one sample counts for."""
        values, h, Lm = design.values, design.h, design.motor.Lm
        self.rated_current = rated = values["state_scale"]
        self.reactance = max(abs(design.motor.omega_0), abs(values["motor.omega_r"])) * Lm
        self.grid, self.harmless = design.grid, harmless
        self.rise, self.weight = thresholds.BOUND_RISE * rated * h, time_step / thresholds.RMS_TIME
        self.noise_tolerance = max(values["noise_std"], thresholds.NOISE_TOLERANCE * rated)
        self.stator_offset = self.rotor_offset = thresholds.LEAST_BOUND * rated
        self.noise = max(values["noise_std"], thresholds.LEAST_BOUND * rated)

        leakage = 1 / float(np.linalg.norm(design.B, 2))
        whole, part = (math.hypot(self.reactance, L / h) for L in (4 * Lm, 2 * leakage))
        self.whole = ResidualLevel(noise_gain=whole, margin=thresholds.WHOLE_MARGIN)
        self.leakage = ResidualLevel(noise_gain=part, margin=thresholds.LEAKAGE_MARGIN)


@kernel
def set_machine(errors: SensorErrors, omega: float, Lm: float, leakage: float, h: float) -> None:
    """Take measured inductances in place of the nameplate's. `leakage` is that of both windings."""
    errors.reactance = omega * Lm
    errors.whole.noise_gain = math.hypot(errors.reactance, 4 * Lm / h)
    errors.leakage.noise_gain = math.hypot(errors.reactance, leakage / h)


@kernel
def update_bounds(errors: SensorErrors, x: Vector) -> None:
    """Take a reading, and let the bounds rise towards the tolerances.

    A winding with no current reads only its offset and noise, so its first reading bounds both.
    Good sensors thus get tight limits from the start, which is when a wiring fault shows. On the
    grid, one of the windings carries the magnetising current, and only the other shows the noise.
    """
    if not errors.has_reading:
        stator, rotor = (
            thresholds.FIRST_READING_MARGIN * norm(x[:AXES]),
            thresholds.FIRST_READING_MARGIN * norm(x[AXES:]),
        )
        errors.stator_offset = max(errors.stator_offset, stator)
        errors.rotor_offset = max(errors.rotor_offset, rotor)
        errors.noise = max(errors.noise, min(stator, rotor) if errors.grid else max(stator, rotor))
        errors.has_reading = norm(x) > 0.0
    offset_tolerance = thresholds.OFFSET_TOLERANCE * errors.rated_current
    errors.stator_offset = min(errors.stator_offset + errors.rise, offset_tolerance)
    errors.rotor_offset = min(errors.rotor_offset + errors.rise, offset_tolerance)
    errors.noise = min(errors.noise + errors.rise, errors.noise_tolerance)


@kernel
def measure(errors: SensorErrors, whole: float, leakage: float) -> None:
    """Take the length in V of a plausible residual, and that of its part across the leakage."""
    errors.intervals += 1
    _update_level(errors, errors.whole, whole)
    _update_level(errors, errors.leakage, leakage)


@kernel
def _update_level(errors: SensorErrors, level: ResidualLevel, size: float) -> None:
    if errors.intervals > thresholds.WARM_UP:
        size = min(
            size, max(thresholds.LARGEST_SHARE * math.sqrt(level.mean_square), errors.harmless)
        )
    weight = max(1 / errors.intervals, errors.weight)  # it begins as a plain average
    level.mean_square += weight * (size * size - level.mean_square)


@kernel
def limit(errors: SensorErrors, level: ResidualLevel, current: float) -> float:
    """Return the most, in V, that the sensors' errors may make of a residual at this current."""
    most = by_offset_and_gain(errors, current) + level.margin * level.noise_gain * errors.noise
    if errors.intervals < thresholds.FEWEST_INTERVALS:
        return most
    measured = (1 + thresholds.FEWEST_INTERVALS / errors.intervals) * math.sqrt(level.mean_square)
    least = level.noise_gain * thresholds.LEAST_NOISE * errors.rated_current
    return min(level.margin * max(measured, least), most)


@kernel
def by_offset_and_gain(errors: SensorErrors, current: float) -> float:
    """Return Xm δ in V, for the largest healthy offsets and gain errors at this current."""
    return errors.reactance * (errors.stator_offset + errors.rotor_offset) + by_gain(
        errors, current
    )


@kernel
def by_gain(errors: SensorErrors, current: float) -> float:
    """Return Xm δ in V for the gain errors alone. It steps with the load, faster than any rms."""
    return errors.reactance * thresholds.GAIN_TOLERANCE * current
