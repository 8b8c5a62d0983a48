"""What a run's summary comes to, in a sentence and a few figures."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mrarl_ros.analysis.evaluation import SETTLING, Evaluation, known
from mrarl_ros.analysis.journal import ERROR
from mrarl_ros.dfim.records import ERRORS
from mrarl_ros.report import tables
from mrarl_ros.report.quantities import QUANTITIES
from mrarl_ros.report.tables import Summary as Summary  # noqa: PLC0414
from mrarl_ros.report.text import (
    UNITS,
    columns,
    listing,
    number,
    paragraph,
    percent,
    seconds,
    sentence,
)

Outcome = Literal["good", "poor", "failed", "unknown"]

CLOSE = 0.01  # a gain error up to this counts as being on the optimum
MARGIN = 0.95  # to beat the fixed LQR is to have less than this share of its error
SHORTFALL = 0.05  # share of the torque that may be missing, or too much
RIPPLE = 0.1  # rms error that may remain, as a share of the largest setpoint
REACTIVE = 0.03  # mean error of the reactive power that may remain, as a share of the rated power
SURGE = 2.0  # rated currents
INSTANTS = 5  # in the course of a run
STEPS = 8  # that a terminal lists


def verdict(summary: Summary) -> str:
    """Return in a sentence or two how the run went."""
    return judge(summary)[1]


def judge(summary: Summary) -> tuple[Outcome, str]:
    """Return the kind of outcome, and the words for it. No run with a finding is good."""
    if failure := _failure(summary):
        return "failed", failure
    findings = tables.findings(summary)
    if errors := _errors(summary):
        fault = f"The run had a fault: {errors[0]['text'].partition(': ')[0].rstrip('.')}."
        torque = _torque(summary)
        return "failed", f"{fault} {torque[1]}" if torque else fault
    if not summary.get("samples"):
        return "unknown", "There is no data from a controller to judge."
    outcome, words = _control(summary)
    if not findings:
        return outcome, words
    stand = "is a finding" if len(findings) == 1 else f"are {len(findings)} findings"
    return "poor", f"{words} There {stand} to look at."


def figures(summary: Summary) -> list[tuple[str, str]]:
    """Return the headline figures that the run knows, as label and value with unit."""
    rows = tables.performance(summary)
    for name in tables.learned_names(summary):
        truth = (summary.get("true_parameters") or {}).get(name)
        beside = "" if truth is None else f" (true {QUANTITIES[name].shown(truth)})"
        rows.append((name, tables.estimate(summary, name) + beside))
    return rows


def course(evaluation: Evaluation) -> list[dict[str, float | None]]:
    """Return the drift and the gain errors at a few instants, ready for JSON.

    `as_text` shows this where a summary holds it as "course". A run has none if it has no truth,
    ends before it has settled, or is not under the paper's law.
    """
    end = evaluation.summary()["time"] or 0.0
    if evaluation.whole_machine:
        return []
    if end <= SETTLING or not {"errors", "truth", "temperature"} <= evaluation.traces.keys():
        return []
    errors = ERRORS.groups["errors"]
    sources = {
        "temperature": ("temperature", 0),
        "omega_r": ("truth", list(UNITS).index("omega_r")),
        **{name: ("errors", errors.index(name)) for name in ("gain_error", "fixed_gain_error")},
    }
    rows = [{"time": known(instant)} for instant in np.linspace(SETTLING, end, INSTANTS)]
    for name, (trace, column) in sources.items():
        times, low, high = evaluation.traces[trace].envelope()
        for row in rows:
            nearest = np.abs(times - row["time"]).argmin()
            row[name] = known((low[nearest, column] + high[nearest, column]) / 2)
    return rows


def as_text(summary: Summary) -> str:
    """Return the verdict, the findings, the figures and what was learned, for a terminal."""
    findings = "\n".join(
        paragraph(sentence(text), f"{tables.LEVELS[min(level, ERROR)]}: ")
        for level, text in tables.findings(summary)
    )
    performance = [(label, *_parts(value)) for label, value in tables.performance(summary)]
    learned = tables.parameters(summary)
    shown: Sequence[Sequence[Sequence[str]]]
    if summary.get("torque_error") is None:
        shown = (_course_table(summary), learned, performance)
    else:
        shown = (performance, _step_table(summary), learned)
    laid_out = (columns(rows) for rows in shown if rows)
    return "\n\n".join(filter(None, [paragraph(verdict(summary)), findings, *laid_out]))


def _errors(summary: Summary) -> list[Summary]:
    return [event for event in summary.get("events") or () if event["level"] >= ERROR]


def _failure(summary: Summary) -> str:
    """Return the words for a run that tripped or diverged."""
    diverged, tripped = summary.get("diverged_at"), summary.get("tripped_at")
    if tripped is None:
        return "" if diverged is None else f"The currents diverged at {seconds(diverged)}."
    when = seconds(round(tripped, 3))
    errors = sorted(
        _errors(summary), key=lambda e: (e["key"] != tables.TRIP, abs(e["time"] - tripped))
    )
    if errors:
        cause = re.sub(r" at [\d.]+ s;.*", "", errors[0]["text"])
        trip = f"tripped at {when}. {sentence(cause)}"
    elif summary.get("state_changes"):
        trip = f"tripped at {when}; its cause was not received."
    else:  # the first release, which had one cause only
        trip = f"tripped on over-current at {when}."
    if diverged is None:
        return f"The controller {trip}"
    return f"The currents diverged at {seconds(diverged)}, after the controller {trip}"


def _control(summary: Summary) -> tuple[Outcome, str]:
    """Judge what was asked for and the peak current; if those are good, the gain as well."""
    parts = list(filter(None, (_torque(summary), _reactive_power(summary))))
    if parts and (surge := _surge(summary)):
        parts.append(("poor", surge))
    if summary.get("gain_error") is not None and all(kind == "good" for kind, _ in parts):
        parts.append(_against_optimum(summary))
    if not parts:
        return "unknown", _identified(summary)
    good = all(kind == "good" for kind, _ in parts)
    return "good" if good else "poor", " ".join(words for _, words in parts)


def _torque(summary: Summary) -> tuple[Outcome, str] | None:
    error, largest = summary.get("torque_error"), summary.get("largest_torque")
    if error is None or not largest:
        return None
    subject = "Torque" if summary.get("torque_is_true") else "Torque, as the drive estimates it,"
    evidence = (
        f"the settled error was {number(error, 'N m')} rms, {percent(error / largest)} of the "
        "largest setpoint"
    )
    delivered = summary.get("torque_delivered")
    if delivered is not None and abs(delivered - 1) > SHORTFALL:
        share = f"the machine gave {percent(round(delivered, 3))} of what was asked"
        return "poor", f"{subject} missed its setpoint: {share}, and {evidence}."
    if error > RIPPLE * largest:
        return "poor", f"{subject} strayed from its setpoint: {evidence}."
    if (peak := summary.get("peak_current")) is not None and not _surge(summary):
        evidence += f", and the current peaked at {number(peak, 'A')}"
    return "good", f"{subject} followed its setpoint: {evidence}."


def _reactive_power(summary: Summary) -> tuple[Outcome, str] | None:
    error, rated = summary.get("reactive_power_error"), summary.get("rated")
    if error is None or not rated:
        return None
    share = abs(error) / rated["power"]
    if share <= REACTIVE:
        return "good", "Reactive power followed its setpoint."
    miss = f"{number(abs(error), 'var')} in the mean, {percent(share)} of the rated power"
    return "poor", f"Reactive power missed its setpoint by {miss}."


def _surge(summary: Summary) -> str:
    """Return the words for a peak far above the rated current."""
    peak, rated, time = (summary.get(key) for key in ("peak_current", "rated", "peak_at"))
    if not (peak and rated and peak > SURGE * rated["current"]):
        return ""
    size = f"{number(peak, 'A')}, {number(peak / rated['current'], digits=2)} times the rated"
    when = "" if time is None else f", at {seconds(round(time, 2))}"
    return f"The current surged to {size}{when}."


def _against_optimum(summary: Summary) -> tuple[Outcome, str]:
    last, median = summary["gain_error"], summary.get("median_gain_error")
    if median is None:  # the run ended before the median begins
        which, error, fixed = "last", last, summary.get("fixed_gain_error")
    else:
        which, error, fixed = "median", median, summary.get("median_fixed_gain_error")
    evidence = f"its {which} error was {percent(error)}"
    if fixed is not None:
        evidence += f", against {percent(fixed)} for the fixed nominal LQR"

    if fixed is not None and error >= MARGIN * fixed:
        if max(error, last) <= CLOSE:
            return "poor", f"The gain was near the optimum, but learning added nothing: {evidence}."
        return "poor", f"The gain did not beat the fixed design: {evidence}."
    if max(error, last) <= CLOSE:
        verb = "reached" if median is None else "followed"
        return "good", f"The gain {verb} the optimum: {evidence}."
    if last <= CLOSE:
        return "poor", f"The gain came within {percent(last)} of the optimum, but late: {evidence}."
    if error <= CLOSE:
        return "poor", f"The gain left the optimum, and ended {percent(last)} from it: {evidence}."
    return "poor", f"The gain did not converge to within {percent(CLOSE)}: {evidence}."


def _identified(summary: Summary) -> str:
    found = [
        f"{name} = {QUANTITIES[name].shown(estimate)}"
        for name in ("R1", "R2", "leakage", "Lm", "omega_r")
        if (estimate := tables.value(summary, name)) is not None and not tables.told(summary, name)
    ]
    words = f"The run gives {listing(found)}" if found else "The run identified no parameter"
    if undetermined := summary.get("undetermined"):
        words += f"; the data excited {listing(undetermined)} too little"
    return f"{words}. Control is not judged, as there is no torque setpoint and no known optimum."


def _parts(value: str) -> tuple[str, str]:
    main, bracket, aside = value.partition(" (")
    return main, bracket.lstrip() + aside


def _step_table(summary: Summary) -> list[list[str]]:
    table = tables.steps(summary)[: 1 + STEPS]
    if (more := summary.get("step_count", 0) - STEPS) > 0:
        table.append([f"{more} more", "", "", ""])
    return table


def _course_table(summary: Summary) -> list[list[str]]:
    rows = summary.get("course") or []
    table = [
        ["Time", *(number(row["time"], "s") for row in rows)],
        ["Temperature", *(number(row["temperature"], "°C") for row in rows)],
        ["Electrical speed", *(number(row["omega_r"], "rad/s") for row in rows)],
        ["Gain error, learned", *(percent(row["gain_error"]) for row in rows)],
        ["Gain error, fixed", *(percent(row["fixed_gain_error"]) for row in rows)],
    ]
    if summary.get("pole_pairs"):
        table.insert(3, ["Shaft speed", *(tables.shaft_speed(summary, r["omega_r"]) for r in rows)])
    return table if rows else []
