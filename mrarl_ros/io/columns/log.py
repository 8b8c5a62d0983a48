"""A `DriveLog` whose signals are named columns of a file."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import CURRENTS, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io import terminals
from mrarl_ros.io.columns import sparse, units
from mrarl_ros.io.columns.choices import GROUPS, ZERO, read_choices
from mrarl_ros.io.columns.selection import NO_POSITION, Column
from mrarl_ros.io.columns.units import TIME
from mrarl_ros.io.log import Block, DriveLog, Progress, Rewiring

MAX_PERIOD = 0.05  # s. No current loop is slower, so such a time column must be in another unit.
_ORIGIN = 10**18  # ns, the first row's stamp: a scope's time may be negative, and a stamp may not
_UNIX_TIMES = 1e9, 4e9  # s since 1970, from 2001 to 2096
_MAX_WARNINGS = 10  # further ones are summed up in one


class ColumnLog(DriveLog):
    """Turns rows of a time and the signals, which a file format supplies, into blocks.

    Args:
        path: The file.
        choices: The user's `--column` options.

    Attributes:
        pole_pairs: Converts a speed in rpm, which is mechanical, to the electrical speed.
    """

    def __init__(self, path: str | Path, choices: Iterable[str]) -> None:
        self.path = Path(path).expanduser()
        self.files, self.topic, self.warnings = [self.path], self.path.name, []
        self.origin, self.pole_pairs = _ORIGIN, 1
        self._choices = read_choices(choices)
        self._columns: Mapping[str, Column] = {}
        self._factors: dict[str, float] = {}
        self._sparse = self._holds = False
        self._header_place = ""  # where the names are, as the start of an error message

    def require_voltages(self) -> None:
        """Raise a `UserError` if the file has no voltages, without which nothing is learned."""
        if not self.echoed:
            raise UserError(
                f"{self.path}: {self._header_place}no column is named "
                f"{', '.join(VOLTAGES)}, and nothing can be learned without the voltages. "
                f"Give each by its name or number, as in --column {VOLTAGES[0]}=NAME"
            )

    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the measurements, and call `progress` with the estimated number read so far."""
        start, values = None, self._values()
        if self._sparse:
            values = sparse.join(values, self.signals, hold=self._holds)
        with self._naming_the_file():
            for rows in values:
                if start is None:
                    whole = np.isfinite(rows[:, 1:][:, self._current_positions]).all(axis=1)
                    if not whole.any():
                        continue
                    start = rows[whole.argmax(), 0]
                if len(rows):
                    seconds = np.clip(rows[:, 0] - start, -_ORIGIN / 1e9, _ORIGIN / 1e9)
                    stamps = _ORIGIN + np.rint(seconds * 1e9).astype(np.int64)
                    yield Block(stamps, self._with_constants(rows[:, 1:]))
                progress(self._share_read() * self.count)
            if start is None:
                names = " ".join(self.signals[at] for at in self._current_positions)
                raise UserError(f"no row has a time and finite values of {names}")

    @property
    def speed_is_in_rpm(self) -> bool:
        """Whether the header gives the speed in rpm, so that `pole_pairs` converts it."""
        in_rpm = SPEED in self._columns and units.is_rpm(self._columns[SPEED].unit)
        return in_rpm and not self._user_factor(SPEED)

    def column_options(self, rewiring: Rewiring) -> list[str]:
        """Return the `--column` options that, after the user's own, read the log this other way."""
        read = {
            signal: (source, factor * self._factor_of(source))
            for signal, (source, factor) in rewiring.items()
            if source in self._columns and self._columns[source].name != ZERO
        }
        options = []
        for group, members in sorted(GROUPS.items(), key=lambda item: -len(item[1])):
            logged = [s for s in members if s in self._columns and self._columns[s].name != ZERO]
            factors = {read[s][1] if s in read and read[s][0] == s else None for s in logged}
            if len(factors) == 1 and None not in factors:
                options.append(f"{group}=*{factors.pop():.7g}")
                read = {signal: way for signal, way in read.items() if signal not in logged}
        for signal, (source, factor) in read.items():
            name = self._columns[source].name if source != signal else ""
            scaled = factor != 1 or not name or self._user_factor(signal)
            options.append(f"{signal}={name}" + (f"*{factor:.7g}" if scaled else ""))
        return options

    @abc.abstractmethod
    def _values(self) -> Iterator[Array]:
        """Yield rows of a time and `signals`, in SI units. An absent value is NaN."""

    @abc.abstractmethod
    def _share_read(self) -> float:
        """Return how much of the file `_values` has read, from 0 to 1."""

    def _select(self, columns: Mapping[str, Column]) -> None:
        """Take the column of each signal."""
        self._columns = columns
        if CURRENTS[0] in columns:
            self.signals = (*CURRENTS, *VOLTAGES, *[SPEED] * (SPEED in columns))
            currents: Iterable[str] = CURRENTS
        else:
            self.signals = tuple(name for name in terminals.PHASE_SIGNALS if name in columns)
            currents = terminals.weights("i_s", columns) | terminals.weights("i_r", columns)
        self._current_positions = [self.signals.index(name) for name in currents]
        self.echoed = self.has_phases or VOLTAGES[0] in columns

    def _user_factor(self, signal: str) -> float | None:
        return self._choices[signal].factor if signal in self._choices else None

    def _unit_factor(self, signal: str) -> float:
        """Return the factor that the user or else the header gives for a signal."""
        column = self._columns[signal]
        known = self._user_factor(signal) or units.factor(signal, column.unit)
        if known is None:
            self._warn(f"`{column.unit}` is no unit of {signal}, so {column.name} is taken as SI")
        return known or 1.0

    def _factor_of(self, signal: str) -> float:
        """Return the whole factor from a signal's column to SI units."""
        mechanical = signal == SPEED and self.speed_is_in_rpm
        return self._factors[signal] * (self.pole_pairs if mechanical else 1)

    def _with_constants(self, signals: Array) -> Array:
        signals = np.array(signals, order="C")
        for at, signal in enumerate(self.signals):
            if (column := self._columns.get(signal)) and column.position == NO_POSITION:
                signals[:, at] = 0.0 if column.name == ZERO else self._factor_of(signal)
        return signals

    def _detect_sparse(self, rows: Array, *, may_hold: bool) -> None:
        """Tell from the first rows whether the signals were logged at different times."""
        self._sparse = sparse.is_sparse(rows)
        if self._sparse and may_hold and (seldom := sparse.seldom_logged(rows, self.signals)):
            self._holds = True
            names = ", ".join(self._columns[signal].name for signal in seldom)
            self._warn(f"{names}: not logged in every sample, so each keeps its last value")

    def _infer_time_unit(self, times: Array, place: str) -> None:
        """Infer the unit of a Unix time from its size, and refuse one that cannot be seconds."""
        earliest, latest = _UNIX_TIMES
        ticks = (tick for tick in (1e-3, 1e-6, 1e-9) if earliest < times[0] * tick < latest)
        self._factors[TIME] = next(ticks, 1.0)
        steps = np.diff(times) * self._factors[TIME]
        if (step := float(np.median(steps[steps > 0]))) > MAX_PERIOD:
            raise UserError(
                f"{place}{self._columns[TIME].name} advances by {step:.4g} a row, which is too "
                "slow to be seconds. Give the seconds of its unit, as in --column 'time=*0.001' "
                "for ms"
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
