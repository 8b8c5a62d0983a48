"""Tune the reference PI for the run on which it is compared."""

from __future__ import annotations

import math

from mrarl_ros.control.pi import PiController, Tuning
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import Outcome, run

# Each tuning was the best of a wider search, for some rate from 250 Hz to 1 kHz or for one of
# `sim.machines`.
OBSERVER_TUNINGS = (
    Tuning(1.0, 0.1, 0.01),
    Tuning(0.9, 0.2, 0.02),
    Tuning(0.8, 0.1, 0.005),
    Tuning(0.5),
)
LOW_PASS_TUNINGS = tuple(
    Tuning(*gains, observer=False)
    for gains in (
        (0.8, 0.1, 0.2),
        (1.0, 0.1, 0.05),
        (0.9, 0.06, 0.12),
        (0.8, 0.03, 0.05),
        (0.6, 0.1, 0.35),
    )
)
GRID_TUNINGS = (Tuning(0.9), Tuning(0.7), Tuning(0.5), Tuning(0.3, 0.03))
# For a phase drive: the default, a faster one, and one that amplifies the sensors' noise less.
PHASE_TUNINGS = (Tuning(0.7, 0.1, 0.02), Tuning(0.9, 0.2, 0.02), Tuning(0.4, 0.05, 0.005))
# A tuning is excluded if its peak current exceeds the lowest by more than this factor, since an
# engineer would not trade that much current for torque accuracy.
MAX_PEAK_RATIO = 1.1


def tunings(settings: Settings, *, observer: bool = True) -> tuple[Tuning, ...]:
    """Return the candidate tunings. On the grid there is no magnetising current to filter."""
    if settings.has_nameplate:
        return PHASE_TUNINGS
    if settings[PLANT]["motor.stator"] == "grid":
        return GRID_TUNINGS
    return OBSERVER_TUNINGS if observer else LOW_PASS_TUNINGS


def best_pi(settings: Settings, *, observer: bool = True, keep: bool = False) -> Outcome:
    """Return the run of the tuning with the least settled torque error.

    Tunings that fail or have an excessive peak current are excluded. The chosen one is the run's
    `drive.law.tuning`. Without the flux `observer`, the magnetising current is low-pass filtered.
    """
    outcomes = [
        run(settings, PiController(settings[CONTROLLER], settings[PLANT], tuning), keep=keep)
        for tuning in tunings(settings, observer=observer)
    ]
    completed = [outcome for outcome in outcomes if not outcome.failed] or outcomes
    limit = MAX_PEAK_RATIO * min(map(_peak, completed))
    return min((outcome for outcome in completed if _peak(outcome) <= limit), key=_error)


def _peak(outcome: Outcome) -> float:
    return outcome.score.peak_current or 0.0


def _error(outcome: Outcome) -> tuple[float, float]:
    error = outcome.score.phases.summary()["torque_error"] or outcome.score.torque_error
    return math.inf if error is None else error, _peak(outcome)
