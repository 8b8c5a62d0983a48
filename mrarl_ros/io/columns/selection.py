"""Find the drive's signals among the names of a log's columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from mrarl_ros.dfim.phase_signals import DC_VOLTAGE
from mrarl_ros.dfim.signals import CURRENTS, MEASUREMENTS, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io import terminals
from mrarl_ros.io.columns import spellings
from mrarl_ros.io.columns.choices import CONSTANT, ROW, ZERO, Choice
from mrarl_ros.io.columns.spellings import ColumnName, Meaning, alphanumeric, parse
from mrarl_ros.io.columns.units import TIME, normalised
from mrarl_ros.io.terminals import PHASE_SIGNALS
from mrarl_ros.settings.parameter import nearest

NANOSECONDS = "nanosec"  # the second half of a message's stamp, where that is split
NO_POSITION = -1  # of a column that is not in the file: `ROW`, `CONSTANT` or `ZERO`

# What an error message lists, to stay readable: ambiguous columns, names, and characters of each.
_MAX_CANDIDATES, _MAX_NAMES, _MAX_NAME_LENGTH = 4, 16, 60
_STATOR_CURRENTS = (CURRENTS[0], *terminals.members("i_s"))
_PHASE_CURRENTS = terminals.members("i_s", "i_r")

Choices = Mapping[str, Choice]


class Column(NamedTuple):
    """Where a signal is in each row, and its name and unit in the header."""

    position: int
    name: str
    unit: str


def count_signals(names: Sequence[str], choices: Choices) -> int:
    """Return how many signals a line would name, if it were the header."""
    chosen = {signal for signal, choice in choices.items() if _named(choice.name, names)}
    return len(chosen | {spellings.meaning(parse(name).word) for name in names} - {""})


def is_time(name: str) -> bool:
    """Return whether a name is one of a time column."""
    return spellings.meaning(parse(name).word) == TIME


def find(
    names: Sequence[str], choices: Choices, topic: str | None, *, needs_time: bool = True
) -> dict[str, Column]:
    """Return the column of each signal that the log has, be it a dq log or a phase log."""
    parsed = [parse(name) for name in names]
    has_phases = _has_phases(parsed, choices)
    meaning: Callable[[str], Meaning]
    meaning = spellings.phase_meaning if has_phases else spellings.dq_meaning
    meanings = [meaning(column.word) for column in parsed]
    source = _source(parsed, meanings, topic)
    columns = {}
    for signal in (*(PHASE_SIGNALS if has_phases else MEASUREMENTS), TIME):
        places = []
        if name := choices.get(signal, Choice()).name:
            places = _chosen(signal, name, names)
        elif signal == TIME and (stamp := _stamp(names, source)):
            places = stamp[:1]
            if len(stamp) > 1:
                columns[NANOSECONDS] = Column(stamp[1], names[stamp[1]], "")
        elif signal != TIME or needs_time:
            places = _best(signal, parsed, meanings, source)
        _check_unique(signal, places, names)
        for at in places:
            found = Column(at, names[at], parsed[at].unit) if at >= 0 else Column(at, name, "")
            columns[signal] = found
    columns = _without_overridden(columns, choices)
    missing = terminals.missing(columns) if has_phases else _missing_axes(columns)
    if missing := [TIME] * (needs_time and TIME not in columns) + missing:
        raise _missing_error(missing, names, columns, has_phases=has_phases)
    _check_distinct(columns)
    return columns


def _has_phases(parsed: Sequence[ColumnName], choices: Choices) -> bool:
    """Return whether to read a log's phase currents. One that has both kinds is read in dq."""
    chosen = {signal for signal, choice in choices.items() if choice.name}
    if chosen & {*_PHASE_CURRENTS} or chosen & {*CURRENTS}:
        return not chosen & {*CURRENTS}
    words = {alphanumeric(column.word) for column in parsed}
    axes = {spellings.dq_meaning(word).signal for word in words}
    if "i1w" in words or axes >= {*CURRENTS}:
        return "i1w" in words
    unambiguous = (word for word in words if not spellings.dq_meaning(word).signal)
    phases = {spellings.phase_meaning(word).signal for word in unambiguous}
    return len(phases & {*_PHASE_CURRENTS}) > len(axes & {*CURRENTS})


def _best(
    signal: str, parsed: Sequence[ColumnName], meanings: Sequence[Meaning], source: str
) -> list[int]:
    """Return the best candidates for a signal: by their source, and then by their spelling."""
    near = ("", source) if signal == TIME else (source,)
    ranks = {
        at: (parsed[at].source not in near, meaning.rank)
        for at, meaning in enumerate(meanings)
        if meaning.signal == signal
    }
    return [at for at, rank in ranks.items() if rank == min(ranks.values())]


def _named(name: str, names: Sequence[str]) -> list[int]:
    """Return the columns that a user means by a name: exactly, or by its end, with no unit."""
    exact = [at for at, other in enumerate(names) if other == name]
    if exact or not name:
        return exact if name else []
    wanted = normalised(name).strip("/")
    paths = (f"/{column.source}/{column.word}" for column in map(parse, names))
    return [
        at
        for at, path in enumerate(paths)
        if path.endswith(f"/{wanted.replace('.', '/')}")
        or normalised(names[at]).strip("/") == wanted
    ]


def _chosen(signal: str, name: str, names: Sequence[str]) -> list[int]:
    """Return the columns that `--column` selects for a signal, by name or by number."""
    if places := _named(name, names):
        return places
    if name.isdecimal() and 0 < int(name) <= len(names):
        return [int(name) - 1]
    if name in ((ROW,) if signal == TIME else (CONSTANT, ZERO)):
        return [NO_POSITION]
    raise UserError(
        f"there is no column {name}, which --column gives for {signal}; "
        f"the nearest is {nearest(name, names)}"
    )


def _source(parsed: Sequence[ColumnName], meanings: Sequence[Meaning], topic: str | None) -> str:
    """Return the path of the drive's measurements, in an export of several topics."""
    found = {meaning.signal for meaning in meanings}
    first = next((name for name in _STATOR_CURRENTS if name in found), CURRENTS[0])
    pairs = zip(parsed, meanings, strict=True)
    ranked = [(meaning.rank, column.source) for column, meaning in pairs if meaning.signal == first]
    sources = sorted({source for rank, source in ranked if rank == min(ranked)[0]})
    if topic:
        wanted = f"/{normalised(topic).strip('/').replace('.', '/')}/"
        if not (under := [source for source in sources if f"/{source}/".startswith(wanted)]):
            raise UserError(f"no column of {first} is under --topic {topic}")
        sources = under
    sources = [source for source in sources if "gpiostates" in alphanumeric(source)] or sources
    if len(sources) > 1:
        raise UserError(f"there are currents under {', '.join(sources)}. Choose one with --topic")
    return sources[0] if sources else ""


def _stamp(names: Sequence[str], source: str) -> list[int]:
    """Return the one or two columns of the header stamp. PlotJuggler's own time is of receipt."""
    places = {
        re.sub(r"[.:]", "/", normalised(name)).strip("/"): at for at, name in enumerate(names)
    }
    while source:
        stamp = f"{source}/header/stamp"
        for parts in ([stamp], [f"{stamp}/sec", f"{stamp}/{NANOSECONDS}"]):
            if all(part in places for part in parts):
                return [places[part] for part in parts]
        source = source.rpartition("/")[0]
    return []


def _without_overridden(columns: Mapping[str, Column], choices: Choices) -> dict[str, Column]:
    """Drop a phase signal that was found by its name, if the user gave its column to another."""
    chosen = {s: c.position for s, c in columns.items() if choices.get(s, Choice()).name}
    return {
        signal: column
        for signal, column in columns.items()
        if signal in (*chosen, *CURRENTS, *VOLTAGES) or column.position not in chosen.values()
    }


def _missing_axes(found: Collection[str]) -> list[str]:
    needed = (*CURRENTS, *(VOLTAGES if {*found} & {*VOLTAGES} else ()))
    return [signal for signal in needed if signal not in found]


def _missing_error(
    missing: Sequence[str], names: Sequence[str], found: Collection[str], *, has_phases: bool
) -> UserError:
    shown = ", ".join(name[-_MAX_NAME_LENGTH:] for name in names[:_MAX_NAMES] if name)
    shown += ", ..." * (len(names) > _MAX_NAMES)
    example = f"'{TIME}={ROW}*PERIOD'" if list(missing) == [TIME] else f"{missing[-1]}=NAME"
    sentences = [
        f"no column is named {', '.join(missing)}; there are {shown}",
        f"Give each by its name or number, as in --column {example}",
    ]
    if has_phases:
        sentences[0] = f"the currents are those of three phases, and {sentences[0]}"
    elif not {*found} & {*CURRENTS}:
        sentences.append(
            "Those are dq signals. For phases, give i_sa, i_sb, i_ra, i_rb, u_sa, u_sb, u_ra, u_rb "
            "and angle in their place"
        )
    if "u_ra" in missing:
        sentences.append("For a shorted rotor, give --column rotor_voltages=0")
    if DC_VOLTAGE in missing:
        sentences.append(f"For a steady DC link, give --column '{DC_VOLTAGE}={CONSTANT}*VOLTS'")
    return UserError(". ".join(sentences))


def _check_unique(signal: str, places: Sequence[int], names: Sequence[str]) -> None:
    if len(places) > 1:
        listed = " and ".join(f"{names[at]} (column {at + 1})" for at in places[:_MAX_CANDIDATES])
        raise UserError(
            f"{listed} could each be {signal}. Choose one, as in --column {signal}={places[0] + 1}"
        )


def _check_distinct(columns: Mapping[str, Column]) -> None:
    owners: dict[int, str] = {}
    for signal, column in columns.items():
        other = owners.setdefault(column.position, signal)
        if other != signal and column.position != NO_POSITION:
            raise UserError(f"the column {column.name} would be both {other} and {signal}")
