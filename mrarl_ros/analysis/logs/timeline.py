"""The time of a recording's states, and the gaps in it."""

from __future__ import annotations

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.io.log import Block

GAP = 1.5  # periods
LISTED = 10  # of the longest gaps


class Timeline:
    """Turns stamps into seconds from the first state, which never go back."""

    def __init__(self, origin: int, period: float) -> None:
        self._stamp, self._elapsed, self._period = origin, 0, period
        self._gaps = 0
        self._longest: list[tuple[float, float]] = []  # length and start

    def time_of(self, stamp: int) -> float:
        """Return the time of a recent stamp."""
        return max(0, self._elapsed + min(0, stamp - self._stamp)) / 1e9

    def add(self, block: Block) -> tuple[Array, Array]:
        """Return the times and signals of the states that have finite currents."""
        good = np.isfinite(block.signals[:, :N_STATES]).all(axis=1)
        stamps = block.stamps[good]
        steps = np.diff(stamps, prepend=self._stamp).clip(0)
        elapsed = self._elapsed + steps.cumsum()
        if len(stamps):
            self._stamp, self._elapsed = int(stamps[-1]), int(elapsed[-1])
        gaps = steps > GAP * self._period * 1e9
        self._gaps += int(gaps.sum())
        found = zip(steps[gaps] / 1e9, (elapsed - steps)[gaps] / 1e9, strict=True)
        self._longest = sorted([*self._longest, *found], reverse=True)[:LISTED]
        return elapsed / 1e9, block.signals[good]

    def notes(self) -> list[str]:
        """Return a sentence for each of the longest gaps, and one for all the others."""
        notes = [
            f"gap of {length:.4g} s at {start:.3f} s; nothing is learned across it"
            for length, start in sorted(self._longest, key=lambda gap: gap[1])
        ]
        if self._gaps > LISTED:
            notes.append(f"{self._gaps - LISTED} more gaps, none longer than these")
        return notes
