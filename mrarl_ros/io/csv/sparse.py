"""Join signals that were sampled apart. PlotJuggler gives each its own rows, and leaves gaps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import N_SIGNALS

SPEED_LASTS = 0.5  # s for which a reading of the speed stands, as it may be logged more slowly
_WAITING = 100_000  # rows that may be kept for the next block

# Each row is a time and then `signals.MEASUREMENTS`, with NaN for an empty cell.
_TIME, _LEAD, _SPEED = 0, 1, 1 + N_SIGNALS


def is_sparse(rows: Array) -> bool:
    """Tell whether a signal, if logged at all, is mostly absent beside the first current."""
    beside = np.isfinite(rows[np.isfinite(rows[:, _LEAD])])
    logged = np.isfinite(rows).any(axis=0)
    return bool((beside.sum(axis=0) < 0.9 * len(beside))[logged].any())


def join(blocks: Iterator[Array]) -> Iterator[Array]:
    """Yield a row for each value of the first current, with the nearest of every other signal."""
    rows, done = next(blocks), 0
    times = rows[np.isfinite(rows[:, _LEAD]), _TIME]
    reach = float(np.median(np.diff(times))) / 2 if len(times) > 1 else 0.0
    while True:
        later = next(blocks, None)
        leads = done + np.flatnonzero(np.isfinite(rows[done:, _LEAD]))
        ready = leads if later is None else leads[:-1]  # the last may have partners yet to come
        joined = rows[ready]
        for column in range(_LEAD + 1, rows.shape[1]):
            within = max(reach, SPEED_LASTS) if column == _SPEED else reach
            joined[:, column] = _nearest(rows[:, _TIME], rows[:, column], ready, within)
        yield joined
        if later is None:
            return
        done = int(ready[-1]) + 1 if len(ready) else done
        keep = max(len(rows) - _WAITING, min(done, _last_speed(rows)))
        rows, done = np.vstack([rows[keep:], later]), max(0, done - keep)


def _last_speed(rows: Array) -> int:
    recent = np.abs(rows[:, _TIME] - rows[-1, _TIME]) < SPEED_LASTS
    return int(max(np.flatnonzero(recent & np.isfinite(rows[:, _SPEED])), default=len(rows)))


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
