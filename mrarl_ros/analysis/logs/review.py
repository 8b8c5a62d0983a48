"""Judge the estimates of a recording as the monitor judges live ones."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from mrarl_ros.analysis.evaluation import Evaluation, Source
from mrarl_ros.analysis.logs.timeline import Timeline
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.io.log import Log, Progress
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.pairing import Clock, Pairing, Stamped
from mrarl_ros.settings.parameter import Values

BATCH = 200  # estimates that are judged at once


class Judge:
    """Gives each estimate the recorded truth of its stamp, where the bag has one."""

    def __init__(self, recording: Log, design: Design, source: Source = "recorded") -> None:
        self.evaluation = Evaluation(design, source)
        self._pairing = Pairing(Clock(recording.origin))
        self._truths = recording.rows(topics.TRUTH, TRUTH)
        self._truth = next(self._truths, None)
        self._judged: int | None = None

    def follow(self, values: Values) -> None:
        """Judge by these controller parameters from now on."""
        self.evaluation.design = Design(values)

    def add(self, estimates: Sequence[Stamped]) -> None:
        """Take rows of `records.ESTIMATE`, in order."""
        for start in range(0, len(estimates), BATCH):
            batch = estimates[start : start + BATCH]
            self._pairing.estimates.extend(batch)
            with_truth = self._truth is not None
            while self._truth and self._truth[0] <= batch[-1][0]:
                self._pairing.add_truth(*self._truth)
                self._truth = next(self._truths, None)
            self._take(with_truth=with_truth)

    def finish(self, last: Stamped) -> None:
        """End on this estimate, even if a cut has taken its truth."""
        if last[0] != self._judged:
            self.add([last])
            self._take(with_truth=False)

    def _take(self, *, with_truth: bool) -> None:
        if taken := self._pairing.take(with_truth=with_truth):
            self._judged = taken[0][-1]
            self.evaluation.add(taken[1])


def review(
    recording: Log, values: Values, progress: Progress
) -> tuple[Evaluation, dict[str, Any], list[str]]:
    """Return the evaluation, summary and notes of what was recorded. Nothing is learned anew."""
    judge, timeline = (
        Judge(recording, Design(values)),
        Timeline(recording.origin, values["sample_period"]),
    )
    evaluation, changes = judge.evaluation, deque(recording.announcements)
    estimates = recording.rows(topics.ESTIMATE, ESTIMATE)
    upcoming, last = next(estimates, None), None

    def judge_until(stamp: float) -> None:
        nonlocal upcoming, last
        batch: list[Stamped] = []
        while upcoming and upcoming[0] <= stamp:
            changed = changes and changes[0].since <= upcoming[0]
            if changed or len(batch) == BATCH:
                judge.add(batch)
                batch = []
            if changed:
                judge.follow(changes.popleft().parameters)
            else:
                batch.append(last := upcoming)
                upcoming = next(estimates, None)
        judge.add(batch)

    for block in recording.blocks(values["delay_steps"], progress):
        evaluation.add_states(*timeline.add(block))
        judge_until(block.stamps.max())
    judge_until(math.inf)
    if last:
        judge.finish(last)
    evaluation.note(recording.events())

    notes = [*recording.warnings, *timeline.notes()]
    if not last:
        notes.append("the log holds no estimates; `mrarl replay` learns the motor from its states")
    return evaluation, evaluation.summary(), notes
