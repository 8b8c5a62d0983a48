"""A comparison of controllers for a terminal, for JSON, and as a page or an image."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrarl_ros import outputs
from mrarl_ros.analysis.comparison import Result
from mrarl_ros.analysis.load_evaluation import WINDINGS
from mrarl_ros.dfim.records import ERRORS
from mrarl_ros.report import drawing, facts, markup, panels, phase_figures, ranking, text
from mrarl_ros.report.colours import BLUE, BROWN, GREEN, GREY, INK, ORANGE, PURPLE, RED, TEAL
from mrarl_ros.report.curves import Curve, Panel, curves, horizontal_line
from mrarl_ros.settings.tables import PLANT
from mrarl_ros.sim.tracking import TRANSIENT


class _BarChart(NamedTuple):
    title: str
    unit: str
    metric: ranking.Metric


_PEAK = _BarChart("Peak current", "A", ranking.peak_current)
_COST = _BarChart("Cost", "measured", lambda result: result.cost)
_TORQUE = _BarChart("Torque error", "N m", ranking.summary_metric("torque_error"))
_STEP = _BarChart("Step error", "N m", ranking.summary_metric("step_error"))
_FROM_SUMMARY = (
    "torque_error", "step_error", "peak_current", "reactive_power_error", "median_gain_error",
    "worst_gain_error", "peak_state", "tripped_at", "diverged_at", "findings",
)  # fmt: skip


def as_text(results: Sequence[Result]) -> str:
    """Return the verdict, the table, its legend, and the best controller for each figure."""
    _, verdict = ranking.verdict(results) or ("", "")
    findings = "\n".join(text.paragraph(finding, "- ") for finding in ranking.findings(results))
    table, key = text.columns(ranking.table(results)), text.paragraph(ranking.legend(results))
    return "\n\n".join(filter(None, (text.paragraph(verdict), table, key, findings)))


def as_json(results: Sequence[Result]) -> dict[str, Any]:
    """Return the figures and the conclusions, ready for `json.dumps`. Unknown values are None."""
    rows = []
    for result in results:
        summary, unstable = result.evaluation.summary(), result.excess_cost == math.inf
        rows.append(
            result.contender._asdict()
            | {"cost": result.cost, "excess_cost": None if unstable else result.excess_cost}
            | {"unstable_gain": unstable, **{key: summary[key] for key in _FROM_SUMMARY}}
            | {key: summary[key] for key in ("torque_spike", "phases") if key in summary}
        )
    return {"results": rows, "findings": ranking.findings(results)}


def write(
    path: str | Path, title: str, results: Sequence[Result], settings: facts.NodeSettings
) -> None:
    """Write a page with the table and the plots; or for .png and .svg, the plots alone."""
    with drawing.style():
        if Path(path).suffix.lower() in drawing.IMAGE_SUFFIXES:
            drawing.save(_image(results, settings.get(PLANT) or {}), path)
        else:
            outputs.write(path, markup.document(title, _body(results, settings)))


def _body(results: Sequence[Result], settings: facts.NodeSettings) -> list[str]:
    cards = []
    for k, bars in enumerate(_bars(results)):
        figure = Figure(figsize=(4.3, 0.3 + 0.26 * len(results)), constrained_layout=True)
        _draw_bars(figure.add_subplot(), results, bars)
        svg = drawing.inline_svg(figure, f"bars{k}")
        cards.append(markup.plot_card(bars.title, bars.unit, svg))
    shown = [*_load_panels(results), *_gain_panels(results)]
    plots = markup.plot_grid("plot", shown, drawing.last_time(shown))
    verdict = ranking.verdict(results)
    marks = ["failed" if ranking.failure(result) else "" for result in results]
    return [
        markup.setup_list(facts.describe(settings)),
        markup.verdict(*verdict) if verdict else "",
        markup.table(ranking.table(results), marks, hint=ranking.legend(results)),
        markup.bullets(ranking.findings(results), "card notes"),
        markup.section("Over time", markup.plot_hint(), plots) if plots else "",
        markup.section("Over the whole run", markup.group("div", cards, "plots")),
        markup.settings_section(settings),
    ]


def _image(results: Sequence[Result], plant: Mapping[str, Any]) -> Figure:
    """Return the torque and one enlarged step, or without load the gain errors, above the bars."""
    load = _load_panels(results)
    shown = [p for p in load if p is load[0] or p.axis == panels.AFTER_STEP]
    shown = shown or _gain_panels(results)
    bars, heights = _bars(results), (3.0, 0.45 + 0.22 * len(results))
    figure = Figure(figsize=(9.0, sum(heights)), constrained_layout=True)
    grid = figure.add_gridspec(2, height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    widths = [2.6 if panel.wide else 1.0 for panel in shown]
    places = above.add_gridspec(1, len(widths) or 1, width_ratios=widths or None)
    for k, panel in enumerate(shown):
        axes = above.add_subplot(places[k])
        drawing.draw_titled(axes, panel, drawing.last_time(shown))
        if panel.wide and plant:
            _shade_events(axes, results[0], plant)
    for k, axes in enumerate(below.subplots(1, len(bars), sharey=True)):
        _draw_bars(axes, results, bars[k])  # the bars' colours serve as the curves' legend
        axes.set_title(f"{bars[k].title} ({bars[k].unit})")
    return figure


def _shade_events(axes: Axes, tested: Result, plant: Mapping[str, Any]) -> None:
    """Shade and name the start of a phase drive, and the disturbances of the grid."""
    spans = {"start": (0.0, phase_figures.figure(tested.evaluation.summary(), "running_at"))}
    if plant["motor.stator"] == "grid":
        distorted = any(plant[f"grid.{name}"] for name in ("unbalance", "fifth", "seventh"))
        length = distorted * plant["grid.distortion_length"]
        spans["distorted\ngrid"] = plant["grid.distortion_time"], length
        spans["dip"] = plant["grid.dip_time"], bool(plant["grid.dip"]) * plant["grid.dip_length"]
    for name, (start, length) in spans.items():
        if length and start + length < axes.get_xlim()[1]:
            axes.axvspan(start, start + length, color=GREY, alpha=0.12, linewidth=0)
            place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center"}
            axes.text(start + length / 2, 0.7, name, color=GREY, va="center", **place)


def _bars(results: Sequence[Result]) -> list[_BarChart]:
    return [_TORQUE, _STEP, _PEAK] if ranking.under_load(results) else [_COST, _PEAK]


def _colour(result: Result, results: Sequence[Result]) -> str:
    """Return a controller's colour.

    The one under test is blue. The best reference PI is orange, or without a PI the last controller
    that runs under equal conditions. Other controllers under unequal conditions are grey.
    """
    equals = [r.contender for r in results if r.contender.rival]
    baseline = ranking.best_reference_pi(results)
    if result is results[0]:
        return BLUE
    if result is baseline or (baseline is None and equals[-1:] == [result.contender]):
        return ORANGE
    others = (PURPLE, GREEN, TEAL, BROWN)
    if result.contender not in equals:
        return GREY
    return others[(equals.index(result.contender) - 1) % len(others)]


def _load_panels(results: Sequence[Result]) -> list[Panel]:
    """Return the panels of the controller under test and the best reference PI.

    The other controllers are left out, because their curves would hide each other.
    """
    if not ranking.under_load(results):
        return []
    tested, reference = results[0], ranking.best_reference_pi(results)
    pair = [reference, tested] if reference else [tested]  # the last is drawn on top

    def of_pair(trace: str, column: int = 0, scale: float = 1.0) -> list[Curve]:
        return _curves(pair, results, trace, column, scale)

    traces = tested.evaluation.traces
    torque = of_pair("torque") + panels.setpoint(traces.get("torque_setpoint"))
    reactive = of_pair("reactive_power", scale=1e-3) + panels.reactive_setpoint(tested.evaluation)
    shown = [Panel("Torque", "N m", torque, wide=True)]
    if speed_setpoint := panels.setpoint(traces.get("speed_setpoint")):
        shown.append(
            Panel("Shaft speed", "rad/s", of_pair("shaft_speed") + speed_setpoint, wide=True)
        )
    shown.append(Panel("Active power", "kW", of_pair("active_power", scale=1e-3), wide=True))
    shown.append(Panel("Reactive power", "kvar", reactive, wide=True))
    for k, winding in enumerate(WINDINGS):
        title = f"{winding.capitalize()} current" + ", referred" * k
        shown.append(Panel(title, "A", of_pair("windings", k)))
    return [panel for panel in (*shown, _largest_step(pair, results)) if panel.curves]


def _curves(
    chosen: Sequence[Result], results: Sequence[Result], name: str, column: int, scale: float
) -> list[Curve]:
    """Return one column of the named trace for each chosen result, in that result's colour."""
    found = []
    for result in chosen:
        trace, colour = result.evaluation.traces.get(name), _colour(result, results)
        found += curves(trace, column, result.contender.name, colour, scale=scale)
    return found


def _largest_step(pair: Sequence[Result], results: Sequence[Result]) -> Panel:
    """Return the response to the largest step: among equal ones, where the PI does best."""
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
    found += horizontal_line(found, largest.after, "setpoint", INK)
    title = f"The step at {text.seconds(round(largest.time, 2))}"
    return Panel(title, "N m", found, axis=panels.AFTER_STEP)


def _gain_panels(results: Sequence[Result]) -> list[Panel]:
    """Return the gain error and excess cost of the controllers that run under equal conditions."""
    equals = [result for result in results if result.contender.rival]

    def panel(title: str, trace: str, column: int) -> Panel:
        return Panel(title, "%", _curves(equals, results, trace, column, 100), log=True)

    shown = [
        panel("Gain error", "errors", ERRORS.groups["errors"].index("gain_error")),
        panel("Excess cost of the gain", "excess_cost", 0),
    ]
    return [] if results[0].evaluation.reports_whole_machine else [p for p in shown if p.curves]


def _draw_bars(axes: Axes, results: Sequence[Result], bars: _BarChart) -> None:
    """Draw a bar for each result. A failed run has a label in place of a bar."""
    for row, result in enumerate(results):
        failure = ranking.failure(result)
        length = 0.0 if failure else bars.metric(result) or 0.0
        axes.barh(row, length, height=0.65, color=_colour(result, results))
        label = failure.rpartition(" and ")[2] or text.number(bars.metric(result))
        colour = RED if failure else INK
        axes.text(length, row, f"\N{NO-BREAK SPACE}{label}", va="center_baseline", color=colour)
    axes.set_yticks(range(len(results)), [result.contender.name for result in results])
    axes.set(
        xticks=[], xlim=(0, 1.2 * max(axes.get_xlim()[1], 1e-9)), ylim=(len(results) - 0.4, -0.6)
    )
    axes.spines["bottom"].set_visible(False)
    axes.grid(False)
