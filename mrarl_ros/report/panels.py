"""What to plot: the traces of a run, sorted into titled panels."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mrarl_ros.analysis.evaluation import DEVIATIONS, Evaluation
from mrarl_ros.analysis.history import Trace
from mrarl_ros.analysis.load import WINDINGS
from mrarl_ros.dfim.records import ERRORS
from mrarl_ros.dfim.signals import AXES, CURRENTS, LEARNED, N_STATES, PARAMETERS, SPEED, VOLTAGES
from mrarl_ros.report.curves import (
    BLUE,
    GAP,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Curve,
    Panel,
    Twin,
    curves,
    level,
)
from mrarl_ros.report.quantities import QUANTITIES, rpm
from mrarl_ros.report.text import seconds
from mrarl_ros.sim.tracking import TRANSIENT, Step

__all__ = [
    "BLUE", "GAP", "GREEN", "GREY", "INK", "ORANGE", "PURPLE", "RED", "Curve", "Panel", "curves",
    "drift", "gain_error", "sections", "setpoint", "step_curve", "torque_panel",
]  # fmt: skip

LOAD, STEPS, LEARNED_SECTION, TIMING = (
    "Torque and currents", "Steps of torque", "What was learned", "Timing and events",
)  # fmt: skip
WINDING_CURRENTS = "Current of each winding"
AFTER_STEP = "time after the step (ms)"
_CAPTIONS = {
    "Lm": "At the present flux, so it falls as the iron saturates.",
    "leakage": "L1 + L2 − 2 Lm, which sets how fast the currents move.",
    **dict.fromkeys(
        ("dead_time1", "dead_time2"),
        "The volts that the inverter loses, as a vector: 4/π times those of a phase.",
    ),
}
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, "#1aa3b8", "#9a7b2d", GREY)


def sections(
    evaluation: Evaluation, undetermined: Collection[str] = (), heating: str = ""
) -> dict[str, list[Panel]]:
    """Return, by heading, every panel that has something to show.

    A run under load leads with its torque, and any other with the paper's errors. `heating` is a
    caption for the resistances.
    """
    summary = evaluation.summary()
    learning = [gain_error(evaluation), *_other_errors(evaluation)]
    learned = _parameters(evaluation, undetermined, heating)
    torque = [torque_panel(evaluation), _reactive_power(evaluation)]
    currents, voltages = _currents(evaluation), _voltages(evaluation)
    motor = drift(evaluation)
    if not learning[0].curves:  # with no optimum to compare with, the parameters matter most
        learned, learning = [*learned, *learning], []
    if evaluation.whole_machine:
        motor.pop()  # the true speed is already beside the one in use
    if summary["loaded"]:
        leading = [*torque, *currents, _windings(evaluation)]
        everything = {
            LOAD: [replace(panel, wide=True) for panel in leading],
            STEPS: [_steps(evaluation)],
            LEARNED_SECTION: learned,
            "Learning": learning,
            "The motor": [*motor, *voltages],
        }
    else:
        everything = {
            "Learning": learning,
            LEARNED_SECTION: learned,
            "The motor": [*motor, *torque],
            "Currents and voltages": [*currents, *voltages],
        }
    everything[TIMING] = [_counts(evaluation)]
    trip = [] if summary["tripped_at"] is None else [summary["tripped_at"]]
    filled = {
        name: [p if name == STEPS else replace(p, marks=trip) for p in panels if p.curves]
        for name, panels in everything.items()
    }
    return {name: panels for name, panels in filled.items() if panels}


def gain_error(evaluation: Evaluation) -> Panel:
    """Return the gain error, with that of the fixed nominal LQR."""
    return Panel(
        "Gain error",
        "%",
        _error(evaluation, "gain_error", "learned gain", BLUE, 100)
        + _error(evaluation, "fixed_gain_error", "fixed nominal LQR", ORANGE, 100),
        f"‖K − K*‖ / ‖K*‖. K* is the optimum of the {evaluation.OPTIMUM} problem, for the true "
        "motor at that time.",
        log=True,
    )


def drift(evaluation: Evaluation) -> list[Panel]:
    """Return the true temperature and speed."""
    traces = evaluation.traces
    speed = curves(traces.get("truth"), LEARNED.index(SPEED), "", GREEN)
    return [
        Panel("Temperature", "°C", curves(traces.get("temperature"), 0, "", RED)),
        Panel("Electrical speed", "rad/s", speed, twin=_rpm(evaluation)),
    ]


def torque_panel(evaluation: Evaluation) -> Panel:
    """Return the torque against its setpoint."""
    traces, true = evaluation.traces, evaluation.summary()["torque_is_true"]
    actual = curves(traces.get("torque"), 0, "true torque" if true else "estimated torque", BLUE)
    caption = "" if true else "No torque is measured: this is from the currents and the model."
    return Panel("Torque", "N m", actual + setpoint(traces.get("torque_setpoint")), caption)


def setpoint(trace: Trace | None, column: int = 0) -> list[Curve]:
    """Return a setpoint, unless it is zero throughout."""
    return _moving(curves(trace, column, "setpoint", INK, dashed=True))


def step_curve(step: Step, label: str, colour: str, until: float = TRANSIENT) -> Curve:
    """Return the answer to a step, in percent of the step over milliseconds."""
    shown = step.delays <= until + 1e-9
    shares = 100 * step.shares[shown]
    return Curve(label, colour, 1e3 * step.delays[shown], shares, shares, dotted=len(shares) < 40)


def _steps(evaluation: Evaluation) -> Panel:
    """Return the first steps on top of each other. Rows alone are too coarse for that."""
    steps = () if evaluation.summary()["step_resolution"] else evaluation.steps[: len(PALETTE)]
    until = max([0.6 * TRANSIENT, *(3 * (step.rise_time or TRANSIENT) for step in steps)])
    found = [
        step_curve(step, seconds(round(step.time, 3)), colour, until)
        for step, colour in zip(steps, PALETTE, strict=False)
    ]
    longest = sorted(found, key=lambda curve: -len(curve.times))
    return Panel(
        "Step response",
        "% of the step",
        found + level(longest, 100, "setpoint", INK),
        axis=AFTER_STEP,
    )


def _reactive_power(evaluation: Evaluation) -> Panel:
    traces = evaluation.traces
    actual = curves(traces.get("reactive_power"), 0, "drawn by the stator", PURPLE, scale=1e-3)
    asked = curves(traces.get("reactive_setpoint"), 0, "setpoint", INK, scale=1e-3, dashed=True)
    return Panel("Reactive power", "kvar", actual + asked)


def _currents(evaluation: Evaluation) -> list[Panel]:
    traces, panels = evaluation.traces, []
    trace = traces.get("currents") or traces.get("signals")
    for k, winding in enumerate(WINDINGS):
        found = []
        for column, axis, colour in zip(itertools.count(AXES * k), "dq", (BLUE, ORANGE)):
            found += curves(trace, column, f"{winding} {axis} ({CURRENTS[column]})", colour)
            found += setpoint(traces.get("setpoint"), column)
        panels.append(Panel(f"{winding.capitalize()} currents", "A", found))
    return panels


def _voltages(evaluation: Evaluation) -> list[Panel]:
    trace, panels = evaluation.traces.get("signals"), []
    for k, winding in enumerate(WINDINGS):
        found = []
        for column, axis, colour in zip(itertools.count(AXES * k), "dq", (BLUE, ORANGE)):
            label = f"{winding} {axis} ({VOLTAGES[column]})"
            found += curves(trace, N_STATES + column, label, colour)
        commanded = not (evaluation.design.grid and winding == "stator") or _moving(found)
        panels.append(Panel(f"{winding.capitalize()} voltages", "V", found if commanded else []))
    return panels


def _windings(evaluation: Evaluation) -> Panel:
    trace, values = evaluation.traces.get("windings"), evaluation.design.values
    found = curves(trace, 0, WINDINGS[0], GREEN) + curves(trace, 1, WINDINGS[1], PURPLE)
    limit, peak = values["current_limit"], max((np.nanmax(c.high) for c in found), default=0)
    near = level(found, limit, "current_limit", RED) if peak > limit / 2 else []
    caption = f"The length of each current vector, which trips at current_limit = {limit:g} A."
    return Panel(WINDING_CURRENTS, "A", found + near, caption)


def _parameters(evaluation: Evaluation, undetermined: Collection[str], heating: str) -> list[Panel]:
    traces, nameplate, panels = evaluation.traces, evaluation.summary()["nameplate"], []
    for name, (title, unit, scale, signed) in QUANTITIES.items():
        if name in ("L1", "L2") or not (evaluation.whole_machine or name in PARAMETERS):
            continue  # L1 and L2 move with Lm, and the leakage is what tells them apart
        column, is_open = LEARNED.index(name), name in undetermined
        label, colour = ("undetermined", GREY) if is_open else ("estimated", BLUE)
        estimate = curves(traces.get("estimates"), column, label, colour, scale=scale)
        band = curves(
            traces.get("bands"), column, f"±{DEVIATIONS}σ", colour, scale=scale, faint=True
        )
        found = [
            b if signed else replace(b, low=np.maximum(b.low, 0.0))
            for b in band
            if not np.array_equal(b.low, estimate[0].low, equal_nan=True)
        ]
        found += estimate + curves(
            traces.get("truth"), column, "true", INK, scale=scale, dashed=True
        )
        if name in nameplate and name != SPEED:
            found += level(estimate, scale * nameplate[name], "nameplate", ORANGE)
        captions = [
            "The data excited it too little: this is no learned value." * is_open,
            heating * (name in ("R1", "R2")),
            _CAPTIONS.get(name, ""),
        ]
        twin = _rpm(evaluation) if name == SPEED else None
        if estimate and not (name == "dead_time1" and evaluation.design.grid):
            panels.append(Panel(title, unit, found, " ".join(filter(None, captions)), twin=twin))
    return panels


def _other_errors(evaluation: Evaluation) -> list[Panel]:
    described = {
        "model_error": ("Model error ‖Â − A‖", "1/s", "The Frobenius norm, against the true A."),
        "tracking_error": (
            "Distance from the reference model",
            "A",
            "‖e‖: how far the currents are from those of the estimated optimal loop.",
        ),
        "prediction_error": (
            "Prediction error",
            "V",
            "The voltage that the estimate leaves unexplained. It needs no true motor.",
        ),
    }
    if evaluation.whole_machine or not evaluation.setpoints_acted:
        del described["tracking_error"]  # it has no reference model, or one that never acted
    return [
        Panel(title, unit, _error(evaluation, name), caption, log=True)
        for name, (title, unit, caption) in described.items()
    ]


def _counts(evaluation: Evaluation) -> Panel:
    trace = evaluation.traces.get("counts")
    late = curves(trace, 0, "late commands", ORANGE) if evaluation.source != "replayed" else []
    found = _moving(late + curves(trace, 1, "irregular intervals", PURPLE))
    return Panel("Timing faults so far", "samples", found, "A steep stretch is a burst of them.")


def _error(
    evaluation: Evaluation, name: str, label: str = "", colour: str = BLUE, scale: float = 1.0
) -> list[Curve]:
    column = ERRORS.groups["errors"].index(name)
    return curves(evaluation.traces.get("errors"), column, label, colour, scale=scale)


def _moving(found: list[Curve]) -> list[Curve]:
    """Return the curves that are not zero throughout."""
    return [curve for curve in found if np.nan_to_num([curve.low, curve.high]).any()]


def _rpm(evaluation: Evaluation) -> Twin:
    return Twin("rpm", rpm(evaluation.design.motor.pole_pairs))
