"""Time histories and statistics of a run, in memory that does not grow with its length."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.dfim.model import Array

BINS = 1024  # of a trace: about one for each pixel across a plot
FINE_BINS = 16 * BINS  # for signals with fast transients: every sample of 32 s at 500 Hz
INITIAL_BIN_WIDTH = 1e-3  # s, one sample at 1 kHz
TIME_TOLERANCE = 1e-9  # s, so that rounding does not move a sample across the edge of an interval


class Trace:
    """The minimum and maximum of some signals in each time bin, so that peaks are preserved.

    When the run outlasts the bins, adjacent bins are merged and the bin width doubles.
    """

    def __init__(self, signals: int, bins: int = BINS) -> None:
        self.bins, self._width = bins, INITIAL_BIN_WIDTH
        self._table = np.full((bins, 2, 1 + signals), np.nan)  # low and high; column 0 is time

    def add(self, times: Array, low: Array, high: Array | None = None) -> None:
        """Add rows at rising times from zero. NaN stands for a missing value."""
        shifted = times + TIME_TOLERANCE
        while shifted[-1] >= self.bins * self._width:
            self._width *= 2
            even, odd = self._table[0::2], self._table[1::2]
            merged = np.stack([np.fmin(even, odd)[:, 0], np.fmax(even, odd)[:, 1]], axis=1)
            self._table = np.concatenate([merged, np.full_like(merged, np.nan)])
        bins, starts = np.unique((shifted / self._width).astype(int), return_index=True)
        for side, extreme, values in (
            (0, np.fmin, low),
            (1, np.fmax, low if high is None else high),
        ):
            new = extreme.reduceat(np.column_stack([times, values]), starts)
            self._table[bins, side] = extreme(self._table[bins, side], new)

    def envelope(self) -> tuple[Array, Array, Array]:
        """Return the middle time, and the low and high rows, of every bin that has data."""
        used = self._table[~np.isnan(self._table[:, 0, 0])]
        return used[:, :, 0].mean(axis=1), used[:, 0, 1:], used[:, 1, 1:]


class Traces(dict[str, Trace]):
    """Traces by name. Each is created when its first rows are added."""

    def add(
        self, name: str, times: Array, low: Array, high: Array | None = None, bins: int = BINS
    ) -> None:
        """Add rows to the trace of this name."""
        if len(times):
            if name not in self:
                self[name] = Trace(low[0].size, bins)
            self[name].add(times, low, high)


class Tally:
    """The streaming median and maximum of positive numbers.

    The median comes from a logarithmic histogram from 1e-16 to 1e8, and is accurate to 0.3 %.
    """

    _PER_DECADE, _LOWEST, _DECADES = 400, -16, 24

    def __init__(self) -> None:
        self.worst: float | None = None
        self._counts = np.zeros(self._PER_DECADE * self._DECADES + 1, dtype=np.int64)

    def add(self, values: Array) -> None:
        """Add the finite ones among these values to the histogram."""
        values = values[np.isfinite(values)]
        if len(values):
            self.worst = max(self.worst or 0.0, float(values.max()))
            decades = np.clip(np.log10(values + 1e-300) - self._LOWEST, 0, self._DECADES)
            np.add.at(self._counts, np.rint(decades * self._PER_DECADE).astype(int), 1)

    @property
    def median(self) -> float | None:
        """The median, or None if nothing was counted."""
        if self.worst is None:
            return None
        middle = int(np.searchsorted(self._counts.cumsum(), self._counts.sum() / 2))
        return min(self.worst, math.pow(10, middle / self._PER_DECADE + self._LOWEST))
