"""Name the parameters in which a controller and its simulated plant differ, where it matters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from mrarl_ros.control import registry
from mrarl_ros.settings.tables import CONTROLLER, PLANT, complete

_CONSEQUENCES = {
    "sample_period": "the controller takes its states for gaps, and learns little or nothing",
    "delay_steps": "the controller predicts across the wrong delay",
    "motor.pole_pairs": "the torque is off by their ratio",
    "motor.omega_0": "the controller's model turns at the wrong speed",
    "motor.model": "the controller's model cannot fit",
    "motor.stator": "the controller drives the wrong windings",
    "hardware.enable": "the two do not agree on whether pulses can be blocked",
}
_INDUCTANCES = ("motor.L1", "motor.L2", "motor.Lm")
_LEARNABLE = 2.0  # the factor by which `controller: machine` may be wrong about an inductance
_CLOSE = 1e-3


def disagreements(controller: Mapping[str, Any], plant: Mapping[str, Any]) -> dict[str, str]:
    """Return a finding for each such parameter, by its name."""
    ours, theirs = complete(CONTROLLER, dict(controller)), complete(PLANT, dict(plant))

    def both(name: str) -> str:
        return (
            f"{name} is {_shown(ours[name])} in {CONTROLLER} and {_shown(theirs[name])} in {PLANT}"
        )

    found = {
        name: f"{both(name)}, so {consequence}"
        for name, consequence in _CONSEQUENCES.items()
        if not _same(ours[name], theirs[name])
    }
    selected = registry.selected(ours)
    restored = bool(ours["checkpoint.load"]) and not selected.solves_papers_problem
    learned = selected.learns_inductances or restored
    reach = math.log(_LEARNABLE) if learned else _CLOSE
    if wrong := [n for n in _INDUCTANCES if abs(math.log(ours[n] / theirs[n])) > reach]:
        why = "too far for it to learn" if learned else "and this controller does not learn it"
        found[wrong[-1]] = (
            f"{both(wrong[-1])}, {why}. To simulate the controller's machine, use --own-machine"
        )
    return found


def _same(a: object, b: object) -> bool:
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_CLOSE)
    return a == b


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
