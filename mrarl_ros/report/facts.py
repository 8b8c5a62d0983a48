"""Describe a run's setup from its settings: machine, controller and non-ideal effects."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from mrarl_ros.control import registry
from mrarl_ros.dfim.rated import Nameplate, has_nameplate
from mrarl_ros.report.imperfections import imperfections
from mrarl_ros.report.quantities import rpm_per_rad_s
from mrarl_ros.report.text import number
from mrarl_ros.settings.tables import CONTROLLER, PLANT, TABLES

NodeSettings = Mapping[str, Mapping[str, Any]]

PER_KELVIN = 4.041e-3  # rise of resistance: ohm/K in the paper's rule, and 1/K for copper
_IDENTIFIERS = {
    "least_squares": ", with least squares",
    "gradient": ", with its gradient identifier",
}
_CONTINUOUS = "MR-ARL, in continuous time"
_SOURCES = {  # with a simulated plant, and with none
    "simulated": ("Simulated", "Simulated"),
    "live": ("Simulated, in live nodes", "Measured, live"),
    "recorded": ("A recording of a simulation", "Measured, from a recording"),
    "replayed": ("A recording of a simulation, replayed", "Measured, and identified offline"),
}


def describe(
    settings: NodeSettings, source: str = "simulated", *, continuous: bool = False
) -> list[tuple[str, str]]:
    """Return the setup as pairs of a label and a description."""
    controller, plant = settings.get(CONTROLLER) or {}, settings.get(PLANT) or {}
    found = {"Data": _SOURCES[source][not plant]}
    if controller.keys() >= TABLES[CONTROLLER].keys():
        found["Machine"] = (_nameplate if has_nameplate(controller) else _machine)(controller)
        found["Values"] = _values(controller)
        found["Controller"] = _CONTINUOUS if continuous else _controller(controller)
    if plant.keys() >= TABLES[PLANT].keys():
        found["Operation"] = _operation(plant)
        found["Imperfections"] = imperfections(plant)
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


def _nameplate(values: Mapping[str, Any]) -> str:
    plate = Nameplate.from_settings(values)
    wiring = "Stator on the grid" if values["motor.stator"] == "grid" else "Two inverters"
    return (
        f"{wiring}. Nameplate: {plate.voltage:.5g} V, {plate.current:.5g} A, "
        f"{plate.frequency:.4g} Hz, {plate.pole_pairs} pole pairs, rotor "
        f"{plate.rotor_voltage:.5g} V. That is a rated {number(plate.base_current, 'A')} peak, "
        f"{number(plate.base_torque, 'N m')} and {number(plate.base_power / 1e3, 'kVA')}."
    )


def _values(values: Mapping[str, Any]) -> str:
    text = "Currents and voltages are peak phase values. The rotor's are referred to the stator"
    if not has_nameplate(values):
        return f"{text}."
    ratio = number(Nameplate.from_settings(values).turns_ratio)
    return f"{text}: for its own amperes multiply by {ratio}, and for its own volts divide."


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
    if not plant["hardware.phases"]:
        return _speeds(plant)
    link = f"The DC link has {number(plant['converter.dc_voltage'], 'V')}."
    if not (inertia := plant["mechanics.inertia"]):
        return f"{_speeds(plant)}. {link}"
    load = number(max(map(abs, plant["load.torque"])), "N m")
    return f"A free shaft of {number(inertia, 'kg m²')}, with a load of up to {load}. {link}"


def _speeds(plant: Mapping[str, Any]) -> str:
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
