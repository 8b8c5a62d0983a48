"""The user's `--column` options."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from mrarl_ros.dfim.signals import AXES, CURRENTS, MEASUREMENTS, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io.columns.spellings import meaning
from mrarl_ros.io.columns.units import TIME
from mrarl_ros.io.terminals import PHASE_SIGNALS, members
from mrarl_ros.settings.parameter import unknown

ROW = "row"  # stands for the number of the row, in a log with no usable time
CONSTANT, ZERO = "constant", "0"  # stand for columns that are 1 and 0 in every row

GROUPS = {
    "stator_currents": (*CURRENTS[:AXES], *members("i_s")),
    "rotor_currents": (*CURRENTS[AXES:], *members("i_r")),
    "stator_voltages": (*VOLTAGES[:AXES], *members("u_s", "u_g")),
    "rotor_voltages": (*VOLTAGES[AXES:], *members("u_r")),
    "duties": members("d_s", "d_r"),
}
GROUPS |= {
    kind: GROUPS[f"stator_{kind}"] + GROUPS[f"rotor_{kind}"] for kind in ("currents", "voltages")
}


class Choice(NamedTuple):
    """The column and scale factor that `--column` gives for a signal."""

    name: str = ""  # of its column; empty to find the column by the signal's usual names
    factor: float | None = None


def read_choices(options: Iterable[str]) -> dict[str, Choice]:
    """Read each SIGNAL=NAME, SIGNAL=NAME*FACTOR or SIGNAL=*FACTOR."""
    choices: dict[str, Choice] = {}
    for option in options:
        key, equals, value = (part.strip() for part in option.partition("="))
        name, star, number = value.rpartition("*") if "*" in value else (value, "", "")
        try:
            if not (equals and value):
                raise UserError("expected SIGNAL=NAME, SIGNAL=NAME*FACTOR or SIGNAL=*FACTOR")
            factor = _factor(number) if star else None
            signals = _signals(key, name.strip())
        except UserError as error:
            raise UserError(f"--column {option}: {error}") from None
        for signal in signals:
            before = choices.get(signal, Choice())
            choices[signal] = Choice(name.strip() or before.name, factor or before.factor)
    return choices


def _signals(key: str, name: str) -> tuple[str, ...]:
    if key.lower() in GROUPS:
        if name not in ("", ZERO):
            raise UserError(f"{key} stands for several columns, so it takes only a *FACTOR, or 0")
        return GROUPS[key.lower()]
    if not (signal := meaning(key)):
        raise unknown("signal", key, (TIME, *MEASUREMENTS, *PHASE_SIGNALS, *GROUPS))
    return (signal,)


def _factor(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and number):
        raise UserError(f"the factor must be a number other than 0, such as 0.001; not {text}")
    return number
