"""Check the setpoints that users give a phase drive, singly or as a schedule."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import SETPOINT_MODES, SPEED_MODE, TORQUE_MODE
from mrarl_ros.drive.setpoint_checks import MAX_SETPOINT, per_time, schedule_times
from mrarl_ros.errors import UserError


def second_name(values: Values) -> str:
    """Return the name of a setpoint's second value."""
    return "reactive_power" if values["motor.stator"] == "grid" else "flux"


def parse(given: dict[str, Any], values: Values) -> tuple[int, float, float]:
    """Return the mode and the two values of a setpoint that is given by name."""
    second = second_name(values)
    modes = [name for name in SETPOINT_MODES if name in given]
    if len(modes) != 1 or not given.keys() <= {modes[0], second}:
        raise UserError(
            f"a setpoint names one of torque, power and speed, and optionally {second}; "
            f"not {', '.join(given) or 'nothing'}"
        )
    mode, pair = SETPOINT_MODES.index(modes[0]), (given[modes[0]], given.get(second, 0.0))
    if not all(isinstance(x, numbers.Real) and abs(float(x)) < MAX_SETPOINT for x in pair):
        raise UserError(f"a setpoint must be finite numbers, and {given} is not")
    if second == "flux" and pair[1] < 0:
        raise UserError(f"the flux must be above zero, or 0 for the rated one; not {pair[1]:g}")
    if mode == SPEED_MODE and not values["mechanics.inertia"]:
        raise UserError("a speed setpoint needs mechanics.inertia, within a factor of two")
    return mode, float(pair[0]), float(pair[1])


def parse_schedule(values: Values) -> tuple[int, Array]:
    """Return the `reference.*` parameters: the mode, and rows of a time and two values."""
    second = second_name(values)
    for name in {"flux", "reactive_power", "currents"} - {second}:
        if any(values[f"reference.{name}"]):
            raise UserError(
                f"reference.{name} has no use in a phase drive with motor.stator: "
                f"{values['motor.stator']}"
            )
    modes = [name for name in SETPOINT_MODES if any(values[f"reference.{name}"])]
    if len(modes) > 1:
        raise UserError(f"give reference.{modes[0]} or reference.{modes[1]}; not both")
    name = modes[0] if modes else SETPOINT_MODES[TORQUE_MODE]
    rows = np.column_stack(
        [schedule_times(values), per_time(values, name), per_time(values, second)]
    )
    for _, first_value, second_value in rows:
        parse({name: first_value, second: second_value}, values)
    return SETPOINT_MODES.index(name), rows
