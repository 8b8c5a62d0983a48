"""Which of the drawn quantities drives the failures, or a figure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.verify.ranges import Range
from mrarl_ros.analysis.verify.trial import Trial
from mrarl_ros.dfim.model import Array

CHANCE = 0.05  # that a cause is named where there is none, over all the quantities


class Cause(NamedTuple):
    """A quantity that goes with a bad result.

    Attributes:
        side: Where it is bad: "high", "low", or "far" from the middle of its range.
        correlation: Of the ranks, from 0 to 1.
        sure: Chance is unlikely to explain it.
    """

    name: str
    side: str
    correlation: float
    sure: bool


class Split(NamedTuple):
    """The value of a cause that best parts the failures from the rest.

    Attributes:
        edge: The value; for "far", the distance from the middle.
        beyond: The failed runs and all runs on the bad side, the edge included.
        within: The same for the other side.
    """

    edge: float
    beyond: tuple[int, int]
    within: tuple[int, int]


def cause(
    trials: Sequence[Trial], ranges: Mapping[str, Range], badness: Sequence[float]
) -> Cause | None:
    """Return the quantity whose ranks best follow those of `badness`, if anything varies."""
    bad = _ranks(np.array(badness, float))
    if len(trials) < 3 or not bad.any():
        return None
    found = [
        (float(ranks @ bad / np.linalg.norm(ranks) / np.linalg.norm(bad)), name, side)
        for name, side in _candidates(ranges)
        if (ranks := _ranks(_leaning(trials, ranges, name, side))).any()
    ]
    if not found:
        return None
    correlation, name, side = max(found, key=lambda entry: entry[0])
    needed = NormalDist().inv_cdf(1 - CHANCE / len(found)) / math.sqrt(len(trials) - 1)
    return Cause(name, side, correlation, correlation > needed)


def split(trials: Sequence[Trial], ranges: Mapping[str, Range], found: Cause) -> Split:
    """Return the edge at which the share of the failures most exceeds that of the other runs."""
    leaning = _leaning(trials, ranges, found.name, found.side)
    failed = np.array([bool(trial.failures) for trial in trials])
    edges, place = np.unique(leaning, return_inverse=True)
    weights = np.where(failed, 1 / failed.sum(), -1 / (~failed).sum())
    edge = edges[np.bincount(place, weights)[::-1].cumsum()[::-1].argmax()]
    beyond, within = (
        (int(failed[s].sum()), int(s.sum())) for s in (leaning >= edge, leaning < edge)
    )
    return Split(float(-edge if found.side == "low" else edge), beyond, within)


def _candidates(ranges: Mapping[str, Range]) -> Iterator[tuple[str, str]]:
    for name, (low, high) in ranges.items():
        if low < high:
            yield from ((name, side) for side in ("high", "low", "far"))


def _leaning(trials: Sequence[Trial], ranges: Mapping[str, Range], name: str, side: str) -> Array:
    """Return a quantity in such a form that more of it is worse."""
    values = np.array([trial.drawn[name] for trial in trials])
    if side == "far":
        return np.asarray(np.abs(values - sum(ranges[name]) / 2))
    return values if side == "high" else -values


def _ranks(values: Array) -> Array:
    """Return the ranks less their mean. Equal values share one."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[place] - len(values) / 2, float)
