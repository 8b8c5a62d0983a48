"""The report of a run: one HTML file that opens offline."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from mrarl_ros import outputs
from mrarl_ros.analysis.evaluation import BAND_DEVIATIONS, Evaluation
from mrarl_ros.analysis.event_log import ERROR, WARNING
from mrarl_ros.report import drawing, facts, markup, panels, tables
from mrarl_ros.report.facts import NodeSettings
from mrarl_ros.report.tables import Summary
from mrarl_ros.report.text import listing, number, seconds, sentence
from mrarl_ros.report.verdict import judge
from mrarl_ros.sim.tracking import TRANSIENT

_OUTCOME_OF_LEVEL = {WARNING: "poor", ERROR: "failed"}


def write(
    path: str | Path,
    title: str,
    evaluation: Evaluation,
    settings: NodeSettings,
    notes: Sequence[str] = (),
    summary: Summary | None = None,
    first_sections: Sequence[str] = (),
) -> None:
    """Write the setup, the verdict, the diagnostics, the figures, the plots and the settings.

    `settings` holds each node's values by name. `summary` replaces the evaluation's own.
    """
    summary = evaluation.summary() if summary is None else summary
    continuous = evaluation.OPTIMUM == "continuous"
    diagnostics = tables.diagnostics(summary)
    diagnostic_texts = set((summary.get("findings") or {}).values())
    (label, source), *setup = facts.describe(settings, evaluation.source, continuous=continuous)
    if summary.get("samples"):
        source += f"; {number(summary.get('time'), 's', 4)}, {summary['samples']} samples"
    figures = [row for row in tables.performance(summary) if not row[0].startswith(tables.DURATION)]
    body = [
        markup.setup_list([(label, source), *setup]),
        markup.verdict(*judge(summary)),
        markup.diagnostics([(_outcome(level), sentence(text)) for level, text in diagnostics]),
        markup.tiles(figures),
        markup.bullets([note for note in notes if note not in diagnostic_texts], "card notes"),
        *first_sections,
    ]
    sections = panels.sections(
        evaluation, summary.get("undetermined") or (), facts.heating_note(settings)
    )
    end = max(map(drawing.last_time, sections.values()), default=0.0)
    texts = {
        panels.STEPS_SECTION: _steps(summary),
        panels.ESTIMATES_SECTION: _estimates(summary),
        panels.TIMING_SECTION: _timing(summary, evaluation),
    }
    if sections:
        body.append(markup.plot_hint())
    for k, heading in enumerate(_headings(sections)):
        plots = markup.plot_grid(f"plot{k}-", sections.get(heading, []), end)
        if text := texts.get(heading, ""):
            beside = heading != panels.ESTIMATES_SECTION and plots
            plots = markup.group("div", [text, plots], "plots" if beside else "stack")
        body.append(markup.section(heading, plots) if plots else "")
    outputs.write(path, markup.document(title, [*body, markup.settings_section(settings)]))


def _headings(sections: Collection[str]) -> list[str]:
    """Return the order of the sections, with those that may have a table and no plot."""
    first = [panels.LOAD_SECTION, panels.STEPS_SECTION] if panels.LOAD_SECTION in sections else []
    return list(dict.fromkeys([*first, *sections, panels.ESTIMATES_SECTION, panels.TIMING_SECTION]))


def _steps(summary: Summary) -> str:
    if not (rows := tables.steps(summary)):
        return ""
    steps = summary["steps"]
    spans = [
        (step["time"] - TRANSIENT / 2, step["time"] + 2 * max(TRANSIENT, step["rise_time"] or 0))
        for step in steps
    ]
    hints = ["Rise time is from 10 to 90 % of the step. Overshoot includes the ripple."]
    if resolution := summary.get("step_resolution"):
        hints.append(
            f"This run reports the torque only every {number(1e3 * resolution, 'ms')}, with its "
            "extremes. `mrarl report` on a recording resolves every sample."
        )
    if summary["step_count"] > len(steps):
        hints.append(f"These are the first {len(steps)} of {summary['step_count']} steps.")
    marks = ["poor" if step["rise_time"] is None else "" for step in steps]
    return markup.table(rows, marks, spans=spans, hint=" ".join(hints))


def _estimates(summary: Summary) -> str:
    rows = tables.parameters(summary)
    hint = ""
    if any((summary.get("uncertainty") or {}).values()):
        hint = f"± is one standard deviation, σ. The bands below are ±{BAND_DEVIATIONS}σ."
    marks = ["poor" if tables.UNDETERMINED in row else "" for row in rows[1:]]
    return markup.table(rows, marks, hint=hint) if rows else ""


def _timing(summary: Summary, evaluation: Evaluation) -> str:
    parts = []
    if events := tables.events(summary):
        rows = [[seconds(round(time, 3)), sentence(text)] for time, _, text in events]
        spans = [(time - 2 * TRANSIENT, time + 6 * TRANSIENT) for time, _, _ in events]
        marks = [_outcome(level) for _, level, _ in events]
        parts.append(markup.table([["At", "Event"], *rows], marks, spans=spans, prose=True))
    if summary.get("samples"):
        rows, absent = tables.timing(summary, evaluation.timing)
        absent += ["events"] * (not events and summary.get("gaps") is not None)
        parts.append(
            markup.table(rows, hint=f"There were no {listing(absent, 'or')}." * bool(absent))
        )
    return markup.group("div", parts, "stack") if parts else ""


def _outcome(level: int) -> str:
    return _OUTCOME_OF_LEVEL.get(min(level, ERROR), "")
