"""The content of plots, independent of the plotting library: curves, and panels of curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.history import Trace
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import REPORT_PERIOD

TIME = "time (s)"
MAX_GAP = 2.5  # typical time steps; points further apart than this are not joined
BAND_TRIM = 0.1  # share of an uncertainty band's values, at either end, that may lie off the axis
MAX_VALUE = 1e30  # larger values are not drawn, as a page stores single precision


@dataclass(frozen=True)
class Curve:
    """The min-max envelope of one signal. NaN leaves a gap.

    A dashed curve is a true value or a setpoint, a faint one is an uncertainty band, and a dotted
    one has a marker at each sample.
    """

    label: str
    colour: str
    times: Array
    low: Array
    high: Array
    dashed: bool = False
    faint: bool = False
    dotted: bool = False


class SecondaryAxis(NamedTuple):
    """A secondary axis at the right of a panel: its unit, and the factor from the primary axis."""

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
    twin: SecondaryAxis | None = None
    marks: Sequence[float] = ()

    @property
    def units(self) -> str:
        """The units of the vertical axes, for the title."""
        return self.unit + (f"; {self.twin.unit} at the right" if self.twin else "")

    def extent(self, end: float) -> tuple[float, float]:
        """Return the range of the horizontal axis, in a run that lasts until `end`."""
        if self.axis == TIME:
            return 0.0, 1.002 * end or 1.0  # the margin keeps the last tick on the axis
        times = np.concatenate([curve.times for curve in self.curves])
        return float(np.nanmin(times)), float(np.nanmax(times))


def curves(
    trace: Trace | None, column: int, label: str, colour: str, *, scale: float = 1.0,
    dashed: bool = False, faint: bool = False,
) -> list[Curve]:  # fmt: skip
    """Return one column of a trace as a curve with its gaps, or no curve if it has no values."""
    if trace is None:
        return []
    times, *sides = trace.envelope()
    low, high = (np.where(np.abs(s[:, column]) < MAX_VALUE, s[:, column], np.nan) for s in sides)
    if np.isnan(low + high).all():
        return []
    steps = np.diff(times)
    typical = float(np.median(steps)) if len(steps) > 3 else 0.0
    spacing = max(typical, REPORT_PERIOD / 1e9, times[-1] / trace.bins)
    gaps = 1 + np.flatnonzero(steps > MAX_GAP * spacing)
    times, low, high = (np.insert(a, gaps, np.nan) for a in (times, scale * low, scale * high))
    return [Curve(label, colour, times, low, high, dashed, faint)]


def horizontal_line(like: Sequence[Curve], value: float, label: str, colour: str) -> list[Curve]:
    """Return a dashed horizontal line over the times of the first of these curves."""
    return [
        Curve(label, colour, curve.times, flat, flat, dashed=True)
        for curve in like[:1]
        for flat in [np.full(len(curve.times), value)]
    ]


def decimated(curve: Curve, most: int) -> Curve:
    """Return a curve decimated to about `most` points. Minima and maxima are preserved."""
    count = len(curve.times)
    if count <= most:
        return curve
    broken = np.isnan(curve.times + curve.low + curve.high)
    gap_edges = np.diff(broken, prepend=broken[0])
    if gap_edges.sum() > most / 2:  # the gaps are too many to show
        kept = {name: getattr(curve, name)[~broken] for name in ("times", "low", "high")}
        return decimated(replace(curve, **kept), most)
    starts = np.flatnonzero(gap_edges | (np.arange(count) % -(-count // most) == 0))
    return replace(
        curve,
        times=np.add.reduceat(curve.times, starts) / np.diff(starts, append=count),
        low=np.minimum.reduceat(curve.low, starts),
        high=np.maximum.reduceat(curve.high, starts),
    )
