"""The plausibility monitor of the current sensors.

In each sample it compares the applied voltage u with the model voltage û = L x' + Z x, which is the
voltage that the measured currents x would need by the controller's present model. Their difference
r = u - û is the residual. The model may be wrong by a factor of three, and healthy sensors have
errors of their own (`sensor_errors`). So only a gross residual counts. A reading is suspect if:

- u or û leaves its running mean, and the other does not follow (`_residual_jumps`);
- the two means have come far apart, however slowly (`_means_disagree`);
- it repeats though it should have moved, has frozen, or is only noise (`dead_sensors`); or
- it follows a suspect reading, and is far from the setpoint.

A suspect reading never reaches the controller, whose answer to it would be the surge. It raises a
fault counter, which plausible readings lower again. At `TRIP_COUNT` the sensors have failed. All
thresholds are in `sensor_thresholds`.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control import registry
from mrarl_ros.control.interface import ControllerInputs, ControllerOutputs, Interval
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.drive import dead_sensors, sensor_errors
from mrarl_ros.drive import sensor_thresholds as thresholds
from mrarl_ros.drive.dead_sensors import DeadSensorChecks
from mrarl_ros.drive.sensor_errors import SensorErrors
from mrarl_ros.numerics.linalg import finite, norm

PLAUSIBLE, SUSPECT, FAILED = range(3)


class PlausibilityMonitor(Struct):
    """The running means, and the evidence against the sensors."""

    period: float  # s
    blanking: int  # samples after a start that are not checked
    least_weight: float  # of one sample in the means
    voltage_tolerance: float  # V
    resistance_tolerance: float  # ohm by which the model's resistances may be too low
    large_error: float  # A
    dip_admittance: float  # A for each volt of a step of the grid; zero off the grid
    across_leakage: Matrix  # L⁻¹ scaled to norm 1: it keeps the voltage that changes currents fast

    errors: SensorErrors
    dead: DeadSensorChecks
    interval: Interval  # the drive fills it in
    samples: int  # since the start or restart
    last_applied: Vector
    mean_applied: Vector
    mean_model: Vector
    mean_current: Vector
    dip_current: float  # A that recent steps of the grid may be driving

    fault_counter: float
    maybe_stuck: bool  # an axis may be stuck, though it is too soon to tell
    no_signal: bool  # an axis repeats, is only noise, or stays near zero against its setpoint

    def __init__(self, design: Design) -> None:
        """Take the scales from the nameplate."""
        values, time_step = design.values, min(design.h, thresholds.LONGEST_TIME_STEP)
        self.period, self.least_weight = design.h, time_step / thresholds.MEAN_TIME
        self.blanking = values["delay_steps"] + thresholds.GRID_BLANKING if design.grid else 1
        self.voltage_tolerance = thresholds.VOLTAGE_TOLERANCE * design.rated_voltage
        bounds = design.bounds[:2] * registry.selected(values).solves_papers_problem
        self.resistance_tolerance = thresholds.RESISTANCE_TOLERANCE * max(
            *design.nominal[:2], *bounds
        )
        self.large_error = min(
            thresholds.LARGE_ERROR_OF_LIMIT * values["current_limit"],
            thresholds.LARGE_ERROR_OF_RATED * values["state_scale"],
        )
        self.across_leakage = design.B / np.linalg.norm(design.B, 2)
        motor = design.motor
        leakage_reactance = max(abs(motor.omega_0), 1.0) * (motor.L1 + motor.L2 - 2 * motor.Lm)
        self.dip_admittance = thresholds.DIP_CURRENT / leakage_reactance if design.grid else 0.0
        self.errors = SensorErrors(design, time_step, self.voltage_tolerance)
        self.dead, self.interval = DeadSensorChecks(design, time_step), Interval()
        self.last_applied = self.mean_applied = self.mean_model = np.zeros(N_STATES)
        self.mean_current = np.zeros(N_STATES)


@kernel
def restart(monitor: PlausibilityMonitor) -> None:
    """Forget the signals and clear the fault counter. What was measured of the sensors stays."""
    monitor.samples, monitor.fault_counter = 0, 0.0
    monitor.errors.has_reading = False  # the offsets may have drifted meanwhile
    dead_sensors.restart(monitor.dead)


@kernel
def check(
    monitor: PlausibilityMonitor,
    sample: ControllerInputs,
    model: ControllerOutputs,
    modelled: Vector,
    elapsed: float,
) -> int:
    """Return the verdict on a sample's currents, for which `modelled` is the model voltage û.

    An interval that is irregular, or whose voltage is unknown, is no evidence either way.
    """
    sensor_errors.update_bounds(monitor.errors, sample.x)
    verdict = PLAUSIBLE
    regular = thresholds.SHORTEST_INTERVAL < elapsed / monitor.period < thresholds.LONGEST_INTERVAL
    if monitor.samples < monitor.blanking:
        monitor.samples += 1
    elif regular and finite(sample.applied):
        verdict = _check_interval(monitor, sample, model, modelled)
    if finite(sample.applied):
        monitor.last_applied = sample.applied
    return verdict


@kernel
def leakage_noise_limit(monitor: PlausibilityMonitor) -> float:
    """Return the voltage across the leakage, in V, that the sensors' own errors can cause."""
    return sensor_errors.limit(monitor.errors, monitor.errors.leakage, norm(monitor.mean_current))


@kernel
def _check_interval(
    monitor: PlausibilityMonitor,
    sample: ControllerInputs,
    model: ControllerOutputs,
    modelled: Vector,
) -> int:
    """Run the checks, count the result, and update the means unless the reading is suspect."""
    dead, interval, controlling = monitor.dead, monitor.interval, not sample.passive
    if monitor.samples == monitor.blanking:
        _update_means(monitor, sample, modelled)
        dead.steady_voltage = sample.applied
    residual = sample.applied - modelled - (monitor.mean_applied - monitor.mean_model)

    missed = dead_sensors.missed_movement(dead, interval, residual)
    stuck = missed > monitor.large_error or dead_sensors.has_frozen(dead, sample.x)
    only_noise = dead_sensors.only_noise(dead, interval, monitor.mean_applied, monitor.mean_model)
    near_zero = controlling and dead_sensors.stays_near_zero(dead, sample.x, model.target)
    monitor.maybe_stuck = missed > thresholds.MAYBE_STUCK * monitor.large_error
    monitor.no_signal = near_zero or only_noise or missed > 0.0

    _follow_grid(monitor, sample.applied)
    jumps = _residual_jumps(monitor, sample, model, residual, near_zero)
    off_setpoint = controlling and norm(sample.x - model.target) > monitor.large_error
    still_suspect = monitor.fault_counter >= 1.0 and off_setpoint
    suspect = jumps or _means_disagree(monitor) or stuck or only_noise or still_suspect

    verdict = _count(monitor, suspect)
    if verdict != SUSPECT:
        monitor.samples += 1
        if not near_zero:  # or the means would follow the fault
            _update_means(monitor, sample, modelled)
    return verdict


@kernel
def _count(monitor: PlausibilityMonitor, suspect: bool) -> int:
    """Move the fault counter, and return the verdict."""
    if not suspect:
        monitor.fault_counter = max(0.0, monitor.fault_counter - thresholds.COUNT_DOWN)
        return PLAUSIBLE
    monitor.fault_counter = min(monitor.fault_counter + 1, thresholds.TRIP_COUNT + 1)
    return SUSPECT if monitor.fault_counter < thresholds.TRIP_COUNT else FAILED


@kernel
def _residual_jumps(
    monitor: PlausibilityMonitor,
    sample: ControllerInputs,
    model: ControllerOutputs,
    residual: Vector,
    near_zero: bool,
) -> bool:
    """Tell whether the residual, less its mean, is beyond what model and sensors can explain.

    If it is not, it is measured as a healthy one.
    """
    errors, current = monitor.errors, _healthy_current(monitor, sample, model)
    applied_change = sample.applied - monitor.mean_applied
    larger_change = max(norm(applied_change), norm(applied_change - residual))
    tolerance = max(thresholds.MODEL_TOLERANCE * larger_change, monitor.voltage_tolerance)
    tolerance = max(tolerance, sensor_errors.by_gain(errors, current))
    if near_zero:
        tolerance *= thresholds.TIGHTENING
    if not sample.echoed:  # the command may have acted a period late
        tolerance += norm(sample.applied - monitor.last_applied)

    unexplained = _without_resistance_error(monitor, model.Z, residual)
    whole, leakage = norm(unexplained), norm(monitor.across_leakage @ unexplained)
    if whole > max(tolerance, sensor_errors.limit(errors, errors.whole, current)):
        return True
    if leakage > max(tolerance, sensor_errors.limit(errors, errors.leakage, current)):
        return True
    if not near_zero and monitor.samples > monitor.blanking:  # the first interval is its own mean
        sensor_errors.measure(errors, whole, leakage)
    return False


@kernel
def _follow_grid(monitor: PlausibilityMonitor, applied: Vector) -> None:
    """Hold the peak of the current that the grid's departures from its mean can drive."""
    step = math.hypot(applied[0] - monitor.mean_applied[0], applied[1] - monitor.mean_applied[1])
    faded = (1 - monitor.period / thresholds.DIP_MEMORY) * monitor.dip_current
    monitor.dip_current = max(faded, monitor.dip_admittance * step)


@kernel
def _healthy_current(
    monitor: PlausibilityMonitor, sample: ControllerInputs, model: ControllerOutputs
) -> float:
    """Return the current in A at which the sensors' gain errors are allowed for.

    A runaway must not widen its own tolerance. So this is the setpoint or the recent rms, plus what
    a dip of the grid can drive. Under another controller there is only the reading to go by.
    """
    if sample.passive:
        return norm(sample.x)
    recent = min(math.sqrt(monitor.dead.current_square), monitor.errors.rated_current)
    usual = max(norm(model.target), recent)
    return max(usual, min(norm(sample.x), usual + monitor.dip_current))


@kernel
def _without_resistance_error(monitor: PlausibilityMonitor, Z: Matrix, residual: Vector) -> Vector:
    """Return the residual less what an error ΔR of each winding's resistance explains.

    That is ΔR times the current's departure from its mean. R + ΔR may not be negative, as that is
    how a sensor of the wrong sign looks.
    """
    change = 0.5 * (monitor.interval.x + monitor.interval.before) - monitor.mean_current
    rest = residual.copy()
    for d in range(0, N_STATES, AXES):
        q = d + 1
        along = rest[d] * change[d] + rest[q] * change[q]
        error = along / (change[d] * change[d] + change[q] * change[q] + 1e-300)
        error = min(max(error, -abs(Z[d, d])), monitor.resistance_tolerance)
        rest[d] -= error * change[d]
        rest[q] -= error * change[q]
    return rest


@kernel
def _means_disagree(monitor: PlausibilityMonitor) -> bool:
    """Tell whether the mean of û is too far from that of u.

    At a small slip an offset of the rotor's sensors is constant in our frame. So it is not in the
    measured rms, and its bound applies in full.
    """
    errors, current = monitor.errors, norm(monitor.mean_current)
    by_sensors = sensor_errors.by_offset_and_gain(errors, current)
    by_sensors += _weight(monitor) * sensor_errors.limit(errors, errors.whole, current)
    larger = max(norm(monitor.mean_applied), norm(monitor.mean_model))
    by_model = max(thresholds.MODEL_TOLERANCE * larger, monitor.voltage_tolerance)
    tolerance = max(by_model, by_sensors) + monitor.resistance_tolerance * current
    return norm(monitor.mean_applied - monitor.mean_model) > tolerance


@kernel
def _update_means(monitor: PlausibilityMonitor, sample: ControllerInputs, modelled: Vector) -> None:
    weight = _weight(monitor)
    for i in range(N_STATES):
        monitor.mean_applied[i] += weight * (sample.applied[i] - monitor.mean_applied[i])
        monitor.mean_model[i] += weight * (modelled[i] - monitor.mean_model[i])
        monitor.mean_current[i] += weight * (sample.x[i] - monitor.mean_current[i])


@kernel
def _weight(monitor: PlausibilityMonitor) -> float:
    """Return a sample's weight in the means. They begin as plain averages, to shed their noise."""
    return max(1 / max(monitor.samples - monitor.blanking, 1), monitor.least_weight)
