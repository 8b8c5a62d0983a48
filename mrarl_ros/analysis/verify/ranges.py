"""The quantities that `verify` draws at random for each simulated rig, and their ranges."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mrarl_ros.control import registry
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Parameter, Values, unknown

Range = tuple[float, float]

SPEED_SPAN = 0.15  # of omega_0, to either side of the usual speed
USUAL_NOISE = 1 / 600  # of the rated current, where noise_std is not stated
MOST_NOISE = 0.01  # of the rated current: the default range reaches this, whatever is stated


class Variable(NamedTuple):
    """A random variable: a quantity that is drawn for each rig.

    Attributes:
        default: The range that is drawn from, unless `--range` gives another.
        allowed: The limits of what `--range` accepts.
        factor: Whether it is drawn uniformly in its logarithm, as suits a factor.
        stator: The only value of `motor.stator` to which it applies, or "" for both.
    """

    default: Range
    allowed: Range
    title: str
    unit: str
    factor: bool = False
    stator: str = ""


Quantities = Mapping[str, Variable]

_NAMEPLATE, _OF_CURRENT, _FACTORS = "× nameplate", "% of rated current", (0.01, 100.0)
# fmt: off
QUANTITIES = {  # A new one goes last, so that a seed keeps the values that it draws for the rest.
    "leakage": Variable((0.65, 1.7), _FACTORS, "True leakage", _NAMEPLATE, factor=True),
    "Lm": Variable((0.8, 1.25), _FACTORS, "True Lm, unsaturated", _NAMEPLATE, factor=True),
    "R1": Variable((0.5, 2), _FACTORS, "True R1, cold", _NAMEPLATE, factor=True),
    "R2": Variable((0.5, 2), _FACTORS, "True R2, cold", _NAMEPLATE, factor=True),
    "heating": Variable((0, 60), (0, 500), "Heating in the run", "K"),
    "saturation": Variable((0, 30), (0, 1000), "Extra magnetising current at rated flux", "%"),
    "dead_time": Variable((0, 2), (0, 50), "Dead time", "% of rated voltage"),
    "noise": Variable((0.5, 2), _FACTORS, "Current noise", "× noise_std", factor=True),
    "offset": Variable((0, 3), (0, 100), "Current sensors' offset", _OF_CURRENT),
    "angle": Variable((-4, 4), (-180, 180), "Error of the rotor's angle", "°"),
    "gain": Variable((-3, 3), (-90, 900), "Gain error of the rotor's sensors", "%"),
    "late": Variable((0, 5), (0, 100), "Further commands that are late", "%"),
    "speed": Variable((1, 1), (-10, 10), "Speed at the start and the end", "× omega_0"),
    "other_speed": Variable((1, 1), (-10, 10), "Speed in between", "× omega_0"),
    "load": Variable((1, 1), (0.01, 10), "Largest torque", "× rated"),
    "flux": Variable((1, 1), (0.01, 2), "Flux", "× rated", stator="inverter"),
    "grid_voltage": Variable((0.95, 1.05), (0.1, 2), "Grid voltage", "× rated", stator="grid"),
    "grid_frequency": Variable((0.99, 1.01), (0.5, 2), "Grid frequency", "× rated", stator="grid"),
    "offset_drift": Variable((0, 1), (0, 100), "Drift of the offset in a run", _OF_CURRENT),
    "phase_gain": Variable((0, 2), (0, 50), "Gain error of each phase's sensor, up to", "%"),
    "resolution": Variable((0, 0.5), (0, 100), "Resolution of the current sensors", _OF_CURRENT),
    "stator_voltage_angle": Variable((-6, 6), (-180, 180), "Angle error of the stator's voltage",
                                     "°", stator="inverter"),
    "stator_voltage_gain": Variable((-10, 10), (-90, 900), "Gain error of the stator's voltage",
                                    "%", stator="inverter"),
    "rotor_voltage_angle": Variable((-6, 6), (-180, 180), "Angle error of the rotor's voltage",
                                    "°"),
    "rotor_voltage_gain": Variable((-10, 10), (-90, 900), "Gain error of the rotor's voltage", "%"),
    "idle": Variable((10, 10), (0.1, 86400), "Time spent idling", "s"),
    "dip": Variable((10, 20), (0, 100), "Depth of the grid's dip", "%", stator="grid"),
}
# fmt: on


def defaults(controller: Values, *, knows_speed: bool = True) -> dict[str, Range]:
    """Return the default ranges for a controller with these parameters.

    The speeds lie around `motor.omega_r` if the user has stated it (`knows_speed`), and otherwise
    around synchronous speed. For the paper's controller they stay within `bounds.omega_r`.
    """
    ranges = {
        name: quantity.default
        for name, quantity in QUANTITIES.items()
        if quantity.stator in ("", controller["motor.stator"])
    }
    omega_0, span = controller["motor.omega_0"], SPEED_SPAN
    usual = controller["motor.omega_r"] / omega_0 if knows_speed else 1.0
    if registry.selected(controller).solves_papers_problem:
        span = min(span, controller["bounds.omega_r"] / abs(omega_0))
    speeds = round(usual - span, 3), round(usual + span, 3)
    low, high = ranges["noise"]
    noisiest = MOST_NOISE * controller["state_scale"] / stated_noise(controller)
    noise = low, max(high, min(float(f"{noisiest:.3g}"), _FACTORS[1]))
    return ranges | {"speed": speeds, "other_speed": speeds, "noise": noise}


def stated_noise(controller: Values) -> float:
    """Return the noise in A of which the range `noise` is a multiple."""
    return float(controller["noise_std"] or USUAL_NOISE * controller["state_scale"])


def changed(
    ranges: Mapping[str, Range], assignments: Iterable[str], quantities: Quantities = QUANTITIES
) -> dict[str, Range]:
    """Return the ranges after each NAME=LOW:HIGH, or NAME=VALUE. `other_speed` follows `speed`."""
    given = {}
    for text in assignments:
        try:
            name, equals, numbers = (part.strip() for part in text.partition("="))
            if not equals or numbers.count(":") > 1:
                raise UserError("expected NAME=LOW:HIGH or NAME=VALUE")
            if name in quantities and name not in ranges:
                raise UserError(f"{name} needs motor.stator: {quantities[name].stator}")
            if name not in ranges:
                raise UserError(f"{unknown('range', name, ranges)}. All: {', '.join(ranges)}")
            given[name] = _parse_range(name, quantities[name], numbers)
        except UserError as error:
            raise UserError(f"--range {text}: {error}") from None
    if "speed" in given:
        given.setdefault("other_speed", given["speed"])
    return {**ranges, **given}


def draw(
    ranges: Mapping[str, Range], random: np.random.Generator, quantities: Quantities = QUANTITIES
) -> dict[str, float]:
    """Draw each quantity, to four digits. Changing one range does not change the others."""
    shares, drawn = dict(zip(quantities, random.random(len(quantities)), strict=True)), {}
    for name, (low, high) in ranges.items():
        if quantities[name].factor:
            value = low * math.pow(high / low, shares[name])
        else:
            value = low + (high - low) * shares[name]
        drawn[name] = min(max(float(f"{value:.4g}"), float(low)), float(high))
    return drawn


def _parse_range(name: str, quantity: Variable, text: str) -> Range:
    least, most = quantity.allowed
    number = Parameter(name, 0.0, quantity.unit, quantity.title, least=least, most=most)
    ends = [number.read(end.strip()) for end in text.split(":")]
    if ends[0] > ends[-1]:
        raise UserError("the low end comes first")
    return ends[0], ends[-1]
