"""Check the setpoints that users give, singly or as a schedule."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from mrarl_ros.dfim.design import Design, Values
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import CURRENTS, N_STATES
from mrarl_ros.errors import UserError

MAX_SETPOINT = 1e12  # in SI units; far above any machine, and far from overflowing when squared
Setpoint = tuple[bool, tuple[float, ...]]  # `by_currents` and `setpoint` of a `Reference`


def parse(given: dict[str, Any], *, grid: bool) -> Setpoint:
    """Return a setpoint that is given by name, if it is complete and finite."""
    names = given.keys()
    if grid and "torque" in names and names <= {"torque", "reactive_power"}:
        by_currents, setpoint = False, (given["torque"], given.get("reactive_power", 0.0), 0.0, 0.0)
    elif not grid and names == {"torque", "flux"}:
        by_currents, setpoint = False, (given["torque"], given["flux"], 0.0, 0.0)
    elif not grid and names == {"currents"}:
        by_currents, setpoint = True, tuple(np.ravel(given["currents"]))
    elif not grid and names == set(CURRENTS):
        by_currents, setpoint = True, tuple(given[name] for name in CURRENTS)
    else:
        expected = f"{', '.join(CURRENTS)}, or torque and flux"
        raise UserError(
            f"a setpoint names {'torque and reactive_power on the grid' if grid else expected}; "
            f"not {', '.join(given) or 'nothing'}"
        )
    if len(setpoint) != N_STATES:
        raise UserError(f"a setpoint has {N_STATES} currents, not {len(setpoint)}")
    for value in setpoint:
        if not (isinstance(value, (float, numbers.Real)) and abs(float(value)) < MAX_SETPOINT):
            raise UserError(f"a setpoint must be finite numbers, and {given} is not")
    torque, flux = setpoint[:2]
    if not (grid or by_currents) and (flux < 0 or abs(torque) > MAX_SETPOINT * flux):
        raise UserError(f"a torque of {torque:g} N m needs a flux above zero, not {flux:g}")
    return by_currents, setpoint


def schedule_times(values: Values) -> Array:
    """Return `reference.times`, if they rise."""
    times = np.array(values["reference.times"])
    if (np.diff(times) <= 0).any():
        raise UserError(f"reference.times must rise, and {times.tolist()} does not")
    return times


def per_time(values: Values, name: str, width: int = 1) -> Array:
    """Return a `reference.*` parameter as a row of this width for each of `reference.times`."""
    given, rows = values[f"reference.{name}"], len(values["reference.times"])
    if len(given) not in (width, width * rows):
        raise UserError(
            f"reference.{name} must have {width} value(s), or {width} for each of the "
            f"{rows} reference.times; not {len(given)}"
        )
    return np.broadcast_to(np.reshape(given, (-1, width)), (rows, width))


def parse_schedule(design: Design) -> tuple[bool, Array]:
    """Return the `reference.*` parameters: `by_currents`, and rows of time and `setpoint`."""
    values, times = design.values, schedule_times(design.values)
    for name in ("power", "speed"):
        if any(values[f"reference.{name}"]):
            raise UserError(f"reference.{name} needs a phase drive, which a nameplate selects")
    second = "reactive_power" if design.grid else "flux"
    for name in ("flux", "currents") if design.grid else ("reactive_power",):
        if any(values[f"reference.{name}"]):
            raise UserError(
                f"reference.{name} has no use with motor.stator: {values['motor.stator']}"
            )
    currents = per_time(values, "currents", N_STATES)
    pairs = np.hstack([per_time(values, "torque"), per_time(values, second)])
    if currents.any() and pairs.any():
        raise UserError("give reference.currents, or reference.torque and .flux; not both")
    by_currents = bool(currents.any())
    named = (
        [{"currents": row} for row in currents]
        if by_currents
        else [{"torque": a, second: b} for a, b in pairs]
    )
    setpoints = [parse(one, grid=design.grid)[1] for one in named]
    return by_currents, np.column_stack([times, setpoints])
