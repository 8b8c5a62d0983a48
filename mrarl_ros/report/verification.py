"""The report of a Monte Carlo verification, as text and as an HTML page."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from mrarl_ros import outputs
from mrarl_ros.analysis.verify import causes, margins
from mrarl_ros.analysis.verify.phase_study import PhaseStudy
from mrarl_ros.analysis.verify.ranges import Variable
from mrarl_ros.analysis.verify.results import CONFIDENCE, StudyResults
from mrarl_ros.analysis.verify.study import Study
from mrarl_ros.control import registry
from mrarl_ros.report import facts, text
from mrarl_ros.report.colours import BLUE, GREY, RED
from mrarl_ros.settings.tables import CONTROLLER

MAX_LISTED_RUNS = 10  # runs in the page's table of the worst ones
MAX_VECTOR_POINTS = 2000  # a scatter plot with more is rasterised, to keep the page small
MAX_USEFUL_BOUND = 0.99  # a higher bound on the probability of failure says nothing, and is omitted
MARGINS_NOTE = (
    "The margins are those of the closed loop at the end of each run, with adaptation frozen. They "
    "give the rise or fall of all gains, or the added delay that the reported applied voltage does "
    "not show, at which the loop becomes unstable."
)


class FigureDisplay(NamedTuple):
    """How a figure is displayed. `convert` takes it from SI units to `unit`."""

    title: str
    unit: str
    convert: Callable[[float], float] = float


def _decibels(factor: float) -> float:
    return 20 * math.log10(factor)


FIGURE_DISPLAYS = {
    "torque_error": FigureDisplay("Settled torque error", "N m"),
    "step_error": FigureDisplay("Step error", "N m"),
    "peak_current": FigureDisplay("Peak current", "A"),
    "gain_margin": FigureDisplay("Gain margin", "dB", _decibels),
    "lower_gain_margin": FigureDisplay("Gain margin, downward", "dB", _decibels),
    "delay_margin": FigureDisplay("Delay margin", "ms", lambda seconds: 1e3 * seconds),
    "dip_current": FigureDisplay("Peak current in the dip", "A"),
    "connected_at": FigureDisplay("Connected after", "s"),
    "running_at": FigureDisplay("Running after", "s"),
    "connecting_current": FigureDisplay("Current on connecting", "A"),
    "starting_torque": FigureDisplay("Torque while starting", "N m"),
    "speed_overshoot": FigureDisplay("Speed overshoot", "%", lambda share: 100 * share),
    "speed_recovery_time": FigureDisplay("Recovery from a load step", "s"),
}
PLOTTED = (
    *("torque_error", "peak_current", "gain_margin", "delay_margin"),
    *("starting_torque", "connecting_current", "speed_overshoot"),
)


def as_text(results: StudyResults, command: str) -> str:
    """Return the verdict, the figures, the causes, and the command that repeats the worst run."""
    diagnostics = (message for _, message in _diagnostics(results))
    points = [*diagnostics, *_causes(results), _confidence_note(results)]
    parts = (
        text.paragraph(_verdict(results)),
        text.columns(_figures(results)),
        "\n".join(text.paragraph(point, "- ") for point in points),
        f"This repeats the worst run, number {results.ranked[0].number}:\n{command}",
    )
    return "\n\n".join(parts)


def write(path: str | Path, title: str, results: StudyResults, command: str) -> None:
    """Write the page."""
    from mrarl_ros.report import markup  # matplotlib is slow to load

    study, worst = results.study, results.ranked[:MAX_LISTED_RUNS]
    outcome = "failed" if results.failed else "good" if _complete(results) else "unknown"
    worst_and_median = {row[0]: f"{row[1]} (median {row[2]})" for row in _figures(results)[1:]}
    runs = [["Run", "Result", *(display.title for display in _displays(results).values())]]
    runs += [
        [str(run.number), ", ".join(run.failures) or "passed"]
        + [_value(study, name, run.figures[name]) for name in _displays(results)]
        for run in worst
    ]
    notes = [*_causes(results), _confidence_note(results)]
    body = [
        markup.setup_list(_setup(results)),
        markup.verdict(outcome, _verdict(results)),
        markup.tiles([(f"{label}, worst", value) for label, value in worst_and_median.items()]),
        markup.diagnostics(list(_diagnostics(results))),
        markup.bullets([*notes, *[MARGINS_NOTE] * _has_margins(results)], "card notes"),
        markup.section("Each figure against the quantity that affects it most", _plots(results)),
        markup.section(
            "The worst runs",
            markup.table(runs, ["failed" if run.failures else "" for run in worst]),
            markup.element("p", f"This repeats run {worst[0].number}:", "hint"),
            markup.group("div", [markup.element("pre", command, "scroll")], "card"),
        ),
        markup.section("Ranges of the random quantities", markup.table(_ranges(results))),
        markup.settings_section({CONTROLLER: study.controller}),
    ]
    outputs.write(path, markup.document(title, body))


def _displays(results: StudyResults) -> dict[str, FigureDisplay]:
    """Return the figures that apply. The peak current in a dip applies only on the grid."""
    names = (name for name in results.figures if results.study.grid or name != "dip_current")
    return {name: FIGURE_DISPLAYS[name] for name in names}


def _has_margins(results: StudyResults) -> bool:
    return "delay_margin" in results.figures


def _complete(results: StudyResults) -> bool:
    return len(results.trials) == results.planned


def _runs(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def _verdict(results: StudyResults) -> str:
    runs = _runs(len(results.trials))
    early = "" if _complete(results) else f" It ended early, short of {results.planned}."
    if not results.failed:
        return f"{'Passed: none' if _complete(results) else 'None'} of {runs} failed.{early}"
    failures = [
        f"{count} {results.rules[rule]}" for rule, count in results.failures().items() if count
    ]
    return f"Failed in {len(results.failed)} of {runs}: {text.listing(failures)}.{early}"


def _setup(results: StudyResults) -> list[tuple[str, str]]:
    study, source = results.study, results.study.plant["timing"]
    timing = {"": "exact timing", "measured": "timing as measured on a real controller_manager"}
    runs = _runs(len(results.trials))
    data = f"Simulated: {runs} on random non-ideal drives from seed {study.seed}, with "
    setup = dict(facts.describe({CONTROLLER: study.controller}))
    setup |= {"Data": data + timing.get(source, "your timing"), "Test cycle": _test_cycle(study)}
    return list(setup.items())


def _value(study: Study, figure: str, value: float | None) -> str:
    """Return a figure with its unit. A margin at the end of the searched range is only a bound."""
    if value is None:
        return text.UNKNOWN
    ends = {
        "gain_margin": ("over ", margins.MOST_GAIN),
        "lower_gain_margin": ("under ", margins.LEAST_GAIN),
        "delay_margin": ("over ", margins.MOST_DELAY * study.controller["sample_period"]),
    }
    beyond, end = ends.get(figure, ("", math.nan))
    display, digits = FIGURE_DISPLAYS[figure], 2 if figure in ends else 3
    formatted = text.number(display.convert(value), display.unit, digits)
    return beyond * math.isclose(value, end) + formatted


def _figures(results: StudyResults) -> list[list[str]]:
    rows, limits = [["", "Worst", "Median", "Limit"]], results.limits()
    for name, display in _displays(results).items():
        values = results.values(name)
        cells = [values[0], statistics.median(values)] if values else [None, None]
        limit = _value(results.study, name, limits[name]) if name in limits else ""
        rows.append([display.title, *(_value(results.study, name, cell) for cell in cells), limit])
    return rows


def _diagnostics(results: StudyResults) -> Iterator[tuple[str, str]]:
    """Yield the outcome and text of each diagnostic: "failed" if every run with it failed."""
    for key, (count, message) in results.findings().items():
        always_failed = all(run.failures for run in results.trials if key in run.findings)
        yield "failed" if always_failed else "poor", f"In {_runs(count)}: {message.rstrip('.')}."


def _causes(results: StudyResults) -> Iterator[str]:
    if found := results.cause():
        split = causes.split(results.trials, results.study.ranges, found)
        where = {
            "high": "is {} or more",
            "low": "is {} or less",
            "far": "is {} or more from the middle of its range",
        }[found.side].format(_quantity_value(results.study.quantities[found.name], split.edge))
        opening = (
            "The failures are driven by"
            if found.sure
            else "More runs are needed to be sure, but the failures correlate most with"
        )
        yield (
            f"{opening} {_quantity_label(results.study, found.name)}. Where it {where}, "
            f"{split.beyond[0]} of {_runs(split.beyond[1])} failed; "
            f"elsewhere {split.within[0]} of {split.within[1]}."
        )
    elif len(results.failed) == len(results.trials):
        yield "Every run failed, so check the parameter file rather than the random quantities."
    if results.failures().get("flux"):
        study = results.study
        limit, rated = study.controller["voltage_limit"], study.nameplate.voltage
        yield (
            f"Raise voltage_limit, or ask for less {'slip' if study.grid else 'flux'}: it is "
            f"{text.number(limit, 'V')}, and the rated voltage is {text.number(rated, 'V')}."
        )
    if results.failures()["dip"] and (peaks := results.values("dip_current")):
        peak = text.number(peaks[0], "A")
        limit = text.number(results.study.controller["current_limit"], "A")
        yield (
            f"A dip drove the current to {peak}, and current_limit is {limit}. "
            "The leakage sets that peak, and only a faster loop lowers it. Raise the limit only if "
            "the converter withstands it. If the bench may trip in a dip, use --range dip=0."
        )
    if (found := results.cause("torque_error")) and found.sure:
        how = {"high": "rises", "low": "falls", "far": "leaves the middle of its range"}[found.side]
        label = _quantity_label(results.study, found.name)
        yield f"The torque error grows most as {label} {how}."
    if _has_margins(results) and (unstable := results.values("delay_margin").count(0.0)):
        yield f"In {_runs(unstable)} the loop would be unstable if its learning were frozen."
    if results.failed and not registry.selected(results.study.controller).learns_inductances:
        yield (
            "This controller takes the inductances as given, and assumes ideal sensors and "
            "inverters. With controller: machine, the inductances and these errors are identified."
        )


def _confidence_note(results: StudyResults) -> str:
    bound = (
        f"With {100 * CONFIDENCE:.0f} % confidence, under {text.percent(results.failure_bound())} "
        "of such simulated drives fail. "
    )
    useful = results.failure_bound() < MAX_USEFUL_BOUND
    return (
        f"Sampling is evidence, not proof. {bound * useful}"
        "Your drive may lie outside the ranges, or have a fault that the simulator lacks."
    )


def _quantity_label(study: Study, name: str) -> str:
    title = study.quantities[name].title.removesuffix(", up to")
    title = title if title[1].isupper() else title[0].lower() + title[1:]
    return f"{title} (--range {name})"


def _quantity_value(quantity: Variable, value: float) -> str:
    return text.number(value, quantity.unit).replace(" °", "°")


def _test_cycle(study: Study) -> str:
    torque = text.number(study.ranges["load"][1] * study.nameplate.torque, "N m")
    has_dip = study.ranges.get("dip", (0, 0))[1] > 0
    if not isinstance(study, PhaseStudy):
        return (
            f"Torque steps up to {torque}, two changes of speed, and a stop under load. Then "
            f"idling, and a step to full load{', followed by a dip of the grid' * has_dip}"
        )
    if not study.grid:
        return f"A start from standstill, steps of speed, a load of {torque}, and a stop"
    return (
        f"Connecting, steps of reactive power and of torque up to {torque}, a change of speed, "
        f"{'a dip of the grid, ' * has_dip}and disconnecting under load"
    )


def _ranges(results: StudyResults) -> list[list[str]]:
    worst = results.ranked[0]
    rows = [["Quantity", "--range", "From", "To", f"Run {worst.number}", "Unit"]]
    for name, span in results.study.ranges.items():
        numbers = (f"{value:.4g}" for value in (*span, worst.drawn[name]))
        quantity = results.study.quantities[name]
        rows.append([quantity.title, name, *numbers, quantity.unit])
    return rows


def _plots(results: StudyResults) -> str:
    from matplotlib.figure import Figure

    from mrarl_ros.report import drawing, markup

    cards, limits = [], results.limits()
    for figure in (name for name in PLOTTED if name in results.figures):
        found, display = results.cause(figure), FIGURE_DISPLAYS[figure]
        if figure == "torque_error":
            found = results.cause() or found
        if not found:
            continue
        quantity = results.study.quantities[found.name]
        with drawing.style():
            plot = Figure(figsize=(4.3, 2.5), constrained_layout=True)
            axes = plot.add_subplot()
            for failed, colour, marker in ((False, BLUE, "o"), (True, RED, "x")):
                points = [
                    (run.drawn[found.name], display.convert(value))
                    for run in results.trials
                    if bool(run.failures) == failed and (value := run.figures[figure]) is not None
                ]
                if points:
                    x, y = zip(*points, strict=True)
                    dots = axes.scatter(x, y, 14, colour, marker=marker, alpha=0.7, lw=1.2 * failed)
                    dots.set_rasterized(len(points) > MAX_VECTOR_POINTS)
            if figure in limits:
                axes.axhline(limits[figure], color=GREY, linewidth=1, dashes=(4, 3))
            axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
            axes.set_xlabel(f"{quantity.title} ({quantity.unit})")
            svg = drawing.inline_svg(plot, figure)
        caption = "A dot is a run that passed, and a cross one that failed."
        caption += " The dashed line is the limit." * (figure in limits)
        caption += "" if found.sure else " The trend may be chance."
        cards.append(markup.plot_card(display.title, display.unit, svg, caption))
    return markup.group("div", cards, "plots")
