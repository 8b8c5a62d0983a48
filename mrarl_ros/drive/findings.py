"""All that can be wrong, in words, and the log of when it was.

The log runs on the drive's clock, so the node, a simulation and a replay find the same.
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
RATE = 0.02  # of the running shares, per sample


class Event(NamedTuple):
    """A finding, and the second of the run in which it first held."""

    time: float
    level: int
    key: str
    text: str


class Kind(NamedTuple):
    """A finding holds once `share` of the recent samples show it, and for `linger` s after."""

    level: int
    text: str  # with parameters by name, and the `detail` that was noted
    share: float = 0.0
    linger: float = 1.0


# fmt: off
KINDS = {
    "trip": Kind(ERROR, "{trip}", linger=0.0),
    "sensors": Kind(ERROR,
        "the current sensors do not answer the voltages as a machine would: a sensor is dead, "
        "stuck, clipped, swapped or of the wrong sign, or the drive does not apply the voltages"),
    "misfit": Kind(ERROR,
        "the data do not fit a machine like this nameplate: check the scale, sign and order of the "
        "current sensors and the voltages, the rotor's leads and angle, motor.omega_0 and the "
        "inductances"),
    "silence": Kind(ERROR, "no good states are coming; {reaction} until they do", linger=0.0),
    "timing": Kind(ERROR,
        "the computer does not hold the rate of {rate:.4g} Hz: too many commands act late, or "
        "measurements are skipped or wrongly stamped. Free the computer, allow real-time priority, "
        "or raise sample_period", linger=0.0),
    "rate": Kind(ERROR,
        "states come at {detail:.4g} Hz, but sample_period asks for {rate:.4g} Hz: the gain does "
        "not suit this rate, and nothing is learned", share=0.7),
    "stator_voltage": Kind(ERROR,
        "motor.stator: grid needs the measured voltages (u1u u1v u2u u2v) in every state, and the "
        "stator's is missing, above 1.5 times the rated one, or contradicted by the currents"),
    "speed": Kind(ERROR,
        "the data contradict the measured speed omega_r: it must be electrical (mechanical times "
        "motor.pole_pairs), in rad/s, and of the sign of motor.omega_0{or_rotor_scale}"),
    "no_speed": Kind(ERROR, "this controller needs the measured speed omega_r, which is missing"),
    "echo_scale": Kind(ERROR,
        "the applied voltages read {detail:.2f} times the commands, and must be in their unit; "
        "{scales}"),
    "critic": Kind(ERROR, "the critic finds no gain for the estimate; the last good gain stays"),
    "fault": Kind(ERROR, "the controller met a numerical fault; the last good voltage is held"),
    "grid_scale": Kind(WARN,
        "the grid's voltage reads {detail:.2f} times motor.omega_0 · motor.rated_flux; {scales}. "
        "Signals and nameplate must be peak phase values, or the torque is wrong"),
    "scale": Kind(WARN,
        "the learned inductances are about {detail:.2f} times the nameplate's. Unless that is so "
        "far off, the voltages are scaled against the currents, and the torque is wrong; {scales}"),
    "voltage": Kind(WARN,
        "voltage_limit = {voltage_limit:g} V cannot hold the setpoint, which is scaled down: the "
        "torque falls short", share=0.5),
    "weakened": Kind(WARN,
        "voltage_limit = {voltage_limit:g} V is too low for the flux that is asked, so the flux is "
        "weakened", share=0.5),
    "setpoint": Kind(WARN,
        "the setpoint needs more current than current_limit = {current_limit:g} A leaves room "
        "for, and is scaled down to {detail:.4g} A"),
    "saturated": Kind(WARN, "voltage_limit is cutting commands", share=0.3),
    "invalid": Kind(WARN, "states with NaN, infinite or missing currents are skipped"),
    "backward": Kind(WARN, "time jumped back; control goes on from the new stamp"),
    "repeated": Kind(WARN, "the states' stamps do not advance", share=0.6),
    "echo": Kind(WARN,
        "applied voltages are NaN, absurd, frozen or contradicted by the currents; the commands "
        "stand in for them, and nothing is learned from those intervals"),
    "unechoed": Kind(WARN,
        "the states echo no applied voltages (u1u u1v u2u u2v), so the controller learns from its "
        "own commands, and late ones will mislead it"),
    "gaps": Kind(WARN, "most intervals between states are irregular", share=0.7),
    "late": Kind(WARN, "most commands act late: lower the rate, or raise delay_steps", share=0.7),
    "delay": Kind(WARN,
        "the echoed voltages show a delay of {detail:.0f} sample(s), but delay_steps is "
        "{delay_steps}: set it to {detail:.0f}", share=0.7),
    "bound": Kind(WARN,
        "the estimate is on the bound of its set: the motor may lie outside it", share=0.9),
}
(
    TRIP, SENSORS, MISFIT, SILENCE, TIMING, WRONG_RATE, STATOR_VOLTAGE, SPEED, NO_SPEED, ECHO_SCALE,
    CRITIC, FAULT, GRID_SCALE, SCALE, VOLTAGE, WEAKENED, SETPOINT, SATURATED, INVALID, BACKWARD,
    REPEATED, ECHO, UNECHOED, GAPS, LATE, DELAY, BOUND,
) = range(len(KINDS))
# fmt: on

TRIP_CAUSES = {
    protection.OVER_CURRENT: "over-current: a winding exceeded current_limit = {current_limit:g} A",
    protection.SENSOR_FAULT: "sensor fault: the current sensors failed",
    protection.NOT_APPLIED: (
        "blocked: the drive does not apply the voltages, as if its watchdog fired"
    ),
    protection.MODEL_MISMATCH: "misfit: the data were found not to fit the machine",
    protection.GRID_VOLTAGE_FAULT: "sensor fault: the measurement of the grid's voltage failed",
    protection.SPEED_FAULT: "sensor fault: the speed sensor failed, and this controller needs it",
    protection.NUMERICAL_FAULT: "numerical fault: the controller repeatedly gave no usable command",
    protection.TIMING_FAULT: "timing: the drive was stopped, as the rate was not held",
}


class Log(Struct):
    """For each kind, in the order of `KINDS`."""

    needed: Vector
    linger: Vector
    share: Vector
    first: Vector  # NaN if it never held
    until: Vector
    first_detail: Vector
    detail: Vector
    began: Vector  # when it last began to hold

    def __init__(self) -> None:
        """Start with nothing found."""
        self.needed = np.array([kind.share for kind in KINDS.values()])
        self.linger = np.array([kind.linger for kind in KINDS.values()])
        self.share = self.detail = self.first_detail = np.zeros(len(KINDS))
        self.first = self.began = np.full(len(KINDS), math.nan)
        self.until = np.full(len(KINDS), -math.inf)


@kernel
def note(log: Log, time: float, kind: int, shows: bool, detail: float) -> None:
    """Note whether this sample shows a kind of finding."""
    log.share[kind] += RATE * (shows - log.share[kind])
    if log.share[kind] < 1e-30:  # on its way to numbers that are slow to compute with
        log.share[kind] = 0.0
    if shows and log.share[kind] >= log.needed[kind]:
        if log.until[kind] < time:
            log.began[kind] = time
        log.until[kind], log.detail[kind] = time + (log.linger[kind] or math.inf), detail
        if math.isnan(log.first[kind]):
            log.first[kind], log.first_detail[kind] = time, detail
    elif not log.linger[kind]:
        log.until[kind] = -math.inf


def events(log: Log, values: Values, now: float | None) -> list[Event]:
    """Return what holds now, the worst first; or for None all that ever held, in order."""
    without_enable = "the last voltage is held, then ramped down"
    if not values["stop_time"]:
        without_enable = "zero volts are commanded"
    reaction = "pulse blocking is commanded" if values["hardware.enable"] else without_enable
    words = values | {"rate": 1 / values["sample_period"], "reaction": reaction}
    on_grid = values["motor.stator"] == "grid"
    words["or_rotor_scale"] = (
        on_grid * ". Or the rotor's voltage has the wrong scale or turns ratio"
    )
    found = []
    for i, (key, kind) in enumerate(KINDS.items()):
        if not math.isnan(log.first[i]) and (now is None or now <= log.until[i]):
            first = now is None and key == "trip"  # of the others, the latest detail is the best
            time = float(log.first[i] if now is None else log.began[i])
            words["detail"] = detail = log.first_detail[i] if first else log.detail[i]
            if key == "trip":
                words["trip"] = f"{TRIP_CAUSES[int(detail)].format_map(words)} at {time:.3f} s; "
                words["trip"] += "control ends until the trip is reset"
            elif key.endswith("scale"):
                words["scales"] = scale.likely_scales(detail)
            found.append(Event(time, kind.level, key, kind.text.format_map(words)))
    return found if now is not None else sorted(found, key=lambda event: event.time)
