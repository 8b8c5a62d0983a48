"""The verdict on a run, and its main figures, from its summary."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mrarl_ros.analysis.evaluation import SETTLING_TIME, Evaluation, known
from mrarl_ros.analysis.event_log import ERROR
from mrarl_ros.dfim.records import ERRORS
from mrarl_ros.dfim.signals import LEARNED, SPEED
from mrarl_ros.report import phase_figures, tables
from mrarl_ros.report.quantities import QUANTITIES
from mrarl_ros.report.tables import Summary
from mrarl_ros.report.text import (
    columns,
    listing,
    number,
    paragraph,
    percent,
    seconds,
    sentence,
)

Outcome = Literal["good", "poor", "failed", "unknown"]

# The limits of a good run. They affect only the verdict, never the control.
# Relative gain error up to which the gain counts as converged to the optimum.
MAX_GAIN_ERROR = 0.01
# The learned gain is better than the fixed LQR only if its error is below this share of the LQR's.
IMPROVEMENT_RATIO = 0.95
# Share by which the delivered torque may fall short of its setpoint, or exceed it.
MAX_TORQUE_SCALE_ERROR = 0.05
# Settled rms torque error, as a share of the largest setpoint. It includes the ripple.
MAX_TORQUE_ERROR = 0.1
# Mean error of the reactive power, as a share of the rated apparent power.
MAX_REACTIVE_POWER_ERROR = 0.03
# Error with which a speed setpoint ends, as a share of the synchronous speed.
MAX_SPEED_ERROR = 0.01
# Overshoot of the speed, as a share of its step.
MAX_SPEED_OVERSHOOT = 0.1
# Peak current in pu of the rated current: the usual short-time overload of a converter.
MAX_PEAK_CURRENT = 1.5
# Torque beyond its recent setpoints at any one sample, as a share of the rated torque.
MAX_TORQUE_SPIKE = 0.25
NOTABLE_TORQUE_SPIKE = 0.1  # above this, even a good verdict names it

HISTORY_INSTANTS = 5  # columns of the time history, as many as fit a terminal
MAX_LISTED_STEPS = 8  # torque steps that are listed in a terminal


def verdict(summary: Summary) -> str:
    """Return in a sentence or two how the run went."""
    return judge(summary)[1]


def judge(summary: Summary) -> tuple[Outcome, str]:
    """Return the outcome and the verdict's text. A run with a diagnostic is never rated good."""
    if failure := _failure(summary):
        return "failed", failure
    diagnostics = tables.diagnostics(summary)
    if errors := _error_events(summary):
        fault = f"The run had a fault: {errors[0]['text'].partition(': ')[0].rstrip('.')}."
        torque = _assess_torque(summary)
        return "failed", f"{fault} {torque[1]}" if torque else fault
    if not summary.get("samples"):
        return "unknown", "There is no data from a controller to evaluate."
    outcome, message = _assess_control(summary)
    if not diagnostics:
        return outcome, message
    count = "is a diagnostic" if len(diagnostics) == 1 else f"are {len(diagnostics)} diagnostics"
    return "poor", f"{message} There {count} to review."


def figures(summary: Summary) -> list[tuple[str, str]]:
    """Return the main figures that are available, each as a label and a value with its unit."""
    rows = tables.performance(summary)
    for name in tables.parameter_names(summary):
        truth = (summary.get("true_parameters") or {}).get(name)
        beside = "" if truth is None else f" (true {QUANTITIES[name].format(truth)})"
        rows.append((name, tables.estimate(summary, name) + beside))
    return rows


def course(evaluation: Evaluation) -> list[dict[str, float | None]]:
    """Return the time history of temperature, speed and gain errors at a few instants, for JSON.

    `as_text` shows it if the summary holds it as "course". It is empty if the true machine is
    unknown, if the run ends before `SETTLING_TIME`, or for any controller but the paper's.
    """
    end = evaluation.summary()["time"] or 0.0
    has_truth = {"errors", "truth", "temperature"} <= evaluation.traces.keys()
    if evaluation.reports_whole_machine or end <= SETTLING_TIME or not has_truth:
        return []
    errors = ERRORS.groups["errors"]
    sources = {
        "temperature": ("temperature", 0),
        "omega_r": ("truth", LEARNED.index(SPEED)),
        **{name: ("errors", errors.index(name)) for name in ("gain_error", "fixed_gain_error")},
    }
    rows = [{"time": known(t)} for t in np.linspace(SETTLING_TIME, end, HISTORY_INSTANTS)]
    for name, (trace, column) in sources.items():
        times, low, high = evaluation.traces[trace].envelope()
        for row in rows:
            nearest = np.abs(times - row["time"]).argmin()
            row[name] = known((low[nearest, column] + high[nearest, column]) / 2)
    return rows


def as_text(summary: Summary) -> str:
    """Return the verdict, the diagnostics, the figures and the estimates, for a terminal."""
    diagnostics = "\n".join(
        paragraph(sentence(text), f"{tables.LEVELS[min(level, ERROR)]}: ")
        for level, text in tables.diagnostics(summary)
    )
    performance = [(label, *_split_remark(value)) for label, value in tables.performance(summary)]
    learned = tables.parameters(summary)
    shown: Sequence[Sequence[Sequence[str]]]
    if summary.get("torque_error") is None and not summary.get("stages"):
        shown = (_history_table(summary), learned, performance)
    else:
        shown = (performance, _step_table(summary), learned)
    laid_out = (columns(rows) for rows in shown if rows)
    return "\n\n".join(filter(None, [paragraph(verdict(summary)), diagnostics, *laid_out]))


def _error_events(summary: Summary) -> list[Summary]:
    return [event for event in summary.get("events") or () if event["level"] >= ERROR]


def _failure(summary: Summary) -> str:
    """Return the verdict on a run that tripped or diverged, or else an empty string."""
    diverged, tripped = summary.get("diverged_at"), summary.get("tripped_at")
    if tripped is None:
        return "" if diverged is None else f"The currents diverged at {seconds(diverged)}."
    when = seconds(round(tripped, 3))
    errors = sorted(
        _error_events(summary), key=lambda e: (e["key"] != tables.TRIP, abs(e["time"] - tripped))
    )
    if errors:
        cause = re.sub(r"^tripped at .*?: | at [\d.]+ s;.*", "", errors[0]["text"])
        trip = f"tripped at {when}. {sentence(cause)}"
    elif summary.get("state_changes"):
        trip = f"tripped at {when}; its cause was not received."
    else:  # the first release, which had one cause only
        trip = f"tripped on over-current at {when}."
    if diverged is None:
        return f"The controller {trip}"
    return f"The currents diverged at {seconds(diverged)}, after the controller {trip}"


def _assess_control(summary: Summary) -> tuple[Outcome, str]:
    """Assess setpoint tracking, if that is good the gain too, and the peaks of the whole run."""
    assessed = (_assess_speed, _assess_torque, _assess_reactive_power)
    parts = list(filter(None, (assess(summary) for assess in assessed)))
    if summary.get("gain_error") is not None and all(kind == "good" for kind, _ in parts):
        parts.append(_assess_gain(summary))
    if not parts:
        return "unknown", _identification_result(summary)
    parts += filter(None, [assess_spike(summary)])
    parts += [("poor", peak)] if (peak := _excessive_peak(summary)) else []
    good = all(kind == "good" for kind, _ in parts)
    return "good" if good else "poor", " ".join(message for _, message in parts)


def _assess_speed(summary: Summary) -> tuple[Outcome, str] | None:
    if (error := summary.get("speed_error")) is None:
        return None
    synchronous_speed = summary["rated"]["power"] / summary["rated"]["torque"]
    overshoot = phase_figures.figure(summary, "speed_overshoot") or 0.0
    if error > MAX_SPEED_ERROR * synchronous_speed:
        return "poor", f"Speed missed its setpoint by {number(error, 'rad/s')}."
    if overshoot > MAX_SPEED_OVERSHOOT:
        return "poor", f"Speed overshot its setpoint by {percent(overshoot)} of a step."
    return "good", f"Speed settled within {number(error, 'rad/s', 2)} of each setpoint."


def _assess_torque(summary: Summary) -> tuple[Outcome, str] | None:
    error, largest = phase_figures.figure(summary, "torque_error"), summary.get("largest_torque")
    if error is None or not largest:
        return None
    subject = "Torque" if summary.get("torque_is_true") else "Torque, as the drive estimates it,"
    evidence = (
        f"the settled error was {number(error, 'N m')} rms, {percent(error / largest)} of the "
        "largest setpoint"
    )
    delivered = summary.get("torque_delivered")
    if delivered is not None and abs(delivered - 1) > MAX_TORQUE_SCALE_ERROR:
        share = f"the machine delivered {percent(round(delivered, 3))} of it"
        return "poor", f"{subject} missed its setpoint: {share}, and {evidence}."
    if error > MAX_TORQUE_ERROR * largest:
        return "poor", f"{subject} deviated from its setpoint: {evidence}."
    if (peak := summary.get("peak_current")) is not None and not _excessive_peak(summary):
        evidence += f", and the current peaked at {number(peak, 'A')}"
    return "good", f"{subject} followed its setpoint: {evidence}."


def _assess_reactive_power(summary: Summary) -> tuple[Outcome, str] | None:
    error, rated = summary.get("reactive_power_error"), summary.get("rated") or {}
    if error is None or "power" not in rated:
        return None
    share = abs(error) / rated["power"]
    if share <= MAX_REACTIVE_POWER_ERROR:
        return "good", "Reactive power followed its setpoint."
    miss = f"{number(abs(error), 'var')} in the mean, {percent(share)} of the rated power"
    return "poor", f"Reactive power missed its setpoint by {miss}."


def assess_spike(summary: Summary) -> tuple[Outcome, str] | None:
    """Return the outcome and a sentence for a torque spike, unless it is too small to name."""
    spike, (base, name) = summary.get("torque_spike"), tables.torque_base(summary)
    if not (spike and base and spike > NOTABLE_TORQUE_SPIKE * base):
        return None
    size = f"{number(spike, 'N m')}, {percent(round(spike / base, 2))} of {name}"
    text = f"At {seconds(round(summary['torque_spike_at'], 2))} the torque was off by {size}."
    return "poor" if spike > MAX_TORQUE_SPIKE * base else "good", text


def _excessive_peak(summary: Summary) -> str:
    """Return a sentence on a peak current far above the rated one, or else an empty string."""
    peak, rated, time = (summary.get(key) for key in ("peak_current", "rated", "peak_at"))
    if not (peak and rated and peak > MAX_PEAK_CURRENT * rated["current"]):
        return ""
    size = f"{number(peak, 'A')}, {number(peak / rated['current'], digits=2)} times the rated"
    when = "" if time is None else f", at {seconds(round(time, 2))}"
    return f"The current peaked at {size} current{when}."


def _assess_gain(summary: Summary) -> tuple[Outcome, str]:
    last, median = summary["gain_error"], summary.get("median_gain_error")
    if median is None:  # the run ended before the median begins
        which, error, fixed = "last", last, summary.get("fixed_gain_error")
    else:
        which, error, fixed = "median", median, summary.get("median_fixed_gain_error")
    evidence = f"its {which} error was {percent(error)}"
    if fixed is not None:
        evidence += f", against {percent(fixed)} for the fixed nominal LQR"

    if fixed is not None and error >= IMPROVEMENT_RATIO * fixed:
        if max(error, last) <= MAX_GAIN_ERROR:
            return "poor", f"The gain was near the optimum, but learning added nothing: {evidence}."
        return "poor", f"The gain was no better than the fixed design: {evidence}."
    if max(error, last) <= MAX_GAIN_ERROR:
        verb = "reached" if median is None else "followed"
        return "good", f"The gain {verb} the optimum: {evidence}."
    if last <= MAX_GAIN_ERROR:
        return "poor", f"The gain came within {percent(last)} of the optimum, but late: {evidence}."
    if error <= MAX_GAIN_ERROR:
        return "poor", f"The gain left the optimum, and ended {percent(last)} from it: {evidence}."
    return "poor", f"The gain did not converge to within {percent(MAX_GAIN_ERROR)}: {evidence}."


def _identification_result(summary: Summary) -> str:
    found = [
        f"{name} = {QUANTITIES[name].format(estimate)}"
        for name in ("R1", "R2", "leakage", "Lm", "omega_r")
        if (estimate := tables.value(summary, name)) is not None
        and not tables.is_given(summary, name)
    ]
    message = f"The run gives {listing(found)}" if found else "The run identified no parameter"
    if undetermined := summary.get("undetermined"):
        message += f"; the data excited {listing(undetermined)} too little"
    return f"{message}. Control is not rated, as there is no torque setpoint and no known optimum."


def _split_remark(value: str) -> tuple[str, str]:
    """Split "value (remark)" into two cells."""
    main, bracket, remark = value.partition(" (")
    return main, bracket.lstrip() + remark


def _step_table(summary: Summary) -> list[list[str]]:
    table = tables.steps(summary)[: 1 + MAX_LISTED_STEPS]
    if (more := summary.get("step_count", 0) - MAX_LISTED_STEPS) > 0:
        table.append([f"{more} more", "", "", ""])
    return table


def _history_table(summary: Summary) -> list[list[str]]:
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
