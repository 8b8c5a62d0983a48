"""What a replay learned, as a parameter file for the hardware launch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import yaml

from mrarl_ros.control import registry
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.rated import NAMEPLATE
from mrarl_ros.dfim.signals import PARAMETERS, SPEED
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, TABLES, complete

LIMITS = ("state_scale", "voltage_limit", "current_limit")  # ratings, which no log reveals
_INDUCTANCES = ("L1", "L2", "Lm")
# Written even where they have their default values, so that the user sees and checks them.
_ALWAYS_WRITTEN = ("sample_period", "delay_steps", "noise_std", *LIMITS)
# These belong to one run or one launch. With them, the file might start a machine.
_NEVER_WRITTEN = ("auto", "reference.", "checkpoint.", "hardware.", "wait_for", "learning")


def default_limits(settings: Settings, *, recorded: bool) -> list[str]:
    """Return the limits that neither the user nor the log gave; with a nameplate, the wiring."""
    needed = ("motor.stator",) if settings.has_nameplate else LIMITS
    return [] if recorded else [n for n in needed if not settings.is_users(CONTROLLER, n)]


def text(settings: Settings, summary: Mapping[str, Any], log: str, *, recorded: bool) -> str:
    """Return the user's settings, with the learned machine in place of the nameplate.

    Args:
        settings: The replay's settings.
        summary: The replay's summary.
        log: The name of the log.
        recorded: Whether the log gave the settings that the user did not.
    """
    given = settings[CONTROLLER]
    hardware = files.read(config_file("dfim_hardware.yaml"))[CONTROLLER]
    estimated = {name: summary["parameters"].get(name) for name in (*PARAMETERS, *_INDUCTANCES)}
    if None in (estimated[name] for name in _INDUCTANCES):  # the leakage is their small difference
        estimated |= dict.fromkeys(_INDUCTANCES)
    learned = {name: float(f"{v:.7g}") for name, v in estimated.items() if v is not None}

    values = given | {f"motor.{name}": value for name, value in learned.items()}
    remarks = dict.fromkeys(default_limits(settings, recorded=recorded), "A DEFAULT: give your own")
    for name in (name for name in estimated if name in summary["parameters"]):
        remarks[f"motor.{name}"] = _remark(name, learned, summary)
    for name in learned.keys() & {"R1", "R2"}:  # no negative resistance in the uncertainty set
        values[f"motor.{name}"] = resistance = max(learned[name], 0.0)
        if registry.selected(given).solves_papers_problem:
            values[f"bounds.{name}"] = min(given[f"bounds.{name}"], resistance)
    if not (recorded or settings.has_nameplate or settings.is_users(CONTROLLER, "sample_period")):
        values["sample_period"] = max(given["sample_period"], hardware["sample_period"])
    if not settings.is_users(CONTROLLER, "timeout"):  # a simulation disables the timeout
        values["timeout"] = given["timeout"] or hardware["timeout"]
    Design(values)  # raises if the learned values describe no machine

    lines = [
        f"# Learned by `mrarl replay` from {log!a}. Check it with `mrarl verify`.",
        f"/**/{CONTROLLER}:",
        f"  {files.MARKER}:",
    ]
    chosen = _values_to_write(values, settings)
    if settings.has_nameplate:
        chosen = _without_derived(chosen, values)
    for name, value in chosen.items():
        remark = f"  # {remarks[name]}" if name in remarks else ""
        written = yaml.safe_dump(value, default_flow_style=True, width=math.inf).splitlines()[0]
        lines.append(f"    {name}: {written}{remark}")
    return "\n".join([*lines, ""])


def _remark(name: str, learned: Values, summary: Mapping[str, Any]) -> str:
    if name not in learned:
        return "as it was given: not identifiable from this log"
    deviation = (summary["uncertainty"] or {}).get(name)
    remark = "learned" + (f", standard deviation {deviation:.1e}" if deviation else "")
    return f"{remark}; the speed at the log's end" if name == SPEED else remark


def _values_to_write(values: Values, settings: Settings) -> Values:
    """Leave out defaults that nobody chose, as the machine controller derives some if unset."""
    chosen = {
        name: value
        for name, value in values.items()
        if name in _ALWAYS_WRITTEN
        or name.startswith("motor.")
        or value != TABLES[CONTROLLER][name].default
        or settings.is_users(CONTROLLER, name)
    }
    selection = {name: values[name] for name in ("controller", "identifier") if values[name]}
    written = selection | {n: v for n, v in chosen.items() if not n.startswith(_NEVER_WRITTEN)}
    if values["controller"] == "machine":  # a second selector would conflict with a later `--set`
        del written["identifier"]
    return written


def _without_derived(chosen: Values, values: Values) -> Values:
    """Leave out what follows from the nameplate, so that it still follows after a correction."""
    plate = {name: values[name] for name in NAMEPLATE}
    derived = complete(CONTROLLER, plate)
    differing = {n: v for n, v in chosen.items() if v != derived[n] and n != f"motor.{SPEED}"}
    return plate | {"motor.stator": values["motor.stator"]} | differing
