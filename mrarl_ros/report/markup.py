"""The pieces of an HTML page. Every text is escaped here; only finished markup passes as it is."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from typing import Any

from matplotlib.figure import Figure

from mrarl_ros.report import drawing
from mrarl_ros.report.panels import Panel
from mrarl_ros.settings.parameter import Parameter
from mrarl_ros.settings.tables import TABLES

NodeSettings = Mapping[str, Mapping[str, Any]]


def element(tag: str, text: str, css_class: str = "") -> str:
    """Return an element that holds plain text."""
    return group(tag, [escape(text)], css_class)


def group(tag: str, markup: Iterable[str], css_class: str = "") -> str:
    """Return an element that holds other elements."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{''.join(markup)}</{tag}>"


def document(title: str, body: Iterable[str]) -> str:
    """Return a whole page, which needs no other file."""
    css = resources.files("mrarl_ros.report").joinpath("page.css").read_text("utf-8")
    heading = [element("p", "MR-ARL current control", "kicker"), element("h1", title)]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{element('title', title)}<style>{css}</style></head>\n"
        f"<body>{group('main', [*heading, *body])}</body></html>\n"
    )


def section(heading: str, *markup: str) -> str:
    """Return a section under its heading."""
    return group("section", [element("h2", heading), *markup])


def bullets(sentences: Sequence[str], css_class: str = "") -> str:
    """Return a list, or nothing if it is empty."""
    return group("ul", (element("li", s) for s in sentences), css_class) if sentences else ""


def table(rows: Sequence[Sequence[str]]) -> str:
    """Return a table whose first row is its head."""
    lines = [
        group("tr", (element("td" if k else "th", cell) for cell in row))
        for k, row in enumerate(rows)
    ]
    return group("div", [group("table", lines, "results")], "card scroll")


def plot_grid(name: str, panels: Sequence[Panel], end: float) -> str:
    """Return panels side by side. `name` must be the only one of its kind in the page."""
    thirds = len(panels) == 3
    cards = []
    with drawing.style():
        for k, panel in enumerate(panels):
            width, height = (3.7, 2.3) if thirds else (4.3, 2.3)
            figure = Figure(figsize=(width, height))
            left, bottom = 0.6 / width, 0.42 / height
            drawing.draw(figure.add_axes((left, bottom, 0.965 - left, 0.96 - bottom)), panel, end)
            svg = drawing.inline_svg(figure, f"{name}{k}")
            cards.append(plot_card(panel.title, panel.unit, _legend(panel) + svg, panel.caption))
    return group("div", cards, "plots thirds" if thirds else "plots")


def plot_card(title: str, unit: str, markup: str, caption: str = "") -> str:
    """Return a plot with its title, unit and caption."""
    heading = group("h3", [escape(title), " ", element("span", f"({unit})")])
    footing = element("figcaption", caption) if caption else ""
    return group("figure", [heading, markup, footing], "card")


def settings_section(settings: NodeSettings) -> str:
    """Return each node's settings: those off their default, and the rest folded away."""
    cards = [_node(node, values) for node, values in settings.items() if values]
    hint = element("p", "Values off their default are marked, with the default beneath.", "hint")
    return section("Settings", hint, group("div", cards, "plots")) if cards else ""


def _legend(panel: Panel) -> str:
    keys = (
        f'<span><i style="border-top:2px {"dashed" if curve.dashed else "solid"} {curve.colour}">'
        f"</i>{escape(label)}</span>"
        for label, curve in {curve.label: curve for curve in panel.curves if curve.label}.items()
    )
    return group("div", keys, "legend")


def _node(node: str, values: Mapping[str, Any]) -> str:
    rows: dict[bool, list[str]] = {True: [], False: []}
    for name, value in values.items():
        parameter = TABLES.get(node, {}).get(name)
        at_default = parameter is not None and _shown(value) == _shown(parameter.default)
        rows[at_default].append(_setting(name, value, parameter, at_default))
    parts = [element("h3", node), group("table", rows[False], "settings")]
    if rows[True]:
        folded = element("summary", f"{len(rows[True])} at their default")
        parts.append(group("details", [folded, group("table", rows[True], "settings")]))
    return group("div", parts, "card node")


def _setting(name: str, value: Any, parameter: Parameter | None, at_default: bool) -> str:
    if parameter is None:
        return group("tr", [element("td", name), element("td", _shown(value))])
    shown = f"{_shown(value)} {parameter.unit}".rstrip()
    default = element("small", f"default {_shown(parameter.default)}")
    cell = escape(shown) if at_default else element("mark", shown) + default
    return f'<tr title="{escape(parameter.description)}">{element("td", name)}<td>{cell}</td></tr>'


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value) or '""'
