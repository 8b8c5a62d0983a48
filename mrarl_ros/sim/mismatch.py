"""Find the parameters that must agree between a controller and its simulated plant, and do not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from mrarl_ros.control import registry
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.settings.tables import CONTROLLER, PLANT, complete

_CONSEQUENCES = {
    "sample_period": "the controller expects another interval, and learns little or nothing",
    "delay_steps": "the controller predicts across the wrong delay",
    "motor.pole_pairs": "the torque is off by their ratio",
    "motor.omega_0": "the controller's dq frame rotates at the wrong speed",
    "motor.model": "the controller's model cannot fit",
    "motor.stator": "the controller drives the wrong windings",
    "hardware.enable": "the two do not agree on whether pulses can be blocked",
}
_NOT_MEASURED = ("sample_period", "delay_steps", "motor.stator")
_INDUCTANCES = ("motor.L1", "motor.L2", "motor.Lm")
MAX_LEARNABLE_FACTOR = 2.0  # the error of an inductance that `controller: machine` can identify
TOLERANCE = 1e-3  # relative; it allows for values that were rounded in a file


def parameter_mismatches(controller: Mapping[str, Any], plant: Mapping[str, Any]) -> dict[str, str]:
    """Return a diagnostic message for each such parameter, by its name."""
    assumed, true = complete(CONTROLLER, dict(controller)), complete(PLANT, dict(plant))

    def both(name: str) -> str:
        return (
            f"{name} is {_text(assumed[name])} in {CONTROLLER} and {_text(true[name])} in {PLANT}"
        )

    found = {
        name: f"{both(name)}, so {consequence}"
        for name, consequence in _CONSEQUENCES.items()
        if not _same(assumed[name], true[name])
    }
    if has_nameplate(assumed):  # such a drive measures the machine, and reports a wrong nameplate
        return {name: text for name, text in found.items() if name in _NOT_MEASURED}
    selected = registry.selected(assumed)
    restored = bool(assumed["checkpoint.load"]) and not selected.solves_papers_problem
    learned = selected.learns_inductances or restored
    allowed = math.log(MAX_LEARNABLE_FACTOR) if learned else TOLERANCE
    if wrong := [n for n in _INDUCTANCES if abs(math.log(assumed[n] / true[n])) > allowed]:
        why = "too far for it to learn" if learned else "and this controller does not learn it"
        found[wrong[-1]] = (
            f"{both(wrong[-1])}, {why}. To simulate the controller's machine, use --own-machine"
        )
    return found


def _same(a: object, b: object) -> bool:
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=TOLERANCE)
    return a == b


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
