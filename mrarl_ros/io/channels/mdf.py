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
            times = functools.partial(_times, file, number)
            for index, channel in enumerate(group.channels):
                if index != file.masters_db.get(number):
                    values = functools.partial(_values, file, number, index)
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


def _times(file: Any, group: int, start: int, stop: int) -> Array:
    return np.asarray(file.get_master(group, record_offset=start, record_count=stop - start), float)


def _values(file: Any, group: int, index: int, start: int, stop: int) -> Array:
    samples, invalid = file.get(
        group=group,
        index=index,
        record_offset=start,
        record_count=stop - start,
        samples_only=True,
        ignore_invalidation_bits=True,
    )
    values = np.array(samples, float)
    if invalid is not None:
        values[np.asarray(invalid, bool)] = np.nan
    return values
