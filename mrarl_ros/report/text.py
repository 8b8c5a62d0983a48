"""Format numbers, sentences and tables as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

UNKNOWN = "-"
WIDTH = 80  # columns of a terminal


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Return a value with its unit. Up to a million it has no exponent."""
    if value is None:
        return UNKNOWN
    plain = 10**digits - 1 <= abs(value) < 1e6
    return f"{value:{'.0f' if plain else f'.{digits}g'}} {unit}".rstrip()


def with_deviation(value: float, deviation: float, unit: str) -> str:
    """Return "value ± deviation unit", both to the second digit of the deviation."""
    if not math.isfinite(deviation) or not 1e-6 * abs(value) < deviation < 1e6:
        return f"{number(value, digits=7)} ± {number(deviation, unit, 2)}"
    places = max(0, 1 - math.floor(math.log10(deviation)))
    return f"{round(value, places) + 0.0:.{places}f} ± {deviation:.{places}f} {unit}"


def percent(share: float | None) -> str:
    """Return a share as a percentage."""
    return UNKNOWN if share is None else number(100 * share, "%", 2)


def seconds(time: float | None) -> str:
    """Return a time in seconds."""
    return number(time, "s", 6)


def listing(names: Sequence[str], last: str = "and") -> str:
    """Return "a", "a and b" or "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def sentence(words: str) -> str:
    """Return a message with a capital and a full stop. A parameter's name keeps its case."""
    first = words.partition(" ")[0].rstrip(":,")
    opening = words[:1].upper() if first.replace("-", "").isalpha() else words[:1]
    return opening + words[1:].rstrip(".") + "."


def paragraph(words: str, bullet: str = "") -> str:
    """Wrap a text for a terminal, without a line break between a number and its percent sign."""
    glued = bullet + words.replace(" %", "\0%")
    lines = textwrap.wrap(glued, WIDTH, subsequent_indent=" " * len(bullet), break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table for a terminal: the first column to the left, the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return "\n".join(f"  {'  '.join(cells)}".rstrip() for cells in lines)


def format_setting(value: Any, digits: int = 10) -> str:
    """Return a setting as it is written in a parameter file."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(format_setting(entry, digits) for entry in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value) or '""'
