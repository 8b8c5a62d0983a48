"""The time axis of a log's measurements, and the gaps in it."""

from __future__ import annotations

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.io.log import Block

GAP_PERIODS = 1.5  # a longer interval lacks at least one measurement
MAX_LISTED_GAPS = 10  # the longest ones get a note each, and the rest are counted


class Timeline:
    """Converts stamps to seconds since the first measurement. A backward stamp adds no time."""

    def __init__(self, origin: int, period: float) -> None:
        self._stamp, self._elapsed, self._period = origin, 0, period
        self._gaps, self._has_begun = 0, False
        self._longest: list[tuple[float, float]] = []  # length and start, in s

    def time_of(self, stamp: int) -> float:
        """Return the time, in s, of a stamp in the latest block."""
        return max(0, self._elapsed + min(0, stamp - self._stamp)) / 1e9

    def add(self, block: Block) -> tuple[Array, Array]:
        """Return the times and signals of the measurements whose currents are finite."""
        valid = np.isfinite(block.currents).all(axis=1)
        stamps = block.stamps[valid]
        steps = np.diff(stamps, prepend=self._stamp).clip(0)
        elapsed = self._elapsed + steps.cumsum()
        gaps = steps > GAP_PERIODS * self._period * 1e9
        if len(stamps):
            gaps[0] &= self._has_begun  # rows that were left out at the start are no gap
            self._stamp, self._elapsed, self._has_begun = int(stamps[-1]), int(elapsed[-1]), True
        self._gaps += int(gaps.sum())
        found = zip(steps[gaps] / 1e9, (elapsed - steps)[gaps] / 1e9, strict=True)
        self._longest = sorted([*self._longest, *found], reverse=True)[:MAX_LISTED_GAPS]
        return elapsed / 1e9, block.signals[valid]

    def notes(self) -> list[str]:
        """Return a sentence for each of the longest gaps, and one for all the others."""
        notes = [
            f"gap of {length:.4g} s at {start:.3f} s; nothing is learned across it"
            for length, start in sorted(self._longest, key=lambda gap: gap[1])
        ]
        if self._gaps > MAX_LISTED_GAPS:
            notes.append(f"{self._gaps - MAX_LISTED_GAPS} more gaps, none longer than these")
        return notes
