"""What an oscilloscope's lines of settings say about its table: the units and the sample period."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mrarl_ros.io.columns.spellings import alphanumeric
from mrarl_ros.io.csv import cells

_UNIT_LABELS = ("vunit", "verticalunits", "verticalunit")  # Yokogawa's, Tektronix's and Siglent's
_PERIOD_LABELS = ("hresolution", "sampleinterval")
_CHANNEL_LABELS = ("tracename",)  # of the line with the channels' names, among the settings
_INLINE_PERIOD = re.compile(r"tinc\s*=\s*(\S+?)s?", re.IGNORECASE)  # in a newer Rigol's header

Lines = Sequence[Sequence[str]]  # the cells of each line above the data


def names_channels(row: Sequence[str]) -> bool:
    """Return whether a line of settings is the header. Its first column may hold the time."""
    return bool(row) and alphanumeric(row[0]) in _CHANNEL_LABELS


def numbers_channels(row: Sequence[str]) -> bool:
    """Return whether a line is a header like `x-axis,1,2,3`, though most of it is numbers."""
    numbers = [cell for cell in row[1:] if cell]
    are_channels = all(cell.isdecimal() and len(cell) <= 2 for cell in numbers)
    return are_channels and len({*numbers}) == len(numbers) > 1 and cells.is_word(row[0])


def unit_row(lines: Lines) -> Sequence[str]:
    """Return the line that gives each channel's unit, with its label blanked, if there is one."""
    rows = (["", *row[1:]] for row in lines if row and alphanumeric(row[0]) in _UNIT_LABELS)
    return next(rows, [])


def counts_rows(names: Sequence[str]) -> bool:
    """Return whether the first column numbers the samples, as under `X,CH1,Start,Increment`."""
    return "increment" in map(alphanumeric, names)


def sample_period(lines: Lines) -> float | None:
    """Return the time between two rows in s, if the settings give it."""
    found: list[str] = []
    for row, below in zip(lines, [*lines[1:], []], strict=False):
        labels = [alphanumeric(cell) for cell in row]
        if labels and labels[0] in _PERIOD_LABELS:
            found += row[1:2]
        if "increment" in labels:
            found += below[labels.index("increment") :][:1]
        found += [match[1] for cell in row if (match := _INLINE_PERIOD.fullmatch(cell.strip()))]
    periods = (
        cells.numbers([cell], [0], "", cells.decimal_mark([cell]) or ".")[0]
        for cell in found
        if cells.is_number(cell)
    )
    return next((float(period) for period in periods if period > 0), None)
