"""Join signals that were logged at different times.

PlotJuggler gives each topic rows of its own, and some loggers write a signal only when it changes.
A row is a time and then the signals, with NaN for a signal that was not written at that time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import DC_VOLTAGE
from mrarl_ros.dfim.signals import SPEED
from mrarl_ros.io.terminals import FLAGS

SLOW_SIGNALS = (SPEED, DC_VOLTAGE, *FLAGS)  # may be logged seldom, and always keep their last value
MIN_FILLED_SHARE = 0.9  # of another signal's rows; a signal in fewer is logged at other times
MAX_CARRIED_VALUES = 100_000  # of a signal that are kept for the next block, to bound the memory
MAX_UNCHANGED_PERIODS = 100  # a longer time with no new current is a gap in the log


def is_sparse(rows: Array) -> bool:
    """Return whether a logged signal is often absent from the rows of the first current."""
    filled = np.isfinite(rows[np.isfinite(rows[:, 1])])
    counts = np.isfinite(rows[:, 1:]).sum(axis=0)
    least = MIN_FILLED_SHARE * max(len(filled), *counts)
    return bool((filled[:, 1:].sum(axis=0) < least)[counts > 0].any())


def seldom_logged(rows: Array, signals: Sequence[str]) -> list[str]:
    """Return the currents, voltages and angle that have far fewer values than another of them."""
    counts = dict(zip(signals, np.isfinite(rows[:, 1:]).sum(axis=0), strict=True))
    fast = {name: count for name, count in counts.items() if count and name not in SLOW_SIGNALS}
    return [name for name, count in fast.items() if count < MIN_FILLED_SHARE * max(fast.values())]


def join(blocks: Iterator[Array], signals: Sequence[str], *, hold: bool) -> Iterator[Array]:
    """Yield a row for each sample of the currents, with the nearest value of every other signal.

    If none is within half a period, a signal is NaN; or with `hold`, it keeps its last value.
    """
    rows = next(blocks)
    currents = [at for at, name in enumerate(signals) if name.startswith("i")]
    counts = np.isfinite(rows[:, 1:]).sum(axis=0)
    leading = max(currents, key=lambda at: counts[at])
    skips = hold and any(0 < counts[at] < counts[leading] - 1 for at in currents)
    series = [np.empty((0, 2))] * len(signals)  # times and values of each signal
    period, done = math.nan, -math.inf
    while True:
        series = [
            np.r_[known, rows[np.isfinite(rows[:, at])][:, [0, at]]]
            for at, known in enumerate(series, start=1)
        ]
        times = series[leading][:, 0]
        if math.isnan(period):
            period = float(np.median(steps)) if len(steps := np.diff(np.unique(times))) else 0.0
        later = next(blocks, None)
        times = _with_skipped(times, period) if skips and period else times
        end = math.inf if later is None else rows[-1, 0] - period if len(rows) else done
        times = times[(times > done) & (times < end)]
        yield np.column_stack(
            [times]
            + [
                _at(known, times, period / 2, hold=hold or name in SLOW_SIGNALS)
                for name, known in zip(signals, series, strict=True)
            ]
        )
        if later is None:
            return
        rows, done = later, times[-1] if len(times) else done
        series = [_since(known, done)[-MAX_CARRIED_VALUES:] for known in series]


def _since(known: Array, time: float) -> Array:
    """Return a signal's values from the last one that is no later than this time."""
    return known[max(0, int(np.searchsorted(known[:, 0], time, "right")) - 1) :]


def _with_skipped(times: Array, period: float) -> Array:
    """Add the sampling instants at which a current was not written, as it had not changed."""
    counts = np.rint(np.diff(times) / period).astype(int)
    counts[(counts < 1) | (counts > MAX_UNCHANGED_PERIODS)] = 1
    numbers = np.r_[0, counts.cumsum()]
    return np.interp(np.arange(numbers[-1] + 1), numbers, times) if len(times) else times


def _at(known: Array, times: Array, within: float, *, hold: bool) -> Array:
    """Return a signal at these times."""
    logged, values = np.r_[-np.inf, known[:, 0], np.inf], np.r_[np.nan, known[:, 1], np.nan]
    before = (np.searchsorted(logged, times, "right") - 1).clip(0, len(known))
    age, wait = times - logged[before], logged[before + 1] - times
    earlier = np.where(hold | (age <= within), values[before], np.nan)
    return np.where((wait < age) & (wait <= within), values[before + 1], earlier)
