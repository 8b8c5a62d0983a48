"""A sensitivity analysis: which drawn quantity best explains the failures, or a result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.verify.ranges import Range
from mrarl_ros.analysis.verify.trial import Trial
from mrarl_ros.dfim.model import Array

SIGNIFICANCE_LEVEL = 0.05  # of naming a quantity by chance, Bonferroni-corrected for their number
FEWEST_TRIALS = 3  # the ranks of two always correlate fully


class DominantQuantity(NamedTuple):
    """The drawn quantity that correlates most with a bad result.

    Attributes:
        side: Where it is bad: "high", "low", or "far" from the middle of its range.
        correlation: Spearman's rank correlation, from 0 to 1.
        sure: Whether the correlation is statistically significant.
    """

    name: str
    side: str
    correlation: float
    sure: bool


class Split(NamedTuple):
    """The threshold on a quantity that best separates the failed runs from the rest.

    Attributes:
        edge: The threshold; for "far", the distance from the middle.
        beyond: The numbers of failed runs and of all runs on the bad side, the edge included.
        within: The same for the other side.
    """

    edge: float
    beyond: tuple[int, int]
    within: tuple[int, int]


def cause(
    trials: Sequence[Trial], ranges: Mapping[str, Range], badness: Sequence[float]
) -> DominantQuantity | None:
    """Return the quantity of the highest rank correlation with `badness`, if anything varies."""
    bad = _centred_ranks(np.array(badness, float))
    if len(trials) < FEWEST_TRIALS or not bad.any():
        return None
    found = [
        (float(ranks @ bad / np.linalg.norm(ranks) / np.linalg.norm(bad)), name, side)
        for name, side in _candidates(ranges)
        if (ranks := _centred_ranks(_towards_failure(trials, ranges, name, side))).any()
    ]
    if not found:
        return None
    correlation, name, side = max(found, key=lambda entry: entry[0])
    quantile = NormalDist().inv_cdf(1 - SIGNIFICANCE_LEVEL / len(found))
    critical = quantile / math.sqrt(len(trials) - 1)
    return DominantQuantity(name, side, correlation, correlation > critical)


def split(trials: Sequence[Trial], ranges: Mapping[str, Range], found: DominantQuantity) -> Split:
    """Return the threshold that maximises Youden's index: failures caught less false alarms."""
    oriented = _towards_failure(trials, ranges, found.name, found.side)
    failed = np.array([bool(trial.failures) for trial in trials])
    edges, place = np.unique(oriented, return_inverse=True)
    weights = np.where(failed, 1 / failed.sum(), -1 / (~failed).sum())
    edge = edges[np.bincount(place, weights)[::-1].cumsum()[::-1].argmax()]
    beyond, within = (
        (int(failed[s].sum()), int(s.sum())) for s in (oriented >= edge, oriented < edge)
    )
    return Split(float(-edge if found.side == "low" else edge), beyond, within)


def _candidates(ranges: Mapping[str, Range]) -> Iterator[tuple[str, str]]:
    for name, (low, high) in ranges.items():
        if low < high:
            yield from ((name, side) for side in ("high", "low", "far"))


def _towards_failure(
    trials: Sequence[Trial], ranges: Mapping[str, Range], name: str, side: str
) -> Array:
    """Return the values of a quantity, transformed so that they rise towards the bad side."""
    values = np.array([trial.drawn[name] for trial in trials])
    if side == "far":
        return np.asarray(np.abs(values - sum(ranges[name]) / 2))
    return values if side == "high" else -values


def _centred_ranks(values: Array) -> Array:
    """Return the ranks less their mean. Equal values share one."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[place] - len(values) / 2, float)
