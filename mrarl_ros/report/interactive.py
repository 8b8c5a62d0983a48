"""Make a page's plots zoomable, by embedding plotly.js, the curves and `plots.js` in the file.

The library comes from the `plotly` package. Without it, the page has static plots.
"""

from __future__ import annotations

import base64
import functools
import gzip
import importlib.util
import json
from html import escape
from importlib import resources
from pathlib import Path

import numpy as np

from mrarl_ros.report.curves import BAND_TRIM, TIME, Panel, decimated

CURVES_TAG = '<script type="application/json" class="curves">'
MAX_POINTS = 66_000  # in one panel, which bounds the size of a page
NO_PLOTLY = "These plots do not zoom, as plotly is not installed: `pip install plotly` adds it."


@functools.cache
def library() -> str | None:
    """Return plotly.js compressed, or None if it is not installed. It avoids a slow import."""
    spec = importlib.util.find_spec("plotly")
    for folder in (spec and spec.submodule_search_locations) or ():
        if (path := Path(folder, "package_data", "plotly.min.js")).is_file():
            return _packed(path.read_bytes())
    return None


def curves(panel: Panel, end: float) -> str:
    """Return the element from which `plots.js` draws a panel, or nothing without the library."""
    if library() is None:
        return ""
    offsets: dict[bytes, tuple[int, int]] = {}  # an array that several curves share is sent once

    def locate(values: np.ndarray) -> tuple[int, int]:
        start = max((stop for _, stop in offsets.values()), default=0)
        return offsets.setdefault(values.astype("<f4").tobytes(), (start, start + len(values)))

    described = [
        {name: getattr(curve, name) for name in ("colour", "dashed", "faint", "dotted")}
        | {name: locate(getattr(curve, name)) for name in ("times", "low", "high")}
        | {"name": escape(curve.label, quote=False)}
        for curve in (decimated(whole, MAX_POINTS // len(panel.curves)) for whole in panel.curves)
    ]
    plot = {name: getattr(panel, name) for name in ("unit", "log", "axis", "marks", "wide")} | {
        "twin": panel.twin and panel.twin._asdict(),
        "linked": panel.axis == TIME,
        "whole": panel.extent(end),
        "trim": BAND_TRIM,
        "curves": described,
        "numbers": _packed(b"".join(offsets)),
    }
    return CURVES_TAG + json.dumps(plot).replace("<", r"\u003c") + "</script>"


def scripts() -> str:
    """Return the end of a page with plots: the bar that shows the zoomed range, and the scripts."""
    program = resources.files("mrarl_ros.report").joinpath("plots.js").read_text("utf-8")
    return (
        '<div class="zoom"><output></output><button type="button">Whole run</button></div>'
        f'<script type="application/gzip" id="plotly">{library()}</script>'
        f"<script>{program}</script>"
    )


def _packed(data: bytes) -> str:
    """Return the data gzipped and in Base64."""
    return base64.b64encode(gzip.compress(data, compresslevel=6, mtime=0)).decode()
