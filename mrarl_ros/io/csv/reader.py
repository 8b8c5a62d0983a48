"""A CSV file as a `DriveLog`."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import SPEED
from mrarl_ros.errors import UserError
from mrarl_ros.io.columns import units
from mrarl_ros.io.columns.log import ColumnLog
from mrarl_ros.io.columns.selection import NANOSECONDS
from mrarl_ros.io.columns.sparse import SLOW_SIGNALS
from mrarl_ros.io.columns.units import TIME
from mrarl_ros.io.csv import cells
from mrarl_ros.io.csv.table import Table
from mrarl_ros.io.csv.text import TextFile
from mrarl_ros.io.log import BLOCK_SIZE

_DAY = 86_400.0  # s
_CLOCK_ROWS = 10  # first rows, in which a time of day is sought

# Times with too few digits give two step sizes that differ by one last digit. Other causes of two
# step sizes, which are dropped or repeated rows, are told apart by these thresholds.
_DECADE_TOLERANCE = 1e-3  # of log10 of that difference from an integer
_MIN_ZERO_STEP_RATIO = 0.25  # steps of zero for each other step; repeated rows are rarer
_STEP_DIGITS = 1.5, 20  # the smaller step, in last digits: 1 is a dropped row, and 20 is harmless
_MIN_RARER_SHARE = 0.02  # of all steps that the rarer size must have

_Batch = tuple[list[int], dict[str, list[str]]]  # the lines of some rows, and each signal's cells


class CsvLog(ColumnLog):
    """Streams the measurements in a CSV file. Its first rows determine how all rows are read.

    Args:
        path: The file.
        choices: The user's `--column` options.
        topic: The path of the measurements' columns, in an export of several drives.
    """

    def __init__(
        self, path: str | Path, choices: Iterable[str] = (), topic: str | None = None
    ) -> None:
        super().__init__(path, choices)
        with self._naming_the_file():
            self._text = TextFile(self.path)
            self._table = Table(self._text, self._choices, topic, self._warn)
            self._header_place = f"line {self._table.line}: "
            self._select(self._table.columns)
            self._detect_format(next(self._batches(), ([], {})))

    def _share_read(self) -> float:
        return self._text.share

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
        time_step = (
            1.0 if self._is_time_of_day else self._user_factor(TIME) or self._table.time_step
        )
        self._factors = {
            signal: time_step if signal == TIME and time_step else self._unit_factor(signal)
            for signal in self._columns
        }
        self._unwarned: set[str] = set()
        rows = next(self._values())
        # A logger that writes only changes leaves cells empty. `NaN` stands for a lost value.
        self._detect_sparse(rows, may_hold=any("" in column for column in texts.values()))
        self._unwarned = set() if self._sparse else set(texts) - set(SLOW_SIGNALS)
        if SPEED in texts and not np.isfinite(rows[:, 1 + self.signals.index(SPEED)]).any():
            self._warn(f"{self._columns[SPEED].name} has no value up to line {lines[-1]}")
        times, unit = rows[np.isfinite(rows[:, 1]), 0], self._columns[TIME].unit
        if (np.diff(times) > 0).any():
            if not (time_step or (unit and units.factor(TIME, unit))):
                self._infer_time_unit(times, f"line {lines[0]} on: ")
                times = times * self._factors[TIME]
            self._check_rounding(times, lines[0])

    def _check_rounding(self, times: Array, line: int) -> None:
        """Refuse a time that has too few digits for its steps."""
        steps = np.diff(times)
        digits = 9 if abs(times[0]) < _DAY else 6  # decimals that a double resolves at that time
        sizes, counts = np.unique(np.abs(steps).round(digits), return_counts=True)
        if len(sizes) == 2 and _is_rounding(sizes, counts):
            raise UserError(
                f"line {line} on: {self._columns[TIME].name} is rounded to "
                f"{sizes[1] - sizes[0]:.3g} s, too coarsely for rows that are {steps.mean():.3g} s "
                "apart. Save it with more digits; or, if the rows are evenly spaced, give their "
                "period: --column 'time=row*PERIOD'"
            )

    def _batches(self) -> Iterator[_Batch]:
        places = {s: column.position for s, column in self._columns.items() if column.position >= 0}
        pick = operator.itemgetter(*places.values())
        signals = operator.itemgetter(*(places[s] for s in self.signals if s in places))
        rows = ((line, *pick(row)) for line, row in self._table.rows() if any(signals(row)))
        while batch := list(itertools.islice(rows, BLOCK_SIZE)):
            lines, *texts = map(list, zip(*batch, strict=True))
            yield lines, dict(zip(places, texts, strict=True))

    def _values(self) -> Iterator[Array]:
        counted, latest = 0, math.nan
        for lines, texts in self._batches():
            rows = np.full((len(lines), 1 + len(self.signals)), np.nan)
            for at, signal in enumerate(self.signals, start=1):
                if signal in texts:
                    rows[:, at] = self._numbers(signal, texts, lines)
            has_signal = np.isfinite(rows).any(axis=1)  # the others are of another topic
            if TIME not in texts:
                rows[:, 0] = (counted + np.arange(len(rows))) * self._factors[TIME]
                counted += len(rows)
            elif self._is_time_of_day:
                rows[:, 0] = cells.clock_times(texts[TIME], lines, self._columns[TIME].name)
            else:
                rows[:, 0] = self._numbers(TIME, texts, lines)
                if NANOSECONDS in texts:
                    rows[:, 0] += self._numbers(NANOSECONDS, texts, lines) / 1e9
            self._warn_of_missing(rows, lines, has_signal)
            rows = rows[has_signal & np.isfinite(rows[:, 0])]
            if self._is_time_of_day and len(rows):
                rows[:, 0] = _past_midnight(rows[:, 0], latest)
                latest = rows[-1, 0]
            yield rows
        if self._text.cut:
            self._warn("the compressed data are cut short")

    def _numbers(self, signal: str, texts: dict[str, list[str]], lines: list[int]) -> Array:
        name = self._columns[signal].name
        values = cells.numbers(texts[signal], lines, name, self._marks[signal])
        return values * self._factor_of(signal)

    def _warn_of_missing(self, rows: Array, lines: list[int], used: NDArray[np.bool_]) -> None:
        """Warn of the first line in which each needed signal lacks a value."""
        missing = ~np.isfinite(rows) & used[:, None]
        for at, signal in enumerate((TIME, *self.signals)):
            if signal in self._unwarned and missing[:, at].any():
                self._unwarned.remove(signal)
                self._warn(
                    f"{self._columns[signal].name} has no value in line "
                    f"{lines[missing[:, at].argmax()]}; nothing is learned from such rows"
                )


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
