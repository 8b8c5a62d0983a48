"""A CSV file as a `Log`."""

from __future__ import annotations

import contextlib
import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import CURRENTS, MEASUREMENTS, N_SIGNALS, N_STATES, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io.csv import cells, columns, sparse
from mrarl_ros.io.csv.columns import NANOSECONDS, TIME
from mrarl_ros.io.csv.table import Table
from mrarl_ros.io.csv.text import Text
from mrarl_ros.io.log import BLOCK, Block, Log, Progress

SLOWEST = 0.05  # s between rows; a slower log of currents is taken to be in another unit
_ORIGIN = 10**18  # the first row's stamp: a scope's time may be negative, and no stamp is
_DAY = 86_400.0
_EPOCH = 1e9, 4e9  # s since 1970 of any day from 2001 to 2096
_MOST_WARNINGS = 10

_Batch = tuple[list[int], dict[str, list[str]]]  # the lines of some rows, and each signal's cells


class CsvLog(Log):
    """Streams the states in a CSV file. Its first rows settle how all the others are read.

    Args:
        path: The file.
        choices: Each `--column` of the user's.
        topic: The path of the states' columns, in an export of several drives.

    Attributes:
        pole_pairs: Takes a speed in rpm, which is the shaft's, to the electrical one.
    """

    def __init__(
        self, path: str | Path, choices: Iterable[str] = (), topic: str | None = None
    ) -> None:
        self.path = Path(path).expanduser()
        self.files, self.topic, self.warnings = [self.path], self.path.name, []
        self.origin, self.pole_pairs = _ORIGIN, 1
        self._choices = columns.read_choices(choices)
        with self._naming_the_file():
            self._text = Text(self.path)
            self._table = Table(self._text, self._choices, topic, self._warn)
            self._columns = self._table.columns
            self.echoed = VOLTAGES[0] in self._columns
            self._settle(next(self._batches(), ([], {})))

    def require_voltages(self) -> None:
        """Refuse a log from which nothing can be learned."""
        if not self.echoed:
            raise UserError(
                f"{self.path}: line {self._table.line}: no column is named "
                f"{', '.join(VOLTAGES)}, and nothing can be learned without the voltages. "
                f"Give each by its name or number, as in --column {VOLTAGES[0]}=NAME"
            )

    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the states, and tell `progress` about how many are done."""
        width = len(MEASUREMENTS) if SPEED in self._columns else N_SIGNALS
        start = None
        with self._naming_the_file():
            for rows in sparse.join(self._values()) if self._sparse else self._values():
                if start is None:
                    whole = np.isfinite(rows[:, 1 : 1 + N_STATES]).all(axis=1)
                    if not whole.any():
                        continue
                    start = rows[whole.argmax(), 0]
                if len(rows):
                    seconds = np.clip(rows[:, 0] - start, -_ORIGIN / 1e9, _ORIGIN / 1e9)
                    stamps = _ORIGIN + np.rint(seconds * 1e9).astype(np.int64)
                    yield Block(stamps, np.ascontiguousarray(rows[:, 1 : 1 + width]))
                progress(self._text.share * self.count)
            if start is None:
                raise UserError(f"no row has a time and finite values of {' '.join(CURRENTS)}")
        if self._text.cut:
            self._warn("the compressed data are cut short")

    def _settle(self, head: _Batch) -> None:
        lines, texts = head
        if not lines:
            raise UserError(f"has no whole row below its header, which is line {self._table.line}")
        self.count = len(lines) if len(lines) < BLOCK else round(BLOCK / self._text.share)
        self._clock = any(map(cells.is_clock, texts.get(TIME, [])[:10]))
        marks = {signal: cells.decimal_mark(column) for signal, column in texts.items()}
        usual = next(filter(None, marks.values()), None)
        self._marks = {signal: mark or usual for signal, mark in marks.items()}
        self._factors = {signal: self._factor(signal) for signal in self._columns}
        self._unwarned: set[str] = set()
        rows = next(self._values())
        self._sparse = sparse.is_sparse(rows)
        self._unwarned = set() if self._sparse else set(self._columns)
        if SPEED in self._columns and not np.isfinite(rows[:, -1]).any():
            self._warn(f"{self._columns[SPEED].name} has no value up to line {lines[-1]}")
        self._settle_time(rows[np.isfinite(rows[:, 1]), 0], lines[0])

    def _choice(self, signal: str) -> float | None:
        return self._choices[signal].factor if signal in self._choices else None

    def _factor(self, signal: str) -> float:
        column = self._columns[signal]
        known = self._choice(signal) or columns.factor(signal, column.unit)
        if known is None and not (signal == TIME and self._clock):
            self._warn(f"`{column.unit}` is no unit of {signal}, so {column.name} is taken as SI")
        return known or 1.0

    def _settle_time(self, times: Array, line: int) -> None:
        """Know a count since 1970 by its size, and refuse a time that may be misread."""
        steps, (_, name, unit) = np.diff(times), self._columns[TIME]
        told = self._choice(TIME) or (unit and columns.factor(TIME, unit)) or self._clock
        if not (steps > 0).any():
            return
        if not told:
            ticks = (tick for tick in (1e-3, 1e-6, 1e-9) if _EPOCH[0] < times[0] * tick < _EPOCH[1])
            self._factors[TIME] = next(ticks, 1.0)
            steps = steps * self._factors[TIME]
        digits = 9 if abs(times[0]) < _DAY else 6  # that a float has left beside such a time
        sizes, counts = np.unique(np.abs(steps).round(digits), return_counts=True)
        if len(sizes) == 2 and _is_rounding(sizes, counts):
            raise UserError(
                f"line {line} on: {name} is rounded to {sizes[1] - sizes[0]:.3g} s, too coarsely "
                f"for rows that are {steps.mean():.3g} s apart. Save it with more digits; or, if "
                f"the rows are evenly spaced, give their period: --column 'time=row*PERIOD'"
            )
        if (step := float(np.median(steps[steps > 0]))) > SLOWEST and not told:
            raise UserError(
                f"line {line} on: {name} advances by {step:.4g} a row, which is too slow to be "
                "seconds. Give the seconds of its unit, as in --column 'time=*0.001' for ms"
            )

    def _batches(self) -> Iterator[_Batch]:
        places = {s: column.position for s, column in self._columns.items() if column.position >= 0}
        pick = operator.itemgetter(*places.values())
        signals = operator.itemgetter(*(places[s] for s in MEASUREMENTS if s in places))
        rows = ((line, *pick(row)) for line, row in self._table.rows() if any(signals(row)))
        while batch := list(itertools.islice(rows, BLOCK)):
            lines, *texts = map(list, zip(*batch, strict=True))
            yield lines, dict(zip(places, texts, strict=True))

    def _values(self) -> Iterator[Array]:
        """Yield rows of a time and `signals.MEASUREMENTS`, in SI units."""
        counted, latest = 0, math.nan
        for lines, texts in self._batches():
            rows = np.full((len(lines), 1 + len(MEASUREMENTS)), np.nan)
            for at, signal in enumerate(MEASUREMENTS, start=1):
                if signal in texts:
                    rows[:, at] = self._numbers(signal, texts, lines)
            if SPEED in texts and columns.is_rpm(self._columns[SPEED].unit):
                rows[:, -1] *= 1 if self._choice(SPEED) else self.pole_pairs
            ours = np.isfinite(rows).any(axis=1)  # the others are of another topic
            if TIME not in texts:
                rows[:, 0] = (counted + np.arange(len(rows))) * self._factors[TIME]
                counted += len(rows)
            elif self._clock:
                rows[:, 0] = cells.clock_times(texts[TIME], lines, self._columns[TIME].name)
            else:
                rows[:, 0] = self._numbers(TIME, texts, lines)
                if NANOSECONDS in texts:
                    rows[:, 0] += self._numbers(NANOSECONDS, texts, lines) / 1e9
            timed = np.isfinite(rows[:, 0])
            self._warn_of_holes(rows, lines, ours)
            rows = rows[ours & timed]
            if self._clock and len(rows):
                rows[:, 0] = _past_midnight(rows[:, 0], latest)
                latest = rows[-1, 0]
            yield rows

    def _numbers(self, signal: str, texts: dict[str, list[str]], lines: list[int]) -> Array:
        values = cells.numbers(
            texts[signal], lines, self._columns[signal].name, self._marks[signal]
        )
        return values * self._factors[signal]

    def _warn_of_holes(self, rows: Array, lines: list[int], ours: NDArray[np.bool_]) -> None:
        """Name the first line in which each needed signal lacks a value."""
        holes = ~np.isfinite(rows) & ours[:, None]
        for at, signal in enumerate((TIME, *CURRENTS, *VOLTAGES)):
            if signal in self._unwarned and holes[:, at].any():
                self._unwarned.remove(signal)
                self._warn(
                    f"{self._columns[signal].name} has no value in line "
                    f"{lines[holes[:, at].argmax()]}; nothing is learned from such rows"
                )

    def _warn(self, text: str) -> None:
        warning = f"{self.path}: {text}"
        if len(self.warnings) >= _MOST_WARNINGS and warning not in self.warnings:
            warning = f"{self.path} has more such faults"
        if warning not in self.warnings:
            self.warnings.append(warning)

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            about_it = str(error).startswith(("is ", "has ", "cannot "))
            raise UserError(f"{self.path}{' ' if about_it else ': '}{error}") from None


def _is_rounding(sizes: Array, counts: NDArray[np.intp]) -> bool:
    """Tell steps that differ by one last digit from those of a log that drops or repeats rows."""
    digit = sizes[1] - sizes[0]
    decimal = math.isclose(math.log10(digit), round(math.log10(digit)), abs_tol=1e-3)
    if not sizes[0]:
        return bool(decimal and counts[0] > counts[1] / 4)
    return bool(decimal and 1.5 < sizes[0] / digit < 20 and counts.min() > counts.sum() / 50)


def _past_midnight(times: Array, latest: float) -> Array:
    """Add to each time of day the days that have passed, going on from the latest time."""
    steps = np.diff(times, prepend=times[0] if math.isnan(latest) else latest)
    return np.asarray(times - _DAY * np.cumsum(np.rint(steps / _DAY)))
