"""Describe the non-ideal effects, disturbances and faults that are set in a simulated plant."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from mrarl_ros.report.text import format_setting, listing, number, percent
from mrarl_ros.settings.tables import PLANT, TABLES

_DISTORTIONS = {
    "grid.unbalance": "unbalance",
    "grid.fifth": "fifth harmonic",
    "grid.seventh": "seventh harmonic",
}
# Prefixes of the plant's parameters that define machine and test. All others are non-ideal effects.
_SETUP = (
    "sample_period", "delay_steps", "motor.", "drift.", "initial_state", "seed", "watchdog",
    "duration", "mode", "speed", "wait_for", "profile.", "hardware.", "voltage_limit", "stop_at",
    "grid.magnetised", "grid.dip", "inverter.dead_band", "converter.", "contactor.",
    "mechanics.", "load.", "grid.phase", "grid.distortion_", "grid.resistance", *_DISTORTIONS,
)  # fmt: skip
# Parameters that have an effect only beside another, each with the test of whether they have one.
_DEPENDENT: dict[str, Callable[[Mapping[str, Any]], object]] = {
    "faults.sensor_axes": lambda plant: plant["faults.sensor"] != "none",
    "faults.sensor_clip": lambda plant: plant["faults.sensor"] == "clipped",
    "faults.sensor_noise": lambda plant: plant["faults.sensor"] == "noise",
    "faults.sensor_spike": lambda plant: plant["faults.sensor"] == "spike",
    "faults.stall_time": lambda plant: plant["faults.stall_length"],
    "faults.stall_blocks": lambda plant: plant["faults.stall_length"],
    "faults.stall_period": lambda plant: plant["faults.stall_length"],
    "faults.burst": lambda plant: plant["faults.stall_length"],
    "grid.inductance": lambda plant: plant["motor.stator"] == "grid",
    "sensors.voltage_gain": lambda plant: plant["motor.stator"] == "grid",
    "sensors.voltage_offset": lambda plant: plant["motor.stator"] == "grid",
}
# Descriptions of the common non-ideal effects. Any other is shown as its parameter and value.
_IMPERFECTIONS: dict[str, Callable[[Any], str]] = {
    "motor.saturation": lambda share: f"{percent(share)} saturation",
    "inverter.dead_time": lambda volts: f"{number(volts, 'V')} of dead time",
    "noise_std": lambda amps: f"{number(amps, 'A')} of current noise",
    "sensors.offset": lambda amps: f"current offsets up to {number(max(map(abs, amps)), 'A')}",
    "sensors.rotor_angle": lambda angle: f"rotor angle off by {number(math.degrees(angle))}°",
    "sensors.rotor_gain": lambda gain: f"rotor current gain off by {percent(gain - 1)}",
    "sensors.speed_noise": lambda speed: f"{number(speed, 'rad/s')} of speed noise",
    "sensors.speed": lambda _: "no measured speed",
    "sensors.echo": lambda _: "no feedback of the applied voltages",
    "faults.late_commands": lambda share: f"{percent(share)} of commands late",
    "faults.dropped_states": lambda share: f"{percent(share)} of measurements lost",
    "faults.reversed_rotor": lambda _: "two rotor leads swapped",
    "converter.dead_time": lambda time: f"{number(1e6 * time, 'µs')} of dead time",
    "grid.inductance": lambda henry: f"a line of {number(1e3 * henry, 'mH')}",
    "encoder.counts": lambda counts: f"an encoder of {counts} counts",
    "encoder.offset": lambda angle: f"an encoder offset of {number(math.degrees(angle))}°",
    "sensors.phase_gain": lambda gains: f"current gain errors up to {_largest_error(gains)}",
    "sensors.phase_offset": lambda amps: (
        f"current offsets up to {number(max(map(abs, amps)), 'A', 2)}"
    ),
    "sensors.voltage_gain": lambda gains: f"voltage gain errors up to {_largest_error(gains)}",
    "sensors.voltage_offset": lambda volts: (
        f"voltage offsets up to {number(max(map(abs, volts)), 'V', 2)}"
    ),
    "sensors.voltage_noise": lambda volts: f"{number(volts, 'V', 2)} of voltage noise",
    "timing": lambda source: (
        "a real controller_manager's timing" if source == "measured" else f"timing from {source}"
    ),
}


def imperfections(plant: Mapping[str, Any]) -> str:
    """Return all that differs from an ideal plant, as one list in words."""
    found = [
        _IMPERFECTIONS[name](plant[name])
        if name in _IMPERFECTIONS
        else f"{name} = {format_setting(plant[name], 3)} {parameter.unit}".rstrip()
        for name, parameter in TABLES[PLANT].items()
        if (name in _IMPERFECTIONS or not name.startswith(_SETUP))
        and format_setting(plant[name]) != format_setting(parameter.default)
        and (name not in _DEPENDENT or _DEPENDENT[name](plant))
    ]
    if plant["motor.stator"] == "grid":
        found += _grid_disturbances(plant)
    return ", ".join(found) or "None: the plant is ideal"


def _grid_disturbances(plant: Mapping[str, Any]) -> list[str]:
    found = []
    parts = [f"{percent(plant[key])} {name}" for key, name in _DISTORTIONS.items() if plant[key]]
    if parts and plant["grid.distortion_time"] < plant["duration"]:
        length, time = plant["grid.distortion_length"], plant["grid.distortion_time"]
        when = f"for {length:g} s at {time:g} s" if length else f"from {time:g} s"
        found.append(f"a grid with {listing(parts)} {when}")
    if plant["grid.dip"] and plant["grid.dip_time"] < plant["duration"]:
        length, time = number(1e3 * plant["grid.dip_length"], "ms"), plant["grid.dip_time"]
        found.append(f"a grid dip of {percent(plant['grid.dip'])} for {length} at {time:g} s")
    return found


def _largest_error(gains: list[float]) -> str:
    return percent(max(abs(gain - 1) for gain in gains))
