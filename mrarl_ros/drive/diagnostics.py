"""The diagnostics: their keys and messages, and the log of when each was active.

The log runs on the drive's clock, so the node, a simulation and a replay give the same result.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.design import Values
from mrarl_ros.drive import protection, scale

OK, WARN, ERROR = range(3)  # the levels of diagnostic_msgs
FILTER_GAIN = 0.02  # per sample, so that a condition's share covers about 50 samples
NEGLIGIBLE_SHARE = 1e-30  # a smaller share is set to zero, as denormal numbers are slow


class Diagnostic(NamedTuple):
    """A diagnostic, and the drive's time in s at which it was raised."""

    time: float
    level: int
    key: str
    text: str


class Kind(NamedTuple):
    """The definition of a diagnostic.

    Attributes:
        level: `WARN` or `ERROR`.
        text: The message. Its fields are parameters, or are filled in by `_event`.
        min_share: Of the recent samples that must have the condition before it is raised.
        hold_time: Seconds for which it then stays active. With 0 it clears with its condition.
    """

    level: int
    text: str
    min_share: float = 0.0
    hold_time: float = 1.0


# fmt: off
KINDS = {
    "trip": Kind(ERROR,
        "{cause} at {time:.3f} s; control ends until the trip is reset", hold_time=0.0),
    "sensors": Kind(ERROR,
        "the measured currents are implausible for the applied voltages: a sensor is dead, "
        "stuck, clipped, swapped or of the wrong sign, or the drive does not apply the voltages"),
    "misfit": Kind(ERROR,
        "the data do not fit a machine like this nameplate: check the scale, sign and order of the "
        "current sensors and the voltages, the rotor's leads and angle, motor.omega_0 and the "
        "inductances"),
    "silence": Kind(ERROR,
        "no valid measurements are arriving; {reaction} until they return", hold_time=0.0),
    "timing": Kind(ERROR,
        "the computer does not hold the rate of {rate:.4g} Hz: too many commands act late, or "
        "measurements are skipped or wrongly stamped. Free the computer, allow real-time priority, "
        "or raise sample_period", hold_time=0.0),
    "rate": Kind(ERROR,
        "measurements arrive at {detail:.4g} Hz, but sample_period asks for {rate:.4g} Hz: the "
        "gain does not suit this rate, and nothing is learned", min_share=0.7),
    "stator_voltage": Kind(ERROR,
        "motor.stator: grid needs the voltages (u1u u1v u2u u2v) in every measurement, and the "
        "stator's is missing, above 1.5 times the rated one, or contradicted by the currents"),
    "speed": Kind(ERROR,
        "the data contradict the measured speed omega_r: it must be electrical (mechanical times "
        "motor.pole_pairs), in rad/s, and of the sign of motor.omega_0{on_grid}"),
    "no_speed": Kind(ERROR, "this controller needs the measured speed omega_r, which is missing"),
    "echo_scale": Kind(ERROR,
        "the applied voltages read {detail:.2f} times the commands, and must be in their unit; "
        "{scales}"),
    "critic": Kind(ERROR, "the critic finds no gain for the estimate; the last valid gain is kept"),
    "fault": Kind(ERROR, "the controller met a numerical fault; the last valid voltage is held"),
    "grid_scale": Kind(WARN,
        "the grid's voltage reads {detail:.2f} times motor.omega_0 · motor.rated_flux; {scales}. "
        "Signals and nameplate must be peak phase values, or the torque is wrong"),
    "scale": Kind(WARN,
        "the learned inductances are about {detail:.2f} times the nameplate's. Unless that is so "
        "far off, the voltages are scaled against the currents, and the torque is wrong; {scales}"),
    "voltage": Kind(WARN,
        "voltage_limit = {voltage_limit:g} V cannot hold the setpoint, which is scaled down: the "
        "torque falls short", min_share=0.5),
    "weakened": Kind(WARN,
        "voltage_limit = {voltage_limit:g} V is too low for the flux setpoint, so the field is "
        "weakened", min_share=0.5),
    "setpoint": Kind(WARN,
        "the setpoint needs more current than current_limit = {current_limit:g} A leaves room "
        "for, and is scaled down to {detail:.4g} A"),
    "saturated": Kind(WARN, "commands are being limited to voltage_limit", min_share=0.3),
    "invalid": Kind(WARN, "measurements with NaN, infinite or missing currents are skipped"),
    "backward": Kind(WARN, "time jumped back; control goes on from the new stamp"),
    "repeated": Kind(WARN, "the measurements' stamps do not advance", min_share=0.6),
    "echo": Kind(WARN,
        "applied voltages are NaN, absurd, frozen or contradicted by the currents; the commands "
        "are used instead, and nothing is learned from those intervals"),
    "unechoed": Kind(WARN,
        "the measurements have no applied voltages (u1u u1v u2u u2v), so the controller learns "
        "from its own commands, and late commands will bias the estimate"),
    "gaps": Kind(WARN, "most intervals between measurements are irregular", min_share=0.7),
    "late": Kind(WARN,
        "most commands act late: lower the rate, or raise delay_steps", min_share=0.7),
    "delay": Kind(WARN,
        "the applied voltages show a delay of {detail:.0f} sample(s), but delay_steps is "
        "{delay_steps}: set it to {detail:.0f}", min_share=0.7),
    "bound": Kind(WARN,
        "the estimate is on the bound of its set: the motor may lie outside it", min_share=0.9),
}
(
    TRIP, SENSORS, MODEL_MISMATCH, TIMEOUT, TIMING, WRONG_RATE, GRID_VOLTAGE, WRONG_SPEED, NO_SPEED,
    APPLIED_SCALE, NO_GAIN, NUMERICAL_FAULT, GRID_SCALE, MACHINE_SCALE, VOLTAGE_LIMITED,
    FIELD_WEAKENING, CURRENT_LIMITED, SATURATED, INVALID, BACKWARD, REPEATED, APPLIED_REJECTED,
    APPLIED_MISSING, GAPS, LATE_COMMANDS, WRONG_DELAY, ON_BOUND,
) = range(len(KINDS))
# fmt: on

_WRONG_SPEED_ON_GRID = ". Or the rotor's voltage has the wrong scale or turns ratio"

TRIP_CAUSES = {
    protection.OVER_CURRENT: "over-current: a winding exceeded current_limit = {current_limit:g} A",
    protection.SENSOR_FAULT: "sensor fault: the current sensors failed",
    protection.NOT_APPLIED: (
        "blocked: the drive does not apply the voltages, as if its watchdog fired"
    ),
    protection.MODEL_MISMATCH: "misfit: the measurements do not match the machine model",
    protection.GRID_VOLTAGE_FAULT: "sensor fault: the measurement of the grid's voltage failed",
    protection.SPEED_FAULT: "sensor fault: the speed sensor failed, and this controller needs it",
    protection.NUMERICAL_FAULT: "numerical fault: the controller repeatedly gave no usable command",
    protection.TIMING_FAULT: "timing: the drive was stopped, as the rate was not held",
}


class DiagnosticLog(Struct):
    """The state of each diagnostic. Every vector is in the order of `KINDS`, and times are in s."""

    filter_gain: float
    min_share: Vector  # these two are copied from `KINDS`
    hold_time: Vector
    share: Vector  # of the recent samples in which the condition was present
    first_raised: Vector  # NaN if it never was
    last_raised: Vector
    active_until: Vector
    first_detail: Vector
    detail: Vector

    def __init__(self) -> None:
        """Start with no diagnostic."""
        self.filter_gain = FILTER_GAIN
        self.min_share = np.array([kind.min_share for kind in KINDS.values()])
        self.hold_time = np.array([kind.hold_time for kind in KINDS.values()])
        self.share = self.detail = self.first_detail = np.zeros(len(KINDS))
        self.first_raised = self.last_raised = np.full(len(KINDS), math.nan)
        self.active_until = np.full(len(KINDS), -math.inf)


@kernel
def update(log: DiagnosticLog, time: float, kind: int, present: bool, detail: float) -> None:
    """Take whether a diagnostic's condition is present in this sample, and raise or clear it."""
    log.share[kind] += log.filter_gain * (present - log.share[kind])
    if log.share[kind] < NEGLIGIBLE_SHARE:
        log.share[kind] = 0.0
    if present and log.share[kind] >= log.min_share[kind]:
        if log.active_until[kind] < time:
            log.last_raised[kind] = time
        log.active_until[kind], log.detail[kind] = time + (log.hold_time[kind] or math.inf), detail
        if math.isnan(log.first_raised[kind]):
            log.first_raised[kind], log.first_detail[kind] = time, detail
    elif not log.hold_time[kind]:
        log.active_until[kind] = -math.inf


def active(log: DiagnosticLog, values: Values, now: float) -> list[Diagnostic]:
    """Return the diagnostics that are active now, the most severe first."""
    kinds = np.flatnonzero(now <= log.active_until)
    return [_event(i, log.last_raised[i], log.detail[i], values) for i in kinds.tolist()]


def history(log: DiagnosticLog, values: Values) -> list[Diagnostic]:
    """Return each diagnostic that was ever raised, in the order of its first time.

    A trip is given with its first cause, and any other diagnostic with its latest figure.
    """
    events = [
        _event(i, log.first_raised[i], (log.first_detail if i == TRIP else log.detail)[i], values)
        for i in np.flatnonzero(~np.isnan(log.first_raised)).tolist()
    ]
    return sorted(events, key=lambda event: event.time)


def _event(index: int, time: float, detail: float, values: Values) -> Diagnostic:
    key, kind = list(KINDS.items())[index]
    fields = values | {"rate": 1 / values["sample_period"], "time": time, "detail": detail}
    if index == TRIP:
        fields["cause"] = TRIP_CAUSES[int(detail)].format_map(values)
    elif index == TIMEOUT:
        fields["reaction"] = _reaction_to_timeout(values)
    elif index == WRONG_SPEED:
        fields["on_grid"] = _WRONG_SPEED_ON_GRID if values["motor.stator"] == "grid" else ""
    elif index in (APPLIED_SCALE, GRID_SCALE, MACHINE_SCALE):
        fields["scales"] = scale.likely_scales(detail)
    return Diagnostic(float(time), kind.level, key, kind.text.format_map(fields))


def _reaction_to_timeout(values: Values) -> str:
    if values["hardware.enable"]:
        return "pulse blocking is commanded"
    if values["stop_time"]:
        return "the last voltage is held, then ramped down"
    return "zero volts are commanded"
