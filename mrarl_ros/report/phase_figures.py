"""The figures that only a phase drive has, as labels and values: its start, the grid, the speed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mrarl_ros.report.text import number, percent
from mrarl_ros.sim.phases.figures import SPEED_BAND

Summary = Mapping[str, Any]

# By the keys of the summary's "phases": the label, the unit, and the rated value to compare with.
_FIGURES = {
    "connected_at": ("Connected after", "s", ""),
    "connecting_current": ("Current on connecting", "A", "current"),
    "starting_torque": ("Torque while starting", "N m", "torque"),
    "starting_current": ("Current while starting", "A", "current"),
    "torque_ripple": ("Ripple on a distorted grid, rms", "N m", "torque"),
    "dip_current": ("Rotor current in the dip, referred", "A", "current"),
    "speed_recovery_time": (f"Speed within {percent(SPEED_BAND)} after a load step", "s", ""),
}


def figure(summary: Summary, name: str) -> float | None:
    """Return a figure of the summary, or the one of that name among a phase drive's.

    A simulated phase drive's torque errors leave out the grid's disturbances, which have figures
    of their own.
    """
    found: float | None = (summary.get("phases") or {}).get(name, summary.get(name))
    return found


def rows(summary: Summary) -> list[tuple[str, str]]:
    """Return the figures that the run gave occasion for. A value may end in "(a remark)"."""
    found, rated = [], summary.get("rated") or {}
    for name, (label, unit, base) in _FIGURES.items():
        if (value := figure(summary, name)) is not None:
            share = f" ({percent(value / rated[base])} of rated)" if base in rated else ""
            found.append((label, number(value, unit) + share))
    if (overshoot := figure(summary, "speed_overshoot")) is not None:
        found.append(("Largest overshoot of the speed", percent(round(overshoot, 4))))
    if (error := summary.get("speed_error")) is not None:
        found.append(("Settled speed error", number(error, "rad/s", 2)))
    return found
