"""Write the summary and the report of a finished run, and print its result."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mrarl_ros import outputs
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.report import facts, text, verdict
from mrarl_ros.settings.parameter import Values


def deliver(
    evaluation: Evaluation,
    *,
    title: str,
    settings: Mapping[str, Values],
    summary_path: str | None,
    report_path: str | None,
    notes: Sequence[str] = (),
    summary: dict[str, Any] | None = None,
    addition: str = "",
    sections: Callable[[], Sequence[str]] = tuple,
) -> int:
    """Write the requested files, print the result, and return the exit status: 1 if diverged.

    `addition` is printed after the result, and `sections` gives more markup for the page.

    Raises:
        UserError: Some outputs could not be written. It names them; the others have been written.
    """
    summary = summary or evaluation.summary()
    written = []
    with outputs.Batch() as batch:
        if summary_path:
            with batch.attempt():
                outputs.write(summary_path, json.dumps(summary, indent=1) + "\n")
                written.append(f"Summary: {Path(summary_path).expanduser().absolute()}")
        if report_path:
            with batch.attempt():
                from mrarl_ros.report import page

                page.write(report_path, title, evaluation, settings, notes, summary, sections())
                written.append(f"Report: {Path(report_path).expanduser().absolute()}")
        with batch.attempt():
            lines = [verdict.as_text(summary | {"course": verdict.course(evaluation)}).rstrip(), ""]
            lines += [addition, ""] * bool(addition)
            if heating := facts.heating_note(settings):
                lines += [text.paragraph(heating), ""]
            outputs.show("\n".join([*lines, *written]).rstrip())
    return int(summary["diverged_at"] is not None)
