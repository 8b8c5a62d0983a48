"""What a plot is made of, whoever draws it: curves, and the panels that hold them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.history import Trace
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import REPORT_PERIOD

BLUE, ORANGE, GREEN, PURPLE, RED = "#1f66c1", "#dd7a12", "#14906b", "#8a55c4", "#c4372f"
INK, GREY = "#1d2733", "#667385"
TIME = "time (s)"
GAP = 2.5  # usual steps of time, beyond which two points are not joined
TRIM = 0.1  # share of a faint band's values, at either end, that may lie beyond the axis
LARGEST = 1e30  # value that is drawn; a page carries single precision


@dataclass(frozen=True)
class Curve:
    """The envelope of one signal. NaN breaks it.

    A dashed curve is a truth or a setpoint, a faint one a band of uncertainty, and a dotted one
    marks its samples.
    """

    label: str
    colour: str
    times: Array
    low: Array
    high: Array
    dashed: bool = False
    faint: bool = False
    dotted: bool = False


class Twin(NamedTuple):
    """A second scale, at the right of a panel."""

    unit: str
    factor: float


@dataclass(frozen=True)
class Panel:
    """Curves on one axis. Those over `TIME` zoom together.

    Attributes:
        wide: Whether it takes a row of its own.
        marks: Instants that get a red line.
    """

    title: str
    unit: str
    curves: Sequence[Curve]
    caption: str = ""
    log: bool = False
    wide: bool = False
    axis: str = TIME
    twin: Twin | None = None
    marks: Sequence[float] = ()

    def extent(self, end: float) -> tuple[float, float]:
        """Return the range of the horizontal axis, in a run that lasts until `end`."""
        if self.axis == TIME:
            return 0.0, 1.002 * end or 1.0  # a last bin's middle lies just short of the last tick
        times = np.concatenate([curve.times for curve in self.curves])
        return float(np.nanmin(times)), float(np.nanmax(times))


def curves(
    trace: Trace | None, column: int, label: str, colour: str, *, scale: float = 1.0,
    dashed: bool = False, faint: bool = False,
) -> list[Curve]:  # fmt: skip
    """Return one column of a trace, broken at gaps in time; or nothing, if it holds no number."""
    if trace is None:
        return []
    times, *sides = trace.envelope()
    low, high = (np.where(np.abs(s[:, column]) < LARGEST, s[:, column], np.nan) for s in sides)
    if np.isnan(low + high).all():
        return []
    steps = np.diff(times)
    usual = float(np.median(steps)) if len(steps) > 3 else 0.0
    gaps = 1 + np.flatnonzero(steps > GAP * max(usual, REPORT_PERIOD / 1e9, times[-1] / trace.bins))
    times, low, high = (np.insert(a, gaps, np.nan) for a in (times, scale * low, scale * high))
    return [Curve(label, colour, times, low, high, dashed, faint)]


def level(like: Sequence[Curve], value: float, label: str, colour: str) -> list[Curve]:
    """Return a dashed line at one value, at the times of the first of these curves."""
    return [
        Curve(label, colour, curve.times, flat, flat, dashed=True)
        for curve in like[:1]
        for flat in [np.full(len(curve.times), value)]
    ]


def thinned(curve: Curve, most: int) -> Curve:
    """Return a curve with neighbours merged, down to about this many points. Extremes survive."""
    count = len(curve.times)
    if count <= most:
        return curve
    broken = np.isnan(curve.times + curve.low + curve.high)
    turns = np.diff(broken, prepend=broken[0])
    if turns.sum() > most / 2:  # the gaps are too many to show
        kept = {name: getattr(curve, name)[~broken] for name in ("times", "low", "high")}
        return thinned(replace(curve, **kept), most)
    starts = np.flatnonzero(turns | (np.arange(count) % -(-count // most) == 0))
    return replace(
        curve,
        times=np.add.reduceat(curve.times, starts) / np.diff(starts, append=count),
        low=np.minimum.reduceat(curve.low, starts),
        high=np.maximum.reduceat(curve.high, starts),
    )
