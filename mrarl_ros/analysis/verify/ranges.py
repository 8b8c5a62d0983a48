"""What differs from rig to rig, within which ranges, and the draw that a seed makes of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mrarl_ros.control import registry
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Parameter, Values, unknown

Range = tuple[float, float]

SPEED_REACH = 0.15  # of omega_0, to either side of the usual speed
USUAL_NOISE = 1 / 600  # of the rated current, where noise_std is not stated
MOST_NOISE = 0.01  # of the rated current: the default range reaches this, whatever is stated


class Quantity(NamedTuple):
    """Something that is drawn for each rig. A `factor` is drawn evenly in its logarithm."""

    default: Range
    allowed: Range
    title: str
    unit: str
    factor: bool = False
    stator: str = ""  # the only wiring that has it


_NAMEPLATE, _OF_CURRENT, _FACTORS = "× nameplate", "% of rated current", (0.01, 100.0)
# fmt: off
QUANTITIES = {  # a new one goes last, so that a seed keeps its rigs
    "leakage": Quantity((0.65, 1.7), _FACTORS, "True leakage", _NAMEPLATE, factor=True),
    "Lm": Quantity((0.8, 1.25), _FACTORS, "True Lm, unsaturated", _NAMEPLATE, factor=True),
    "R1": Quantity((0.5, 2), _FACTORS, "True R1, cold", _NAMEPLATE, factor=True),
    "R2": Quantity((0.5, 2), _FACTORS, "True R2, cold", _NAMEPLATE, factor=True),
    "heating": Quantity((0, 60), (0, 500), "Heating in the run", "K"),
    "saturation": Quantity((0, 30), (0, 1000), "Extra magnetising current at rated flux", "%"),
    "dead_time": Quantity((0, 2), (0, 50), "Dead time", "% of rated voltage"),
    "noise": Quantity((0.5, 2), _FACTORS, "Current noise", "× noise_std", factor=True),
    "offset": Quantity((0, 3), (0, 100), "Current sensors' offset", _OF_CURRENT),
    "angle": Quantity((-4, 4), (-180, 180), "Error of the rotor's angle", "°"),
    "gain": Quantity((-3, 3), (-90, 900), "Gain error of the rotor's sensors", "%"),
    "late": Quantity((0, 5), (0, 100), "Further commands that are late", "%"),
    "speed": Quantity((1, 1), (-10, 10), "Speed at the start and the end", "× omega_0"),
    "other_speed": Quantity((1, 1), (-10, 10), "Speed in between", "× omega_0"),
    "load": Quantity((1, 1), (0.01, 10), "Largest torque", "× rated"),
    "flux": Quantity((1, 1), (0.01, 2), "Flux", "× rated", stator="inverter"),
    "grid_voltage": Quantity((0.95, 1.05), (0.1, 2), "Grid voltage", "× rated", stator="grid"),
    "grid_frequency": Quantity((0.99, 1.01), (0.5, 2), "Grid frequency", "× rated", stator="grid"),
    "offset_drift": Quantity((0, 1), (0, 100), "Drift of the offset in a run", _OF_CURRENT),
    "phase_gain": Quantity((0, 2), (0, 50), "Gain error of each phase's sensor, up to", "%"),
    "resolution": Quantity((0, 0.5), (0, 100), "Resolution of the current sensors", _OF_CURRENT),
    "stator_voltage_angle": Quantity((-6, 6), (-180, 180), "Angle error of the stator's voltage",
                                     "°", stator="inverter"),
    "stator_voltage_gain": Quantity((-10, 10), (-90, 900), "Gain error of the stator's voltage",
                                    "%", stator="inverter"),
    "rotor_voltage_angle": Quantity((-6, 6), (-180, 180), "Angle error of the rotor's voltage",
                                    "°"),
    "rotor_voltage_gain": Quantity((-10, 10), (-90, 900), "Gain error of the rotor's voltage", "%"),
    "idle": Quantity((10, 10), (0.1, 86400), "Time spent idling", "s"),
    "dip": Quantity((10, 20), (0, 100), "Depth of the grid's dip", "%", stator="grid"),
}
# fmt: on


def defaults(controller: Values, *, knows_speed: bool = True) -> dict[str, Range]:
    """Return the ranges for this controller. The paper's law keeps to its own bounds on speed."""
    ranges = {
        name: quantity.default
        for name, quantity in QUANTITIES.items()
        if quantity.stator in ("", controller["motor.stator"])
    }
    omega_0, reach = controller["motor.omega_0"], SPEED_REACH
    usual = controller["motor.omega_r"] / omega_0 if knows_speed else 1.0
    if registry.selected(controller).solves_papers_problem:
        reach = min(reach, controller["bounds.omega_r"] / abs(omega_0))
    speeds = round(usual - reach, 3), round(usual + reach, 3)
    low, high = ranges["noise"]
    noisiest = MOST_NOISE * controller["state_scale"] / stated_noise(controller)
    noise = low, max(high, min(float(f"{noisiest:.3g}"), _FACTORS[1]))
    return ranges | {"speed": speeds, "other_speed": speeds, "noise": noise}


def stated_noise(controller: Values) -> float:
    """Return the noise in A of which the range `noise` is a multiple."""
    return float(controller["noise_std"] or USUAL_NOISE * controller["state_scale"])


def changed(ranges: Mapping[str, Range], assignments: Iterable[str]) -> dict[str, Range]:
    """Return the ranges after each NAME=LOW:HIGH, or NAME=VALUE. `other_speed` follows `speed`."""
    given = {}
    for text in assignments:
        try:
            name, equals, numbers = (part.strip() for part in text.partition("="))
            if not equals or numbers.count(":") > 1:
                raise UserError("expected NAME=LOW:HIGH or NAME=VALUE")
            if name in QUANTITIES and name not in ranges:
                raise UserError(f"{name} needs motor.stator: {QUANTITIES[name].stator}")
            if name not in ranges:
                raise UserError(f"{unknown('range', name, ranges)}. All: {', '.join(ranges)}")
            given[name] = _read(name, numbers)
        except UserError as error:
            raise UserError(f"--range {text}: {error}") from None
    if "speed" in given:
        given.setdefault("other_speed", given["speed"])
    return {**ranges, **given}


def draw(ranges: Mapping[str, Range], random: np.random.Generator) -> dict[str, float]:
    """Return a value of each, to four digits. No range has a say in the others' values."""
    shares, drawn = dict(zip(QUANTITIES, random.random(len(QUANTITIES)), strict=True)), {}
    for name, (low, high) in ranges.items():
        if QUANTITIES[name].factor:
            value = low * math.pow(high / low, shares[name])
        else:
            value = low + (high - low) * shares[name]
        drawn[name] = min(max(float(f"{value:.4g}"), float(low)), float(high))
    return drawn


def _read(name: str, text: str) -> Range:
    quantity = QUANTITIES[name]
    least, most = quantity.allowed
    number = Parameter(name, 0.0, quantity.unit, quantity.title, least=least, most=most)
    ends = [number.read(end.strip()) for end in text.split(":")]
    if ends[0] > ends[-1]:
        raise UserError("the low end comes first")
    return ends[0], ends[-1]
