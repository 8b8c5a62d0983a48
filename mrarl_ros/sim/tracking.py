"""How a signal follows its setpoint: the error between steps, and the answer to each step.

A step is a jump of the setpoint that is held for `TRANSIENT` on both sides. Ramps and setpoints
that never rest have none, so all of their error counts as settled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array

TRANSIENT = 0.05  # s after a step that count as its error, and not as settled
WATCHED = 0.25  # s after a step in which it may still reach its setpoint
SMALLEST = 0.02  # step, as a share of the largest setpoint so far
HELD = 0.1  # share of a step within which the setpoint must stay, before and after
LISTED = 100  # steps; later ones still count in the errors
_EARLY = 1e-9  # s, so that a sample on the edge of a window falls on the same side every time


class Course(NamedTuple):
    """A signal and its setpoint at rising times. NaN in either leaves that time out.

    A report stands for the samples since the one before: `low` and `high` are their extremes, and
    `square` the mean square of their error.
    """

    times: Array
    actual: Array
    asked: Array
    low: Array
    high: Array
    square: Array

    @classmethod
    def of_samples(cls, times: Array, actual: Array, asked: Array) -> Course:
        """Return the course of single samples."""
        return cls(times, actual, asked, actual, actual, (actual - asked) ** 2)

    def part(self, which: slice | NDArray[np.bool_]) -> Course:
        """Return some of the times."""
        return Course(*(column[which] for column in self))


@dataclass(frozen=True)
class Step:
    """A step of the setpoint, and the answer to it.

    Attributes:
        time: Of the first sample with the new setpoint.
        before: The setpoint before it.
        after: The new setpoint.
        rise_time: From 10 to 90 % of the step; None if 90 % was not reached in `WATCHED`.
        overshoot: The most beyond the new setpoint, ripple included, as a share of the step.
        delays: The times of `shares`, from the step.
        shares: The signal: 0 at the old setpoint, and 1 at the new.
    """

    time: float
    before: float
    after: float
    rise_time: float | None
    overshoot: float
    delays: Array = field(repr=False, compare=False)
    shares: Array = field(repr=False, compare=False)


@dataclass(frozen=True)
class Score:
    """What a stretch of a run adds up to."""

    settled: Array = field(default_factory=lambda: np.zeros(5))  # 1, e, e², r², r·y, summed
    stepping: Array = field(default_factory=lambda: np.zeros(2))  # 1 and e², summed
    largest: float = 0.0  # size of the setpoint
    steps: tuple[Step, ...] = ()
    step_count: int = 0

    @property
    def error(self) -> float | None:
        """The rms error outside the steps."""
        return math.sqrt(self.settled[2] / self.settled[0]) if self.settled[0] else None

    @property
    def mean_error(self) -> float | None:
        """The mean of signal minus setpoint, outside the steps."""
        return float(self.settled[1] / self.settled[0]) if self.settled[0] else None

    @property
    def delivered(self) -> float | None:
        """The factor on the setpoint that best fits the signal, outside the steps."""
        return float(self.settled[4] / self.settled[3]) if self.settled[3] else None

    @property
    def step_error(self) -> float | None:
        """The rms error within `TRANSIENT` of the steps."""
        return math.sqrt(self.stepping[1] / self.stepping[0]) if self.stepping[0] else None


class Tracking:
    """Scores a course that comes in pieces, in memory that does not grow.

    Attributes:
        since: Errors count from this time on. A setpoint that is not zero brings it forward.
    """

    def __init__(self, *, coarse: bool = False) -> None:
        """Start empty. A `coarse` course has reports for samples: its rise times are bounds."""
        self.since = math.inf
        self._coarse, self._score = coarse, Score()
        self._held = Course(*np.empty((len(Course._fields), 0)))
        self._scored = -math.inf  # the time up to which `_score` goes

    def add(self, course: Course) -> None:
        """Take the next piece."""
        times = np.concatenate([self._held.times, course.times])
        rising = np.diff(times, prepend=-np.inf) > 0
        held = Course(*map(np.concatenate, zip(self._held, course, strict=True))).part(rising)
        if not len(held.times):
            return
        if len(loaded := held.times[np.abs(held.asked) > 0]):
            self.since = min(self.since, float(loaded[0]))
        until = max(self._scored, float(held.times[-1]) - WATCHED)
        self._score, self._scored = self._with(held, until), until
        context = int(np.searchsorted(held.times, until - 2 * TRANSIENT))
        self._held = held.part(slice(max(0, context - 2), None))

    def score(self) -> Score:
        """Return the score of all that came so far."""
        return self._with(self._held, math.inf)

    def _with(self, course: Course, until: float) -> Score:
        """Return the score, with what lies between the time last scored and this one."""
        score, times, asked = self._score, course.times, course.asked
        new = (times > self._scored) & (times <= until)
        largest = np.fmax.accumulate(np.fmax(np.abs(asked), score.largest))
        stepping, steps = np.zeros(len(times), bool), []
        for k in _steps(course, largest):
            stepping[k : np.searchsorted(times, times[k] + TRANSIENT - _EARLY)] = True
            if new[k]:
                steps.append(k)

        counted = new & (times >= self.since) & np.isfinite(course.square)
        calm = course.part(counted & ~stepping)
        rough = course.square[counted & stepping]
        sums = (calm.actual - calm.asked, calm.square, calm.asked**2, calm.asked * calm.actual)
        listed = (_answer(course, k, self._coarse) for k in steps[: LISTED - len(score.steps)])
        return replace(
            score,
            settled=score.settled + np.array([len(calm.times), *map(np.sum, sums)]),
            stepping=score.stepping + np.array([len(rough), rough.sum()]),
            largest=float(largest[new].max(initial=score.largest)),
            steps=(*score.steps, *listed),
            step_count=score.step_count + len(steps),
        )


def _steps(course: Course, largest: Array) -> list[int]:
    """Return the index of the first sample of each step."""
    times, asked = course.times, course.asked
    jumps = np.abs(np.diff(asked, prepend=asked[:1]))
    beside = np.fmax(np.append(jumps[1:], 0.0), np.append(0.0, jumps[:-1]))[: len(jumps)]
    found = []
    for k in np.flatnonzero((jumps > SMALLEST * largest) & (beside <= HELD * jumps)):
        start, end = np.searchsorted(times, times[k] + np.array([-1, 1]) * (TRANSIENT - _EARLY))
        moves = np.append(asked[start:k] - asked[k - 1], asked[k:end] - asked[k])
        if not (np.abs(moves) > HELD * jumps[k]).any() and np.isfinite(course.actual[k]):
            found.append(int(k))
    return found


def _answer(course: Course, k: int, coarse: bool) -> Step:
    """Measure the step at sample k, for as long as its setpoint stays."""
    time, before, after = course.times[k], course.asked[k - 1], course.asked[k]
    size = after - before
    stays = np.abs(course.asked[k:] - after) <= HELD * abs(size)
    stays &= np.isfinite(course.actual[k:]) & (course.times[k:] < time + WATCHED - _EARLY)
    answer = course.part(slice(k - 1, k + int(np.append(stays, False).argmin())))
    delays, shares = answer.times - time, (answer.actual - before) / size
    shares[0] = np.nan_to_num(shares[0])

    rise_time, watched = None, TRANSIENT
    if len(reached := 1 + np.flatnonzero(shares[1:] >= 0.9)):
        top = int(reached[0])
        foot = int(np.flatnonzero(shares[:top] < 0.1).max(initial=0))
        watched += delays[top]
        if coarse:
            rise_time = float(delays[top] - delays[foot])
        else:
            rise_time = _crossing(delays, shares, top - 1, 0.9) - _crossing(
                delays, shares, foot, 0.1
            )
    furthest = (answer.high if size > 0 else answer.low)[1:][delays[1:] <= watched]
    overshoot = float(np.fmax.reduce((furthest - after) / size, initial=0.0))
    return Step(float(time), float(before), float(after), rise_time, overshoot, delays, shares)


def _crossing(delays: Array, shares: Array, k: int, level: float) -> float:
    """Return when the line from sample k to the next is at this level, or above it already."""
    if shares[k] >= level:
        return float(delays[k])
    return float(np.interp(level, shares[k : k + 2], delays[k : k + 2]))
