"""The statistics of a Monte Carlo study."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import scipy.special

from mrarl_ros.analysis.verify import causes, phase_trial
from mrarl_ros.analysis.verify.phase_study import PhaseStudy
from mrarl_ros.analysis.verify.study import PEAK_CURRENT_LIMIT, Study
from mrarl_ros.analysis.verify.trial import FIGURES, RULES, Trial

CONFIDENCE = 0.95  # level of the bound on the probability of failure


class StudyResults:
    """The finished runs of a study, in any order. There must be at least one.

    Attributes:
        rules: What a run does that breaks each rule, by the rule's key.
        figures: The figures of each run, and whether more of each is worse.
    """

    def __init__(self, study: Study, trials: Iterable[Trial], planned: int) -> None:
        self.study, self.planned = study, planned
        self.rules, self.figures = RULES, FIGURES
        if isinstance(study, PhaseStudy):
            names = phase_trial.GRID_FIGURES if study.grid else phase_trial.INVERTER_FIGURES
            self.rules, self.figures = phase_trial.RULES, dict.fromkeys(names, True)
        self.trials = sorted(trials, key=lambda trial: trial.number)
        self.failed = [trial for trial in self.trials if trial.failures]
        self.ranked = sorted(self.trials, key=_severity, reverse=True)  # the worst first

    def values(self, figure: str) -> list[float]:
        """Return a figure of each run that has it, the worst first."""
        known = (trial.figures[figure] for trial in self.trials)
        return sorted((value for value in known if value is not None), reverse=self.figures[figure])

    def limits(self) -> dict[str, float]:
        """Return the values above which figures fail a run, in SI units."""
        if isinstance(self.study, PhaseStudy):
            return phase_trial.limits(self.study)
        rated = self.study.nameplate
        return {
            "torque_error": self.study.torque_tolerance * rated.torque,
            "peak_current": PEAK_CURRENT_LIMIT * rated.current,
        }

    def failures(self) -> dict[str, int]:
        """Return the number of runs that failed each criterion."""
        return {rule: sum(rule in trial.failures for trial in self.failed) for rule in self.rules}

    def findings(self) -> dict[str, tuple[int, str]]:
        """Return for each diagnostic the number of runs with it, and its text in the worst run."""
        counts = Counter(key for trial in self.ranked for key in trial.findings)
        texts = {key: text for trial in self.ranked[::-1] for key, text in trial.findings.items()}
        return {key: (count, texts[key]) for key, count in counts.most_common()}

    def failure_bound(self) -> float:
        """Return the one-sided Clopper-Pearson upper bound on the probability of failure."""
        failed, passed = len(self.failed), len(self.trials) - len(self.failed)
        return float(scipy.special.betaincinv(failed + 1, passed, CONFIDENCE)) if passed else 1.0

    def cause(self, figure: str | None = None) -> causes.DominantQuantity | None:
        """Return the random quantity that worsens a figure most; by default, the failure rate."""
        if figure is None:
            failing = [bool(trial.failures) for trial in self.trials]
            return causes.cause(self.trials, self.study.ranges, failing)
        sign = 1 if self.figures[figure] else -1
        known = [(t, sign * v) for t in self.trials if (v := t.figures[figure]) is not None]
        return causes.cause([t for t, _ in known], self.study.ranges, [v for _, v in known])

    def summary(self) -> dict[str, Any]:
        """Return the result for JSON. Nothing in it depends on when or where the runs were made."""
        found, cause = self.cause(), None
        if found:
            cause = found._asdict() | causes.split(self.trials, self.study.ranges, found)._asdict()
        return {
            "runs": len(self.trials),
            "failed": len(self.failed),
            "worst": {name: next(iter(self.values(name)), None) for name in self.figures},
            "limits": self.limits(),
            "failures": self.failures(),
            "failure_bound": self.failure_bound(),
            "cause": cause,
            "findings": {key: texts for key, (_, texts) in self.findings().items()},
            "worst_run": _row(self.ranked[0]),
            "planned": self.planned,
            "seed": self.study.seed,
            "ranges": self.study.ranges,
            "results": [_row(trial) for trial in self.trials],
        }


def _severity(trial: Trial) -> tuple[bool, bool, float]:
    utilisation = trial.utilisation if math.isfinite(trial.utilisation) else math.inf
    return "trip" in trial.failures, bool(trial.failures), utilisation


def _row(trial: Trial) -> dict[str, Any]:
    row = {"run": trial.number, "failures": trial.failures, "part": trial.part}
    return row | trial.figures | {"rig": trial.drawn}
