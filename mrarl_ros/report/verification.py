"""A verification in words, for a terminal and as a page."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from mrarl_ros import outputs
from mrarl_ros.analysis.verify import causes, margins
from mrarl_ros.analysis.verify.ranges import QUANTITIES
from mrarl_ros.analysis.verify.study import Study
from mrarl_ros.analysis.verify.tally import CONFIDENCE, Tally
from mrarl_ros.analysis.verify.trial import RULES
from mrarl_ros.control import registry
from mrarl_ros.report import facts, text
from mrarl_ros.settings.tables import CONTROLLER

LISTED = 10  # runs, in the page
MARGINS = (
    "The margins are those of the learned loop at the end of each run, with learning frozen: how "
    "far all its gains may rise or fall, or how much delay that the echo does not show may be "
    "added, before it is unstable."
)


class Shown(NamedTuple):
    """A figure as people read it. `convert` takes it from SI units to `unit`."""

    title: str
    unit: str
    convert: Callable[[float], float] = float


def _decibels(factor: float) -> float:
    return 20 * math.log10(factor)


SHOWN = {
    "torque_error": Shown("Settled torque error", "N m"),
    "step_error": Shown("Step error", "N m"),
    "peak_current": Shown("Peak current", "A"),
    "gain_margin": Shown("Gain margin", "dB", _decibels),
    "lower_gain_margin": Shown("Gain margin, downward", "dB", _decibels),
    "delay_margin": Shown("Delay margin", "ms", lambda seconds: 1e3 * seconds),
    "dip_current": Shown("Peak current in the dip", "A"),
}


def as_text(tally: Tally, command: str) -> str:
    """Return the verdict, the figures, the causes, and the command that repeats the worst run."""
    points = [*(words for _, words in _findings(tally)), *_causes(tally), _evidence(tally)]
    parts = (
        text.paragraph(_verdict(tally)),
        text.columns(_figures(tally)),
        "\n".join(text.paragraph(point, "- ") for point in points),
        f"This repeats the worst run, number {tally.ranked[0].number}:\n{command}",
    )
    return "\n\n".join(parts)


def write(path: str | Path, title: str, tally: Tally, command: str) -> None:
    """Write the page."""
    from mrarl_ros.report import markup  # matplotlib is slow to load

    study, worst = tally.study, tally.ranked[:LISTED]
    outcome = "failed" if tally.failed else "good" if _whole(tally) else "unknown"
    middle = {row[0]: f"{row[1]} (median {row[2]})" for row in _figures(tally)[1:]}
    runs = [["Run", "Result", *(shown.title for shown in _shown(study).values())]]
    runs += [
        [str(run.number), ", ".join(run.failures) or "passed"]
        + [_value(study, name, run.figures[name]) for name in _shown(study)]
        for run in worst
    ]
    body = [
        markup.facts(_what_ran(tally)),
        markup.verdict(outcome, _verdict(tally)),
        markup.tiles([(f"{label}, worst", value) for label, value in middle.items()]),
        markup.findings(list(_findings(tally))),
        markup.bullets([*_causes(tally), _evidence(tally), MARGINS], "card notes"),
        markup.section("Each figure against what drives it most", _plots(tally)),
        markup.section(
            "The worst runs",
            markup.table(runs, ["failed" if run.failures else "" for run in worst]),
            markup.element("p", f"This repeats run {worst[0].number}:", "hint"),
            markup.group("div", [markup.element("pre", command, "scroll")], "card"),
        ),
        markup.section("The rigs", markup.table(_ranges(tally))),
        markup.settings_section({CONTROLLER: study.controller}),
    ]
    outputs.write(path, markup.document(title, body))


def _shown(study: Study) -> dict[str, Shown]:
    """Return the figures that this wiring has."""
    return {name: shown for name, shown in SHOWN.items() if study.grid or name != "dip_current"}


def _whole(tally: Tally) -> bool:
    return len(tally.trials) == tally.planned


def _runs(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def _verdict(tally: Tally) -> str:
    runs = _runs(len(tally.trials))
    early = "" if _whole(tally) else f" It ended early, short of {tally.planned}."
    if not tally.failed:
        return f"{'Passed: none' if _whole(tally) else 'None'} of {runs} failed.{early}"
    broken = [f"{count} {RULES[rule]}" for rule, count in tally.failures().items() if count]
    return f"Failed in {len(tally.failed)} of {runs}: {text.listing(broken)}.{early}"


def _what_ran(tally: Tally) -> list[tuple[str, str]]:
    study, rated, source = tally.study, tally.study.nameplate, tally.study.plant["timing"]
    timing = {"": "exact timing", "measured": "timing as measured on a real controller_manager"}
    rigs = f"Simulated: {_runs(len(tally.trials))} on rough rigs from seed {study.seed}, with "
    duty = (
        f"Steps of torque up to {text.number(study.ranges['load'][1] * rated.torque, 'N m')}, "
        "two changes of speed, and a stop under load. Then idling, and a step to full load"
    ) + (", followed by a dip of the grid" if study.ranges.get("dip", (0, 0))[1] else "")
    told = dict(facts.describe({CONTROLLER: study.controller}))
    return list((told | {"Data": rigs + timing.get(source, "your timing"), "Duty": duty}).items())


def _value(study: Study, figure: str, value: float | None) -> str:
    """Return a figure with its unit. A margin may lie beyond what was searched."""
    if value is None:
        return text.UNKNOWN
    ends = {
        "gain_margin": ("over ", margins.MOST_GAIN),
        "lower_gain_margin": ("under ", margins.LEAST_GAIN),
        "delay_margin": ("over ", margins.MOST_DELAY * study.controller["sample_period"]),
    }
    beyond, end = ends.get(figure, ("", math.nan))
    shown, digits = SHOWN[figure], 2 if figure in ends else 3
    return beyond * math.isclose(value, end) + text.number(shown.convert(value), shown.unit, digits)


def _figures(tally: Tally) -> list[list[str]]:
    rows, limits = [["", "Worst", "Median", "Limit"]], tally.limits()
    for name, shown in _shown(tally.study).items():
        values = tally.values(name)
        cells = [values[0], statistics.median(values)] if values else [None, None]
        limit = _value(tally.study, name, limits[name]) if name in limits else ""
        rows.append([shown.title, *(_value(tally.study, name, cell) for cell in cells), limit])
    return rows


def _findings(tally: Tally) -> Iterator[tuple[str, str]]:
    """Yield the drive's own words, and whether they came with a failure."""
    for key, (count, words) in tally.findings().items():
        harmful = all(run.failures for run in tally.trials if key in run.findings)
        yield "failed" if harmful else "poor", f"In {_runs(count)}: {words.rstrip('.')}."


def _causes(tally: Tally) -> Iterator[str]:
    if found := tally.cause():
        split = causes.split(tally.trials, tally.study.ranges, found)
        where = {
            "high": "is {} or more",
            "low": "is {} or less",
            "far": "is {} or more from the middle of its range",
        }[found.side].format(_amount(found.name, split.edge))
        opening = (
            "The failures are driven by"
            if found.sure
            else "It takes more runs to be sure, but the failures go most with"
        )
        yield (
            f"{opening} {_named(found.name)}. Where it {where}, {split.beyond[0]} of "
            f"{_runs(split.beyond[1])} failed; elsewhere {split.within[0]} of {split.within[1]}."
        )
    elif len(tally.failed) == len(tally.trials):
        yield "Every run failed, so look to the file rather than to a drawn quantity."
    if tally.failures()["flux"]:
        study = tally.study
        limit, rated = study.controller["voltage_limit"], study.nameplate.voltage
        yield (
            f"Raise voltage_limit, or ask for less {'slip' if study.grid else 'flux'}: it is "
            f"{text.number(limit, 'V')}, and the rated voltage is {text.number(rated, 'V')}."
        )
    if tally.failures()["dip"] and (peaks := tally.values("dip_current")):
        peak = text.number(peaks[0], "A")
        limit = text.number(tally.study.controller["current_limit"], "A")
        yield (
            f"A dip drove the current to {peak}, and current_limit is {limit}. "
            "The leakage sets that peak, and only a faster loop lowers it. Raise the limit only if "
            "the converter withstands it. If the bench may trip in a dip, use --range dip=0."
        )
    if (found := tally.cause("torque_error")) and found.sure:
        how = {"high": "rises", "low": "falls", "far": "leaves the middle of its range"}[found.side]
        yield f"The torque error grows most as {_named(found.name)} {how}."
    if unstable := tally.values("delay_margin").count(0.0):
        yield f"In {_runs(unstable)} the loop would be unstable if its learning were frozen."
    if tally.failed and not registry.selected(tally.study.controller).learns_inductances:
        yield (
            "This controller is told the inductances, and takes sensors and inverters for ideal. "
            "With controller: machine, they are learned."
        )


def _evidence(tally: Tally) -> str:
    bound = (
        f"With {100 * CONFIDENCE:.0f} % confidence, under {text.percent(tally.failure_bound())} "
        "of such simulated rigs fail. "
    )
    return (
        f"Sampling is evidence, not proof. {bound * (tally.failure_bound() < 0.99)}"
        "Your rig may lie outside the ranges, or have a fault that the simulator lacks."
    )


def _named(name: str) -> str:
    title = QUANTITIES[name].title
    return f"{title[0].lower()}{title[1:]} (--range {name})"


def _amount(name: str, value: float) -> str:
    return text.number(value, QUANTITIES[name].unit).replace(" °", "°")


def _ranges(tally: Tally) -> list[list[str]]:
    worst = tally.ranked[0]
    rows = [["Quantity", "--range", "From", "To", f"Run {worst.number}", "Unit"]]
    for name, span in tally.study.ranges.items():
        numbers = (f"{value:.4g}" for value in (*span, worst.drawn[name]))
        rows.append([QUANTITIES[name].title, name, *numbers, QUANTITIES[name].unit])
    return rows


def _plots(tally: Tally) -> str:
    from matplotlib.figure import Figure

    from mrarl_ros.report import curves, drawing, markup

    cards, limits = [], tally.limits()
    for figure in ("torque_error", "peak_current", "gain_margin", "delay_margin"):
        found, shown = tally.cause(figure), SHOWN[figure]
        if figure == "torque_error":
            found = tally.cause() or found
        if not found:
            continue
        quantity = QUANTITIES[found.name]
        with drawing.style():
            plot = Figure(figsize=(4.3, 2.5), constrained_layout=True)
            axes = plot.add_subplot()
            for failed, colour, marker in ((False, curves.BLUE, "o"), (True, curves.RED, "x")):
                points = [
                    (run.drawn[found.name], shown.convert(value))
                    for run in tally.trials
                    if bool(run.failures) == failed and (value := run.figures[figure]) is not None
                ]
                if points:
                    axes.scatter(
                        [x for x, _ in points],
                        [y for _, y in points],
                        s=14,
                        alpha=0.7,
                        linewidths=1.2 * failed,
                        rasterized=len(points) > 2000,
                        c=colour,
                        marker=marker,
                    )
            if figure in limits:
                axes.axhline(limits[figure], color=curves.GREY, linewidth=1, dashes=(4, 3))
            axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
            axes.set_xlabel(f"{quantity.title} ({quantity.unit})")
            svg = drawing.inline_svg(plot, figure)
        caption = "A dot passed, and a cross failed." + " The dashed line is the limit." * (
            figure in limits
        )
        caption += "" if found.sure else " The trend may be chance."
        cards.append(markup.plot_card(shown.title, shown.unit, svg, caption))
    return markup.group("div", cards, "plots")
