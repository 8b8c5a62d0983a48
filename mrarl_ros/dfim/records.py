"""The rows in which controller, plant and monitor report, and the names of their columns.

A row is published as one `DynamicInterfaceGroupValues` message, with these groups and names.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import (
    CURRENTS,
    DEMANDS,
    GROUP,
    LEARNED,
    MACHINE,
    N_STATES,
    PARAMETERS,
    SPEED,
    VOLTAGES,
)

REPORT_PERIOD = 20_000_000  # ns of stamp time between rows
AMBIENT = 20.0  # °C
_MESSAGE_GROUP = {"machine": "parameters"}  # a message has all learned parameters in one group


class Layout:
    """Named groups of named columns.

    Attributes:
        groups: The names in each group.
        columns: The group and name of each column of a row.
        optional: The groups that a whole message may lack. They read as NaN.
        wire_columns: `columns`, with the groups that they have in a message.
    """

    def __init__(self, groups: Mapping[str, Sequence[str]], optional: Collection[str] = ()) -> None:
        self.groups, self.optional = dict(groups), optional
        self.columns = [(group, name) for group, names in groups.items() for name in names]
        self.wire_columns = [
            (_MESSAGE_GROUP.get(group, group), name) for group, name in self.columns
        ]
        starts = [0, *itertools.accumulate(map(len, groups.values()))]
        self._slices = dict(zip(groups, map(slice, starts, starts[1:]), strict=True))

    def __len__(self) -> int:
        return len(self.columns)

    def group(self, rows: Array, group: str) -> Array:
        """Return a view of one group's columns, in a row or in several."""
        return rows[..., self._slices[group]]

    def rows(self, **groups: Array) -> Array:
        """Return the rows that hold these groups, each given with one entry per row."""
        rows = np.full((len(next(iter(groups.values()))), len(self)), np.nan)
        for name in self.groups:
            if name in groups or name not in self.optional:
                self.group(rows, name)[:] = groups[name].reshape(-1, len(self.groups[name]))
        return rows

    def start(self, group: str) -> int:
        """Return the first column of a group."""
        return int(self._slices[group].start)

    def wire(self, without: Collection[str] = ()) -> tuple[dict[str, list[str]], list[int]]:
        """Return the groups of a message that leaves some out, and the column of each value."""
        places: dict[str, list[int]] = {}
        for at, (group, _) in enumerate(self.columns):
            if group not in without:
                places.setdefault(self.wire_columns[at][0], []).append(at)
        groups = {group: [self.columns[at][1] for at in ats] for group, ats in places.items()}
        return groups, list(itertools.chain(*places.values()))

    def column(self, rows: Array, group: str, name: str) -> Array:
        """Return a view of one column."""
        return rows[..., self.columns.index((group, name))]


def _entries(symbol: str) -> list[str]:
    return [f"{symbol}{i + 1}{j + 1}" for i, j in np.ndindex(N_STATES, N_STATES)]


PHASE_REPORT = (  # what only a phase drive reports; a dq drive leaves it NaN
    "stage",  # of the sequence, as an index into `drive.phases.sequence.STAGES`
    "breaker",  # the command
    "mode",  # of the setpoint, as an index into `phase_signals.SETPOINT_MODES`
    "mode_setpoint",  # N m, W or rad/s
    "speed",  # mechanical rad/s
    "active_power",  # W that the stator draws
    "u_dc",  # V
    "stator_voltage_limit",  # V
    "rotor_voltage_limit",  # V, referred
    "turns_ratio",  # by which the rotor's values are referred
    "encoder_offset",  # electrical rad
    "grid_voltage",  # V, peak, of the positive sequence
    "frequency",  # Hz, of the stator
    "flying_restarts",
)
STATE = Layout({GROUP: CURRENTS + VOLTAGES})
MEASUREMENT = Layout({GROUP: (*CURRENTS, *VOLTAGES, SPEED)})  # all that `Drive.sample` can use
COMMAND = Layout({GROUP: VOLTAGES})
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
        "machine": MACHINE,
        "uncertainty": LEARNED,  # standard deviations
        "open": LEARNED,  # 1 for a parameter that the data do not identify
        "demand": DEMANDS,  # as requested, after the soft start and before any limit
        # Of the measured currents, by the controller's model. The last three: since the last row.
        "torque": ("torque", "torque_low", "torque_high", "torque_mean"),
        # The state is 0 running, 1 stopping, 2 off or 3 tripped. The peak is per winding.
        "drive": ("state", "peak_current", "reactive_power", "late_commands", "gaps"),
        "phases": PHASE_REPORT,
    },
    optional=("machine", "uncertainty", "open", "demand", "torque", "drive", "phases"),
)
TRUTH = Layout(
    {
        "parameters": PARAMETERS,
        "motor": ("temperature", "torque"),
        "currents": CURRENTS,
        "A": _entries("a"),
        "B": _entries("b"),
        "run": ("samples", "peak_state", "last", "diverged"),
        "machine": MACHINE,
        # The mean and the mean square are since the row before, as are the extremes.
        "torque": ("torque_low", "torque_high", "torque_mean", "torque_square"),
        "drive": ("peak_current", "reactive_power"),
    },
    optional=("machine", "torque", "drive"),
)
ERRORS_WITHOUT_TRUTH = Layout({"errors": ("tracking_error", "prediction_error")})  # on a real drive
ERRORS = Layout(
    {
        "errors": (
            *ERRORS_WITHOUT_TRUTH.groups["errors"],
            "model_error",
            "gain_error",
            "fixed_gain_error",
        ),
        "parameters": PARAMETERS,  # estimate minus truth
    }
)


@kernel
def put(row: Vector, at: int, values: Vector | Matrix) -> int:
    """Copy values into a row, and return the index that follows them."""
    for value in values.flat:
        row[at] = value
        at += 1
    return at
