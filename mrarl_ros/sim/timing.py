"""Playback of the timing recorded on a real controller_manager.

A file has a row for each measurement. `interval_us` is the time since the previous one.
`command_age` is how many samples earlier the command was computed that the measurement reports as
applied. With a delay of one sample, an age of 2 is on time.
"""

from __future__ import annotations

import functools
import io
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrarl_ros import inputs, outputs
from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError

# 12 s of a Python node at 500 Hz, on two shared cores with no real-time kernel.
MEASURED = Path(__file__).with_name("timing_500hz.csv.gz")
HEADER = "interval_us,command_age"
ON_TIME = 2
MAX_BYTES = 32_000_000  # decompressed: over an hour at 500 Hz, and a run repeats what there is
MAX_AGE = 10_000  # samples; it bounds the length of the command queue
MAX_INTERVAL = 1e9  # µs; far beyond any stall, and it keeps the stamps within 64 bits


class TimingProfile(NamedTuple):
    """The timing of each sample. A longer run repeats it.

    Attributes:
        intervals: The time to the next sample, in periods.
        extra_delays: The samples by which its command is later than nominal.
    """

    intervals: Array
    extra_delays: Array


def load(source: str) -> TimingProfile:
    """Return the timing in a file, or the packaged recording for "measured"."""
    return _measured() if source == "measured" else _read(Path(source).expanduser())


def write(path: str | Path, intervals: ArrayLike, ages: ArrayLike) -> None:
    """Write a timing file from intervals in seconds and the ages of the applied commands."""
    rows = zip(np.asarray(intervals), np.asarray(ages), strict=True)
    outputs.write(
        str(path), HEADER + "".join(f"\n{1e6 * s:.1f},{age:.0f}" for s, age in rows) + "\n"
    )


@functools.cache
def _measured() -> TimingProfile:
    return _read(MEASURED)


def _read(path: Path) -> TimingProfile:
    if not os.path.exists(path):  # noqa: PTH110 (pathlib raises on a name that is too long)
        raise UserError(f"timing must be measured or a file, and {path} cannot be read")
    try:
        text = io.TextIOWrapper(io.BytesIO(inputs.read(path, MAX_BYTES)), "utf-8-sig")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty file, which is refused below
            table = np.loadtxt(inputs.lines(text), delimiter=",", skiprows=1, ndmin=2)
    except UserError as error:
        raise UserError(f"timing: {path} {error}") from None
    except ValueError as error:
        raise UserError(f"timing: {path} must have the columns {HEADER}: {error}") from None
    if table.shape[1] != 2 or not len(table):
        raise UserError(f"timing: {path} must have a header and rows of {HEADER}")
    intervals, ages = table.T
    valid = (intervals > 0) & (intervals < MAX_INTERVAL) & (ages >= 1) & (ages <= MAX_AGE)
    if not valid.all():
        raise UserError(
            f"timing: row {np.argmin(valid) + 1} of {path} needs an interval above 0, and a "
            f"command's age from 1 to {MAX_AGE}"
        )
    delays = _extra_delays(np.round(ages).astype(int))
    return TimingProfile(intervals / np.median(intervals), delays)


def _extra_delays(ages: NDArray[np.int64]) -> Array:
    """Convert the age of each interval's command into the extra delay of each sample's command.

    Interval k follows sample k. A command is due in the first interval in which it or a newer
    command is applied.
    """
    repeats = 2 + ages.max() // len(ages)
    k = np.arange(repeats * len(ages))
    newest = np.maximum.accumulate(k + 1 - np.tile(ages, repeats))
    samples = k[: len(ages)]
    return np.asarray(np.searchsorted(newest, samples) - samples - (ON_TIME - 1), float)
