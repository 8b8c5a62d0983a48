"""Join signals that have separate rows, as PlotJuggler exports topics with their own stamps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import N_SIGNALS

SPEED_HOLD_TIME = 0.5  # s for which a reading of the speed is used, as it may be logged more slowly
MIN_FILLED_SHARE = 0.9  # of the first current's rows; a signal in fewer has rows of its own
MAX_CARRIED_ROWS = 100_000  # that are kept for the next block, which bounds the memory

# Each row is a time and then `signals.MEASUREMENTS`, with NaN for an empty cell.
TIME_COLUMN, FIRST_CURRENT, SPEED_COLUMN = 0, 1, 1 + N_SIGNALS


def is_sparse(rows: Array) -> bool:
    """Return whether a logged signal is often absent from the rows of the first current."""
    filled = np.isfinite(rows[np.isfinite(rows[:, FIRST_CURRENT])])
    logged = np.isfinite(rows).any(axis=0)
    return bool((filled.sum(axis=0) < MIN_FILLED_SHARE * len(filled))[logged].any())


def join(blocks: Iterator[Array]) -> Iterator[Array]:
    """Yield a row for each value of the first current, with the nearest of every other signal."""
    rows, done = next(blocks), 0
    times = rows[np.isfinite(rows[:, FIRST_CURRENT]), TIME_COLUMN]
    half_period = float(np.median(np.diff(times))) / 2 if len(times) > 1 else 0.0
    while True:
        later = next(blocks, None)
        anchors = done + np.flatnonzero(np.isfinite(rows[done:, FIRST_CURRENT]))
        ready = anchors if later is None else anchors[:-1]  # the last may join the next block's
        joined = rows[ready]
        for column in range(FIRST_CURRENT + 1, rows.shape[1]):
            within = max(half_period, SPEED_HOLD_TIME) if column == SPEED_COLUMN else half_period
            joined[:, column] = _nearest(rows[:, TIME_COLUMN], rows[:, column], ready, within)
        yield joined
        if later is None:
            return
        done = int(ready[-1]) + 1 if len(ready) else done
        keep = max(len(rows) - MAX_CARRIED_ROWS, min(done, _last_speed(rows)))
        rows, done = np.vstack([rows[keep:], later]), max(0, done - keep)


def _last_speed(rows: Array) -> int:
    """Return the row of the latest speed that is still valid, or the number of rows if none is."""
    recent = np.abs(rows[:, TIME_COLUMN] - rows[-1, TIME_COLUMN]) < SPEED_HOLD_TIME
    return int(max(np.flatnonzero(recent & np.isfinite(rows[:, SPEED_COLUMN])), default=len(rows)))


def _nearest(times: Array, values: Array, rows: NDArray[np.intp], within: float) -> Array:
    """Return for these rows the value that is nearest in time, of the one above and that below."""
    filled = np.flatnonzero(np.isfinite(values))
    if not len(filled):
        return np.full(len(rows), np.nan)
    below = np.searchsorted(filled, rows)
    both = filled[np.clip([below, below - 1], 0, len(filled) - 1)]
    distances = np.abs(times[both] - times[rows])
    found = values[np.where(distances[0] <= distances[1], both[0], both[1])]
    return np.where(distances.min(axis=0) <= within, found, np.nan)
