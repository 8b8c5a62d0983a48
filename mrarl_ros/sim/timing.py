"""The timing of a real controller_manager, played back.

A file has a row for each state: `interval_us` since the one before, and `command_age`, how many
states back the command was made that it echoes. 2 is on time for a delay of one sample.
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
_OLDEST = 10_000  # states


class Timing(NamedTuple):
    """What follows each state. A run goes through them again and again.

    Attributes:
        intervals: The time to the next state, in periods.
        lags: By how many samples its command is later than it should be.
    """

    intervals: Array
    lags: Array


def load(source: str) -> Timing:
    """Return the timing that we ship as "measured", or that of a file."""
    return _measured() if source == "measured" else _read(Path(source).expanduser())


def write(path: str | Path, intervals: ArrayLike, ages: ArrayLike) -> None:
    """Write a timing file from intervals in seconds and the ages of the echoed commands."""
    rows = zip(np.asarray(intervals), np.asarray(ages), strict=True)
    outputs.write(
        str(path), HEADER + "".join(f"\n{1e6 * s:.1f},{age:.0f}" for s, age in rows) + "\n"
    )


@functools.cache
def _measured() -> Timing:
    return _read(MEASURED)


def _read(path: Path) -> Timing:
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
    sound = (intervals > 0) & (intervals < 1e9) & (ages >= 1) & (ages <= _OLDEST)
    if not sound.all():
        raise UserError(
            f"timing: row {np.argmin(sound) + 1} of {path} needs an interval above 0, and a "
            f"command's age from 1 to {_OLDEST}"
        )
    return Timing(intervals / np.median(intervals), _lags(np.round(ages).astype(int)))


def _lags(ages: NDArray[np.int64]) -> Array:
    """Turn the age of each interval's command into the lag of each state's.

    Interval k follows state k. A command starts with the first interval in which it acts, or a
    later command does, which then replaces it.
    """
    laps = 2 + ages.max() // len(ages)
    k = np.arange(laps * len(ages))
    newest = np.maximum.accumulate(k + 1 - np.tile(ages, laps))
    states = k[: len(ages)]
    return np.asarray(np.searchsorted(newest, states) - states - (ON_TIME - 1), float)
