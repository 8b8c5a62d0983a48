"""A binary file of channels as a `DriveLog`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError
from mrarl_ros.io.channels import matlab, mdf, tdms
from mrarl_ros.io.channels.channel import Channel, Reader
from mrarl_ros.io.columns import selection, units
from mrarl_ros.io.columns.choices import ROW, Choice
from mrarl_ros.io.columns.log import ColumnLog
from mrarl_ros.io.columns.selection import Column
from mrarl_ros.io.columns.units import TIME
from mrarl_ros.io.log import BLOCK_SIZE

READ_SIZE = 8 * BLOCK_SIZE  # samples of each channel at once; the libraries are slow on fewer

Opener = Callable[[Path], AbstractContextManager[list[Channel]]]

_OPENERS: dict[bytes, Opener] = {
    b"MATLAB ": matlab.opened,
    b"TDSm": tdms.opened,
    b"MDF     ": mdf.opened,
    b"UnFinMF ": mdf.opened,  # one that its logger did not finish
}


def opener(path: Path) -> Opener | None:
    """Return the function that opens a file of channels, or None for any other file."""
    with path.open("rb") as file:
        head = file.read(max(map(len, _OPENERS)))
    if path.suffix.lower() == ".mat" and b"\0" in head[:4]:  # version 4 has no signature
        return matlab.opened
    return next((found for start, found in _OPENERS.items() if head.startswith(start)), None)


class ChannelLog(ColumnLog):
    """Streams the channels that hold a drive's signals. Each may have its own times.

    Args:
        path: The file.
        choices: The user's `--column` options.
        topic: The group or struct of the measurements, in a file of several runs.
    """

    def __init__(
        self, path: str | Path, choices: Iterable[str] = (), topic: str | None = None
    ) -> None:
        super().__init__(path, choices)
        self._file, self._share = contextlib.ExitStack(), 0.0
        try:
            with self._naming_the_file(), _reporting_damage():
                if not (opened := opener(self.path)):
                    raise UserError("is no MAT, TDMS or MDF file")
                self._find_channels(self._file.enter_context(opened(self.path)), topic)
                self._detect_sparse(next(self._values()), may_hold=True)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _share_read(self) -> float:
        return self._share

    def _find_channels(self, channels: list[Channel], topic: str | None) -> None:
        names = [channel.name for channel in channels]
        columns = selection.find(names, self._choices, topic, needs_time=False)
        first = channels[max(next(iter(columns.values())).position, 0)]
        if first.times is None:
            columns = selection.find(names, self._choices, topic)
        self._select(
            {
                signal: c._replace(unit=c.unit or units.plain_unit(channels[c.position].unit))
                for signal, c in columns.items()
                if c.position >= 0
            }
            | {signal: column for signal, column in columns.items() if column.position < 0}
        )
        self._factors = {signal: self._unit_factor(signal) for signal in self._columns}
        self._channels = {
            signal: channels[column.position]
            for signal, column in columns.items()
            if column.position >= 0 and signal in self.signals
        }
        self.count = first.length
        if TIME in columns:
            self._share_time(columns[TIME], channels)
        else:
            self._columns = {**self._columns, TIME: Column(-1, TIME, "")}
            self._factors[TIME] = self._choices.get(TIME, Choice()).factor or 1.0
        for channel in self._channels.values():
            if channel.times is None:
                raise UserError(f"{channel.name} has {channel.length} values, and no time has")
        times = self._times(next(iter(self._channels.values())), 0, min(self.count, BLOCK_SIZE))
        if not (self._user_factor(TIME) or self._columns[TIME].unit) and any(np.diff(times) > 0):
            self._infer_time_unit(times, "")

    def _share_time(self, time: Column, channels: list[Channel]) -> None:
        """Give every channel the times of one column, or those of its rows."""
        length = self.count if time.name == ROW else channels[time.position].length
        times: Reader = _row_numbers if time.name == ROW else channels[time.position].values
        for signal, channel in self._channels.items():
            if channel.length != length:
                raise UserError(
                    f"{channel.name} has {channel.length} values, and {time.name} has {length}"
                )
            self._channels[signal] = channel._replace(times=times)

    def _times(self, channel: Channel, start: int, stop: int) -> Array:
        assert channel.times
        return channel.times(start, stop) * self._factors[TIME]

    def _values(self) -> Iterator[Array]:
        """Read each channel up to a common time, and give each of their times a row."""
        read = dict.fromkeys(self._channels, 0)
        waiting = {signal: np.empty((0, 2)) for signal in self._channels}  # times and values
        with _reporting_damage():
            while True:
                until = math.inf
                for signal, channel in self._channels.items():
                    start, stop = read[signal], min(read[signal] + READ_SIZE, channel.length)
                    if start < stop and len(waiting[signal]) < READ_SIZE:
                        values = channel.values(start, stop) * self._factor_of(signal)
                        new = np.c_[self._times(channel, start, stop), values]
                        waiting[signal] = np.r_[waiting[signal], new[np.isfinite(new[:, 0])]]
                        read[signal] = stop
                    if read[signal] < channel.length and len(waiting[signal]):
                        until = min(until, waiting[signal][:, 0].max())
                due = {signal: known[:, 0] <= until for signal, known in waiting.items()}
                rows = self._merged({signal: waiting[signal][due[signal]] for signal in due})
                waiting = {signal: waiting[signal][~due[signal]] for signal in due}
                self._share = min(read[s] / c.length for s, c in self._channels.items())
                yield from np.split(rows, range(BLOCK_SIZE, len(rows), BLOCK_SIZE))
                if self._share == 1:
                    return

    def _merged(self, series: dict[str, Array]) -> Array:
        times, *others = (known[:, 0] for known in series.values())
        shared = all(np.array_equal(times, other) for other in others)
        times = times if shared else np.unique(np.concatenate([times, *others]))
        rows = np.full((len(times), 1 + len(self.signals)), np.nan)
        rows[:, 0] = times
        for signal, known in series.items():
            places = slice(None) if shared else np.searchsorted(times, known[:, 0])
            rows[places, 1 + self.signals.index(signal)] = known[:, 1]
        return rows


def _row_numbers(start: int, stop: int) -> Array:
    return np.arange(start, stop, dtype=float)


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into a `UserError`."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"cannot be read, and may be damaged or cut short: {error}") from error
