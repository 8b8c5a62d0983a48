"""The elements of an HTML page. Plain text is escaped here; `markup` arguments are not."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from typing import Any

from matplotlib.figure import Figure

from mrarl_ros.dfim.rated import NAMEPLATE, has_nameplate
from mrarl_ros.report import drawing, interactive
from mrarl_ros.report.curves import Curve, Panel
from mrarl_ros.report.facts import NodeSettings
from mrarl_ros.report.text import format_setting
from mrarl_ros.settings.from_nameplate import derived
from mrarl_ros.settings.parameter import Parameter
from mrarl_ros.settings.tables import TABLES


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
    main = group("main", [*heading, *body])
    scripts = interactive.scripts() if interactive.CURVES_TAG in main else ""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{element('title', title)}<style>{css}</style></head>\n"
        f"<body>{main}{scripts}</body></html>\n"
    )


def section(heading: str, *markup: str) -> str:
    """Return a section under its heading."""
    return group("section", [element("h2", heading), *markup])


def bullets(sentences: Sequence[str], css_class: str = "") -> str:
    """Return a list, or nothing if it is empty."""
    return group("ul", (element("li", s) for s in sentences), css_class) if sentences else ""


def setup_list(rows: Sequence[tuple[str, str]]) -> str:
    """Return the description of the setup, from pairs of a label and a text."""
    pairs = (element("dt", label) + element("dd", text) for label, text in rows)
    return group("dl", pairs, "facts") if rows else ""


def verdict(outcome: str, text: str) -> str:
    """Return the verdict, in the colour of its outcome: good, poor, failed or unknown."""
    return element("p", text, f"card verdict {outcome}")


def diagnostics(rows: Sequence[tuple[str, str]]) -> str:
    """Return a list of diagnostics, from pairs of an outcome and a text."""
    items = (element("li", text, outcome) for outcome, text in rows)
    return group("ul", items, "card findings") if rows else ""


def tiles(rows: Sequence[tuple[str, str]]) -> str:
    """Return the main figures, from labels and values. A value may end in "(a remark)"."""
    return group("dl", (_tile(*row) for row in rows), "figures") if rows else ""


def table(
    rows: Sequence[Sequence[str]],
    marks: Sequence[str] = (),
    *,
    spans: Sequence[tuple[float, float]] = (),
    hint: str = "",
    prose: bool = False,
) -> str:
    """Return a table whose first row is the header.

    For each other row, `marks` may give an outcome that colours it, and `spans` the time
    range to which its first cell zooms the plots. A table of `prose` wraps its cells.
    """
    lines = [group("tr", (element("th", cell) for cell in rows[0]))]
    for row, mark, span in itertools.zip_longest(rows[1:], marks, spans):
        first = escape(row[0])
        if span:
            target = f'data-span="{span[0]:.9g} {span[1]:.9g}"'
            first = f'<button type="button" {target} disabled>{first}</button>'
        cells = [group("td", [first]), *(element("td", cell) for cell in row[1:])]
        lines.append(group("tr", cells, mark or ""))
    laid_out = group("div", [group("table", lines, "prose" if prose else "results")], "scroll")
    return group("div", [laid_out, element("p", hint, "hint") if hint else ""], "card")


def plot_hint() -> str:
    """Return how to read and zoom the plots, or why they do not zoom."""
    band = "A thick curve spans the lowest and highest value in each time interval. "
    zooming = "Drag across a plot to zoom them all, and double-click to go back."
    if not interactive.library():
        return element("p", band + interactive.NO_PLOTLY, "hint")
    return group("p", [escape(band), element("span", zooming, "if-live")], "hint")


def plot_grid(name: str, panels: Sequence[Panel], end: float) -> str:
    """Return the panels, two in a row. `name` must be unique in the page."""
    cards = []
    halves = sum(not panel.wide for panel in panels)
    with drawing.style():
        for k, panel in enumerate(panels):
            wide = panel.wide or (k == len(panels) - 1 > 0 and halves % 2 == 1)  # the odd one
            width, height = (9.0, 2.1) if wide else (4.3, 2.3)
            figure = Figure(figsize=(width, height))
            margin = 0.6 if panel.twin or panel.wide else 0.15  # wide panels' time axes line up
            left, right, bottom = 0.6 / width, margin / width, 0.42 / height
            drawing.draw(
                figure.add_axes((left, bottom, 1 - left - right, 0.96 - bottom)), panel, end
            )
            static = group("div", [drawing.inline_svg(figure, f"{name}{k}")], "still")
            plot = _legend(panel) + static + interactive.curves(panel, end)
            cards.append(plot_card(panel.title, panel.units, plot, panel.caption, wide=wide))
    return group("div", cards, "plots" if len(cards) > 1 else "stack") if cards else ""


def plot_card(title: str, unit: str, markup: str, caption: str = "", *, wide: bool = False) -> str:
    """Return a plot with its title, unit and caption."""
    heading = group("h3", [escape(title), " ", element("span", f"({unit})")])
    footing = element("figcaption", caption) if caption else ""
    return group("figure", [heading, markup, footing], "card wide" if wide else "card")


def settings_section(settings: NodeSettings) -> str:
    """Return each node's settings. Those at their default are in a collapsed list."""
    cards = [_node(node, values) for node, values in settings.items() if values]
    hint = element("p", "Changed values are marked, with the default beneath.", "hint")
    return section("Settings", hint, group("div", cards, "plots")) if cards else ""


def _tile(label: str, value: str) -> str:
    main, bracket, remark = value.partition(" (")
    parts = [element("b", main), element("small", remark.removesuffix(")")) if bracket else ""]
    return group("div", [element("dt", label), group("dd", parts)], "card")


def _legend(panel: Panel) -> str:
    ordered = sorted(panel.curves, key=lambda curve: (curve.dashed, curve.faint))
    keys = {curve.label: _legend_entry(curve) for curve in ordered if curve.label}
    return group("div", keys.values(), "legend")


def _legend_entry(curve: Curve) -> str:
    line = f"2px {'dashed' if curve.dashed else 'solid'} {curve.colour}"
    line = f"10px solid {curve.colour}33" if curve.faint else line
    return f'<span><i style="border-top:{line}"></i>{escape(curve.label)}</span>'


def _node(node: str, values: Mapping[str, Any]) -> str:
    rows: dict[bool, list[str]] = {True: [], False: []}
    implied = derived({name: values[name] for name in NAMEPLATE}) if has_nameplate(values) else {}
    for name, value in values.items():
        parameter = TABLES.get(node, {}).get(name)
        default = format_setting(implied.get(name, parameter.default)) if parameter else ""
        at_default = format_setting(value) == default
        if values.get("hardware.phases") and not at_default:
            default = ""  # this plant follows from the nameplate, not from the paper's machine
        rows[at_default].append(_setting(name, value, parameter, default))
    parts = [element("h3", node), group("table", rows[False], "settings")]
    if rows[True]:
        folded = element("summary", f"{len(rows[True])} at their default")
        parts.append(group("details", [folded, group("table", rows[True], "settings")]))
    return group("div", parts, "card node")


def _setting(name: str, value: Any, parameter: Parameter | None, default: str) -> str:
    if parameter is None:
        return group("tr", [element("td", name), element("td", format_setting(value))])
    given = f"{format_setting(value)} {parameter.unit}".rstrip()
    remark = element("small", f"default {default}") if default else ""
    cell = escape(given) if format_setting(value) == default else element("mark", given) + remark
    return f'<tr title="{escape(parameter.description)}">{element("td", name)}<td>{cell}</td></tr>'
