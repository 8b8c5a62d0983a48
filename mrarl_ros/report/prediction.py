"""What a replay adds to the page: the circuit, and measured against predicted currents."""

from __future__ import annotations

import numpy as np

from mrarl_ros.analysis.logs.validation import Prediction
from mrarl_ros.report import identification, markup
from mrarl_ros.report.colours import BLUE, INK, ORANGE
from mrarl_ros.report.curves import Curve, Panel, decimated
from mrarl_ros.report.tables import UNDETERMINED, Summary

AXIS = "time in the log (s)"  # not the run's axis, so these plots do not zoom with the others
MAX_POINTS = 2000  # of a curve


def sections(summary: Summary, prediction: Prediction | None) -> list[str]:
    """Return the markup of those that the replay has results for."""
    found = []
    if rows := identification.circuit_table(summary):
        marks = ["poor" if UNDETERMINED in row else "" for row in rows[1:]]
        table = markup.table(rows, marks, hint=identification.circuit_remarks(summary))
        reading = markup.bullets(identification.reading(summary), "card notes")
        found.append(markup.section("Equivalent circuit", table, reading))
    if prediction and summary.get("prediction"):
        result = markup.element("p", identification.prediction_result(summary), "hint")
        plots = markup.plot_grid("prediction", panels(summary, prediction), 0.0)
        found.append(markup.section("Measured and predicted currents", result, plots))
    return found


def panels(summary: Summary, prediction: Prediction) -> list[Panel]:
    """Return a panel for each winding, with both axes as measured and as predicted."""
    times = summary["prediction"]["from"] + (prediction.stamps - prediction.stamps[0]) / 1e9
    found = []
    for title, first in (("Stator current", 0), ("Rotor current, referred", 2)):
        curves = []
        for at, (axis, colour) in enumerate((("d", BLUE), ("q", ORANGE)), start=first):
            measured, predicted = (np.asarray(x[:, at]) for x in prediction[1:])
            curves += [
                Curve(f"{axis} axis, measured", colour, times, measured, measured),
                Curve("predicted", INK, times, predicted, predicted, dashed=True),
            ]
        found.append(
            Panel(title, "A", [decimated(c, MAX_POINTS) for c in curves], wide=True, axis=AXIS)
        )
    return found
