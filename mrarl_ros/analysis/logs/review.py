"""Evaluate the estimates in a log, as the monitor node evaluates live ones."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from mrarl_ros.analysis.evaluation import Evaluation, Source
from mrarl_ros.analysis.logs.timeline import Timeline
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.io.log import DriveLog, Progress
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.pairing import Clock, Pairing, Stamped
from mrarl_ros.settings.parameter import Values

BATCH_SIZE = 200  # estimates evaluated at once; well within the rows that `Pairing` can hold


class LogEvaluator:
    """An evaluator: pairs each estimate with the simulator's true values, if the log has them."""

    def __init__(self, recording: DriveLog, design: Design, source: Source = "recorded") -> None:
        self.evaluation = Evaluation(design, source)
        self._pairing = Pairing(Clock(recording.origin))
        self._truths = recording.rows(topics.TRUTH, TRUTH)
        self._truth = next(self._truths, None)
        self._evaluated_stamp: int | None = None

    def follow(self, values: Values) -> None:
        """Evaluate against these controller parameters from now on."""
        self.evaluation.design = Design(values)

    def add(self, estimates: Sequence[Stamped]) -> None:
        """Evaluate rows of `records.ESTIMATE`, in order."""
        for start in range(0, len(estimates), BATCH_SIZE):
            batch = estimates[start : start + BATCH_SIZE]
            self._pairing.estimates.extend(batch)
            with_truth = self._truth is not None
            while self._truth and self._truth[0] <= batch[-1][0]:
                self._pairing.add_truth(*self._truth)
                self._truth = next(self._truths, None)
            self._evaluate_pairs(with_truth=with_truth)

    def finish(self, last: Stamped) -> None:
        """Evaluate the final estimate, even if a truncated log lacks its true values."""
        if last[0] != self._evaluated_stamp:
            self.add([last])
            self._evaluate_pairs(with_truth=False)

    def _evaluate_pairs(self, *, with_truth: bool) -> None:
        if paired := self._pairing.take(with_truth=with_truth):
            stamps, rows = paired
            self._evaluated_stamp = stamps[-1]
            self.evaluation.add(rows)


def review(
    recording: DriveLog, values: Values, progress: Progress
) -> tuple[Evaluation, dict[str, Any], list[str]]:
    """Return the evaluation, summary and notes of what was recorded. Nothing is learned anew."""
    evaluator = LogEvaluator(recording, Design(values))
    timeline = Timeline(recording.origin, values["sample_period"])
    evaluation, changes = evaluator.evaluation, deque(recording.announcements)
    estimates = recording.rows(topics.ESTIMATE, ESTIMATE)
    upcoming, last = next(estimates, None), None

    def evaluate_until(stamp: float) -> None:
        nonlocal upcoming, last
        batch: list[Stamped] = []
        while upcoming and upcoming[0] <= stamp:
            changed = changes and changes[0].since <= upcoming[0]
            if changed or len(batch) == BATCH_SIZE:
                evaluator.add(batch)
                batch = []
            if changed:
                evaluator.follow(changes.popleft().parameters)
            else:
                batch.append(last := upcoming)
                upcoming = next(estimates, None)
        evaluator.add(batch)

    for block in recording.blocks(values["delay_steps"], progress):
        if recording.has_phases:  # the estimates hold their extremes, in the controller's frame
            timeline.add(block)
        else:
            evaluation.add_measurements(*timeline.add(block))
        evaluate_until(block.stamps.max())
    evaluate_until(math.inf)
    if last:
        evaluator.finish(last)
    evaluation.add_events(recording.events())

    notes = [*recording.warnings, *timeline.notes()]
    if not last:
        notes.append("the log holds no estimates; `mrarl replay` learns the machine from it")
    return evaluation, evaluation.summary(), notes
