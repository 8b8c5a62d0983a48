"""The panels of the parameter estimates, each with its uncertainty and any true value."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mrarl_ros.analysis.evaluation import BAND_DEVIATIONS, Evaluation
from mrarl_ros.dfim.signals import LEARNED, PARAMETERS, SPEED
from mrarl_ros.report.colours import BLUE, GREY, INK, ORANGE
from mrarl_ros.report.curves import Curve, Panel, SecondaryAxis, curves, horizontal_line
from mrarl_ros.report.quantities import QUANTITIES, rpm_per_rad_s
from mrarl_ros.report.tables import estimates_since, first_guess_label

_CAPTIONS = {
    "Lm": "At the present flux, so it falls as the iron saturates.",
    "leakage": "L1 + L2 − 2 Lm, which sets the currents' rate of change.",
    **dict.fromkeys(
        ("dead_time1", "dead_time2"),
        "The inverter's voltage error as a space vector: 4/π times that of one phase.",
    ),
}


def estimate_panels(
    evaluation: Evaluation, undetermined: Collection[str], heating: str
) -> list[Panel]:
    """Return a panel for each parameter. `heating` is a caption for the resistances."""
    traces, summary, panels = evaluation.traces, evaluation.summary(), []
    nameplate, start = summary["nameplate"], estimates_since(summary)
    if start is None:
        return []
    for name, (title, unit, scale, signed) in QUANTITIES.items():
        if name in ("L1", "L2") or not (evaluation.reports_whole_machine or name in PARAMETERS):
            continue  # L1 and L2 follow from Lm and the leakage, which are plotted
        column, is_undetermined = LEARNED.index(name), name in undetermined
        label, colour = ("undetermined", GREY) if is_undetermined else ("estimated", BLUE)
        estimate = curves(traces.get("estimates"), column, label, colour, scale=scale)
        band = curves(
            traces.get("bands"), column, f"±{BAND_DEVIATIONS}σ", colour, scale=scale, faint=True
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
            found += horizontal_line(
                estimate, scale * nameplate[name], first_guess_label(summary), ORANGE
            )
        found = [_from(curve, start) for curve in found]
        captions = [
            "The excitation was too low to identify it: this is no estimate." * is_undetermined,
            heating * (name in ("R1", "R2")),
            _CAPTIONS.get(name, ""),
        ]
        twin = rpm_axis(evaluation) if name == SPEED else None
        if estimate and not (name == "dead_time1" and evaluation.design.grid):
            panels.append(Panel(title, unit, found, " ".join(filter(None, captions)), twin=twin))
    return panels


def rpm_axis(evaluation: Evaluation) -> SecondaryAxis:
    """Return the axis that shows an electrical speed as the shaft's rpm."""
    return SecondaryAxis("rpm", rpm_per_rad_s(evaluation.design.motor.pole_pairs))


def _from(curve: Curve, start: float) -> Curve:
    """Blank a curve before a time. A phase drive has no estimates until it has measured them."""
    blank = np.where(curve.times < start, np.nan, 0.0)
    return replace(curve, low=curve.low + blank, high=curve.high + blank)
