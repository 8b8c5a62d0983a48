"""The channels of a TDMS file, as LabVIEW and DIAdem write it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.io.channels.channel import Channel, library
from mrarl_ros.io.columns.selection import is_time


@contextlib.contextmanager
def opened(path: Path) -> Iterator[list[Channel]]:
    """Yield the channels, each named `group/channel`."""
    with library("nptdms", "a TDMS file").TdmsFile.open(path) as file:
        channels = []
        for group in file.groups():
            found = [_channel(c) for c in group.channels() if c.dtype.kind in "biufM" and len(c)]
            clocks = {c.length: c.values for c in found if is_time(c.name) and c.unit in ("", "s")}
            channels += [c._replace(times=clocks.get(c.length, c.times)) for c in found]
        yield channels


def _channel(channel: Any) -> Channel:
    properties = channel.properties
    step, offset = properties.get("wf_increment"), properties.get("wf_start_offset", 0.0)

    def values(start: int, stop: int) -> Array:
        samples = channel.read_data(start, stop - start)
        if samples.dtype.kind == "M":  # a date and time
            samples = (samples - channel.read_data(0, 1)) / np.timedelta64(1, "s")
        return np.asarray(samples, float)

    def times(start: int, stop: int) -> Array:
        return np.asarray(offset + step * np.arange(start, stop), float)

    name, unit = f"{channel.group_name}/{channel.name}", str(properties.get("unit_string", ""))
    return Channel(name, len(channel), values, times if step else None, unit)
