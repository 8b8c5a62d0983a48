"""Put the rows of a log on an even time grid, for a solver's variable step or a scope's high rate.

A signal is taken as linear between its rows, and two rows with one time are a jump. Each new row is
the mean over one period around it. Its voltage is the mean over the interval before it, smoothed in
the same way. As all signals pass one linear filter, the machine's equations still hold for them,
and the pulses of a PWM are averaged and not aliased.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import ANGLE
from mrarl_ros.io.log import BLOCK_SIZE, Block

# A fixed step has intervals within this share of it from a whole number of steps, all but so many.
STEP_TOLERANCE, MAX_IRREGULAR_SHARE = 0.2, 0.1
# Nor does its median over so many rows vary by more than this share.
STRETCH_ROWS, MAX_DRIFT = 64, 0.1
MAX_JITTER = 2.0  # steps by which the stamps of a fixed-rate clock stay near a straight line


def has_variable_step(stamps: NDArray[np.int64]) -> bool:
    """Return whether these rows come from a solver's variable step, and not from a fixed rate."""
    times = np.unique(stamps - stamps[0])
    if len(times) < 1 / MAX_IRREGULAR_SHARE:
        return False
    steps = np.diff(times) / np.median(np.diff(times))
    irregular = np.abs(steps - np.rint(steps).clip(1)) > STEP_TOLERANCE
    stretches = np.array_split(steps, max(1, len(steps) // STRETCH_ROWS))
    drifts = np.ptp([np.median(stretch) for stretch in stretches]) > MAX_DRIFT
    line = np.linspace(0, times[-1], len(times))
    only_jitters = np.abs(times - line).max() < MAX_JITTER * line[1]
    return bool((drifts or irregular.mean() > MAX_IRREGULAR_SHARE) and not only_jitters)


def resampled(
    blocks: Iterable[Block], signals: Sequence[str], period: float, max_step: float
) -> Iterator[Block]:
    """Yield rows that are `period` s apart. A step longer than `max_step` s stays a gap."""
    kept: Block | None = None  # the rows that the next new row needs
    origin, due = 0, -math.inf  # a stamp, and the number of periods from it to the next new row
    for new in blocks:
        block = kept.followed_by(new) if kept else new
        if not len(block.stamps):
            continue
        origin = origin if kept else int(block.stamps[0])
        times = (block.stamps - origin) / 1e9 / period
        steps = np.diff(times)
        breaks = 1 + np.flatnonzero((steps < 0) | (steps * period > max_step))
        for run in np.split(np.arange(len(times)), breaks):
            known, values = times[run], block.signals[run]
            first = math.ceil(max(known[0] + 1.5, due if run[0] == 0 else -math.inf))
            due = max(first, math.floor(known[-1] - 0.5) + 1)
            for start in range(first, due, BLOCK_SIZE):
                numbers = np.arange(start, min(start + BLOCK_SIZE, due))
                stamps = origin + np.rint(numbers * period * 1e9).astype(np.int64)
                yield Block(stamps, _rows(known, values, signals, numbers))
        needed = int(np.searchsorted(known, due - 1.5)) - 1
        kept = block.part(slice(run[max(needed, 0)], None))


def _rows(times: Array, values: Array, signals: Sequence[str], numbers: Array) -> Array:
    """Return the new rows at these times. All times are in periods."""
    edges = np.r_[numbers[0] - 1.5, numbers[0] - 0.5, numbers + 0.5]
    start, stop = np.searchsorted(times, edges[[0, -1]])
    near = slice(max(start - 1, 0), stop + 1)
    times, values = times[near], values[near]
    integral, second_integral = _integrals(times, values, edges)
    is_voltage = [name[0] in "ud" for name in signals]
    rows = np.where(is_voltage, np.diff(second_integral, 2, axis=0), np.diff(integral, axis=0)[1:])
    if ANGLE in signals:
        at = signals.index(ANGLE)
        rows[:, at] = _angle(times, values[:, at], numbers)
    return rows


def _integrals(times: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    """Return the first and the second integral of the piecewise linear signals, at the edges."""
    steps, before, after = np.diff(times)[:, None], values[:-1], values[1:]
    zero = np.zeros((1, values.shape[1]))
    first = np.r_[zero, np.cumsum(steps * (before + after) / 2, axis=0)]
    second = np.r_[zero, np.cumsum(steps * (first[:-1] + steps * (2 * before + after) / 6), axis=0)]
    k = (np.searchsorted(times, edges, "right") - 1).clip(0, len(steps) - 1)
    past = (edges - times[k])[:, None]
    rise = (after[k] - before[k]) * past / np.maximum(steps[k], 1e-12)
    return (
        first[k] + past * (before[k] + rise / 2),
        second[k] + past * (first[k] + past * (before[k] / 2 + rise / 6)),
    )


def _angle(times: Array, angle: Array, numbers: Array) -> Array:
    """Interpolate the angle. It is NaN where it wraps, which `frame` fills in after unwrapping."""
    wraps = np.abs(np.diff(angle)) > np.ptp(angle) / 2
    k = (np.searchsorted(times, numbers, "right") - 1).clip(0, len(wraps) - 1)
    return np.where(wraps[k], np.nan, np.interp(numbers, times, angle))
