"""Arrange the traces of a run into titled panels."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.analysis.history import TIME_TOLERANCE, Trace
from mrarl_ros.analysis.load_evaluation import WINDINGS
from mrarl_ros.dfim.rated import Nameplate, has_nameplate
from mrarl_ros.dfim.records import ERRORS
from mrarl_ros.dfim.signals import AXES, CURRENTS, LEARNED, N_STATES, SPEED, VOLTAGES
from mrarl_ros.report.colours import BLUE, GREEN, INK, ORANGE, PALETTE, PURPLE, RED
from mrarl_ros.report.curves import Curve, Panel, SecondaryAxis, curves, horizontal_line
from mrarl_ros.report.estimate_panels import estimate_panels, rpm_axis
from mrarl_ros.report.quantities import rpm_per_rad_s
from mrarl_ros.report.text import listing, number, seconds
from mrarl_ros.sim.tracking import TRANSIENT, StepResponse

LOAD_SECTION = "Torque and currents"
STEPS_SECTION = "Torque steps"
ESTIMATES_SECTION = "Parameter estimates"
TIMING_SECTION = "Timing and events"
WINDING_CURRENTS = "Current of each winding"
AFTER_STEP = "time after the step (ms)"
_REFERRED = ", referred"
MAX_MARKERS = 40  # a step response with fewer samples has a marker at each


def sections(
    evaluation: Evaluation, undetermined: Collection[str] = (), heating: str = ""
) -> dict[str, list[Panel]]:
    """Return the panels that have data, by the heading of their section.

    A run under load begins with the torque, and any other with the paper's errors. `heating` is a
    caption for the resistances.
    """
    summary = evaluation.summary()
    learning = [gain_error(evaluation), *_other_errors(evaluation)]
    estimates = estimate_panels(evaluation, undetermined, heating)
    torque = [torque_panel(evaluation), power_panel(evaluation)]
    currents = _currents(evaluation)
    voltages = [*_voltages(evaluation), _voltage_magnitudes(evaluation)]
    motor = drift(evaluation)
    if not learning[0].curves:  # with no optimum to compare with, the parameters matter most
        estimates, learning = [*estimates, *learning], []
    if evaluation.reports_whole_machine:
        motor.pop()  # the true speed is already beside the one in use
        motor = [panel for panel in motor if any(np.ptp(c.low) != 0 for c in panel.curves)]
    if summary["loaded"] or summary.get("stages"):
        speed = shaft_speed_panel(evaluation)
        controlled = any(curve.dashed for curve in speed.curves)
        leading = [speed, *torque] if controlled else [*torque, speed]
        leading += [*currents, _windings(evaluation)]
        everything = {
            LOAD_SECTION: [replace(panel, wide=True) for panel in leading],
            STEPS_SECTION: [_steps(evaluation)],
            ESTIMATES_SECTION: estimates,
            "Learning": learning,
            "The machine": [*motor, *voltages, _dc_link(evaluation)],
        }
    else:
        everything = {
            "Learning": learning,
            ESTIMATES_SECTION: estimates,
            "The machine": [*motor, *torque],
            "Currents and voltages": [*currents, *voltages],
        }
    everything[TIMING_SECTION] = [_counts(evaluation)]
    trip = [] if summary["tripped_at"] is None else [summary["tripped_at"]]
    filled = {
        name: [p if name == STEPS_SECTION else replace(p, marks=trip) for p in panels if p.curves]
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
        "machine at that time.",
        log=True,
    )


def drift(evaluation: Evaluation) -> list[Panel]:
    """Return the true temperature and speed."""
    traces = evaluation.traces
    speed = curves(traces.get("truth"), LEARNED.index(SPEED), "", GREEN)
    return [
        Panel("Temperature", "°C", curves(traces.get("temperature"), 0, "", RED)),
        Panel("Electrical speed", "rad/s", speed, twin=rpm_axis(evaluation)),
    ]


def torque_panel(evaluation: Evaluation) -> Panel:
    """Return the torque against its setpoint."""
    traces, true = evaluation.traces, evaluation.summary()["torque_is_true"]
    actual = curves(traces.get("torque"), 0, "true torque" if true else "estimated torque", BLUE)
    caption = "" if true else "The torque is not measured, but computed from currents and model."
    return Panel("Torque", "N m", actual + setpoint(traces.get("torque_setpoint")), caption)


def setpoint(trace: Trace | None, column: int = 0) -> list[Curve]:
    """Return a setpoint, unless it is zero throughout."""
    return _nonzero(curves(trace, column, "setpoint", INK, dashed=True))


def reactive_setpoint(evaluation: Evaluation) -> list[Curve]:
    """Return the setpoint of the reactive power, in kvar."""
    trace = evaluation.traces.get("reactive_setpoint")
    return curves(trace, 0, "setpoint", INK, scale=1e-3, dashed=True)


def step_curve(step: StepResponse, label: str, colour: str, until: float = TRANSIENT) -> Curve:
    """Return a step response, in percent of the step over the time in ms."""
    shown = step.delays <= until + TIME_TOLERANCE
    times, response = 1e3 * step.delays[shown], 100 * step.shares[shown]
    return Curve(label, colour, times, response, response, dotted=len(times) < MAX_MARKERS)


def _steps(evaluation: Evaluation) -> Panel:
    """Return the first step responses overlaid, unless only coarse report rows are available."""
    steps = () if evaluation.summary()["step_resolution"] else evaluation.steps[: len(PALETTE)]
    until = max([0.6 * TRANSIENT, *(3 * (step.rise_time or TRANSIENT) for step in steps)])
    found = [
        step_curve(step, seconds(round(step.time, 3)), colour, until)
        for step, colour in zip(steps, PALETTE, strict=False)
    ]
    longest = sorted(found, key=lambda curve: -len(curve.times))
    found += horizontal_line(longest, 100, "setpoint", INK)
    return Panel("Step response", "% of the step", found, axis=AFTER_STEP)


def shaft_speed_panel(evaluation: Evaluation) -> Panel:
    """Return a phase drive's mechanical speed, against its setpoint if it has one."""
    traces = evaluation.traces
    found = curves(traces.get("shaft_speed"), 0, "measured", GREEN)
    found += setpoint(traces.get("speed_setpoint"))
    return Panel("Shaft speed", "rad/s", found, twin=SecondaryAxis("rpm", rpm_per_rad_s(1)))


def _dc_link(evaluation: Evaluation) -> Panel:
    return Panel("DC link", "V", curves(evaluation.traces.get("dc_voltage"), 0, "", ORANGE))


def power_panel(evaluation: Evaluation) -> Panel:
    """Return the active and the reactive power of a stator on the grid."""
    traces = evaluation.traces
    found = curves(traces.get("active_power"), 0, "active", GREEN, scale=1e-3)
    found += curves(traces.get("reactive_power"), 0, "reactive", PURPLE, scale=1e-3)
    found += curves(traces.get("active_setpoint"), 0, "setpoint", INK, scale=1e-3, dashed=True)
    caption = "Positive power is drawn from the grid, so a generator's active power is negative."
    return Panel("Stator power", "kW, kvar", found + reactive_setpoint(evaluation), caption)


def _currents(evaluation: Evaluation) -> list[Panel]:
    traces, panels = evaluation.traces, []
    trace = traces.get("currents") or traces.get("signals")
    for k, winding in enumerate(WINDINGS):
        found = []
        for column, axis, colour in zip(itertools.count(AXES * k), "dq", (BLUE, ORANGE)):
            found += curves(trace, column, f"{winding} {axis} ({CURRENTS[column]})", colour)
            found += setpoint(traces.get("setpoint"), column)
        panels.append(Panel(f"{winding.capitalize()} currents{_REFERRED * k}", "A", found))
    return panels


def _voltages(evaluation: Evaluation) -> list[Panel]:
    trace, panels = evaluation.traces.get("signals"), []
    for k, winding in enumerate(WINDINGS):
        found = []
        for column, axis, colour in zip(itertools.count(AXES * k), "dq", (BLUE, ORANGE)):
            label = f"{winding} {axis} ({VOLTAGES[column]})"
            found += curves(trace, N_STATES + column, label, colour)
        commanded = not (evaluation.design.grid and winding == "stator") or _nonzero(found)
        title = f"{winding.capitalize()} voltages{_REFERRED * k}"
        panels.append(Panel(title, "V", found if commanded else []))
    return panels


def _voltage_magnitudes(evaluation: Evaluation) -> Panel:
    """Return the voltage of each converter against its limit."""
    traces, found, limits = evaluation.traces, [], []
    for k, colour in list(enumerate((GREEN, PURPLE)))[evaluation.design.grid :]:
        found += curves(traces.get("voltage_magnitudes"), k, WINDINGS[k], colour)
        label = f"{WINDINGS[k]}'s limit"
        limits += curves(traces.get("voltage_limits"), k, label, colour, dashed=True)
    if all(np.array_equal(limit.low, limits[0].low, equal_nan=True) for limit in limits):
        limits = [replace(limit, label="voltage limit", colour=RED) for limit in limits[:1]]
    caption = "The magnitude of each converter's voltage vector. The rotor's is referred."
    return Panel("Converter voltage", "V", found + limits if found else [], caption)


def _windings(evaluation: Evaluation) -> Panel:
    trace, values = evaluation.traces.get("windings"), evaluation.design.values
    found = curves(trace, 0, WINDINGS[0], GREEN) + curves(trace, 1, WINDINGS[1], PURPLE)
    stator = rotor = values["current_limit"]
    if has_nameplate(values):
        turns_ratio = Nameplate.from_settings(values).turns_ratio
        stator = values["converter.stator_current_limit"] or stator
        rotor = values["converter.rotor_current_limit"] / turns_ratio or rotor
    levels = {"trip level": stator}
    if rotor != stator:
        levels = {"stator's trip level": stator, "rotor's trip level": rotor}
    peak, lines = max((np.nanmax(c.high) for c in found), default=0), []
    for (label, level), colour in zip(levels.items(), (RED, PURPLE), strict=False):
        lines += horizontal_line(found, level, label, colour) if peak > level / 2 else []
    trips = listing([f"the {label} is {number(level, 'A')}" for label, level in levels.items()])
    caption = f"The magnitude of each current vector. The rotor's is referred, and {trips}."
    return Panel(WINDING_CURRENTS, "A", found + lines, caption)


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
            "The voltage residual of the estimated model. It needs no true parameters.",
        ),
    }
    if evaluation.reports_whole_machine or not evaluation.setpoints_applied:
        del described["tracking_error"]  # there is no reference model, or it was not in control
    return [
        Panel(title, unit, _error(evaluation, name), caption, log=True)
        for name, (title, unit, caption) in described.items()
    ]


def _counts(evaluation: Evaluation) -> Panel:
    trace = evaluation.traces.get("counts")
    late = curves(trace, 0, "late commands", ORANGE) if evaluation.source != "replayed" else []
    found = _nonzero(late + curves(trace, 1, "irregular intervals", PURPLE))
    return Panel("Cumulative timing faults", "samples", found, "A steep rise is a burst of faults.")


def _error(
    evaluation: Evaluation, name: str, label: str = "", colour: str = BLUE, scale: float = 1.0
) -> list[Curve]:
    column = ERRORS.groups["errors"].index(name)
    return curves(evaluation.traces.get("errors"), column, label, colour, scale=scale)


def _nonzero(found: list[Curve]) -> list[Curve]:
    """Return the curves that are not zero throughout."""
    return [curve for curve in found if np.nan_to_num([curve.low, curve.high]).any()]
