"""Bring estimates and truths together by their stamps, and put them on one clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.sim.simulation import Rows

Stamped = tuple[int, Sequence[float] | Array]

BACKLOG = 2000  # rows that may wait for their partner
EPOCH = 10**17  # ns; later stamps tell the time of day, earlier ones simulated time

_LOW, _HIGH = (
    [at for at, (_, name) in enumerate(ESTIMATE.columns) if name.endswith(end)]
    for end in ("_low", "_high")
)


class Clock:
    """Turns stamps into seconds of the run, which never go back."""

    def __init__(self, origin: int | None = None) -> None:
        self._last = origin
        self._elapsed = 0

    def __call__(self, stamp: int) -> float:
        """Return the time of the next stamp."""
        if self._last is None:
            self._last = stamp if stamp > EPOCH else 0
        self._elapsed += max(0, stamp - self._last)
        self._last = stamp
        return self._elapsed / 1e9


class Pairing:
    """Holds rows of `records.ESTIMATE` until the truth with the same stamp has come."""

    def __init__(self, clock: Clock) -> None:
        self.estimates: deque[Stamped] = deque(maxlen=BACKLOG)
        self._truths: dict[int, Sequence[float]] = {}
        self._clock = clock

    def add_truth(self, stamp: int, row: Sequence[float]) -> None:
        """Take a row of `records.TRUTH`."""
        self._truths[stamp] = row
        if len(self._truths) > BACKLOG:
            del self._truths[next(iter(self._truths))]

    def take(self, *, with_truth: bool) -> tuple[list[int], Rows] | None:
        """Return the stamps and rows that are complete.

        A stall or a late listener makes the controller send a row out of turn. An estimate that has
        no truth, or is repeated, leaves only its extremes, to the next.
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
    """Return the kept estimates, each with the extremes since the one that was kept before."""
    merged, starts = rows[kept], [0, *(i + 1 for i in kept[:-1])]
    merged[:, _LOW] = np.fmin.reduceat(rows[:, _LOW], starts)
    merged[:, _HIGH] = np.fmax.reduceat(rows[:, _HIGH], starts)
    return merged
