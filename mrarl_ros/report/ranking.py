"""The table and the conclusions of a comparison. The first result is the controller under test."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

from mrarl_ros.analysis import comparison
from mrarl_ros.analysis.comparison import CONFIGURED_PI, Result
from mrarl_ros.analysis.evaluation import SETTLING_TIME
from mrarl_ros.report.phase_figures import figure
from mrarl_ros.report.text import listing, number, percent, seconds
from mrarl_ros.report.verdict import Outcome, assess_spike, judge

Metric = Callable[[Result], "float | None"]

TIE_RATIO = 1.005  # figures within this factor rank as equal, as the table shows three digits
NEGLIGIBLE = 1e-8  # relative errors below this are rounding errors, and rank as equal

GAIN_LEGEND = (
    "Cost is the measured integral of x'Qx + u'Ru. Excess cost is the cost of the gain alone, with "
    "no dither, above that of the sampled optimum. Excess cost and gain error are medians from "
    f"{seconds(SETTLING_TIME)} on. An LQR is ranked only if it has the scenario's dither and is "
    "not given the true machine."
)
TORQUE_LEGEND = (
    "Torque error is the rms error of the true torque from the first load on, without the 50 ms "
    "after each step; step error is that over those 50 ms. Peak current is the larger of the "
    "stator's and the referred rotor's."
)
PHASE_LEGEND = (
    "The two errors leave out the grid's distortion and its dip. Ripple is the torque's, rms, on "
    "the distorted grid."
)


def failure(result: Result) -> str:
    """Return how and when a run failed, or an empty string if it did not."""
    summary = result.evaluation.summary()
    times = {"tripped": summary["tripped_at"], "diverged": summary["diverged_at"]}
    return listing([f"{what} at {seconds(t)}" for what, t in times.items() if t is not None])


def best_reference_pi(results: Sequence[Result]) -> Result | None:
    """Return the result of the reference PI with the least torque error, if any ran."""
    error = summary_metric("torque_error")
    return min(
        _reference_pis(results),
        key=lambda r: math.inf if (e := error(r)) is None else e,
        default=None,
    )


def under_load(results: Sequence[Result]) -> bool:
    """Return whether any run had a torque setpoint other than zero."""
    return any(result.evaluation.summary()["largest_torque"] for result in results)


def legend(results: Sequence[Result]) -> str:
    """Return the explanation of the table's columns and of the PIs in it."""
    parts = [TORQUE_LEGEND * under_load(results), GAIN_LEGEND * ("cost" in _columns(results))]
    parts.append(PHASE_LEGEND * ("ripple" in _columns(results)))
    rate = number(1 / results[0].evaluation.design.h, "Hz", 4)
    parts.append(f"All run at {rate}.")
    if any(result.contender == comparison.COMMISSIONED_PI for result in results):
        parts.append(
            "All have the same start-up, speed loop and resonant terms. The self-commissioned PI "
            "has the default tuning, and the machine that the start measures."
        )
    if names := [result.contender.name for result in _reference_pis(results)]:
        verb = "is" if len(names) == 1 else "are"
        parts.append(
            f"{listing(names)} {verb} given the true machine, and the best of several tunings."
        )
    if results[0].contender.name == CONFIGURED_PI:
        parts.append(f"{CONFIGURED_PI} has the machine data and the tuning of your parameters.")
    return " ".join(filter(None, parts))


def table(results: Sequence[Result]) -> list[list[str]]:
    """Return the header, and a row for each result."""
    names = _columns(results)
    rows = [["Controller", *map(str.capitalize, names)]]
    for result in results:
        cells = [_format(name, _METRICS[name](result)) for name in names]
        if failure(result):
            cells[0] = "diverged" if "diverged" in failure(result) else "tripped"
        rows.append([result.contender.name, *cells])
    return rows


def verdict(results: Sequence[Result]) -> tuple[Outcome, str] | None:
    """Return how the controller under test compares with the best reference PI, under load."""
    tested, reference = results[0], best_reference_pi(results)
    if reference is None or not under_load(results):
        return None
    if any(map(failure, pair := (tested, reference))):
        endings = [f"{r.contender.name} {failure(r) or 'ran to the end'}" for r in pair]
        return "failed" if failure(tested) else "unknown", f"{'; '.join(endings)}."
    ratios = {
        name: value / baseline
        for name in ("torque error", "step error", "peak current")
        if (value := _METRICS[name](tested)) is not None and (baseline := _METRICS[name](reference))
    }
    if "torque error" not in ratios:
        return None
    factors = listing([f"{_ratio(ratio)} times the {name}" for name, ratio in ratios.items()])
    which = "better reference" if len(_reference_pis(results)) > 1 else "reference"
    name = reference.contender.name
    which = "reference PI" if reference.contender == comparison.PHASE_PI else f"{which}, {name}"
    sentence = f"{tested.contender.name} has {factors} of the {which}."
    outcome, own_verdict = judge(tested.evaluation.summary())
    if outcome != "good":
        return "poor", f"{sentence} {own_verdict}"
    if spike := assess_spike(tested.evaluation.summary()):
        sentence += f" {spike[1]}"
    return "good" if ratios["torque error"] <= 1 else "poor", sentence


def findings(results: Sequence[Result]) -> list[str]:
    """Return sentences on the failures, the best controller by each metric, and the dither."""
    failures = [f"{r.contender.name}: {failure(r)}." for r in results if failure(r)]
    eligible = (r for r in results if r.contender.rival or r.contender.is_reference_pi)
    ranked = [r for r in eligible if not failure(r)]
    best_by_metric = [_best_by(ranked, name, results[0]) for name in _columns(results)]
    return [*failures, *filter(None, best_by_metric), *_dither_cost(results)]


def peak_current(result: Result) -> float | None:
    """Return the peak magnitude of the stator or the rotor current, in A."""
    peak: float | None = result.evaluation.summary()["peak_current"]
    return peak


def summary_metric(name: str) -> Metric:
    """Return the metric that reads this entry of the summary. It is None for a failed run."""
    return lambda result: None if failure(result) else figure(result.evaluation.summary(), name)


def _ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.1 <= ratio < 10 else number(ratio)


def _reference_pis(results: Sequence[Result]) -> list[Result]:
    return [result for result in results if result.contender.is_reference_pi]


_METRICS: dict[str, Metric] = {
    "torque error": summary_metric("torque_error"),
    "step error": summary_metric("step_error"),
    "peak current": peak_current,
    "ripple": summary_metric("torque_ripple"),
    "cost": lambda result: result.cost,
    "excess cost": lambda result: result.excess_cost,
    "gain error": summary_metric("median_gain_error"),
}
_UNITS = {"torque error": "N m", "step error": "N m", "ripple": "N m", "peak current": "A"}


def _format(name: str, value: float | None) -> str:
    """Return the value of a metric with its unit. Relative errors are in percent."""
    if name in _UNITS:
        return number(value, _UNITS[name])
    if name == "cost":
        return number(value, digits=4)
    if value == math.inf:
        return "unstable"
    negligible = value is not None and value < NEGLIGIBLE
    return f"< {percent(NEGLIGIBLE)}" if negligible else percent(value)


def _columns(results: Sequence[Result]) -> list[str]:
    """Return the table's columns: those of torque under load, and those of an LQR gain."""
    of_gain = (
        [] if results[0].evaluation.reports_whole_machine else ["cost", "excess cost", "gain error"]
    )
    if under_load(results) or not of_gain:
        ripple = ["ripple"] * any(_METRICS["ripple"](result) is not None for result in results)
        steps = ["step error"] * (not results[0].evaluation.summary().get("speed_error"))
        return ["torque error", *steps, *ripple, "peak current", *of_gain]
    return [*of_gain, "peak current"]


def _best_by(ranked: Sequence[Result], name: str, tested: Result) -> str:
    metric, show = _METRICS[name], functools.partial(_format, name)
    scores = {r.contender: score for r in ranked if (score := metric(r)) is not None}
    best = min(scores.values(), default=math.inf)
    if best == math.inf:
        return ""
    leaders = [c for c, score in scores.items() if score <= max(best * TIE_RATIO, NEGLIGIBLE)]
    names, candidate = " = ".join(contender.name for contender in leaders), tested.contender
    behind = candidate in scores and candidate not in leaders
    remark = f" {candidate.name} has {show(scores[candidate])}." if behind else ""
    return f"Lowest {name}: {names} ({show(best)}).{remark}"


def _dither_cost(results: Sequence[Result]) -> list[str]:
    costs = {r.contender: r.cost for r in results}
    adaptive, fixed = costs.get(comparison.MR_ARL), costs.get(comparison.FIXED_NO_DITHER)
    dithered, optimum = costs.get(comparison.TRUE_MODEL), costs.get(comparison.TRUE_MODEL_NO_DITHER)
    show, sentences = functools.partial(_format, "cost"), []
    if dithered is not None and optimum is not None:
        sentences.append(
            f"The dither adds {show(dithered - optimum)} to the cost of the LQR that "
            "is given the true machine. None of the gains is designed for this disturbance, so "
            "with dither the optimal gain need not have the lowest cost."
        )
    if fixed is not None and adaptive is not None:
        outcome = "less" if fixed < adaptive else "no less"
        sentences.append(
            f"A fixed LQR needs no dither. Without dither it costs {outcome} than MR-ARL: "
            f"{show(fixed)} against {show(adaptive)}."
        )
    if optimum == 0:
        sentences.append("The dither is the only excitation in this run.")
    return sentences
