"""The plausibility monitor of the current sensors.

In each sample it compares the applied voltage u with the model voltage û = L x' + Z x, which is the
voltage that the measured currents x would need by the controller's present model. Their difference
r = u - û is the residual. The model may be wrong by a factor of three, and healthy sensors have
offsets, gain errors and noise. So only a gross residual counts. A reading is suspect if one of five
checks fails:

- `_residual_jumps`: u or û leaves its running mean, and the other does not follow.
- `_means_disagree`: the two means have come far apart, however slowly.
- `_missed_movement`: a reading repeats exactly, though the voltage should have moved it far.
- `_has_frozen`: a reading that changed in every sample has stopped abruptly.
- `_only_noise`: the voltage varies, and all readings are small, white and unexplained.

A suspect reading never reaches the controller, whose answer to it would be the surge. It raises a
fault counter, which plausible readings lower again. At `TRIP_COUNT` the sensors have failed.

An error δ of a reading shows in the residual as about Xm δ, with Xm = ω Lm, and noise of deviation
σ also as about 4 Lm σ / h. On a large machine or at a high rate, either can exceed the rated
voltage. Nobody knows these errors for their own sensors, so the monitor measures the residual's rms
while the readings are plausible, and sets its limits above that. A fault that grows slowly would
raise those limits with it. So they never exceed what healthy sensors can cause.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.kernels.jit import kernel
from mrarl_ros.kernels.linalg import finite, norm, squared
from mrarl_ros.kernels.struct import Matrix, Struct, Vector
from mrarl_ros.motor.design import Design
from mrarl_ros.motor.interface import Answer, Interval, Sample
from mrarl_ros.motor.signals import AXES, N_STATES

PLAUSIBLE, SUSPECT, FAILED = range(3)

# What healthy sensors may do. Each has a margin for an Xm that is larger than the nameplate's.
OFFSET_TOLERANCE = 0.055  # of the rated current, in each winding: 3 %, and 1 % of drift
GAIN_TOLERANCE = 0.06  # of the measured current: 2 % between phases, and 3 % between windings
NOISE_TOLERANCE = 0.03  # of the rated current, rms, unless `noise_std` states more
FIRST_READING_MARGIN = 2.0  # times the first reading, which no offset or noise can much exceed
LEAST_ERROR = 0.005  # of the rated current: the least such bound, as switching may add noise
DRIFT_TOLERANCE = 0.01  # of the rated current per second: how fast that bound is relaxed
LEAST_NOISE = 0.0015  # of the rated current, rms: rounding to 0.5 %, which readings at rest hide
COARSEST_RESOLUTION = 0.04  # of the rated current: a larger smallest step is not rounding

# The limits on the residual.
MODEL_TOLERANCE = 0.75  # of the larger of u and û: a model that is wrong by a factor of 3 gives 2/3
VOLTAGE_TOLERANCE = 0.08  # of the rated voltage: dead time and the like, which û leaves out
NOISE_MARGIN = 6.0  # times the measured rms. Noise has two axes here, and never gets that far.
LEAKAGE_MARGIN = 4.0  # the same for the part across the leakage, which drives a surge
LARGEST_SHARE = 2.0  # times the rms: no interval counts for more in it, or a fault would raise it
TIGHTENING = 0.25  # factor on the tolerances while an axis fails to follow its setpoint

# The fault counter. Each suspect reading adds 1.
TRIP_COUNT = 2.5  # one wild reading spoils two intervals, and must not trip
COUNT_DOWN = 0.25  # for each plausible reading, so that an intermittent fault still trips

# Readings that do not move.
NEAR_ZERO = 0.25  # of its setpoint, or of the rated current: a smaller reading may be a dead one
NEAR_ZERO_TIME = 0.02  # s: the least for which it must stay so, as a healthy step takes less
MAYBE_STUCK = 0.1  # of `large_error`: after that much missed movement, a command is not kept
FINE_STEP = 1e-5  # of the rated current: a smaller step shows that readings are not rounded
ROUND_OFF = 1e-9  # of the rated current: a smaller step is only floating-point error
FROZEN_TIME = 0.05  # s of changing in every sample, and then of repeating
LEAST_EXCITATION = 0.004  # of the rated voltage, rms: a variation that must show in the currents
UNEXPLAINED = 0.5  # of that variation's mean square: a larger residual means that it did not show
WHITENESS = 1.2  # mean square of the readings' steps over their own: 2 for white noise
ONLY_NOISE_TIME = 0.3  # s, which is longer than self-commissioning takes to build up its currents

# The running means, as time constants in s.
MEAN_TIME = 0.04  # of u, û and x: long against a fault's first samples, short against learning
ENERGY_TIME = 0.2  # of the mean squares in `_only_noise`
RMS_TIME = 1.0  # of the residual's rms: a fault must outgrow it
LONGEST_PERIOD = 0.002  # s: at a lower rate all times stretch, so that they keep enough samples
FEWEST_INTERVALS = 4  # from which an rms is taken. Of n intervals, its margin is 1 + this/n larger.
WARM_UP = 10  # intervals that all count in full, as no rms is known yet
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.5, 2.5  # periods: others give no usable derivative


class Scales(Struct):
    """The constants that follow from the nameplate."""

    period: float  # s
    tick: float  # s that one sample counts for: the period, up to LONGEST_PERIOD
    rated_current: float  # A
    rated_voltage: float  # V
    reactance: float  # ohm: Xm, the volts of residual for each ampere of error in a reading
    resistance_error: float  # ohm by which the model's resistances may be too low
    large_error: float  # A: an error of the current that is on its way to `current_limit`
    current_per_volt: Matrix  # A/V: h L⁻¹, the change of current that a voltage causes in a period
    across_leakage: Matrix  # L⁻¹ scaled to norm 1: it keeps the voltage that changes currents fast
    error_gain: float  # A of predicted change for each ampere of error in the readings
    noise_tolerance: float  # A, rms
    noise_gain: float  # ohm: the residual's rms for each ampere of noise
    leakage_noise_gain: float  # ohm: the same for its part across the leakage
    grid: bool
    blanking: int  # samples after a start in which the pulses may still have been off

    def __init__(self, design: Design) -> None:
        """Take them from the controller's parameters."""
        values, h, Lm = design.values, design.h, design.motor.Lm
        self.period, self.tick = h, min(h, LONGEST_PERIOD)
        self.rated_current = rated = values["state_scale"]
        self.rated_voltage = design.volts
        self.reactance = max(abs(design.motor.omega_0), abs(values["motor.omega_r"])) * Lm
        bounds = design.bounds[:2] * (values["identifier"] != "machine")
        self.resistance_error = 2 * max(*design.nominal[:2], *bounds)
        self.large_error = min(0.3 * values["current_limit"], 2 * rated)

        inverse_leakage = float(np.linalg.norm(design.B, 2))
        self.current_per_volt, self.across_leakage = h * design.B, design.B / inverse_leakage
        self.error_gain = h * float(np.linalg.norm(design.A, np.inf))
        self.noise_tolerance = max(values["noise_std"], NOISE_TOLERANCE * rated)
        self.noise_gain = math.hypot(self.reactance, 4 * Lm / h)
        self.leakage_noise_gain = math.hypot(self.reactance, 2 / inverse_leakage / h)
        self.grid = design.grid
        self.blanking = values["delay_steps"] + 3 if design.grid else 1


class Repeats(Struct):
    """For each axis, the history of readings that are exactly the same as the one before."""

    count: Vector  # repeats in a row, up to now
    changes: Vector  # changes in a row, up to those repeats
    last_step: Vector  # A: the last change
    missed: Vector  # A that the residual should have moved the current during the repeats
    resolution: float  # A: the smallest change of any reading so far

    def __init__(self) -> None:
        """Start with no history."""
        self.count = self.changes = self.last_step = self.missed = np.zeros(N_STATES)
        self.resolution = math.inf


class Energies(Struct):
    """The mean squares that tell a sensor which gives only noise from a machine at rest."""

    slow_applied: Vector  # V: the level about which u varies
    excitation: float  # V², of that variation
    residual: float  # V², of the mean residual
    current: float  # A², of the readings
    step: float  # A², of their change in one sample
    white_time: float  # s of excitation for which the readings have looked like noise


class PlausibilityMonitor(Struct):
    """The running means, and the evidence against the sensors."""

    scales: Scales
    interval: Interval  # the drive fills it in
    samples: int  # since the start or restart
    last_applied: Vector
    mean_applied: Vector
    mean_model: Vector
    mean_current: Vector
    mean_square: float  # V², of the residual's departure from its mean, while it is plausible
    leakage_mean_square: float  # V², of the part of that across the leakage
    measured: int  # intervals that have gone into those two
    offset_bounds: Vector  # A that the offsets of stator and rotor cannot exceed
    noise_bound: float  # A, rms: the same for their noise
    has_reading: bool  # one that is not exactly zero, as a drive may send before it has measured
    shortfall: Vector  # A s: each axis's setpoint, integrated while its reading is near zero
    repeats: Repeats
    energies: Energies

    fault_counter: float
    maybe_stuck: bool  # an axis may be stuck, though it is too soon to tell
    no_signal: bool  # an axis repeats, is only noise, or stays near zero against its setpoint

    def __init__(self, design: Design) -> None:
        """Start with nothing measured."""
        zeros = np.zeros(N_STATES)
        self.scales, self.interval = Scales(design), Interval()
        least = LEAST_ERROR * self.scales.rated_current
        self.offset_bounds = np.full(2, least)
        self.noise_bound = max(least, design.values["noise_std"])
        self.last_applied = self.mean_applied = self.mean_model = self.mean_current = zeros
        self.shortfall, self.repeats, self.energies = zeros, Repeats(), Energies(slow_applied=zeros)


@kernel
def restart(monitor: PlausibilityMonitor) -> None:
    """Forget the signals and clear the fault counter. What was measured of the sensors stays."""
    monitor.samples, monitor.fault_counter, monitor.energies.white_time = 0, 0.0, 0.0
    monitor.has_reading = False  # the offsets may have drifted meanwhile
    monitor.repeats.missed = monitor.repeats.count = monitor.shortfall = np.zeros(N_STATES)


@kernel
def check(
    monitor: PlausibilityMonitor,
    sample: Sample,
    model: Answer,
    model_voltage: Vector,
    elapsed: float,
) -> int:
    """Return the verdict on a sample's currents. An unusable interval is no evidence either way."""
    scales, verdict = monitor.scales, PLAUSIBLE
    _bound_sensor_errors(monitor, sample.x)
    regular = SHORTEST_INTERVAL < elapsed / scales.period < LONGEST_INTERVAL
    if monitor.samples < scales.blanking:
        monitor.samples += 1
    elif regular and finite(sample.applied):
        verdict = _check_interval(monitor, sample, model, model_voltage)
    if finite(sample.applied):
        monitor.last_applied = sample.applied
    return verdict


@kernel
def _bound_sensor_errors(monitor: PlausibilityMonitor, x: Vector) -> None:
    """Keep bounds on the offsets and on the noise, within their tolerances.

    A winding with no current reads nothing else, so its first reading bounds both. Good sensors
    thus get tight limits from the start, which is when a wiring fault shows. On the grid, one of
    the windings carries the magnetising current, and only the other shows the noise.
    """
    scales, offsets = monitor.scales, monitor.offset_bounds
    if not monitor.has_reading:
        stator, rotor = FIRST_READING_MARGIN * norm(x[:AXES]), FIRST_READING_MARGIN * norm(x[AXES:])
        offsets[0], offsets[1] = max(offsets[0], stator), max(offsets[1], rotor)
        noise = min(stator, rotor) if scales.grid else max(stator, rotor)
        monitor.noise_bound, monitor.has_reading = max(monitor.noise_bound, noise), norm(x) > 0.0
    drift = DRIFT_TOLERANCE * scales.rated_current * scales.period
    monitor.noise_bound = min(monitor.noise_bound + drift, scales.noise_tolerance)
    for k in range(len(offsets)):
        offsets[k] = min(offsets[k] + drift, OFFSET_TOLERANCE * scales.rated_current)


@kernel
def _check_interval(
    monitor: PlausibilityMonitor, sample: Sample, model: Answer, model_voltage: Vector
) -> int:
    """Run the five checks, count the result, and update the means unless the reading is suspect."""
    scales, x, controlling = monitor.scales, sample.x, not sample.passive
    if monitor.samples == scales.blanking:
        _update_means(monitor, sample, model_voltage, 1.0)
        monitor.energies.slow_applied = sample.applied
    residual = sample.applied - model_voltage - (monitor.mean_applied - monitor.mean_model)

    missed = _missed_movement(monitor, x, residual)
    near_zero = controlling and _stays_near_zero(monitor, x, model.target)
    only_noise = _only_noise(monitor, x)
    jumps = _residual_jumps(monitor, sample, model, residual, near_zero)
    stuck = missed > scales.large_error or _has_frozen(monitor, x)
    # After a suspect reading, a large control error may be the fault's doing. It stays suspect.
    off_setpoint = controlling and norm(x - model.target) > scales.large_error
    unresolved = monitor.fault_counter >= 1.0 and off_setpoint
    monitor.maybe_stuck = missed > MAYBE_STUCK * scales.large_error
    monitor.no_signal = near_zero or only_noise or missed > 0.0

    verdict = _count(
        monitor, jumps or _means_disagree(monitor) or stuck or only_noise or unresolved
    )
    if verdict != SUSPECT:
        monitor.samples += 1
        if not near_zero:  # or the means would follow the fault
            _update_means(monitor, sample, model_voltage, _mean_weight(monitor))
    return verdict


@kernel
def _count(monitor: PlausibilityMonitor, suspect: bool) -> int:
    """Move the fault counter, and return the verdict."""
    if not suspect:
        monitor.fault_counter = max(0.0, monitor.fault_counter - COUNT_DOWN)
        return PLAUSIBLE
    monitor.fault_counter = min(monitor.fault_counter + 1, TRIP_COUNT + 1)
    return SUSPECT if monitor.fault_counter < TRIP_COUNT else FAILED


@kernel
def _mean_weight(monitor: PlausibilityMonitor) -> float:
    """Return a sample's weight in the means. They begin as plain averages, to shed its noise."""
    count = max(monitor.samples - monitor.scales.blanking, 1)
    return max(1 / count, monitor.scales.tick / MEAN_TIME)


@kernel
def _update_means(
    monitor: PlausibilityMonitor, sample: Sample, model_voltage: Vector, weight: float
) -> None:
    for i in range(N_STATES):
        monitor.mean_applied[i] += weight * (sample.applied[i] - monitor.mean_applied[i])
        monitor.mean_model[i] += weight * (model_voltage[i] - monitor.mean_model[i])
        monitor.mean_current[i] += weight * (sample.x[i] - monitor.mean_current[i])


@kernel
def _stays_near_zero(monitor: PlausibilityMonitor, x: Vector, setpoint: Vector) -> bool:
    """Tell whether a reading has stayed near zero against its setpoint.

    A dead sensor gives no sign of its own, and the controller raises the voltage slowly against it.
    So this is not a fault in itself, but tightens the limits. A small setpoint must be missed for
    longer: until its integral is that of the rated current over LONGEST_PERIOD.
    """
    scales, found = monitor.scales, False
    for i in range(N_STATES):
        wanted = abs(setpoint[i])
        missing = abs(x[i]) < NEAR_ZERO * wanted
        monitor.shortfall[i] = monitor.shortfall[i] + wanted * scales.tick if missing else 0.0
        enough = max(scales.rated_current * LONGEST_PERIOD, wanted * NEAR_ZERO_TIME)
        found = found or monitor.shortfall[i] > enough
    return found


@kernel
def _residual_jumps(
    monitor: PlausibilityMonitor, sample: Sample, model: Answer, residual: Vector, near_zero: bool
) -> bool:
    """Tell whether the residual, less its mean, is beyond both the tolerance and the noise.

    The part across the leakage has a limit of its own. Noise hardly reaches it, as the derivative
    of the readings acts there through the small leakage inductance only.
    """
    scales = monitor.scales
    applied_change = sample.applied - monitor.mean_applied
    larger_change = max(norm(applied_change), norm(applied_change - residual))
    tolerance = max(MODEL_TOLERANCE * larger_change, VOLTAGE_TOLERANCE * scales.rated_voltage)
    current = norm(sample.x)
    if not (scales.grid or sample.passive):  # a runaway must not widen its own tolerance
        recent = min(math.sqrt(monitor.energies.current), scales.rated_current)
        current = max(norm(model.target), recent)
    tolerance = max(tolerance, GAIN_TOLERANCE * scales.reactance * current)
    tolerance *= TIGHTENING if near_zero else 1.0
    if not sample.echoed:  # the command may have acted a period late
        tolerance += norm(sample.applied - monitor.last_applied)

    unexplained = _without_resistance_error(monitor, sample.x, model.Z, residual)
    size, leakage_size = norm(unexplained), norm(scales.across_leakage @ unexplained)
    limit, leakage_limit = _noise_limits(monitor, current)
    if size > max(tolerance, limit) or leakage_size > max(tolerance, leakage_limit):
        return True
    if not near_zero and monitor.samples > scales.blanking:  # the first interval is its own mean
        monitor.measured += 1
        monitor.mean_square = _with_interval(monitor, monitor.mean_square, size)
        monitor.leakage_mean_square = _with_interval(
            monitor, monitor.leakage_mean_square, leakage_size
        )
    return False


@kernel
def _with_interval(monitor: PlausibilityMonitor, mean_square: float, size: float) -> float:
    """Return a running mean square after one more residual. It begins as a plain average."""
    if monitor.measured > WARM_UP:
        most = max(
            LARGEST_SHARE * math.sqrt(mean_square), VOLTAGE_TOLERANCE * monitor.scales.rated_voltage
        )
        size = min(size, most)
    weight = max(1 / monitor.measured, monitor.scales.tick / RMS_TIME)
    return mean_square + weight * (size * size - mean_square)


@kernel
def _noise_limits(monitor: PlausibilityMonitor, current: float) -> tuple[float, float]:
    """Return what the sensors' own errors may make of the residual, and of its leakage part, in V.

    Each is a multiple of the measured rms, but no more than sensors within their bounds can cause.
    """
    scales, noise = monitor.scales, monitor.noise_bound
    systematic = _systematic_error(monitor, current)
    most = systematic + NOISE_MARGIN * scales.noise_gain * noise
    most_leakage = systematic + LEAKAGE_MARGIN * scales.leakage_noise_gain * noise
    if monitor.measured < FEWEST_INTERVALS:
        return most, most_leakage
    caution = 1 + FEWEST_INTERVALS / monitor.measured
    least = LEAST_NOISE * scales.rated_current
    rms = max(caution * math.sqrt(monitor.mean_square), scales.noise_gain * least)
    leakage_rms = max(
        caution * math.sqrt(monitor.leakage_mean_square), scales.leakage_noise_gain * least
    )
    return min(NOISE_MARGIN * rms, most), min(LEAKAGE_MARGIN * leakage_rms, most_leakage)


@kernel
def _systematic_error(monitor: PlausibilityMonitor, current: float) -> float:
    """Return Xm δ in V, for the largest healthy offset and gain error at this current."""
    offsets = float(monitor.offset_bounds[0] + monitor.offset_bounds[1])
    return monitor.scales.reactance * (offsets + GAIN_TOLERANCE * current)


@kernel
def _without_resistance_error(
    monitor: PlausibilityMonitor, x: Vector, Z: Matrix, residual: Vector
) -> Vector:
    """Return the residual less what an error ΔR of each winding's resistance explains.

    That is ΔR times the current's departure from its mean. R + ΔR may not be negative, as that is
    how a sensor of the wrong sign looks.
    """
    change, rest = 0.5 * (x + monitor.interval.before) - monitor.mean_current, residual.copy()
    for d in range(0, N_STATES, AXES):
        q = d + 1
        along = rest[d] * change[d] + rest[q] * change[q]
        error = along / (change[d] * change[d] + change[q] * change[q] + 1e-300)
        error = min(max(error, -abs(Z[d, d])), monitor.scales.resistance_error)
        rest[d] -= error * change[d]
        rest[q] -= error * change[q]
    return rest


@kernel
def _means_disagree(monitor: PlausibilityMonitor) -> bool:
    """Tell whether the mean of û is too far from that of u.

    At a small slip an offset of the rotor's sensors is constant in our frame. So it is not in the
    measured rms, and its tolerance applies in full.
    """
    scales = monitor.scales
    current, larger = (
        norm(monitor.mean_current),
        max(norm(monitor.mean_applied), norm(monitor.mean_model)),
    )
    noise = _mean_weight(monitor) * _noise_limits(monitor, current)[0]
    tolerance = max(MODEL_TOLERANCE * larger, VOLTAGE_TOLERANCE * scales.rated_voltage)
    tolerance = max(tolerance, _systematic_error(monitor, current) + noise)
    tolerance += scales.resistance_error * current
    return norm(monitor.mean_applied - monitor.mean_model) > tolerance


@kernel
def _missed_movement(monitor: PlausibilityMonitor, x: Vector, residual: Vector) -> float:
    """Return the most, in A, that a current should have moved while its reading repeated.

    That is the sum of h L⁻¹ r over the repeats, less what rounding of the readings explains.
    """
    scales, repeats, before, most = monitor.scales, monitor.repeats, monitor.interval.before, 0.0
    for i in range(N_STATES):
        if x[i] != before[i]:
            _note_change(repeats, i, abs(x[i] - before[i]), ROUND_OFF * scales.rated_current)
            continue
        movement = 0.0
        for j in range(N_STATES):
            movement += scales.current_per_volt[i, j] * residual[j]
        if repeats.resolution < COARSEST_RESOLUTION * scales.rated_current:
            rounding = scales.error_gain * repeats.resolution / 2
            movement = math.copysign(max(0.0, abs(movement) - rounding), movement)
        repeats.missed[i] = (1 - scales.tick / RMS_TIME) * repeats.missed[i] + movement
        repeats.count[i] += 1
        if repeats.count[i] > 1:
            most = max(most, abs(repeats.missed[i]))
    return most


@kernel
def _note_change(repeats: Repeats, axis: int, step: float, round_off: float) -> None:
    unbroken = repeats.count[axis] == 0.0 and step > round_off
    repeats.changes[axis] = repeats.changes[axis] + 1 if unbroken else 0.0
    repeats.count[axis] = repeats.missed[axis] = 0.0
    repeats.last_step[axis], repeats.resolution = step, min(repeats.resolution, step)


@kernel
def _has_frozen(monitor: PlausibilityMonitor, x: Vector) -> bool:
    """Tell whether a finely resolved reading has stopped abruptly, at a value other than zero.

    Healthy readings may rest too. But one without noise comes to rest by ever smaller steps, and a
    rounded one repeats now and then beforehand.
    """
    repeats, fine = monitor.repeats, FINE_STEP * monitor.scales.rated_current
    samples = FROZEN_TIME / monitor.scales.tick
    for i in range(N_STATES):
        abrupt = repeats.changes[i] > samples and repeats.last_step[i] > 3 * fine
        if abrupt and repeats.resolution < fine and repeats.count[i] > samples and x[i] != 0.0:
            return True
    return False


@kernel
def _only_noise(monitor: PlausibilityMonitor, x: Vector) -> bool:
    """Tell whether all readings have been white noise for ONLY_NOISE_TIME of a varying voltage."""
    scales, energies, applied = monitor.scales, monitor.energies, monitor.mean_applied
    weight, excitation, residual, step = scales.tick / ENERGY_TIME, 0.0, 0.0, 0.0
    for i in range(N_STATES):
        energies.slow_applied[i] += weight * (applied[i] - energies.slow_applied[i])
        excitation += (applied[i] - energies.slow_applied[i]) ** 2
        residual += (applied[i] - monitor.mean_model[i]) ** 2
        step += (x[i] - monitor.interval.before[i]) ** 2
    energies.excitation += weight * (excitation - energies.excitation)
    energies.residual += weight * (residual - energies.residual)
    energies.current += weight * (squared(x) - energies.current)
    energies.step += weight * (step - energies.step)

    small = energies.current < (NEAR_ZERO * scales.rated_current) ** 2
    white = energies.step > WHITENESS * energies.current
    unexplained = energies.residual > UNEXPLAINED * energies.excitation
    if not (small and white and unexplained):
        energies.white_time = 0.0
    elif energies.excitation > (LEAST_EXCITATION * scales.rated_voltage) ** 2:
        energies.white_time += scales.tick
    return energies.white_time > ONLY_NOISE_TIME
