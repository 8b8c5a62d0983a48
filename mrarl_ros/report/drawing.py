"""Draw panels with matplotlib, and render figures as SVG or PNG."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from mrarl_ros import outputs
from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError
from mrarl_ros.report.colours import GREY, INK, RED
from mrarl_ros.report.curves import BAND_TRIM, TIME, Curve, Panel, decimated

IMAGE_SUFFIXES = (".png", ".svg")
MAX_POINTS = 700  # of a curve: about the width of a plot in pixels
MAX_DECADES = 14  # the most that a logarithmic axis spans; below that lie rounding errors
Y_MARGIN = 0.06  # share of the values' range that is added above and below
MIN_Y_MARGIN = 1e-4  # share of the largest value, so that rounding errors are not magnified

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": "#c3cbd6",
    "axes.labelcolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "grid.color": "#e8ecf1",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mrarl",
}


def style() -> AbstractContextManager[None]:
    """Return a context that applies the report's style in place of the user's matplotlibrc."""
    return matplotlib.style.context(["default", _STYLE])


def draw(axes: Axes, panel: Panel, end: float) -> None:
    """Draw a panel's curves from time zero to `end`."""
    curves = [decimated(curve, MAX_POINTS) for curve in panel.curves]
    values = np.concatenate([[], *map(_in_view, curves)])
    floor = -np.inf
    if panel.log and len(positive := values[values > 0]):
        _log_axis(axes, max(positive.min(), positive.max() / 10**MAX_DECADES), positive.max())
        floor = axes.get_ylim()[0]  # where zero is drawn
    else:
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
        if len(values):
            margin = max(Y_MARGIN * np.ptp(values), MIN_Y_MARGIN * abs(values.max())) or 1.0
            axes.set_ylim(values.min() - margin, values.max() + margin)
    for curve in curves:
        _envelope(axes, curve, floor)
    for time in panel.marks:
        axes.axvline(time, color=RED, linewidth=1, linestyle=":")
    if panel.twin:
        factor = panel.twin.factor
        conversions: Any = (lambda y: y * factor, lambda y: y / factor)
        twin = axes.secondary_yaxis("right", functions=conversions)
        twin.yaxis.set_major_formatter(FuncFormatter(_tick))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(_tick))
    axes.set_xlim(*panel.extent(end))
    axes.set_xlabel(panel.axis)


def draw_titled(axes: Axes, panel: Panel, end: float) -> None:
    """Draw a panel with its title and unit, for an image file."""
    draw(axes, panel, end)
    axes.set_title(f"{panel.title} ({panel.units})")


def legend(panel: Panel) -> list[Line2D]:
    """Return the handles of a panel's legend."""
    styles: dict[bool, dict[str, Any]] = {
        False: {"linewidth": 2},
        True: {"linewidth": 1, "dashes": (4, 3)},
    }
    last = {curve.label: curve for curve in sorted(panel.curves, key=lambda curve: curve.dashed)}
    return [
        Line2D([], [], color=c.colour, label=c.label, **styles[c.dashed]) for c in last.values()
    ]


def legend_above(axes: Axes, panel: Panel) -> None:
    """Put a panel's legend in the line of its title, if it has several curves."""
    if len(handles := legend(panel)) > 1:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(handles=handles, ncol=len(handles), columnspacing=1.2, **place)


def last_time(panels: Sequence[Panel]) -> float:
    """Return the latest time in these panels."""
    timed = (curve for panel in panels if panel.axis == TIME for curve in panel.curves)
    return max((float(curve.times[-1]) for curve in timed), default=0.0)


def inline_svg(figure: Figure, name: str) -> str:
    """Return a figure as inline SVG. `name` prefixes its ids, to make them unique in the page."""
    text = _render(figure, "svg").decode()
    text = re.sub(r"<(metadata|style).*?</\1>", "", text[text.index("<svg") :], flags=re.DOTALL)
    text = re.sub(r'( id="|url\(#|href="#)', rf"\1{name}-", text)
    return re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), text)


def save(figure: Figure, given: str | Path) -> None:
    """Write a figure as PNG or SVG, by the suffix of the path."""
    path = Path(given).expanduser()
    suffix = path.suffix.lower()
    if suffix not in IMAGE_SUFFIXES:
        raise UserError(f"the plot {given} must end in {' or '.join(IMAGE_SUFFIXES)}")
    outputs.write(given, _render(figure, suffix[1:]))


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None})
    return buffer.getvalue()


def _tick(value: float, _position: int) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.5g}").replace("-", "−")


def _in_view(curve: Curve) -> Array:
    """Return the values of a curve that must lie within the axis limits."""
    values = np.sort(np.concatenate([curve.low, curve.high]))
    values = values[np.isfinite(values)]
    cut = int(BAND_TRIM * len(values)) if curve.faint else 0
    return values[cut : len(values) - cut]


def _log_axis(axes: Axes, least: float, most: float) -> None:
    bottom, top = int(np.floor(np.log10(least) - 0.02)), int(np.ceil(np.log10(most) + 0.02))
    axes.set_yscale("log")
    axes.set_yticks(10.0 ** np.arange(top, bottom - 1, -(1 + (top - bottom) // 7)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(10.0**bottom, 10.0**top)


def _envelope(axes: Axes, curve: Curve, floor: float) -> None:
    times, colour = curve.times, curve.colour
    low, high = np.maximum(curve.low, floor), np.maximum(curve.high, floor)
    if curve.dashed:
        axes.plot(times, (low + high) / 2, color=colour, linewidth=1, dashes=(4, 3), zorder=3)
    elif curve.faint:
        axes.fill_between(times, low, high, facecolor=(colour + "26"), lw=0)
    elif curve.dotted:
        axes.plot(times, low, ".-", color=colour, linewidth=1.3, markersize=4)
    else:
        axes.fill_between(times, low, high, facecolor=(colour + "55"), edgecolor=colour, lw=1.1)
    present = np.pad(np.isfinite(low + high), 1)
    if (isolated := present[1:-1] & ~present[:-2] & ~present[2:]).any():
        for side in (low, high):
            axes.plot(times[isolated], side[isolated], ".", color=colour, clip_on=False)
