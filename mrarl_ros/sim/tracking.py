"""Setpoint tracking: the settled error between steps, and the response to each step.

A step is a jump of the setpoint that is held for `TRANSIENT` on both sides. A ramp or another
continuously changing setpoint has no steps, so all of its error counts as settled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array

TRANSIENT = 0.05  # s after a step that count as its error, and not as settled
RESPONSE_WINDOW = 0.25  # s after a step in which its rise time is measured
MIN_STEP = 0.02  # share of the largest setpoint so far; a smaller jump is lost in the ripple
SETPOINT_BAND = 0.1  # share of a step within which the setpoint must stay, before and after
MAX_LISTED_STEPS = 100  # to bound the memory; later steps still count in the errors
_ROUNDING = 1e-9  # s, so that rounding cannot move a sample across the edge of a window
RISE_START, RISE_END = 0.1, 0.9  # shares of a step, by the usual definition of the rise time


class TrackedSignal(NamedTuple):
    """A signal and its setpoint at rising times. NaN in either leaves that time out.

    An entry may summarise all samples since the previous entry: `low` and `high` are then their
    extremes, and `square` is their mean square error.
    """

    times: Array
    actual: Array
    setpoint: Array
    low: Array
    high: Array
    square: Array

    @classmethod
    def of_samples(cls, times: Array, actual: Array, setpoint: Array) -> TrackedSignal:
        """Return a series in which each entry is one sample."""
        return cls(times, actual, setpoint, actual, actual, (actual - setpoint) ** 2)

    def part(self, which: slice | NDArray[np.bool_]) -> TrackedSignal:
        """Return the selected entries."""
        return TrackedSignal(*(column[which] for column in self))


@dataclass(frozen=True)
class StepResponse:
    """A step of the setpoint, and the response to it.

    Attributes:
        time: Of the first sample with the new setpoint.
        before: The setpoint before it.
        after: The new setpoint.
        rise_time: From 10 to 90 % of the step; None if 90 % was not reached in `RESPONSE_WINDOW`.
        overshoot: The peak beyond the new setpoint, ripple included, as a share of the step.
        delays: The times of `shares`, from the step.
        shares: The normalised response: 0 at the old setpoint, and 1 at the new.
    """

    time: float
    before: float
    after: float
    rise_time: float | None
    overshoot: float
    delays: Array = field(repr=False, compare=False)
    shares: Array = field(repr=False, compare=False)


@dataclass(frozen=True)
class TrackingScore:
    """The sums that give the tracking errors. y is the signal, r its setpoint, e = y - r."""

    settled_count: int = 0  # entries outside the transients, over which the next four are summed
    sum_e: float = 0.0
    sum_ee: float = 0.0
    sum_rr: float = 0.0
    sum_ry: float = 0.0
    transient_count: int = 0
    transient_sum_ee: float = 0.0
    largest: float = 0.0  # the largest |r|
    steps: tuple[StepResponse, ...] = ()
    step_count: int = 0

    @property
    def error(self) -> float | None:
        """The rms error outside the steps."""
        return math.sqrt(self.sum_ee / self.settled_count) if self.settled_count else None

    @property
    def mean_error(self) -> float | None:
        """The mean of signal minus setpoint, outside the steps."""
        return self.sum_e / self.settled_count if self.settled_count else None

    @property
    def delivered(self) -> float | None:
        """The least-squares gain from the setpoint to the signal, outside the steps."""
        return self.sum_ry / self.sum_rr if self.sum_rr else None

    @property
    def step_error(self) -> float | None:
        """The rms error within `TRANSIENT` of the steps."""
        count = self.transient_count
        return math.sqrt(self.transient_sum_ee / count) if count else None


class Tracking:
    """Scores a signal that arrives in blocks, in bounded memory.

    Attributes:
        since: Errors count from this time on. The first non-zero setpoint sets it, at the latest.
    """

    def __init__(self, *, coarse: bool = False) -> None:
        """Start empty. A `coarse` signal has one entry per report, so its rise times are bounds."""
        self.since = math.inf
        self._coarse, self._score = coarse, TrackingScore()
        self._recent = TrackedSignal(*np.empty((len(TrackedSignal._fields), 0)))
        self._scored_until = -math.inf  # the time up to which `_score` goes

    def add(self, signal: TrackedSignal) -> None:
        """Add the next block."""
        times = np.concatenate([self._recent.times, signal.times])
        rising = np.diff(times, prepend=-np.inf) > 0
        recent = TrackedSignal(*map(np.concatenate, zip(self._recent, signal, strict=True))).part(
            rising
        )
        if not len(recent.times):
            return
        if len(loaded := recent.times[np.abs(recent.setpoint) > 0]):
            self.since = min(self.since, float(loaded[0]))
        until = max(self._scored_until, float(recent.times[-1]) - RESPONSE_WINDOW)
        self._score, self._scored_until = self._score_until(recent, until), until
        context = int(np.searchsorted(recent.times, until - 2 * TRANSIENT))
        self._recent = recent.part(slice(max(0, context - 2), None))

    def score(self) -> TrackingScore:
        """Return the score of all blocks so far."""
        return self._score_until(self._recent, math.inf)

    def _score_until(self, signal: TrackedSignal, until: float) -> TrackingScore:
        """Return the stored score, extended by the entries up to the time `until`."""
        score, times, setpoint = self._score, signal.times, signal.setpoint
        new = (times > self._scored_until) & (times <= until)
        largest = np.fmax.accumulate(np.fmax(np.abs(setpoint), score.largest))
        in_transient, steps = np.zeros(len(times), bool), []
        for k in _find_steps(signal, largest):
            in_transient[k : np.searchsorted(times, times[k] + TRANSIENT - _ROUNDING)] = True
            if new[k]:
                steps.append(k)

        counted = new & (times >= self.since) & np.isfinite(signal.square)
        settled = signal.part(counted & ~in_transient)
        transient_squares = signal.square[counted & in_transient]
        room = MAX_LISTED_STEPS - len(score.steps)
        listed = (_step_response(signal, k, self._coarse) for k in steps[:room])
        return TrackingScore(
            settled_count=score.settled_count + len(settled.times),
            sum_e=score.sum_e + float(np.sum(settled.actual - settled.setpoint)),
            sum_ee=score.sum_ee + float(np.sum(settled.square)),
            sum_rr=score.sum_rr + float(np.sum(settled.setpoint**2)),
            sum_ry=score.sum_ry + float(np.sum(settled.setpoint * settled.actual)),
            transient_count=score.transient_count + len(transient_squares),
            transient_sum_ee=score.transient_sum_ee + float(transient_squares.sum()),
            largest=float(largest[new].max(initial=score.largest)),
            steps=(*score.steps, *listed),
            step_count=score.step_count + len(steps),
        )


def _find_steps(signal: TrackedSignal, largest: Array) -> list[int]:
    """Return the index of the first sample of each step."""
    times, setpoint = signal.times, signal.setpoint
    jumps = np.abs(np.diff(setpoint, prepend=setpoint[:1]))
    adjacent = np.fmax(np.append(jumps[1:], 0.0), np.append(0.0, jumps[:-1]))[: len(jumps)]
    found = []
    for k in np.flatnonzero((jumps > MIN_STEP * largest) & (adjacent <= SETPOINT_BAND * jumps)):
        start, end = np.searchsorted(times, times[k] + np.array([-1, 1]) * (TRANSIENT - _ROUNDING))
        moves = np.append(setpoint[start:k] - setpoint[k - 1], setpoint[k:end] - setpoint[k])
        if not (np.abs(moves) > SETPOINT_BAND * jumps[k]).any() and np.isfinite(signal.actual[k]):
            found.append(int(k))
    return found


def _step_response(signal: TrackedSignal, k: int, coarse: bool) -> StepResponse:
    """Measure the step at sample k, for as long as its setpoint is held."""
    time, before, after = signal.times[k], signal.setpoint[k - 1], signal.setpoint[k]
    size = after - before
    stays = np.abs(signal.setpoint[k:] - after) <= SETPOINT_BAND * abs(size)
    stays &= np.isfinite(signal.actual[k:]) & (
        signal.times[k:] < time + RESPONSE_WINDOW - _ROUNDING
    )
    response = signal.part(slice(k - 1, k + int(np.append(stays, False).argmin())))
    delays, shares = response.times - time, (response.actual - before) / size
    shares[0] = np.nan_to_num(shares[0])

    rise_time, overshoot_window = None, TRANSIENT
    if len(reached := 1 + np.flatnonzero(shares[1:] >= RISE_END)):
        first_high = int(reached[0])
        last_low = int(np.flatnonzero(shares[:first_high] < RISE_START).max(initial=0))
        overshoot_window += delays[first_high]
        if coarse:
            rise_time = float(delays[first_high] - delays[last_low])
        else:
            end = _crossing(delays, shares, first_high - 1, RISE_END)
            rise_time = end - _crossing(delays, shares, last_low, RISE_START)
    furthest = (response.high if size > 0 else response.low)[1:][delays[1:] <= overshoot_window]
    overshoot = float(np.fmax.reduce((furthest - after) / size, initial=0.0))
    return StepResponse(
        float(time), float(before), float(after), rise_time, overshoot, delays, shares
    )


def _crossing(delays: Array, shares: Array, k: int, level: float) -> float:
    """Return the time at which the response reaches a level, interpolated after sample k."""
    if shares[k] >= level:
        return float(delays[k])
    return float(np.interp(level, shares[k : k + 2], delays[k : k + 2]))
