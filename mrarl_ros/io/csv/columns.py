"""Find the signals among a header's names, and the factor that converts each to SI units."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mrarl_ros.dfim.signals import CURRENTS, MEASUREMENTS, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import nearest, unknown

TIME = "time"
NANOSECONDS = "nanosec"  # the second half of a message's stamp, where that is split
ROW = "row"  # stands for the number of the row, in a log with no usable time

# What an error message lists, to stay readable: ambiguous columns, names, and characters of each.
_MAX_CANDIDATES, _MAX_NAMES, _MAX_NAME_LENGTH = 4, 16, 60

_GROUPS = {"currents": CURRENTS, "voltages": VOLTAGES}
_TIMES = ("time", "timestamp", "t", "seconds", "second", "stamp", "datetime", "date")  # best first
_WRAPPERS = ("data", "value")  # the field of a message that holds one number
_UNITS: dict[str, dict[str, float]] = {
    TIME: {
        **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
        **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "μs", "usec", "microsecond", "microseconds"), 1e-6),
        **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
        "min": 60.0,
        "h": 3600.0,
    },
    "i": {"a": 1.0, "amp": 1.0, "amps": 1.0, "ampere": 1.0, "ma": 1e-3, "ka": 1e3},
    "u": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "kv": 1e3},
    SPEED: {
        **dict.fromkeys(("rad/s", "rad/sec", "rad_s", "1/s"), 1.0),
        **dict.fromkeys(("rpm", "1/min", "r/min", "u/min"), math.tau / 60),
        "hz": math.tau,
        "deg/s": math.tau / 360,
    },
}
_RELATIVE = ("pu", "p.u.", "%")
_ANY_UNIT = "|".join(re.escape(unit) for units in (*_UNITS.values(), _RELATIVE) for unit in units)
_BRACKETED = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*[^\d\[\]()][^\[\]()]*)[\])]")
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*[ _/,]\s*)({_ANY_UNIT})")


class Choice(NamedTuple):
    """The column and scale factor that `--column` gives for a signal."""

    name: str = ""  # of its column; empty to find the column by the signal's usual names
    factor: float | None = None


class Column(NamedTuple):
    """Where a signal is in each row, and its name and unit in the header."""

    position: int  # -1 for ROW
    name: str
    unit: str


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
            signal = _signal_named(key)
            if key.lower() in _GROUPS and name:
                raise UserError(f"{key} stands for four columns, so it takes only a *FACTOR")
            if not (signal or key.lower() in _GROUPS):
                raise unknown("signal", key, (TIME, *MEASUREMENTS, *_GROUPS))
        except UserError as error:
            raise UserError(f"--column {option}: {error}") from None
        for each in [signal] if signal else _GROUPS[key.lower()]:
            before = choices.get(each, Choice())
            choices[each] = Choice(name.strip() or before.name, factor or before.factor)
    return choices


def count_signals(names: Sequence[str], choices: Mapping[str, Choice]) -> int:
    """Return how many signals a line would name, if it were the header."""
    chosen = {signal for signal, choice in choices.items() if _named(choice.name, names)}
    return len(chosen | {_parse(name).signal for name in names} - {""})


def find(
    names: Sequence[str], choices: Mapping[str, Choice], topic: str | None
) -> dict[str, Column]:
    """Return the columns of the time and of the currents, and of the rest where they exist."""
    parsed = [_parse(name) for name in names]
    source = _source(parsed, topic)
    columns = {}
    for signal in (*MEASUREMENTS, TIME):
        if name := choices.get(signal, Choice()).name:
            places = _chosen(signal, name, names)
        elif signal == TIME:
            stamp = _stamp(names, source)
            if len(stamp) > 1:
                columns[NANOSECONDS] = Column(stamp[1], names[stamp[1]], "")
            places = stamp[:1] or _times(parsed, source)
        else:
            places = [at for at, column in enumerate(parsed) if column.signal == signal]
            places = [at for at in places if parsed[at].source == source] or places
        if len(places) > 1:
            listed = " and ".join(
                f"{names[at]} (column {at + 1})" for at in places[:_MAX_CANDIDATES]
            )
            raise UserError(
                f"{listed} could each be {signal}. "
                f"Choose one, as in --column {signal}={places[0] + 1}"
            )
        for at in places:
            columns[signal] = Column(at, names[at], parsed[at].unit) if at >= 0 else _ROW_NUMBER
    _check_complete(columns, names, choices)
    return columns


def factor(signal: str, unit: str) -> float | None:
    """Return the factor from this unit to SI, or None if it is no unit of this signal."""
    if unit in _RELATIVE:
        raise UserError(
            f"{signal} is in {unit}, and its base is not known. "
            f"Give it, as in --column '{signal}=*BASE'"
        )
    return _UNITS.get(signal, _UNITS.get(signal[0], {})).get(unit) if unit else 1.0


def plain_unit(cell: str) -> str:
    """Return a cell of a row of units, spelled as `factor` takes it."""
    return _normalised(cell).strip("[]()- ").removeprefix("in ")


def is_rpm(unit: str) -> bool:
    """Return whether a unit is one of mechanical speed rather than electrical speed."""
    return _UNITS[SPEED].get(unit) == _UNITS[SPEED]["rpm"]


_ROW_NUMBER = Column(-1, ROW, "")


class _ColumnName(NamedTuple):
    source: str  # the path before the last word, such as a topic
    word: str
    unit: str

    @property
    def signal(self) -> str:
        return _signal_named(self.word)


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _parse(name: str) -> _ColumnName:
    text, unit = _normalised(name), ""
    match = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
    if match and not _signal_named(text):
        text, unit = match[1], plain_unit(match[2])
    path = re.split(r"[/.:]", text)
    if len(path) > 1 and path[-1] in _WRAPPERS:
        path.pop()
    return _ColumnName("/".join(path[:-1]).strip("/"), path[-1], unit)


def _alphanumeric(word: str) -> str:
    return re.sub(r"[\W_]", "", _normalised(word)).replace("ω", "omega")


def _signal_named(word: str) -> str:
    """Return the signal that a word names, or an empty string, as for the phase current `isu`."""
    word = _alphanumeric(word)
    if word in _TIMES:
        return TIME
    if word == _alphanumeric(SPEED):
        return SPEED
    word = re.sub(r"^([iuv])([dq])([12sr])$", r"\1\3\2", word)
    if not re.fullmatch(r"[iuv]([12][uvdq]|[sr][dq])", word):
        return ""
    return ("i" if word[0] == "i" else "u") + word[1:].translate(str.maketrans("srdq", "12uv"))


def _factor(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and number):
        raise UserError(f"the factor must be a number other than 0, such as 0.001; not {text}")
    return number


def _named(name: str, names: Sequence[str]) -> list[int]:
    """Return the columns that a user means by a name: exactly, or by its end, with no unit."""
    exact = [at for at, other in enumerate(names) if other == name]
    if exact or not name:
        return exact if name else []
    wanted = _normalised(name).strip("/")
    paths = (f"/{column.source}/{column.word}" for column in map(_parse, names))
    return [
        at
        for at, path in enumerate(paths)
        if path.endswith(f"/{wanted}") or _normalised(names[at]).strip("/") == wanted
    ]


def _chosen(signal: str, name: str, names: Sequence[str]) -> list[int]:
    """Return the columns that `--column` selects for a signal, by name or by number."""
    if places := _named(name, names):
        return places
    if name.isdecimal() and 0 < int(name) <= len(names):
        return [int(name) - 1]
    if (signal, name) == (TIME, ROW):
        return [_ROW_NUMBER.position]
    raise UserError(
        f"there is no column {name}, which --column gives for {signal}; "
        f"the nearest is {nearest(name, names)}"
    )


def _source(parsed: Sequence[_ColumnName], topic: str | None) -> str:
    """Return the path of the drive's measurements, in an export of several topics."""
    sources = sorted({column.source for column in parsed if column.signal == CURRENTS[0]})
    if topic:
        wanted = f"/{_normalised(topic).strip('/')}/"
        if not (under := [source for source in sources if f"/{source}/".startswith(wanted)]):
            raise UserError(f"no column of {CURRENTS[0]} is under --topic {topic}")
        sources = under
    sources = [source for source in sources if "gpiostates" in _alphanumeric(source)] or sources
    if len(sources) > 1:
        raise UserError(f"there are currents under {', '.join(sources)}. Choose one with --topic")
    return sources[0] if sources else ""


def _stamp(names: Sequence[str], source: str) -> list[int]:
    """Return the one or two columns of the header stamp. PlotJuggler's own time is of receipt."""
    places = {
        re.sub(r"[.:]", "/", _normalised(name)).strip("/"): at for at, name in enumerate(names)
    }
    while source:
        stamp = f"{source}/header/stamp"
        for parts in ([stamp], [f"{stamp}/sec", f"{stamp}/{NANOSECONDS}"]):
            if all(part in places for part in parts):
                return [places[part] for part in parts]
        source = source.rpartition("/")[0]
    return []


def _times(parsed: Sequence[_ColumnName], source: str) -> list[int]:
    """Return the best candidates for the time column: by their source, then by their name."""
    ranks = {
        at: (column.source not in ("", source), _TIMES.index(_alphanumeric(column.word)))
        for at, column in enumerate(parsed)
        if column.signal == TIME
    }
    return [at for at, rank in ranks.items() if rank == min(ranks.values())]


def _check_complete(
    columns: Mapping[str, Column], names: Sequence[str], choices: Mapping[str, Choice]
) -> None:
    """Raise a `UserError` for phase currents, a missing signal, or a column that is used twice."""
    if CURRENTS[0] in columns and not choices.get(CURRENTS[0], Choice()).name:
        words = {_alphanumeric(_parse(name).word) for name in names}
        if {"i1u", "i1v", "i1w"} <= words:
            raise UserError(
                "i1u, i1v and i1w are three phases. The log must hold d and q components, "
                "in the frame that turns at motor.omega_0"
            )
    needed = [TIME, *CURRENTS, *(VOLTAGES if columns.keys() & {*VOLTAGES} else ())]
    if missing := [signal for signal in needed if signal not in columns]:
        shown = ", ".join(name[-_MAX_NAME_LENGTH:] for name in names[:_MAX_NAMES] if name)
        shown += ", ..." * (len(names) > _MAX_NAMES)
        example = f"'{TIME}={ROW}*PERIOD'" if missing == [TIME] else f"{missing[-1]}=NAME"
        raise UserError(
            f"no column is named {', '.join(missing)}; there are {shown}. "
            f"Give each by its name or number, as in --column {example}"
        )
    owners: dict[int, str] = {}
    for signal, column in columns.items():
        if (other := owners.setdefault(column.position, signal)) != signal:
            raise UserError(f"the column {column.name} would be both {other} and {signal}")
