"""Pair the controller's estimates with the simulator's true values by their stamps."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.sim.simulation import Rows

Stamped = tuple[int, Sequence[float] | Array]

MAX_UNPAIRED_ROWS = 2000  # unpaired rows that are kept: 40 s of reports, for a topic that lags
FIRST_WALL_CLOCK_STAMP = (
    10**17
)  # ns, or 1973. Later stamps are wall-clock time, and earlier ones simulated time.

_LOW, _HIGH = (
    [at for at, (_, name) in enumerate(ESTIMATE.columns) if name.endswith(end)]
    for end in ("_low", "_high")
)


class Clock:
    """Converts stamps to seconds since the start of the run. A backward stamp adds no time."""

    def __init__(self, origin: int | None = None) -> None:
        self._last = origin
        self._elapsed = 0

    def __call__(self, stamp: int) -> float:
        """Return the time, in s, of the next stamp."""
        if self._last is None:
            self._last = stamp if stamp > FIRST_WALL_CLOCK_STAMP else 0
        self._elapsed += max(0, stamp - self._last)
        self._last = stamp
        return self._elapsed / 1e9


class Pairing:
    """Holds rows of `records.ESTIMATE` until the true values with the same stamp arrive."""

    def __init__(self, clock: Clock) -> None:
        self.estimates: deque[Stamped] = deque(maxlen=MAX_UNPAIRED_ROWS)
        self._truths: dict[int, Sequence[float]] = {}
        self._clock = clock

    def add_truth(self, stamp: int, row: Sequence[float]) -> None:
        """Store a row of `records.TRUTH`."""
        self._truths[stamp] = row
        if len(self._truths) > MAX_UNPAIRED_ROWS:
            del self._truths[next(iter(self._truths))]

    def take(self, *, with_truth: bool) -> tuple[list[int], Rows] | None:
        """Remove and return the stamps and rows that are paired, or all if not `with_truth`.

        After a stall, or for a new subscriber, the controller publishes an extra row that may have
        no true values or repeat a stamp. Such a row is dropped, and its minima and maxima are
        merged into the next row.
        """
        ready = [
            i for i, (s, _) in enumerate(self.estimates) if s in self._truths or not with_truth
        ]
        if not ready:
            return None
        sent, rows = zip(*(self.estimates.popleft() for _ in range(ready[-1] + 1)), strict=True)
        kept, truths = [], []
        for i in ready:
            repeated = i + 1 < len(sent) and sent[i + 1] == sent[i]
            if not repeated and (sent[i] in self._truths or not with_truth):
                kept.append(i)
                truths.append(self._truths.pop(sent[i], None))
        stamps = [sent[i] for i in kept]
        return stamps, Rows(
            np.array([self._clock(stamp) for stamp in stamps]),
            _with_all_extremes(np.array(rows[: kept[-1] + 1]), kept),
            np.array(truths) if with_truth else None,
        )


def _with_all_extremes(rows: Array, kept: list[int]) -> Array:
    """Return the kept estimates, each with the minima and maxima since the previous kept one."""
    merged, starts = rows[kept], [0, *(i + 1 for i in kept[:-1])]
    merged[:, _LOW] = np.fmin.reduceat(rows[:, _LOW], starts)
    merged[:, _HIGH] = np.fmax.reduceat(rows[:, _HIGH], starts)
    return merged
