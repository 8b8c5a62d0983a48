"""Every parameter of every node. The nodes, the command line and the docs all read this."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrarl_ros.dfim.design import weight_matrix as weight_matrix  # noqa: PLC0414
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.errors import UserError
from mrarl_ros.settings import controller, from_nameplate, plant
from mrarl_ros.settings.common import WAIT_FOR
from mrarl_ros.settings.controller import DERIVABLE
from mrarl_ros.settings.parameter import Parameter as P
from mrarl_ros.settings.parameter import Values, unknown

CONTROLLER, PLANT, MONITOR = "mrarl_controller", "dfim_plant", "mrarl_monitor"
RECORDER, PLAYER = "mrarl_recorder", "mrarl_player"

# fmt: off
_MONITOR = [
    P("summary", "", "", "Write the JSON summary here at the end."),
    P("report", "", "", "Write the HTML report here at the end."),
    P("title", "Live run", "", "Heading of the report."),
    WAIT_FOR,
]

_RECORDER = [P("folder", "", "", "The bag to write. It must not exist yet.")]

_PLAYER = [
    P("bag", "", "", "The bag to play."),
    P("topic", "", "", "Its states topic, where it has several."),
    P("rate", 1.0, "", "Recorded seconds per second. 0 is as fast as the controller runs.",
      least=0),
    P("loop", False, "", "Start again at the end."),
    WAIT_FOR,
]
# fmt: on

TABLES: dict[str, dict[str, P]] = {
    node: {parameter.name: parameter for parameter in table}
    for node, table in {
        CONTROLLER: controller.TABLE,
        PLANT: plant.TABLE,
        MONITOR: _MONITOR,
        RECORDER: _RECORDER,
        PLAYER: _PLAYER,
    }.items()
}


def defaults(node: str) -> Values:
    """Return a node's default values."""
    return {name: parameter.read(parameter.default) for name, parameter in TABLES[node].items()}


def checked(node: str, given: Mapping[str, Any]) -> Values:
    """Return values from a program, by dotted or nested names, as a node's parameters."""
    values: Values = {}
    for name, value in given.items():
        if isinstance(value, Mapping):
            values |= checked(node, {f"{name}.{key}": inner for key, inner in value.items()})
        elif name not in TABLES[node]:
            raise unknown("parameter", str(name), TABLES[node])
        else:
            plain = value.tolist() if hasattr(value, "tolist") else value
            values[name] = TABLES[node][name].read(str(plain) if isinstance(plain, Path) else plain)
    return values


def complete(node: str, given: Values) -> Values:
    """Return checked values with the defaults filled in, and `automatic` without those given.

    A nameplate replaces the controller's defaults, which describe the paper's machine.
    """
    values = defaults(node) | given
    if node == CONTROLLER and has_nameplate(given):
        values |= from_nameplate.derived(given) | given
    if node == CONTROLLER:
        values["identifier"] = _identifier(values["controller"], given.get("identifier"))
        automatic = (
            given["automatic"].split() if "automatic" in given else set(DERIVABLE) - set(given)
        )
        values["automatic"] = " ".join(
            name
            for name in DERIVABLE
            if name in automatic and values[name] == TABLES[node][name].default
        )
    return values


def _identifier(name: str, given: str | None) -> str:
    """Return the `identifier` that goes with `controller`, and refuse one that contradicts it."""
    default = "machine" if name == "machine" else TABLES[CONTROLLER]["identifier"].default
    allowed = (None, default, *("gradient",) * (name == "paper"))
    if name and given not in allowed:
        raise UserError(
            f"controller: {name} and identifier: {given} contradict each other; "
            "leave one of them out"
        )
    return str(given or default)
