"""The channels of an ASAM MDF file, as ControlDesk, CANape and INCA write it."""

from __future__ import annotations

import contextlib
import functools
import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError
from mrarl_ros.io.channels.channel import Channel, library


@contextlib.contextmanager
def opened(path: Path) -> Iterator[list[Channel]]:
    """Yield the channels, each with the times of its group."""
    # Given a path, the library would map the whole file into memory.
    with path.open("rb") as stream, _parsed(stream) as file:
        channels = []
        for number, group in enumerate(file.groups):
            reader = _Group(file, number)
            for index, channel in enumerate(group.channels):
                if index != file.masters_db.get(number):
                    values = functools.partial(reader.values, index)
                    times = functools.partial(reader.times, index)
                    length = group.channel_group.cycles_nr
                    unit = file.get_channel_unit(group=number, index=index)
                    channels.append(Channel(channel.name, length, values, times, unit))
        yield [channel for channel in channels if channel.length]


def _parsed(stream: BinaryIO) -> Any:
    """Return the library's file. One that fails to open would print a traceback when deleted."""
    asammdf, hook = library("asammdf", "an MDF file"), sys.unraisablehook
    sys.unraisablehook = lambda _: None
    try:
        with contextlib.suppress(Exception):
            return asammdf.MDF(stream)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise UserError("cannot be read as MDF, and may be damaged or cut short")


class _Group:
    """Reads a group's channels together, as each read decompresses the records of all of them."""

    def __init__(self, file: Any, number: int) -> None:
        self._file, self._number = file, number
        self._signals: dict[int, Any] = {}  # the latest stretch of each channel that is in use
        self._stretch = 0, 0

    def values(self, index: int, start: int, stop: int) -> Array:
        signal = self._signal(index, start, stop)
        values = np.array(signal.samples, float)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits, bool)] = np.nan
        return values

    def times(self, index: int, start: int, stop: int) -> Array:
        return np.array(self._signal(index, start, stop).timestamps, float)

    def _signal(self, index: int, start: int, stop: int) -> Any:
        if (start, stop) != self._stretch:
            self._signals, self._stretch = dict.fromkeys(self._signals), (start, stop)
        self._signals.setdefault(index)
        if unread := [at for at, signal in self._signals.items() if signal is None]:
            found = self._file.select(
                [(None, self._number, at) for at in unread],
                record_offset=start,
                record_count=stop - start,
                copy_master=False,
                ignore_value2text_conversions=True,
            )
            self._signals.update(zip(unread, found, strict=True))
        return self._signals[index]
