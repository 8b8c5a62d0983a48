"""What a parameter is, and how a value for it is read and checked."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mrarl_ros.dfim.design import Values as Values  # noqa: PLC0414
from mrarl_ros.errors import UserError

LARGEST = 1e18  # far beyond any machine, and its square does not overflow
MATRIX_COLUMNS = 4  # of the weights Q and R, which may be given as nested lists
MAX_SHOWN = 120  # characters of a bad value that an error message repeats

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_COMMA = "; the decimal mark is a point, not a comma"


@dataclass(frozen=True)
class Parameter:
    """One parameter. Its type is that of its default; a list's is that of its first entry."""

    name: str
    default: Any
    unit: str
    description: str
    least: float | None = None
    above: float | None = None
    most: float | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()
    live: bool = False  # may change while the node runs
    check: Callable[[Any], object] | None = None

    @property
    def expected(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return " or ".join(filter(None, self.choices))
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "text"
        if isinstance(self.default, list):
            what = f"{' or '.join(map(str, self.lengths)) or 'a list of'} numbers"
        else:
            what = "a whole number" if isinstance(self.default, int) else "a number"
        limits = {"from": self.least, "above": self.above, "up to": self.most}
        return " ".join([what, *(f"{k} {v:.10g}" for k, v in limits.items() if v is not None)])

    def read(self, given: Any) -> Any:
        """Return `given`, which may still be text, as a checked value of this parameter's type."""
        try:
            value = self._list(given) if isinstance(self.default, list) else self._scalar(given)
        except OverflowError:
            raise UserError(f"{self.name} must be no larger than {LARGEST:g}") from None
        except (TypeError, ValueError, KeyError):
            unit = f" ({self.unit})" if self.unit else ""
            shown = "nothing" if given == "" else str(given).replace("'", "")[:MAX_SHOWN]
            numeric = not isinstance(self.default, str)
            hint = _COMMA if numeric and re.search(r"\d,\d", shown) else ""
            raise UserError(
                f"{self.name} must be {self.expected}{unit}, not {shown}{hint}"
            ) from None
        if self.check:
            self.check(value)
        return value

    def _scalar(self, given: Any) -> Any:
        if isinstance(self.default, bool):
            return _SWITCH[str(given).lower()]
        if isinstance(self.default, str):
            given = next((c for c in self.choices if c.lower() == str(given).lower()), given)
            if not isinstance(given, str) or given not in (self.choices or (given,)):
                raise ValueError
            return given
        number = self._number(given)
        if isinstance(self.default, float):
            return number
        if not number.is_integer():
            raise ValueError
        return int(number)

    def _list(self, given: Any) -> list[float]:
        if isinstance(given, (str, int, float)):
            given = [given]
        entries = list(given)
        if entries and all(isinstance(row, list) for row in entries):  # a matrix, by rows
            if any(len(row) != MATRIX_COLUMNS for row in entries):
                raise ValueError
            entries = [entry for row in entries for entry in row]
        if not entries or len(entries) not in (self.lengths or (len(entries),)):
            raise ValueError
        return [self._number(entry) for entry in entries]

    def _number(self, given: Any) -> float:
        if isinstance(given, bool) or (isinstance(given, str) and not _NUMBER.fullmatch(given)):
            raise TypeError
        number = float(given)
        if not (
            math.isfinite(number)
            and (self.least is None or number >= self.least)
            and (self.above is None or number > self.above)
            and (self.most is None or number <= self.most)
        ):
            raise ValueError
        if abs(number) > LARGEST:
            raise OverflowError
        return number


def nearest(name: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """Return the known name that is most like `name`, if the similarity reaches `cutoff`."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def unknown(kind: str, name: str, known: Iterable[str]) -> UserError:
    """Return the error for a name that is not among the known ones."""
    if name.rpartition(".")[2].isdigit():  # what YAML makes of {R1: 0,05}
        return UserError(f"unknown {kind} {name}{_COMMA}")
    known = list(known)
    if members := [one for one in known if one.startswith(f"{name}.")]:
        return UserError(f"{name} takes no value, but {kind}s below it, such as {members[0]}")
    return UserError(f"unknown {kind} {name}; the nearest is {nearest(name, known)}")
