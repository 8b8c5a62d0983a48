"""The plausibility monitor's checks for current sensors that give no signal.

A dead sensor may leave the voltage residual small while the true current grows, as the controller
raises the voltage only slowly against it. So these checks look at the readings themselves.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import Interval
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.drive import sensor_thresholds as thresholds
from mrarl_ros.numerics.linalg import squared


class DeadSensorChecks(Struct):
    """The history that the checks need. Each vector has an entry for each axis."""

    time_step: float  # s that one sample counts for
    rated_current: float  # A
    rated_voltage: float  # V
    current_per_volt: Matrix  # A/V: h L⁻¹, the change of current that a voltage causes in a period
    error_gain: float  # h|A|: A of predicted change for each ampere of error in the readings

    shortfall: Vector  # A s: the setpoint, integrated while the reading is near zero

    repeats: Vector  # in a row, up to now
    changes: Vector  # in a row, up to those repeats
    last_step: Vector  # A: the last change
    missed: Vector  # A that the residual should have moved the current during the repeats
    resolution: float  # A: the smallest change of any reading so far

    steady_voltage: Vector  # V: the level about which the applied voltage varies
    excitation_square: float  # V²: the mean square of that variation
    residual_square: float  # V²: that of the filtered residual
    current_square: float  # A²: that of the readings
    step_square: float  # A²: that of their change in one sample
    noise_time: float  # s of excitation for which the readings have looked like noise

    def __init__(self, design: Design, time_step: float) -> None:
        """Start with no history."""
        self.time_step, self.resolution = time_step, math.inf
        self.rated_current, self.rated_voltage = design.values["state_scale"], design.rated_voltage
        self.current_per_volt = design.h * design.B
        self.error_gain = design.h * float(np.linalg.norm(design.A, np.inf))
        self.repeats = self.changes = self.last_step = self.missed = np.zeros(N_STATES)
        self.shortfall = self.steady_voltage = np.zeros(N_STATES)


@kernel
def restart(checks: DeadSensorChecks) -> None:
    """Forget the evidence against the sensors."""
    checks.missed = checks.repeats = checks.shortfall = np.zeros(N_STATES)
    checks.noise_time = 0.0


@kernel
def stays_near_zero(checks: DeadSensorChecks, x: Vector, setpoint: Vector) -> bool:
    """Tell whether a reading has stayed near zero against its setpoint.

    That is no fault in itself, as dead time or an offset can do the same to a small setpoint.
    """
    found = False
    for i in range(N_STATES):
        wanted = abs(setpoint[i])
        near_zero = abs(x[i]) < thresholds.NEAR_ZERO * wanted
        checks.shortfall[i] = checks.shortfall[i] + wanted * checks.time_step if near_zero else 0.0
        enough = max(
            thresholds.LEAST_SHORTFALL * checks.rated_current, thresholds.NEAR_ZERO_TIME * wanted
        )
        found = found or checks.shortfall[i] > enough
    return found


@kernel
def missed_movement(checks: DeadSensorChecks, interval: Interval, residual: Vector) -> float:
    """Return the most, in A, that a current should have moved while its reading repeated.

    That is the sum of h L⁻¹ r over the repeats, less what rounding of the readings explains.
    """
    most = 0.0
    for i in range(N_STATES):
        if interval.x[i] != interval.before[i]:
            _note_change(checks, i, abs(interval.x[i] - interval.before[i]))
            continue
        movement = 0.0
        for j in range(N_STATES):
            movement += checks.current_per_volt[i, j] * residual[j]
        if checks.resolution < thresholds.COARSEST_RESOLUTION * checks.rated_current:
            rounding = checks.error_gain * checks.resolution / 2
            movement = math.copysign(max(0.0, abs(movement) - rounding), movement)
        checks.missed[i] = (1 - checks.time_step / thresholds.MISSED_MEMORY) * checks.missed[
            i
        ] + movement
        checks.repeats[i] += 1
        if checks.repeats[i] > 1:
            most = max(most, abs(checks.missed[i]))
    return most


@kernel
def _note_change(checks: DeadSensorChecks, axis: int, step: float) -> None:
    unbroken = checks.repeats[axis] == 0.0 and step > thresholds.ROUND_OFF * checks.rated_current
    checks.changes[axis] = checks.changes[axis] + 1 if unbroken else 0.0
    checks.repeats[axis] = checks.missed[axis] = 0.0
    checks.last_step[axis], checks.resolution = step, min(checks.resolution, step)


@kernel
def has_frozen(checks: DeadSensorChecks, x: Vector) -> bool:
    """Tell whether a finely resolved reading has stopped abruptly, at a value other than zero.

    Healthy readings may rest too. But one without noise comes to rest by ever smaller steps, and a
    rounded one repeats now and then beforehand. This reads what `missed_movement` has counted.
    """
    rated, samples = checks.rated_current, thresholds.FROZEN_TIME / checks.time_step
    if not checks.resolution < thresholds.FINE_STEP * rated:
        return False
    for i in range(N_STATES):
        was_moving = (
            checks.changes[i] > samples and checks.last_step[i] > thresholds.ABRUPT_STEP * rated
        )
        if was_moving and checks.repeats[i] > samples and x[i] != 0.0:
            return True
    return False


@kernel
def only_noise(
    checks: DeadSensorChecks, interval: Interval, mean_applied: Vector, mean_model: Vector
) -> bool:
    """Tell whether all readings have been white noise for some time, under a varying voltage."""
    weight, excitation, residual, step = (
        checks.time_step / thresholds.MEAN_SQUARE_TIME,
        0.0,
        0.0,
        0.0,
    )
    for i in range(N_STATES):
        checks.steady_voltage[i] += weight * (mean_applied[i] - checks.steady_voltage[i])
        excitation += (mean_applied[i] - checks.steady_voltage[i]) ** 2
        residual += (mean_applied[i] - mean_model[i]) ** 2
        step += (interval.x[i] - interval.before[i]) ** 2
    checks.excitation_square += weight * (excitation - checks.excitation_square)
    checks.residual_square += weight * (residual - checks.residual_square)
    checks.current_square += weight * (squared(interval.x) - checks.current_square)
    checks.step_square += weight * (step - checks.step_square)

    small = checks.current_square < (thresholds.SMALL_CURRENT * checks.rated_current) ** 2
    white = checks.step_square > thresholds.WHITENESS * checks.current_square
    unexplained = checks.residual_square > thresholds.UNEXPLAINED * checks.excitation_square
    if not (small and white and unexplained):
        checks.noise_time = 0.0
    elif checks.excitation_square > (thresholds.LEAST_EXCITATION * checks.rated_voltage) ** 2:
        checks.noise_time += checks.time_step
    return checks.noise_time > thresholds.ONLY_NOISE_TIME
