"""What a file of `config/` contributes to settings that have a nameplate.

A file for the paper's machine contributes nothing that describes a machine. A scenario with a
nameplate of its own is scaled, so that its values keep their per-unit size on the user's machine.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mrarl_ros.dfim.rated import NAMEPLATE, Nameplate
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, TABLES

PHASE_SCENARIOS = {"generator": "grid", "speed_control": "inverter"}  # and the wiring of each

_OF_ANY_MACHINE = ("autoconfigure", "autostart", "delay_steps", "timeout")
_SCHEDULE = ("reference.times", "reference.torque", "reference.power", "reference.speed")
_DQ_RATINGS = ("state_scale", "motor.omega_0", "motor.rated_flux", "voltage_limit")
_MECHANICAL_SPEEDS = ("reference.speed", "mechanics.max_speed")


def of_any_machine(values: Values) -> Values:
    """Return those of the controller's values that say nothing about the machine."""
    return {name: value for name, value in values.items() if name in _OF_ANY_MACHINE}


def replaced_by_user(name: str, users: Collection[str]) -> bool:
    """Return whether the user's values replace this one of a scenario, as part of a whole."""
    if name in NAMEPLATE:
        return any(other in users for other in NAMEPLATE)
    return name.startswith("reference.") and any(other in users for other in _SCHEDULE)


def check_scenario(scenario: str, users: Values) -> None:
    """Refuse a scenario that does not suit the values that the user has given the controller."""
    has_own = any(name in users for name in NAMEPLATE)
    if scenario not in PHASE_SCENARIOS:
        raise UserError(
            f"the scenario {scenario} is for a drive in the dq frame. With a nameplate, choose "
            f"{' or '.join(PHASE_SCENARIOS)}"
        )
    if not has_own and (ratings := [name for name in _DQ_RATINGS if name in users]):
        raise UserError(
            f"the scenario {scenario} needs your machine's nameplate.* beside {ratings[0]}. For a "
            "drive in the dq frame, choose rough_drive or grid_tied"
        )
    if users.get("motor.stator", wiring := PHASE_SCENARIOS[scenario]) != wiring:
        raise UserError(
            f"the scenario {scenario} needs motor.stator: {wiring}. Set {CONTROLLER}.motor.stator "
            f"to that, or choose {scenario_for(users['motor.stator'])}"
        )


def scenario_for(wiring: str) -> str:
    """Return the scenario for a machine with a nameplate and this `motor.stator`."""
    return next(name for name, needed in PHASE_SCENARIOS.items() if needed == wiring)


def rescaled(node: str, values: Values, source: Nameplate, target: Nameplate) -> Values:
    """Scale values for one machine so that they have the same per-unit size on another."""
    if source == target:
        return values
    old, new = _bases(source), _bases(target)
    result = dict(values)
    for name, value in values.items():
        unit = "mechanical rad/s" if name in _MECHANICAL_SPEEDS else TABLES[node][name].unit
        if unit in old:
            result[name] = np.multiply(value, new[unit] / old[unit]).tolist()
    return result


def _bases(plate: Nameplate) -> dict[str, float]:
    shaft_speed = plate.base_speed / plate.pole_pairs
    return {
        "N m": plate.base_torque,
        "W": plate.base_power,
        "var": plate.base_power,
        "rad/s": plate.base_speed,
        "mechanical rad/s": shaft_speed,
        "kg m²": plate.base_torque / shaft_speed,
    }
