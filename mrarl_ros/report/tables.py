"""A run's summary as rows of text, for the terminal and the page. A table's header comes first."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mrarl_ros.analysis.evaluation import SETTLING_TIME
from mrarl_ros.analysis.event_log import ERROR, WARNING
from mrarl_ros.dfim.signals import SPEED
from mrarl_ros.report import phase_figures
from mrarl_ros.report.quantities import QUANTITIES, rpm_per_rad_s
from mrarl_ros.report.text import UNKNOWN, number, percent, seconds, with_deviation

Summary = Mapping[str, Any]
Table = list[list[str]]

UNDETERMINED = "undetermined"
LEVELS = {ERROR: "error", WARNING: "warning"}
DURATION = "Duration"
TRIP = "trip"  # the key of that diagnostic
_COUNTER_LABELS = {  # for the keys of `Drive.figures` that are not self-explanatory
    "gaps": "irregular intervals",
    "unechoed": "measurements without the applied voltage",
    "saturated": "commands limited by voltage_limit",
    "faults": "numerical faults",
    "invalid_states": "invalid measurements",
    "doubted_states": "suspect measurements",
    "bad_echoes": "rejected applied voltages",
    "delay_steps_seen": "measured delay, in samples",
}
_WINDING_LABELS = {"stator": "stator", "rotor": "referred rotor"}
_SHOWN_ELSEWHERE = ("expected_rate", "estimate_on_bound", "learning", "tripped", "stage")


def performance(summary: Summary) -> list[tuple[str, str]]:
    """Return the run's figures as label and value. A value may end in a remark in brackets."""
    if not summary.get("samples"):
        return []
    settled = f"from {seconds(SETTLING_TIME)}"
    shares = {
        "median_gain_error": f"Median gain error, {settled}",
        "median_fixed_gain_error": "The same for the fixed LQR",
        "worst_gain_error": f"Worst gain error, {settled}",
        "gain_error": "Last gain error",
        "excitation": "Excitation",
    }
    gain = [(label, percent(summary[k])) for k, label in shares.items() if _has(summary, k)]
    duration = (f"{DURATION}, {summary['samples']} samples", seconds(summary.get("time")))
    others = [*_peak(summary), *_reactive(summary), *phase_figures.rows(summary)]
    if phase_figures.figure(summary, "torque_error") is not None:
        return [*_torque(summary), *others, *gain[:1], duration]
    return [*gain, *others, duration]


def parameters(summary: Summary) -> Table:
    """Return the parameter estimates beside the nameplate values and any true values.

    After a stop or a trip, the values are those of the last instant under control.
    """
    names, stop = parameter_names(summary), summary.get("before_stop")
    summary = {**summary, **(stop or {})}
    nameplate, truths = summary.get("nameplate") or {}, summary.get("true_parameters") or {}
    when = "When control ended" if stop else "At the end"
    table = [[when, first_guess_label(summary).capitalize(), "Estimated", "True"]]
    for name in names:
        display, truth = QUANTITIES[name].format, truths.get(name)
        digits = _digits(truth, (summary.get("uncertainty") or {}).get(name))
        given, true = display(nameplate.get(name)), display(truth, digits)
        table.append([QUANTITIES[name].title, given, estimate(summary, name), true])
    if SPEED in names and summary.get("pole_pairs"):
        speeds = (nameplate.get(SPEED), value(summary, SPEED), truths.get(SPEED))
        table.append(["Shaft speed", *(shaft_speed(summary, speed) for speed in speeds)])
    return without_empty_columns(table) if names else []


def steps(summary: Summary) -> Table:
    """Return each step of the torque's setpoint, with its rise time and overshoot."""
    rows = [
        [
            seconds(round(step["time"], 3)),
            f"{number(step['from'])} to {number(step['to'], 'N m')}",
            rise_time(summary, step["rise_time"]),
            overshoot(step["overshoot"]),
        ]
        for step in summary.get("steps") or ()
    ]
    return [["Step at", "Setpoint", "Rise time", "Overshoot"], *rows] if rows else []


def events(summary: Summary) -> list[tuple[float, int, str]]:
    """Return the time, level and text of each diagnostic event and each change of state."""
    found = [(e["time"], e["level"], e["text"]) for e in summary.get("events") or ()]
    changes = summary.get("state_changes") or ()
    if stages := summary.get("stages"):
        changes = [{"time": stage["time"], "state": stage["stage"]} for stage in stages]
    found += [(change["time"], 0, f"the drive is {change['state']}") for change in changes]
    return sorted(found, key=lambda event: event[0])


def timing(summary: Summary, figures: Mapping[str, object]) -> tuple[Table, list[str]]:
    """Return the table of the rate and the counters, and the labels of the counters at zero.

    `figures` are those of `Drive.figures`.
    """
    counts = {name: summary[name] for name in ("late_commands", "gaps") if _has(summary, name)}
    if summary.get("stages"):  # a phase drive cannot see late commands
        counts.pop("late_commands", None)
    samples, rows, absent = summary["samples"], [], []
    for name, count in ({"samples": samples} | counts | dict(figures) | counts).items():
        label = _COUNTER_LABELS.get(name, name.replace("_", " "))
        if name in _SHOWN_ELSEWHERE or count == "unknown":
            continue
        if name == "rate":
            shown = f"{count} Hz, of {figures.get('expected_rate', UNKNOWN)}"
        elif name in ("samples", "delay_steps_seen") or not isinstance(count, int | float):
            shown = str(samples if name == "samples" else count)
        elif count == 0:
            absent.append(label)
            continue
        else:
            shown = f"{count:.0f} ({percent(count / samples)})" if count % 1 == 0 else number(count)
        rows.append([label[0].upper() + label[1:], shown])
    return [["Figure", "Value"], *rows], absent


def diagnostics(summary: Summary) -> list[tuple[int, str]]:
    """Return the level and text of each diagnostic, with its onset time; the most severe first."""
    found, texts = [], summary.get("findings") or {}
    for key, text in texts.items():
        if key != TRIP and texts.get(TRIP, "").endswith(text):
            continue  # a phase drive's trip quotes its cause
        own = [event for event in summary.get("events") or () if event["key"] == key]
        dated = own and own[0]["time"] > 0 and key != TRIP  # a trip's text has its time
        since = f"From {seconds(round(own[0]['time'], 3))}: " if dated else ""
        found.append((max((event["level"] for event in own), default=WARNING), since + text))
    return sorted(found, key=lambda diagnostic: -diagnostic[0])


def torque_base(summary: Summary) -> tuple[float | None, str]:
    """Return the torque in N m with which a spike is compared, and its name."""
    if rated := (summary.get("rated") or {}).get("torque"):
        return rated, "the rated torque"
    return summary.get("largest_torque"), "the largest setpoint"


def estimates_since(summary: Summary) -> float | None:
    """Return the time from which there are estimates, or None if a phase drive never got so far."""
    if not (stages := summary.get("stages")):
        return 0.0
    return next((s["time"] for s in stages if s["stage"] in ("identifying", "running")), None)


def first_guess_label(summary: Summary) -> str:
    """Return what to call the `motor.*` values. A phase drive's are not on its nameplate."""
    return "first guess" if summary.get("stages") else "nameplate"


def parameter_names(summary: Summary) -> list[str]:
    """Return the names of the parameters that appear in the summary."""
    if estimates_since(summary) is None:
        return []
    parts = (summary.get(key) or () for key in ("parameters", "true_parameters", "undetermined"))
    mentioned = {name for part in parts for name in part}
    if summary.get("stator") == "grid":
        mentioned.discard("dead_time1")
    return [name for name in QUANTITIES if name in mentioned]


def value(summary: Summary, name: str) -> float | None:
    """Return an estimate, or None if the parameter was not identifiable."""
    undetermined = name in (summary.get("undetermined") or ())
    return None if undetermined else (summary.get("parameters") or {}).get(name)


def estimate(summary: Summary, name: str) -> str:
    """Return an estimate with its standard deviation and its unit."""
    if name in (summary.get("undetermined") or ()):
        return UNDETERMINED
    quantity, found = QUANTITIES[name], value(summary, name)
    if found is not None and is_given(summary, name):
        return f"{quantity.format(found)}, {'measured' if name == SPEED else 'assumed'}"
    if found is None or not (deviation := (summary.get("uncertainty") or {}).get(name)):
        return quantity.format(found)
    return with_deviation(quantity.scale * found, quantity.scale * deviation, quantity.unit)


def is_given(summary: Summary, name: str) -> bool:
    """Return whether a parameter was measured or assumed rather than estimated.

    Its standard deviation is then zero. The paper's controller estimates all that it reports.
    """
    return not summary.get("optimum") and (summary.get("uncertainty") or {}).get(name) == 0


def shaft_speed(summary: Summary, speed: float | None) -> str:
    """Return an electrical speed in rpm."""
    return number(None if speed is None else speed * rpm_per_rad_s(summary["pole_pairs"]), "rpm", 4)


def rise_time(summary: Summary, time: float | None) -> str:
    """Return a rise time. From report rows alone it is only an upper bound."""
    if time is None:
        return "not reached"
    return "under " * _has(summary, "step_resolution") + number(1e3 * time, "ms", 2)


def overshoot(share: float | None) -> str:
    """Return an overshoot, to a tenth of a percent."""
    return percent(None if share is None else round(share, 3))


def without_empty_columns(table: Sequence[Sequence[str]]) -> Table:
    """Drop the columns that are unknown in every row."""
    kept = [k for k in range(len(table[0])) if any(row[k] != UNKNOWN for row in table[1:])]
    return [[row[k] for k in kept] for row in table]


def _torque(summary: Summary) -> list[tuple[str, str]]:
    error = phase_figures.figure(summary, "torque_error") or 0.0
    largest = summary.get("largest_torque")
    share = f" ({percent(error / largest)} of {number(largest, 'N m')})" if largest else ""
    rows = [("Settled torque error, rms", number(error, "N m") + share)]
    if (step_error := phase_figures.figure(summary, "step_error")) is not None:
        rows.append(("Step error, rms over 50 ms", number(step_error, "N m")))
    if (spike := summary.get("torque_spike")) is not None:
        when = f" (at {seconds(round(summary['torque_spike_at'], 2))})"
        rows.append(("Largest torque spike", number(spike, "N m") + when))
    if listed := summary.get("steps"):
        rises = [step["rise_time"] for step in listed]
        slowest = rise_time(summary, None if None in rises else max(rises))
        rows.append(("Slowest rise, 10 to 90 %", slowest))
        rows.append(("Largest overshoot", overshoot(max(s["overshoot"] or 0.0 for s in listed))))
    return rows


def _reactive(summary: Summary) -> list[tuple[str, str]]:
    if (error := summary.get("reactive_power_error")) is None:
        return []
    rated = (summary.get("rated") or {}).get("power")
    share = f" ({percent(abs(error) / rated)} of rated)" if rated else ""
    return [("Reactive power error, mean", number(error, "var") + share)]


def _peak(summary: Summary) -> list[tuple[str, str]]:
    if peaks := summary.get("peak_currents"):
        higher, lower = sorted(peaks, key=peaks.get, reverse=True)
        remark = f" ({_WINDING_LABELS[lower]} {number(peaks[lower], 'A')})"
        return [(f"Peak current, {_WINDING_LABELS[higher]}", number(peaks[higher], "A") + remark)]
    if _has(summary, "peak_current"):
        return [("Peak current of a winding", number(summary["peak_current"], "A"))]
    if _has(summary, "peak_state"):  # rows of the first release have only this
        return [("Peak current, both windings together", number(summary["peak_state"], "A"))]
    return []


def _digits(truth: float | None, deviation: float | None) -> int:
    """Return the digits needed to compare a true value with an estimate of this deviation."""
    ratio = abs(truth) / deviation if truth and deviation else 1.0
    return min(7, max(4, 2 + math.floor(math.log10(ratio))))


def _has(summary: Summary, key: str) -> bool:
    return summary.get(key) is not None
