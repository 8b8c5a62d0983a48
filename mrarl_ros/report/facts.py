"""Describe a run's setup from its settings: machine, controller and non-ideal effects."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from mrarl_ros.control import registry
from mrarl_ros.report.quantities import rpm_per_rad_s
from mrarl_ros.report.text import number, percent
from mrarl_ros.settings.tables import CONTROLLER, PLANT, TABLES

NodeSettings = Mapping[str, Mapping[str, Any]]

PER_KELVIN = 4.041e-3  # rise of resistance: ohm/K in the paper's rule, and 1/K for copper
_IDENTIFIERS = {
    "least_squares": ", with least squares",
    "gradient": ", with its gradient identifier",
}
_CONTINUOUS = "MR-ARL, in continuous time"
_VALUES = "Currents and voltages are peak phase values. The rotor's are referred to the stator."
_SOURCES = {  # with a simulated plant, and with none
    "simulated": ("Simulated", "Simulated"),
    "live": ("Simulated, in live nodes", "Measured, live"),
    "recorded": ("A recording of a simulation", "Measured, from a recording"),
    "replayed": ("A recording of a simulation, replayed", "Measured, and identified offline"),
}
# Prefixes of the plant's parameters that define machine and test. All others are non-ideal effects.
_SETUP = (
    "sample_period", "delay_steps", "motor.", "drift.", "initial_state", "seed", "watchdog",
    "duration", "mode", "speed", "wait_for", "profile.", "hardware.", "voltage_limit", "stop_at",
    "grid.magnetised", "grid.dip", "inverter.dead_band",
)  # fmt: skip
# Parameters that only shape a fault, each with the test of whether that fault is set.
_SHAPES_A_FAULT: dict[str, Callable[[Mapping[str, Any]], object]] = {
    "faults.sensor_axes": lambda plant: plant["faults.sensor"] != "none",
    "faults.sensor_clip": lambda plant: plant["faults.sensor"] == "clipped",
    "faults.sensor_noise": lambda plant: plant["faults.sensor"] == "noise",
    "faults.sensor_spike": lambda plant: plant["faults.sensor"] == "spike",
    "faults.stall_time": lambda plant: plant["faults.stall_length"],
    "faults.stall_blocks": lambda plant: plant["faults.stall_length"],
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
    "timing": lambda source: (
        "a real controller_manager's timing" if source == "measured" else f"timing from {source}"
    ),
}


def describe(
    settings: NodeSettings, source: str = "simulated", *, continuous: bool = False
) -> list[tuple[str, str]]:
    """Return the setup as pairs of a label and a description."""
    controller, plant = settings.get(CONTROLLER) or {}, settings.get(PLANT) or {}
    found = {"Data": _SOURCES[source][not plant]}
    if controller.keys() >= TABLES[CONTROLLER].keys():
        found["Machine"] = _machine(controller)
        found["Values"] = _VALUES
        found["Controller"] = _CONTINUOUS if continuous else _controller(controller)
    if plant.keys() >= TABLES[PLANT].keys():
        found["Operation"] = _operation(plant)
        found["Imperfections"] = _imperfections(plant)
    return [(label, description) for label, description in found.items() if description]


def heating_note(settings: NodeSettings) -> str:
    """Return a note on the large rise of the resistances under the paper's heating rule."""
    plant = settings.get(PLANT) or {}
    kelvins, cold = plant.get("drift.heating"), plant.get("motor.R1")
    if plant.get("drift.resistance_law") != "paper" or not kelvins or not cold:
        return ""
    rise = PER_KELVIN * kelvins
    return (
        f"The paper adds {1e3 * PER_KELVIN:g} milliohm for each kelvin, so {number(kelvins, 'K')} "
        f"make the true R1 {number(1 + rise / cold, digits=2)} times as large, and R2 likewise. "
        f"Copper would rise by {number(100 * rise, '%', 2)}."
    )


def _machine(values: Mapping[str, Any]) -> str:
    grid = values["motor.stator"] == "grid"
    hertz = number(abs(values["motor.omega_0"]) / math.tau, "Hz")
    parts = [
        f"Stator on the {hertz} grid" if grid else f"Two inverters, frame at {hertz}",
        f"{values['motor.pole_pairs']} pole pairs",
        f"rated {number(values['state_scale'], 'A')}"
        + (f" and {number(flux, 'Wb')}" if (flux := values["motor.rated_flux"]) else ""),
        f"limits {number(values['current_limit'], 'A')} and {number(values['voltage_limit'], 'V')}",
    ]
    return ", ".join(parts + ["as printed in the paper"] * (values["motor.model"] == "printed"))


def _controller(values: Mapping[str, Any]) -> str:
    delay, selected = values["delay_steps"], registry.selected(values)
    title = selected.title
    if selected.solves_papers_problem:
        title += _IDENTIFIERS[values["identifier"]]
    elif selected.learns_inductances:
        title += ", which learns the whole machine"
    parts = [
        f"{title}; {number(1 / values['sample_period'], 'Hz', 4)}",
        f"{delay} sample{'s' * (delay != 1)} of delay",
    ]
    if selected.solves_papers_problem or "dither.amplitude" not in values["automatic"].split():
        dither = values["dither.amplitude"]
        parts.append(f"{number(dither, 'V')} of dither" if dither else "no dither")
    return ", ".join(parts + ["learning off"] * (not values["learning"]))


def _operation(plant: Mapping[str, Any]) -> str:
    speeds, change = plant["profile.omega_r"], plant["drift.speed_change"]
    if len(speeds) < 2:
        speeds = [plant["motor.omega_r"]]
    ends = sorted({min(speeds) + min(change, 0), max(speeds) + max(change, 0)})
    electrical, shaft = (
        " to ".join(number(factor * speed) for speed in ends)
        for factor in (1.0, rpm_per_rad_s(plant["motor.pole_pairs"]))
    )
    heats = f", and heats by {number(plant['drift.heating'], 'K')}" * bool(plant["drift.heating"])
    return f"The machine turns at {electrical} rad/s electrical ({shaft} rpm){heats}"


def _imperfections(plant: Mapping[str, Any]) -> str:
    found = [
        _IMPERFECTIONS[name](plant[name])
        if name in _IMPERFECTIONS
        else f"{name} = {format_setting(plant[name], 3)} {parameter.unit}".rstrip()
        for name, parameter in TABLES[PLANT].items()
        if (name in _IMPERFECTIONS or not name.startswith(_SETUP))
        and format_setting(plant[name]) != format_setting(parameter.default)
        and (name not in _SHAPES_A_FAULT or _SHAPES_A_FAULT[name](plant))
    ]
    if plant["grid.dip"] and plant["motor.stator"] == "grid":
        length, time = number(1e3 * plant["grid.dip_length"], "ms"), plant["grid.dip_time"]
        found.append(f"a grid dip of {percent(plant['grid.dip'])} for {length} at {time:g} s")
    return ", ".join(found) or "None: the plant is ideal"


def format_setting(value: Any, digits: int = 10) -> str:
    """Return a setting as it is written in a parameter file."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(format_setting(entry, digits) for entry in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value) or '""'
