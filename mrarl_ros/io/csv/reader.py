"""A CSV file as a `DriveLog`."""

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
from mrarl_ros.io.csv.sparse import FIRST_CURRENT, SPEED_COLUMN, TIME_COLUMN
from mrarl_ros.io.csv.table import Table
from mrarl_ros.io.csv.text import TextFile
from mrarl_ros.io.log import BLOCK_SIZE, Block, DriveLog, Progress

MAX_PERIOD = 0.05  # s. No current loop is slower, so such a time column must be in another unit.
_ORIGIN = 10**18  # ns, the first row's stamp: a scope's time may be negative, and a stamp may not
_DAY = 86_400.0  # s
_UNIX_TIMES = 1e9, 4e9  # s since 1970, from 2001 to 2096
_CLOCK_ROWS = 10  # first rows, in which a time of day is sought
_MAX_WARNINGS = 10  # further ones are summed up in one

# Times with too few digits give two step sizes that differ by one last digit. Other causes of two
# step sizes, which are dropped or repeated rows, are told apart by these thresholds.
_DECADE_TOLERANCE = 1e-3  # of log10 of that difference from an integer
_MIN_ZERO_STEP_RATIO = 0.25  # steps of zero for each other step; repeated rows are rarer
_STEP_DIGITS = 1.5, 20  # the smaller step, in last digits: 1 is a dropped row, and 20 is harmless
_MIN_RARER_SHARE = 0.02  # of all steps that the rarer size must have

_CURRENT_COLUMNS = slice(FIRST_CURRENT, FIRST_CURRENT + N_STATES)

_Batch = tuple[list[int], dict[str, list[str]]]  # the lines of some rows, and each signal's cells


class CsvLog(DriveLog):
    """Streams the measurements in a CSV file. Its first rows determine how all rows are read.

    Args:
        path: The file.
        choices: The user's `--column` options.
        topic: The path of the measurements' columns, in an export of several drives.

    Attributes:
        pole_pairs: Converts a speed in rpm, which is mechanical, to the electrical speed.
    """

    def __init__(
        self, path: str | Path, choices: Iterable[str] = (), topic: str | None = None
    ) -> None:
        self.path = Path(path).expanduser()
        self.files, self.topic, self.warnings = [self.path], self.path.name, []
        self.origin, self.pole_pairs = _ORIGIN, 1
        self._choices = columns.read_choices(choices)
        with self._naming_the_file():
            self._text = TextFile(self.path)
            self._table = Table(self._text, self._choices, topic, self._warn)
            self._columns = self._table.columns
            self.echoed = VOLTAGES[0] in self._columns
            self._detect_format(next(self._batches(), ([], {})))

    def require_voltages(self) -> None:
        """Raise a `UserError` if the file has no voltages, without which nothing is learned."""
        if not self.echoed:
            raise UserError(
                f"{self.path}: line {self._table.line}: no column is named "
                f"{', '.join(VOLTAGES)}, and nothing can be learned without the voltages. "
                f"Give each by its name or number, as in --column {VOLTAGES[0]}=NAME"
            )

    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the measurements, and call `progress` with the estimated number read so far."""
        width = len(MEASUREMENTS) if SPEED in self._columns else N_SIGNALS
        start = None
        with self._naming_the_file():
            for rows in sparse.join(self._values()) if self._sparse else self._values():
                if start is None:
                    whole = np.isfinite(rows[:, _CURRENT_COLUMNS]).all(axis=1)
                    if not whole.any():
                        continue
                    start = rows[whole.argmax(), TIME_COLUMN]
                if len(rows):
                    seconds = np.clip(rows[:, TIME_COLUMN] - start, -_ORIGIN / 1e9, _ORIGIN / 1e9)
                    stamps = _ORIGIN + np.rint(seconds * 1e9).astype(np.int64)
                    yield Block(stamps, np.ascontiguousarray(rows[:, FIRST_CURRENT:][:, :width]))
                progress(self._text.share * self.count)
            if start is None:
                raise UserError(f"no row has a time and finite values of {' '.join(CURRENTS)}")
        if self._text.cut:
            self._warn("the compressed data are cut short")

    def _detect_format(self, head: _Batch) -> None:
        """Determine the decimal marks, scale factors and row layout from the first rows."""
        lines, texts = head
        if not lines:
            raise UserError(f"has no whole row below its header, which is line {self._table.line}")
        self.count = len(lines) if len(lines) < BLOCK_SIZE else round(BLOCK_SIZE / self._text.share)
        self._is_time_of_day = any(map(cells.is_clock, texts.get(TIME, [])[:_CLOCK_ROWS]))
        marks = {signal: cells.decimal_mark(column) for signal, column in texts.items()}
        usual = next(filter(None, marks.values()), None)
        self._marks = {signal: mark or usual for signal, mark in marks.items()}
        self._factors = {signal: self._factor(signal) for signal in self._columns}
        self._unwarned: set[str] = set()
        rows = next(self._values())
        self._sparse = sparse.is_sparse(rows)
        self._unwarned = set() if self._sparse else set(self._columns)
        if SPEED in self._columns and not np.isfinite(rows[:, SPEED_COLUMN]).any():
            self._warn(f"{self._columns[SPEED].name} has no value up to line {lines[-1]}")
        self._detect_time_unit(rows[np.isfinite(rows[:, FIRST_CURRENT]), TIME_COLUMN], lines[0])

    def _user_factor(self, signal: str) -> float | None:
        return self._choices[signal].factor if signal in self._choices else None

    def _factor(self, signal: str) -> float:
        column = self._columns[signal]
        known = self._user_factor(signal) or columns.factor(signal, column.unit)
        if known is None and not (signal == TIME and self._is_time_of_day):
            self._warn(f"`{column.unit}` is no unit of {signal}, so {column.name} is taken as SI")
        return known or 1.0

    def _detect_time_unit(self, times: Array, line: int) -> None:
        """Infer the unit of a Unix time from its size, and refuse a time that is ambiguous."""
        steps, (_, name, unit) = np.diff(times), self._columns[TIME]
        factor = self._user_factor(TIME) or (unit and columns.factor(TIME, unit))
        unit_known = factor or self._is_time_of_day
        if not (steps > 0).any():
            return
        if not unit_known:
            earliest, latest = _UNIX_TIMES
            units = (tick for tick in (1e-3, 1e-6, 1e-9) if earliest < times[0] * tick < latest)
            self._factors[TIME] = next(units, 1.0)
            steps = steps * self._factors[TIME]
        digits = 9 if abs(times[0]) < _DAY else 6  # decimals that a double resolves at that time
        sizes, counts = np.unique(np.abs(steps).round(digits), return_counts=True)
        if len(sizes) == 2 and _is_rounding(sizes, counts):
            raise UserError(
                f"line {line} on: {name} is rounded to {sizes[1] - sizes[0]:.3g} s, too coarsely "
                f"for rows that are {steps.mean():.3g} s apart. Save it with more digits; or, if "
                f"the rows are evenly spaced, give their period: --column 'time=row*PERIOD'"
            )
        if (step := float(np.median(steps[steps > 0]))) > MAX_PERIOD and not unit_known:
            raise UserError(
                f"line {line} on: {name} advances by {step:.4g} a row, which is too slow to be "
                "seconds. Give the seconds of its unit, as in --column 'time=*0.001' for ms"
            )

    def _batches(self) -> Iterator[_Batch]:
        places = {s: column.position for s, column in self._columns.items() if column.position >= 0}
        pick = operator.itemgetter(*places.values())
        signals = operator.itemgetter(*(places[s] for s in MEASUREMENTS if s in places))
        rows = ((line, *pick(row)) for line, row in self._table.rows() if any(signals(row)))
        while batch := list(itertools.islice(rows, BLOCK_SIZE)):
            lines, *texts = map(list, zip(*batch, strict=True))
            yield lines, dict(zip(places, texts, strict=True))

    def _values(self) -> Iterator[Array]:
        """Yield rows of a time and `signals.MEASUREMENTS`, in SI units."""
        counted, latest = 0, math.nan
        for lines, texts in self._batches():
            rows = np.full((len(lines), 1 + len(MEASUREMENTS)), np.nan)
            for at, signal in enumerate(MEASUREMENTS, start=FIRST_CURRENT):
                if signal in texts:
                    rows[:, at] = self._numbers(signal, texts, lines)
            if SPEED in texts and columns.is_rpm(self._columns[SPEED].unit):
                rows[:, SPEED_COLUMN] *= 1 if self._user_factor(SPEED) else self.pole_pairs
            has_signal = np.isfinite(rows).any(axis=1)  # the others are of another topic
            if TIME not in texts:
                rows[:, TIME_COLUMN] = (counted + np.arange(len(rows))) * self._factors[TIME]
                counted += len(rows)
            elif self._is_time_of_day:
                name = self._columns[TIME].name
                rows[:, TIME_COLUMN] = cells.clock_times(texts[TIME], lines, name)
            else:
                rows[:, TIME_COLUMN] = self._numbers(TIME, texts, lines)
                if NANOSECONDS in texts:
                    rows[:, TIME_COLUMN] += self._numbers(NANOSECONDS, texts, lines) / 1e9
            timed = np.isfinite(rows[:, TIME_COLUMN])
            self._warn_of_missing(rows, lines, has_signal)
            rows = rows[has_signal & timed]
            if self._is_time_of_day and len(rows):
                rows[:, TIME_COLUMN] = _past_midnight(rows[:, TIME_COLUMN], latest)
                latest = rows[-1, TIME_COLUMN]
            yield rows

    def _numbers(self, signal: str, texts: dict[str, list[str]], lines: list[int]) -> Array:
        values = cells.numbers(
            texts[signal], lines, self._columns[signal].name, self._marks[signal]
        )
        return values * self._factors[signal]

    def _warn_of_missing(self, rows: Array, lines: list[int], used: NDArray[np.bool_]) -> None:
        """Warn of the first line in which each needed signal lacks a value."""
        missing = ~np.isfinite(rows) & used[:, None]
        for at, signal in enumerate((TIME, *CURRENTS, *VOLTAGES)):
            if signal in self._unwarned and missing[:, at].any():
                self._unwarned.remove(signal)
                self._warn(
                    f"{self._columns[signal].name} has no value in line "
                    f"{lines[missing[:, at].argmax()]}; nothing is learned from such rows"
                )

    def _warn(self, text: str) -> None:
        warning = f"{self.path}: {text}"
        if len(self.warnings) >= _MAX_WARNINGS and warning not in self.warnings:
            warning = f"{self.path} has more such faults"
        if warning not in self.warnings:
            self.warnings.append(warning)

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            is_predicate = str(error).startswith(("is ", "has ", "cannot "))
            raise UserError(f"{self.path}{' ' if is_predicate else ': '}{error}") from None


def _is_rounding(sizes: Array, counts: NDArray[np.intp]) -> bool:
    """Return whether two step sizes come from rounded times, not from dropped or repeated rows."""
    (smaller, larger), (fewest, most) = sizes, _STEP_DIGITS
    decade = math.log10(larger - smaller)
    if not math.isclose(decade, round(decade), abs_tol=_DECADE_TOLERANCE):
        return False
    if not smaller:
        return bool(counts[0] > _MIN_ZERO_STEP_RATIO * counts[1])
    is_frequent = counts.min() > _MIN_RARER_SHARE * counts.sum()
    return bool(fewest < smaller / (larger - smaller) < most and is_frequent)


def _past_midnight(times: Array, latest: float) -> Array:
    """Add to each time of day the days that have passed, going on from the latest time."""
    steps = np.diff(times, prepend=times[0] if math.isnan(latest) else latest)
    return np.asarray(times - _DAY * np.cumsum(np.rint(steps / _DAY)))
