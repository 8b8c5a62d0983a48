"""A run in one image: its torque and currents under load, or else the gain error and the drift."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.errors import UserError
from mrarl_ros.report import drawing, panels


def save(path: str | Path, evaluation: Evaluation) -> None:
    """Write the image as PNG or SVG, by the suffix of the path."""
    if loaded := panels.sections(evaluation).get(panels.LOAD_SECTION):
        shown = [panel for panel in loaded if panel.title != panels.WINDING_CURRENTS]
        size, heights = (8.0, 1.0 + 1.6 * len(shown)), [1.6] + [1.0] * (len(shown) - 1)
    elif (gain := panels.gain_error(evaluation)).curves:
        shown, size, heights = [gain, *panels.drift(evaluation)], (7.0, 4.6), [3.4, 1.0, 1.0]
    else:
        raise UserError(f"{path} would be empty: this run has no load and no gain error")
    with drawing.style():
        figure = Figure(figsize=size, constrained_layout=True)
        grid = figure.add_gridspec(len(shown), height_ratios=heights)
        for row, panel in enumerate(shown):
            axes = figure.add_subplot(grid[row])
            drawing.draw_titled(axes, panel, drawing.last_time(shown))
            drawing.legend_above(axes, panel)
            axes.label_outer()
        drawing.save(figure, path)
