"""Convert a column's cells to numbers: with either decimal mark, missing, or as times of day."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError

_MISSING = re.compile(r"|-+|n/?a|null|none|nat|#.+|[-+]?(nan.*|inf(inity)?|∞|1[.,]#\w+)")
_CLOCK = re.compile(r"(?<![\d:])(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)(?![\d:])\s*([ap]m)?")
_UNIT_SUFFIX = re.compile(r"(?<=\d)\s*(s|sec|a|v|rad/s)$")  # as in MATLAB's `0.002 sec`
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_SPELLINGS = {  # by decimal mark; the other one, a space or an apostrophe may group thousands
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([ '’{other}]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d")
_MAX_QUOTED = 40  # characters of a cell that an error message shows


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, under either decimal mark."""
    return any(spelling.fullmatch(_clean(cell)) for spelling in _SPELLINGS.values())


def is_word(cell: str) -> bool:
    """Return whether a cell holds text, such as a name or a unit, rather than a malformed value."""
    text = _clean(cell)
    return not (_MISSING.fullmatch(text) or _NUMBER_LIKE.match(text) or _CLOCK.search(text))


def is_clock(cell: str) -> bool:
    """Return whether a cell holds a time of day, with or without a date."""
    return bool(_CLOCK.search(_clean(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first unambiguous cell. 1,234 is an ambiguous one."""
    for text in map(_clean, cells):
        possible = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
        if len(possible) == 1:
            return possible[0]
    return None


def numbers(cells: Sequence[str], lines: Sequence[int], name: str, mark: str | None) -> Array:
    """Return a column's values, with NaN where missing. `mark` is the decimal mark, if known."""
    with contextlib.suppress(ValueError):
        plain = cells
        if mark == ",":  # a cell with a point must fail here, and is then examined on its own
            plain = "\0".join(cells).replace(".", "?").replace(",", ".").split("\0")
        return np.array([cell or "nan" for cell in plain] if "" in plain else plain, dtype=float)
    values = np.empty(len(cells))
    for k, cell in enumerate(cells):
        try:
            values[k] = _number(_clean(cell), mark)
        except UserError as error:
            raise _cell_error(lines[k], name, cell, str(error)) from None
    return values


def clock_times(cells: Sequence[str], lines: Sequence[int], name: str) -> Array:
    """Return the seconds since midnight. Only intervals count, so no date need be understood."""
    values = np.full(len(cells), np.nan)
    for k, text in enumerate(map(_clean, cells)):
        if match := _CLOCK.search(text):
            hours = int(match[1] or 0)
            if match[4]:
                hours = hours % 12 + 12 * (match[4] == "pm")
            values[k] = 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))
        elif not _MISSING.fullmatch(text):
            raise _cell_error(lines[k], name, cells[k], "where the lines above have a time of day")
    return values


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a time of day."""
    return is_number(cell) or is_clock(cell)


def _cell_error(line: int, name: str, cell: str, reason: str) -> UserError:
    return UserError(f"line {line}: {name} is `{cell.strip()[:_MAX_QUOTED]}`, {reason}")


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _UNIT_SUFFIX.sub("", cell.strip().lower())


def _number(text: str, mark: str | None) -> float:
    if _MISSING.fullmatch(text):
        return np.nan
    if mark is None and "," in text and is_number(text):
        raise UserError("and no cell tells whether that comma is decimal or groups thousands")
    mark = mark or "."
    if not _SPELLINGS[mark].fullmatch(text):
        if is_number(text):
            raise UserError(f"but the decimal mark of the lines above is a {_MARK_NAMES[mark]}")
        raise UserError("which is not a number")
    other = _OTHER_MARK[mark]
    if other in text and mark not in text:
        raise UserError(
            f"among decimal {_MARK_NAMES[mark]}s: its {_MARK_NAMES[other]} may be decimal, or "
            "group thousands. Save the file with one decimal mark and no grouping"
        )
    return float(re.sub(f"[ '’{other}]", "", text).replace(",", "."))
