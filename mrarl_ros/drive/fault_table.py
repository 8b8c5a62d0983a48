"""Every fault that `Drive` detects, in words, with the numbers that its checks use.

The manual's tables are generated from this module. Nothing here runs in a sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mrarl_ros.control import paper_mismatch
from mrarl_ros.control.machine import commissioning, mismatch, speed_estimator
from mrarl_ros.drive import clock, diagnostics, protection, reference
from mrarl_ros.drive import sensor_thresholds as sensors
from mrarl_ros.drive import thresholds as limits
from mrarl_ros.mrarl.step import TOLERANCE
from mrarl_ros.numerics.limit import HEADROOM


class FaultEntry(NamedTuple):
    """One check. `key` is its diagnostic's, and `cause` the fault that it latches, if it trips."""

    name: str
    key: str
    test: str
    delay: str
    reaction: str
    cause: int = protection.NO_FAULT


def _percent(share: float) -> str:
    return f"{100 * share:g} %"


def _filter_delay(key: str) -> str:
    """Return how long a lasting condition takes to pass the filter of its diagnostic."""
    share = diagnostics.KINDS[key].min_share
    return f"{math.ceil(math.log(1 - share) / math.log(1 - diagnostics.FILTER_GAIN))} samples"


_AT_ONCE, _TRIP, _REPORTED = "None", "Trip", "Control goes on."
_INVALID = "The measurement is invalid."
_SUSPECT = (
    f"The reading is suspect, and adds 1 to the fault counter. Trip at {sensors.TRIP_COUNT:g}; "
    f"each good reading takes {sensors.COUNT_DOWN:g} off."
)
_TO_TRIP = f"{math.ceil(sensors.TRIP_COUNT)} samples"
_COMMISSIONING_LIMIT = commissioning.COMMISSIONING_TIME + commissioning.EXTRA_TIME

# fmt: off
DQ_FAULTS = {
    "Currents": (
        FaultEntry("Over-current", "trip",
            "The magnitude of either winding's measured current exceeds `current_limit`.",
            _AT_ONCE, _TRIP, protection.OVER_CURRENT),
        FaultEntry("Current not finite", "invalid",
            "A current is NaN, infinite or missing.", _AT_ONCE, _INVALID),
        FaultEntry("Jump of the residual", "sensors",
            "The voltage residual leaves its running mean by more than all of these: "
            f"{_percent(sensors.MODEL_TOLERANCE)} of the voltage's own change, "
            f"{_percent(sensors.VOLTAGE_TOLERANCE)} of the rated voltage, and "
            f"{sensors.WHOLE_MARGIN:g} times its healthy rms ({sensors.LEAKAGE_MARGIN:g} times for "
            "its part across the leakage). The first two are cut to "
            f"{_percent(sensors.TIGHTENING)} while a reading stays near zero against its "
            "reference.",
            _TO_TRIP, _SUSPECT, protection.SENSOR_FAULT),
        FaultEntry("Lasting residual", "sensors",
            f"The residual's mean over {1e3 * sensors.MEAN_TIME:g} ms exceeds all of these: "
            f"{_percent(sensors.MODEL_TOLERANCE)} of the mean voltage, "
            f"{_percent(sensors.VOLTAGE_TOLERANCE)} of the rated voltage, and what healthy "
            "sensors can cause. An error of the resistances is allowed for on top.",
            _TO_TRIP, "The same", protection.SENSOR_FAULT),
        FaultEntry("Stuck or clipped sensor", "sensors",
            "A reading repeats exactly, while the voltage should have moved it by "
            f"{_percent(sensors.LARGE_ERROR_OF_LIMIT)} of `current_limit` or "
            f"{sensors.LARGE_ERROR_OF_RATED:g} rated currents, whichever is less.",
            _TO_TRIP, "The same", protection.SENSOR_FAULT),
        FaultEntry("Frozen sensor", "sensors",
            "A finely resolved reading that changed in every sample stops at a value other than "
            "zero.",
            f"{1e3 * sensors.FROZEN_TIME:g} ms, then {_TO_TRIP}", "The same",
            protection.SENSOR_FAULT),
        FaultEntry("Sensors give only noise", "sensors",
            f"The readings are white noise below {_percent(sensors.SMALL_CURRENT)} of the rated "
            f"current, while the voltage varies by over {_percent(sensors.LEAST_EXCITATION)} of "
            "rated.",
            f"{sensors.ONLY_NOISE_TIME:g} s, then {_TO_TRIP}", "The same", protection.SENSOR_FAULT),
    ),
    "Voltages": (
        FaultEntry("Implausible applied voltage", "echo",
            f"It is NaN, or above {limits.ABSURD_VOLTAGE:g} times `voltage_limit`. Or it is more "
            f"than {_percent(limits.VOLTAGE_TOLERANCE)} of the rated voltage from every recent "
            "command, and the currents agree with the command.",
            _AT_ONCE, "The command replaces it, and nothing is learned from that interval."),
        FaultEntry("Frozen applied voltage", "echo",
            f"It repeats exactly, more than {_percent(limits.FROZEN_VOLTAGE)} of the rated voltage "
            "from the command.",
            f"{limits.MAX_HELD + 1} samples", "The same"),
        FaultEntry("No applied voltage", "unechoed",
            "The measurement has none.", _AT_ONCE, "The controller learns from its commands."),
        FaultEntry("Commands not applied", "sensors",
            "Two inverters: the applied voltage differs from every recent command by over "
            f"{_percent(limits.NOT_APPLIED)} of the mean command, which is above "
            f"{_percent(limits.HARMLESS_VOLTAGE)} of rated, and the currents do not contradict it.",
            f"{limits.MAX_NOT_APPLIED} samples; none if the currents have collapsed", _TRIP,
            protection.NOT_APPLIED),
        FaultEntry("Applied voltage in another unit", "echo_scale",
            f"It is outside {limits.APPLIED_RATIO_MIN:g} to {limits.APPLIED_RATIO_MAX:g} times the "
            f"command, but within a factor of {limits.LARGEST_SCALE:g}. The check ends once a "
            f"command above {_percent(limits.CONFIRMING_VOLTAGE)} of rated has been read right.",
            f"{limits.MAX_HELD + 1} samples", _TRIP, protection.NOT_APPLIED),
        FaultEntry("No grid voltage", "stator_voltage",
            f"It is missing, NaN, or above {limits.MAX_GRID_VOLTAGE:g} times the rated voltage.",
            _AT_ONCE, _INVALID),
        FaultEntry("Failed grid voltage sensor", "stator_voltage",
            f"It steps by over {_percent(limits.VOLTAGE_TOLERANCE)} of rated, and the currents do "
            "not show the step.",
            f"{limits.MAX_HELD + 1} samples", "Its last value is used until then. Trip",
            protection.GRID_VOLTAGE_FAULT),
        FaultEntry("Grid voltage off scale", "grid_scale",
            f"It is outside {limits.GRID_RATIO_MIN:g} to {limits.GRID_RATIO_MAX:g} times the rated "
            f"voltage. The check ends once it has been inside for {limits.SCALE_TIME:g} s.",
            f"{limits.SCALE_TIME:g} s", _REPORTED),
    ),
    "Speed": (
        FaultEntry("No speed", "no_speed",
            "PI only: the speed is missing or NaN. The other controllers estimate it.",
            _AT_ONCE, _INVALID),
        FaultEntry("Jump of the speed", "speed",
            f"It is over {_percent(limits.SPEED_JUMP)} of the rated speed from its last accepted "
            "value.",
            f"{limits.MAX_HELD} samples",
            "Its last value is used until then. The PI then trips, and the machine controller "
            "makes the next test.",
            protection.SPEED_FAULT),
        FaultEntry("Wrong speed", "speed",
            "Machine controller: it differs from the estimated speed by over "
            f"{_percent(speed_estimator.CONTRADICTION)} of rated plus "
            f"{speed_estimator.CONFIDENCE:g} standard deviations.",
            f"None, after {speed_estimator.MIN_LEARNING_TIME:g} s of learning",
            "The estimated speed is used."),
        FaultEntry("Wrong speed before a start", "speed",
            "PI on the grid: it differs from the speed that the open rotor's voltage shows by over "
            f"{_percent(limits.SLIP_TOLERANCE)} of rated.",
            _AT_ONCE, "Control does not start."),
    ),
    "Timing": (
        FaultEntry("Measurement timeout", "silence",
            "No valid measurement arrives.",
            f"`timeout`, or {limits.MAX_HELD + 1} invalid measurements", "Timeout"),
        FaultEntry("Pulses blocked by the drive", "silence",
            f"After a gap of over {clock.MAX_INTERVAL} periods, the currents are below "
            f"{_percent(limits.COLLAPSED_CURRENT)} of their reference. With `enable`, that "
            "suffices in the first measurement. Otherwise the applied voltage must also be far "
            f"from the command, within {1e3 * limits.WATCHDOG_WINDOW:g} ms of the gap.",
            _AT_ONCE, "Pulses off, then a flying restart"),
        FaultEntry("Frozen stamp", "repeated",
            "The stamp equals the last one.",
            f"{limits.MAX_DUPLICATES} repeats are ignored as duplicates", _INVALID),
        FaultEntry("Stamp goes back", "backward",
            "The stamp is before the last one.", _AT_ONCE, _INVALID),
        FaultEntry("Busy host", "timing",
            f"The lateness exceeds {limits.MAX_LATENESS:g} periods.",
            f"A mean over {limits.LATENESS_SAMPLES} samples", "Stop, then trip",
            protection.TIMING_FAULT),
        FaultEntry("Overloaded host", "timing",
            f"The lateness exceeds {limits.MAX_BURST_LATENESS:g} periods.",
            f"A mean over {limits.BURST_SAMPLES} samples",
            "With `enable`: trip. Without: stop, then trip", protection.TIMING_FAULT),
        FaultEntry("Oscillation from late commands", "timing",
            f"Two inverters, not just after a step: that shorter mean exceeds "
            f"{limits.OSCILLATION_LATENESS:g} periods, and the current error exceeds both "
            f"{_percent(limits.RUNAWAY_ERROR)} of `current_limit` and {limits.TEST_CURRENT:g} "
            "rated currents.",
            _AT_ONCE, _TRIP, protection.TIMING_FAULT),
        FaultEntry("Unusable intervals", "timing",
            f"Intervals are outside {sensors.SHORTEST_INTERVAL:g} to {sensors.LONGEST_INTERVAL:g} "
            "periods, so the currents cannot be checked.",
            f"{limits.MAX_UNCHECKED + 1} in a row",
            f"After {limits.MAX_UNCHECKED_IN_LOOP}, the fallback voltage is held. Stop, then trip",
            protection.TIMING_FAULT),
        FaultEntry("Wrong rate", "rate",
            f"The interval, and the mean of the last two, are over {_percent(TOLERANCE)} off "
            "`sample_period`.",
            _filter_delay("rate"), _REPORTED),
        FaultEntry("Irregular intervals", "gaps",
            f"The interval is over {_percent(TOLERANCE)} off `sample_period`.",
            _filter_delay("gaps"), _REPORTED),
        FaultEntry("Late commands", "late",
            "The applied voltage is an older command than `delay_steps` says.",
            _filter_delay("late"), _REPORTED),
        FaultEntry("Wrong delay", "delay",
            "Most commands act after one and the same delay, which is not `delay_steps`.",
            _filter_delay("delay"), _REPORTED),
    ),
    "The controller": (
        FaultEntry("Failed self-commissioning", "misfit",
            "Machine controller: the identifier's rms residual does not fall below "
            f"{_percent(mismatch.RESIDUAL_LIMIT / 2)} of the rated voltage and "
            f"{100 * math.sqrt(mismatch.MAX_RESIDUAL_SHARE):.0f} % of the applied one, plus the "
            "sensors' errors. Or the leakage stays on its bound.",
            f"{_COMMISSIONING_LIMIT:g} s", _TRIP, protection.MODEL_MISMATCH),
        FaultEntry("Model mismatch", "misfit",
            "Machine controller: that residual exceeds "
            f"{_percent(mismatch.RESIDUAL_LIMIT)} of the rated voltage, plus the sensors' errors. "
            "Paper's controller: the best machine of its set leaves "
            f"{_percent(paper_mismatch.MAX_RESIDUAL)} of the signals' energy unexplained, or the "
            "loop oscillates.",
            f"Machine controller: {mismatch.FAULT_TIME:g} s",
            "Trip during self-commissioning, or if the current error exceeds "
            f"{_percent(limits.RUNAWAY_ERROR)} of `current_limit`. Otherwise control goes on.",
            protection.MODEL_MISMATCH),
        FaultEntry("Inductances off scale", "scale",
            f"The learned Lm is outside {limits.LM_RATIO_MIN:g} to {limits.LM_RATIO_MAX:g} times "
            f"`motor.Lm`, or the leakage outside {limits.LEAKAGE_RATIO_MIN:g} to "
            f"{limits.LEAKAGE_RATIO_MAX:g} times the given one, and one factor would bring both "
            f"inside. {_percent(limits.MAX_SATURATION)} of saturation is allowed for.",
            f"{limits.SCALE_TIME:g} s", _REPORTED),
        FaultEntry("Numerical fault", "fault",
            "The controller's output is not finite. Each such sample adds 1 to a counter, and each "
            f"good one takes {limits.NUMERICAL_FAULT_DECAY:g} off.",
            f"A count of {limits.MAX_NUMERICAL_FAULTS:g}",
            "The fallback voltage is held until then. Trip", protection.NUMERICAL_FAULT),
        FaultEntry("No gain", "critic",
            "The Riccati equation of the estimate has no usable solution.",
            _AT_ONCE, "The last gain is kept."),
        FaultEntry("Estimate on its bound", "bound",
            "The estimate is on the edge of its allowed range, after the first "
            f"{limits.CONVERGENCE_TIME:g} s.",
            _filter_delay("bound"), _REPORTED),
    ),
    "Limits": (
        FaultEntry("Current limit", "setpoint",
            f"The setpoint needs over {_percent(reference.MAX_CURRENT_SHARE)} of `current_limit`.",
            _AT_ONCE, "The setpoint is scaled down."),
        FaultEntry("Field weakening", "weakened",
            f"The flux setpoint needs over {_percent(HEADROOM)} of `voltage_limit`.",
            _filter_delay("weakened"),
            "The flux is reduced. On the grid, the stator draws reactive power."),
        FaultEntry("Voltage limit", "voltage",
            "The setpoint cannot be held, even with field weakening.",
            _filter_delay("voltage"), "The torque or the current is reduced."),
        FaultEntry("Limited command", "saturated",
            "A command exceeds `voltage_limit`.",
            _filter_delay("saturated"), "It is scaled down, in the same sample."),
    ),
}

WHAT_TO_CHECK = {  # by the keys of `diagnostics.KINDS`
    "trip": "Read the cause in the message, and the diagnostics beside it. After an over-current, "
        "look for a grid dip, a wrong `delay_steps`, or a `current_limit` too near the load's.",
    "sensors": "Check each current sensor's supply, cable, sign and range, and the order of the "
        "phases. Check that the converter was switching, and had no fault of its own.",
    "misfit": "Check the sign, order and scale of the current sensors, the order of the rotor's "
        "leads, the rotor's angle, and `motor.omega_0`. Check that the inductances are in H, and "
        "referred to the stator.",
    "silence": "Check that the manager and its hardware run, in the same ROS domain and namespace. "
        "If measurements do arrive, another diagnostic says why they are invalid.",
    "timing": "Allow real-time priority, stop other programs, or raise `sample_period`. "
        "Check that the stamps come from a steady clock.",
    "rate": "Deactivate, and set `sample_period` to the manager's period.",
    "stator_voltage": "Check the grid voltage's sensors and their fuses. The value must be in V, "
        "as the peak of a phase.",
    "speed": "The speed must be electrical and in rad/s. Check `motor.pole_pairs`, the encoder's "
        "direction and its coupling. On the grid, check the scale of the rotor's voltage too.",
    "no_speed": "Give the drive the state interface `omega_r`, or use `controller: machine`.",
    "echo_scale": "Report the applied voltages in the unit of the commands. The message names the "
        "likely factor.",
    "critic": "Check that `Q` weighs all four currents, and that the period is short against the "
        "machine's time constants. Look for a `misfit` beside it.",
    "fault": "Look for extreme values in the parameters and the measurements. If there are none, "
        "it is a bug: keep the recording, and report it.",
    "grid_scale": "`motor.omega_0` times `motor.rated_flux` must be the peak of a phase voltage, "
        "and so must the measurement.",
    "scale": "Check for rms in place of peak values, line-to-line in place of phase values, or the "
        "power-invariant transform. If the signals are right, correct the `motor.*` inductances.",
    "voltage": "Raise the DC link and `voltage_limit`, or reduce the torque or the slip.",
    "weakened": "This is normal at a high speed or slip. Otherwise check `voltage_limit` and the "
        "flux setpoint.",
    "setpoint": "Reduce the setpoint. Raise `current_limit` only if the machine and the converters "
        "allow it.",
    "saturated": "Raise `voltage_limit` if the DC link allows it. If the currents oscillate, check "
        "`delay_steps`, `Q` and `R`.",
    "invalid": "Check the names of the current interfaces, and that the drive writes them in every "
        "cycle.",
    "backward": "Look for a clock that was set, or a second publisher of measurements.",
    "repeated": "Check that the drive stamps each measurement, and that no simulated clock is "
        "paused.",
    "echo": "Check the drive's report of its applied voltages: their order, their sign, and that "
        "they are updated in every cycle.",
    "unechoed": "Let the drive report its applied voltages. Without them, keep late commands rare.",
    "gaps": "Look for jitter or lost messages between the drive and the controller.",
    "late": "Lower the rate, allow real-time priority, or raise `delay_steps`.",
    "delay": "Deactivate, and set `delay_steps` to the value in the message.",
    "bound": "Correct the `motor.*` values, or for the paper's controller widen `bounds.*`. Check "
        "the signs of the signals too.",
}
# fmt: on
