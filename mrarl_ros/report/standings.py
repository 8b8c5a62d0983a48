"""A comparison in words: its table, and who wins what. The first result is the one on trial."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from mrarl_ros.analysis.comparison import MR_ARL, QUIET_FIXED, QUIET_TOLD, TOLD, Result
from mrarl_ros.analysis.evaluation import SETTLING
from mrarl_ros.report.text import listing, number, percent, seconds
from mrarl_ros.report.verdict import Outcome, judge

Measure = Callable[[Result], "float | None"]

TIE = 1.005  # figures within this factor of each other are equal
ROUNDING = 1e-8  # and so are shares below this

KEY = (
    "Cost is the measured integral of x'Qx + u'Ru. Excess cost is what the gain alone costs over "
    "the sampled optimum, with no dither. Excess cost and gain error are medians from "
    f"{seconds(SETTLING)} on. Winners are picked among those that share the dither and are not "
    "told the truth."
)
TORQUE_KEY = (
    "Torque error is the rms of the true torque's, from the first load on, without the 50 ms after "
    "each step; step error is over those 50 ms. Peak current is that of either winding."
)
PI_KEY = (
    "A PI is told the true machine and has the best of several tunings. It competes all the same."
)


def failure(result: Result) -> str:
    """Return how and when a run failed, or nothing if it did not."""
    summary = result.evaluation.summary()
    times = {"tripped": summary["tripped_at"], "diverged": summary["diverged_at"]}
    return listing([f"{what} at {seconds(t)}" for what, t in times.items() if t is not None])


def pi(results: Sequence[Result]) -> Result | None:
    """Return the result of the PI with the least torque error, if any ran."""
    error = unless_failed("torque_error")
    return min(
        _pis(results), key=lambda r: math.inf if error(r) is None else error(r) or 0.0, default=None
    )


def loaded(results: Sequence[Result]) -> bool:
    """Tell whether any torque was asked for."""
    return any(result.evaluation.summary()["largest_torque"] for result in results)


def key(results: Sequence[Result]) -> str:
    """Return what the columns of the table mean."""
    parts = {TORQUE_KEY: loaded(results), KEY: "cost" in _measures(results), PI_KEY: pi(results)}
    return " ".join(words for words, applies in parts.items() if applies)


def table(results: Sequence[Result]) -> list[list[str]]:
    """Return a head, and a row for each result."""
    names = _measures(results)
    rows = [["Controller", *map(str.capitalize, names)]]
    for result in results:
        cells = [show(measure(result)) for measure, show in map(_MEASURES.__getitem__, names)]
        if failure(result):
            cells[0] = "diverged" if "diverged" in failure(result) else "tripped"
        rows.append([result.contender.name, *cells])
    return rows


def verdict(results: Sequence[Result]) -> tuple[Outcome, str] | None:
    """Return how the first result stands beside the PI, if both ran under load."""
    ours, theirs = results[0], pi(results)
    if theirs is None or not loaded(results):
        return None
    if failure(ours) or failure(theirs):
        fates = [f"{r.contender.name} {failure(r) or 'held'}" for r in (ours, theirs)]
        return "failed" if failure(ours) else "unknown", f"{'; '.join(fates)}."
    ratios = {
        name: mine / other
        for name in ("torque error", "step error", "peak current")
        if (mine := _MEASURES[name][0](ours)) is not None and (other := _MEASURES[name][0](theirs))
    }
    if "torque error" not in ratios:
        return None
    shares = listing([f"{number(ratio)} times the {name}" for name, ratio in ratios.items()])
    which = "better PI" if len(_pis(results)) > 1 else "PI"
    words = f"Beside the {which}, {ours.contender.name} has {shares}."
    outcome, own = judge(ours.evaluation.summary())
    if outcome != "good":
        return "poor", f"{words} {own}"
    return "good" if ratios["torque error"] <= 1 else "poor", words


def findings(results: Sequence[Result]) -> list[str]:
    """Return sentences on who failed, who won each measure, and what the dither costs."""
    failures = [f"{r.contender.name}: {failure(r)}." for r in results if failure(r)]
    rivals = [r for r in results if (r.contender.rival or r.contender.tuned_pi) and not failure(r)]
    wins = [_winner(rivals, name, results[0]) for name in _measures(results)]
    return [*failures, *filter(None, wins), *_dither(results)]


def peak_current(result: Result) -> float | None:
    """Return the largest length of either winding's current."""
    peak: float | None = result.evaluation.summary()["peak_current"]
    return peak


def unless_failed(name: str) -> Measure:
    """Return the measure that is this figure of the summary, for a run that held."""
    return lambda result: None if failure(result) else result.evaluation.summary()[name]


def _pis(results: Sequence[Result]) -> list[Result]:
    return [result for result in results if result.contender.tuned_pi]


def _share(value: float | None) -> str:
    if value == math.inf:
        return "unstable"
    return f"< {percent(ROUNDING)}" if value is not None and value < ROUNDING else percent(value)


_MEASURES: dict[str, tuple[Measure, Callable[[float | None], str]]] = {
    "torque error": (unless_failed("torque_error"), lambda value: number(value, "N m")),
    "step error": (unless_failed("step_error"), lambda value: number(value, "N m")),
    "peak current": (peak_current, lambda value: number(value, "A")),
    "cost": (lambda result: result.cost, lambda value: number(value, digits=4)),
    "excess cost": (lambda result: result.excess_cost, _share),
    "gain error": (unless_failed("median_gain_error"), _share),
}


def _measures(results: Sequence[Result]) -> list[str]:
    """Return the columns: the torque's first under load, and the gain's under the paper's law."""
    of_gain = [] if results[0].evaluation.whole_machine else ["cost", "excess cost", "gain error"]
    if loaded(results) or not of_gain:
        return ["torque error", "step error", "peak current", *of_gain]
    return [*of_gain, "peak current"]


def _winner(rivals: Sequence[Result], name: str, ours: Result) -> str:
    measure, show = _MEASURES[name]
    scores = {r.contender: score for r in rivals if (score := measure(r)) is not None}
    best = min(scores.values(), default=math.inf)
    if best == math.inf:
        return ""
    winners = [who for who, score in scores.items() if score <= max(best * TIE, ROUNDING)]
    names, us = " = ".join(who.name for who in winners), ours.contender
    behind = us in scores and us not in winners
    beaten = f" {us.name} is behind, with {show(scores[us])}." if behind else ""
    return f"Lowest {name}: {names} ({show(best)}).{beaten}"


def _dither(results: Sequence[Result]) -> list[str]:
    costs = {r.contender: r.cost for r in results if r.cost is not None}
    show, sentences = _MEASURES["cost"][1], []
    if TOLD in costs and QUIET_TOLD in costs:
        sentences.append(
            f"The dither adds {show(costs[TOLD] - costs[QUIET_TOLD])} to the cost of the LQR that "
            "is told the truth. It is a disturbance that no gain here is designed for, so with it "
            "the optimal gain need not cost least."
        )
    if QUIET_FIXED in costs and MR_ARL in costs:
        outcome = "less" if costs[QUIET_FIXED] < costs[MR_ARL] else "no less"
        sentences.append(
            f"A fixed LQR needs no dither. Without it, it costs {outcome} than MR-ARL: "
            f"{show(costs[QUIET_FIXED])} against {show(costs[MR_ARL])}."
        )
    if costs.get(QUIET_TOLD) == 0:
        sentences.append("Nothing but the dither moves the currents in this run.")
    return sentences
