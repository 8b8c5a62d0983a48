"""A comparison of controllers for a terminal, for JSON, and as a page or an image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrarl_ros import outputs
from mrarl_ros.analysis.comparison import Result
from mrarl_ros.analysis.load import WINDINGS
from mrarl_ros.dfim.records import ERRORS
from mrarl_ros.report import drawing, facts, markup, panels, standings, text
from mrarl_ros.report.curves import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Curve,
    Panel,
    curves,
    level,
)
from mrarl_ros.sim.tracking import TRANSIENT


class _Bars(NamedTuple):
    title: str
    unit: str
    measure: standings.Measure


_PEAK = _Bars("Peak current", "A", standings.peak_current)
_COST = _Bars("Cost", "measured", lambda result: result.cost)
_TORQUE = _Bars("Torque error", "N m", standings.unless_failed("torque_error"))
_STEP = _Bars("Step error", "N m", standings.unless_failed("step_error"))
_FROM_SUMMARY = (
    "torque_error", "step_error", "peak_current", "reactive_power_error", "median_gain_error",
    "worst_gain_error", "peak_state", "tripped_at", "diverged_at", "findings",
)  # fmt: skip


def as_text(results: Sequence[Result]) -> str:
    """Return the verdict, the table, its key, and who wins what."""
    _, verdict = standings.verdict(results) or ("", "")
    findings = "\n".join(text.paragraph(finding, "- ") for finding in standings.findings(results))
    table, key = text.columns(standings.table(results)), text.paragraph(standings.key(results))
    return "\n\n".join(filter(None, (text.paragraph(verdict), table, key, findings)))


def as_json(results: Sequence[Result]) -> dict[str, Any]:
    """Return the figures and the findings, ready for `json.dumps`. What is unknown is None."""
    rows = []
    for result in results:
        summary, unstable = result.evaluation.summary(), result.excess_cost == math.inf
        rows.append(
            result.contender._asdict()
            | {"cost": result.cost, "excess_cost": None if unstable else result.excess_cost}
            | {"unstable_gain": unstable, **{key: summary[key] for key in _FROM_SUMMARY}}
        )
    return {"results": rows, "findings": standings.findings(results)}


def write(
    path: str | Path, title: str, results: Sequence[Result], settings: markup.NodeSettings
) -> None:
    """Write a page with the table and the plots; or for .png and .svg, the plots alone."""
    with drawing.style():
        if Path(path).suffix.lower() in drawing.IMAGES:
            drawing.save(_image(results), path)
        else:
            outputs.write(path, markup.document(title, _body(results, settings)))


def _body(results: Sequence[Result], settings: markup.NodeSettings) -> list[str]:
    cards = []
    for k, bars in enumerate(_bars(results)):
        figure = Figure(figsize=(4.3, 0.3 + 0.26 * len(results)), constrained_layout=True)
        _draw_bars(figure.add_subplot(), results, bars)
        svg = drawing.inline_svg(figure, f"bars{k}")
        cards.append(markup.plot_card(bars.title, bars.unit, svg))
    shown = [*_under_load(results), *_gains(results)]
    plots = markup.plot_grid("plot", shown, drawing.last_time(shown))
    verdict = standings.verdict(results)
    marks = ["failed" if standings.failure(result) else "" for result in results]
    return [
        markup.facts(facts.describe(settings)),
        markup.verdict(*verdict) if verdict else "",
        markup.table(standings.table(results), marks, hint=standings.key(results)),
        markup.bullets(standings.findings(results), "card notes"),
        markup.section("Over time", markup.plot_hint(), plots) if plots else "",
        markup.section("Over the whole run", markup.group("div", cards, "plots")),
        markup.settings_section(settings),
    ]


def _image(results: Sequence[Result]) -> Figure:
    """Return the torque with one step enlarged, or else the gains; and the bars beneath."""
    shown = _under_load(results)
    shown = [p for p in shown if p is shown[0] or p.axis == panels.AFTER_STEP] or _gains(results)
    bars, heights = _bars(results), (3.0, 0.45 + 0.22 * len(results))
    figure = Figure(figsize=(9.0, sum(heights)), constrained_layout=True)
    grid = figure.add_gridspec(2, height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    widths = [2.6 if panel.wide else 1.0 for panel in shown]
    places = above.add_gridspec(1, len(widths) or 1, width_ratios=widths or None)
    for k, panel in enumerate(shown):
        axes = above.add_subplot(places[k])
        drawing.draw_titled(axes, panel, drawing.last_time(shown))
    for k, axes in enumerate(below.subplots(1, len(bars), sharey=True)):
        _draw_bars(axes, results, bars[k])  # their colours are the legend of the curves
        axes.set_title(f"{bars[k].title} ({bars[k].unit})")
    return figure


def _bars(results: Sequence[Result]) -> list[_Bars]:
    return [_TORQUE, _STEP, _PEAK] if standings.loaded(results) else [_COST, _PEAK]


def _colour(result: Result, results: Sequence[Result]) -> str:
    """Return blue for the first, orange for the PI or else the last rival, grey for no rival."""
    rivals = [r.contender for r in results if r.contender.rival]
    foil = standings.pi(results)
    if result is results[0]:
        return BLUE
    if result is foil or (foil is None and rivals[-1:] == [result.contender]):
        return ORANGE
    others = (PURPLE, GREEN, panels.PALETTE[-3], panels.PALETTE[-2])
    return (
        others[(rivals.index(result.contender) - 1) % len(others)]
        if result.contender.rival
        else GREY
    )


def _under_load(results: Sequence[Result]) -> list[Panel]:
    """Return the first result beside the PI. With all of them, none could be made out."""
    if not standings.loaded(results):
        return []
    ours = results[0]
    pair = [result for result in (standings.pi(results), ours) if result]  # the last is on top

    def of(trace: str, column: int = 0, scale: float = 1.0) -> list[Curve]:
        return [
            curve
            for r in pair
            for curve in curves(
                r.evaluation.traces.get(trace),
                column,
                r.contender.name,
                _colour(r, results),
                scale=scale,
            )
        ]

    traces = ours.evaluation.traces
    reactive = curves(traces.get("reactive_setpoint"), 0, "setpoint", INK, scale=1e-3, dashed=True)
    shown = [
        Panel(
            "Torque",
            "N m",
            of("torque") + panels.setpoint(traces.get("torque_setpoint")),
            wide=True,
        ),
        Panel("Reactive power", "kvar", of("reactive_power", scale=1e-3) + reactive, wide=True),
        *(
            Panel(f"{w.capitalize()} current", "A", of("windings", k))
            for k, w in enumerate(WINDINGS)
        ),
        _largest_step(pair, results),
    ]
    return [panel for panel in shown if panel.curves]


def _largest_step(pair: Sequence[Result], results: Sequence[Result]) -> Panel:
    """Of steps of one size, show that which the rival answers best."""
    largest = max(
        pair[0].evaluation.steps or pair[-1].evaluation.steps,
        key=lambda step: (round(abs(step.after - step.before), 6), -abs(step.shares - 1).mean()),
        default=None,
    )
    if largest is None:
        return Panel("", "", [])
    found = []
    for result in pair:
        for step in result.evaluation.steps:
            if abs(step.time - largest.time) < TRANSIENT:
                curve = panels.step_curve(step, result.contender.name, _colour(result, results))
                torque = step.before + curve.low / 100 * (step.after - step.before)
                found.append(replace(curve, low=torque, high=torque))
    found += level(found, largest.after, "setpoint", INK)
    title = f"The step at {text.seconds(round(largest.time, 2))}"
    return Panel(title, "N m", found, axis=panels.AFTER_STEP)


def _gains(results: Sequence[Result]) -> list[Panel]:
    def panel(title: str, trace: str, column: int) -> Panel:
        found = [
            curve
            for result in results
            if (who := result.contender).rival
            for curve in curves(
                result.evaluation.traces.get(trace),
                column,
                who.name,
                _colour(result, results),
                scale=100,
            )
        ]
        return Panel(title, "%", found, log=True)

    shown = [
        panel("Gain error", "errors", ERRORS.groups["errors"].index("gain_error")),
        panel("Excess cost of the gain", "excess_cost", 0),
    ]
    return [] if results[0].evaluation.whole_machine else [p for p in shown if p.curves]


def _draw_bars(axes: Axes, results: Sequence[Result], bars: _Bars) -> None:
    """Draw a bar for each result. A run that failed gets words in place of a bar."""
    for row, result in enumerate(results):
        failure = standings.failure(result)
        length = 0.0 if failure else bars.measure(result) or 0.0
        axes.barh(row, length, height=0.65, color=_colour(result, results))
        label = failure.rpartition(" and ")[2] or text.number(bars.measure(result))
        colour = RED if failure else INK
        axes.text(length, row, f"\N{NO-BREAK SPACE}{label}", va="center_baseline", color=colour)
    axes.set_yticks(range(len(results)), [result.contender.name for result in results])
    axes.set(
        xticks=[], xlim=(0, 1.2 * max(axes.get_xlim()[1], 1e-9)), ylim=(len(results) - 0.4, -0.6)
    )
    axes.spines["bottom"].set_visible(False)
    axes.grid(False)
