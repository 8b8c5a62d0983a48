"""The rows in which controller, plant and monitor report, and the names of their columns.

A row travels as one `DynamicInterfaceGroupValues` message, with these groups and names.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from mrarl_ros.law.jit import kernel
from mrarl_ros.law.struct import Matrix, Vector
from mrarl_ros.motor.model import CURRENTS, PARAMETERS, VOLTAGES, Array

REPORT_PERIOD = 20_000_000  # ns of stamp time between rows
AMBIENT = 20.0  # °C


class Layout:
    """Named groups of named columns."""

    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.groups = dict(groups)
        self.columns = [(group, name) for group, names in groups.items() for name in names]
        starts = [0, *itertools.accumulate(map(len, groups.values()))]
        self._slices = dict(zip(groups, map(slice, starts, starts[1:]), strict=True))

    def __len__(self) -> int:
        return len(self.columns)

    def group(self, rows: Array, group: str) -> Array:
        """Return a view of one group's columns, in a row or in several."""
        return rows[..., self._slices[group]]

    def rows(self, **groups: Array) -> Array:
        """Return the rows that hold these groups, each given with one entry per row."""
        return np.hstack([groups[name].reshape(-1, len(self.groups[name])) for name in self.groups])

    def column(self, rows: Array, group: str, name: str) -> Array:
        """Return a view of one column."""
        return rows[..., self.columns.index((group, name))]


def _entries(symbol: str) -> list[str]:
    return [f"{symbol}{i}{j}" for i in range(1, 5) for j in range(1, 5)]


STATE = Layout({"dfim": CURRENTS + VOLTAGES})
COMMAND = Layout({"dfim": VOLTAGES})
ESTIMATE = Layout(
    {
        "parameters": PARAMETERS,
        "A_hat": _entries("a"),
        "gain": _entries("k"),
        "e": [f"e_{name}" for name in CURRENTS],
        "signals": CURRENTS + VOLTAGES,
        "low": [f"{name}_low" for name in CURRENTS + VOLTAGES],  # since the row before
        "high": [f"{name}_high" for name in CURRENTS + VOLTAGES],
        "setpoint": [f"{name}_setpoint" for name in CURRENTS],
        "run": ("samples", "peak_state", "prediction_error", "tripped_at", "e_high"),
    }
)
TRUTH = Layout(
    {
        "parameters": PARAMETERS,
        "motor": ("temperature", "torque"),
        "currents": CURRENTS,
        "A": _entries("a"),
        "B": _entries("b"),
        "run": ("samples", "peak_state", "last", "diverged"),
    }
)
BLIND_ERRORS = Layout({"errors": ("tracking_error", "prediction_error")})  # with no truth
ERRORS = Layout(
    {
        "errors": (*BLIND_ERRORS.groups["errors"], "model_error", "gain_error", "fixed_gain_error"),
        "parameters": PARAMETERS,  # estimate minus truth
    }
)


@kernel
def put(row: Vector, at: int, values: Vector | Matrix) -> int:
    """Copy values into a row, and return where the next ones go."""
    for value in values.flat:
        row[at] = value
        at += 1
    return at
