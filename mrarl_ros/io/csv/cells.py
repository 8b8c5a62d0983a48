"""Turn a column's cells into numbers: either decimal mark, missing values and times of day."""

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
_SYMBOL = re.compile(r"(?<=\d)\s*(s|sec|a|v|rad/s)$")  # MATLAB writes a duration as `0.002 sec`
_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}
_SPELLINGS = {  # by decimal mark; the other one, a space or an apostrophe may group thousands
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([ '’{other}]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d")


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, under either decimal mark."""
    return any(spelling.fullmatch(_clean(cell)) for spelling in _SPELLINGS.values())


def is_word(cell: str) -> bool:
    """Tell whether a cell holds text, such as a name or a unit, and no attempt at a value."""
    text = _clean(cell)
    return not (_MISSING.fullmatch(text) or _NUMBER_LIKE.match(text) or _CLOCK.search(text))


def is_clock(cell: str) -> bool:
    """Tell whether a cell holds a time of day, with or without a date."""
    return bool(_CLOCK.search(_clean(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that can be read in one way only, as 1,234 cannot."""
    for text in map(_clean, cells):
        possible = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
        if len(possible) == 1:
            return possible[0]
    return None


def numbers(cells: Sequence[str], lines: Sequence[int], name: str, mark: str | None) -> Array:
    """Return a column's values, with NaN for what is missing. `mark` is None if nothing tells."""
    with contextlib.suppress(ValueError):
        plain = cells
        if mark == ",":  # a point then fails, as it must
            plain = "\0".join(cells).replace(".", "?").replace(",", ".").split("\0")
        return np.array([cell or "nan" for cell in plain] if "" in plain else plain, dtype=float)
    values = np.empty(len(cells))
    for k, cell in enumerate(cells):
        try:
            values[k] = _number(_clean(cell), mark)
        except UserError as error:
            raise UserError(f"line {lines[k]}: {name} is `{cell.strip()[:40]}`, {error}") from None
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
            raise UserError(
                f"line {lines[k]}: {name} is `{cells[k].strip()[:40]}`, "
                "where the lines above have a time of day"
            )
    return values


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _SYMBOL.sub("", cell.strip().lower())


def _number(text: str, mark: str | None) -> float:
    if _MISSING.fullmatch(text):
        return np.nan
    if mark is None and "," in text and is_number(text):
        raise UserError("and no cell tells whether that comma is decimal or groups thousands")
    mark = mark or "."
    if not _SPELLINGS[mark].fullmatch(text):
        if is_number(text):
            raise UserError(f"but the decimal mark of the lines above is a {_WORDS[mark]}")
        raise UserError("which is not a number")
    if _OTHER[mark] in text and mark not in text:
        raise UserError(
            f"among decimal {_WORDS[mark]}s: its {_WORDS[_OTHER[mark]]} may be decimal, or group "
            "thousands. Save the file with one decimal mark and no grouping"
        )
    return float(re.sub(f"[ '’{_OTHER[mark]}]", "", text).replace(",", "."))
