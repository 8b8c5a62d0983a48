"""Tune the PI for the very run that it is to be judged on."""

from __future__ import annotations

import math

from mrarl_ros.control.pi import PiController, Tuning
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import Outcome, run

# The best of a wider search, each for some rate from 250 Hz to 1 kHz or some of `sim.machines`.
OBSERVED = (Tuning(1.0, 0.1, 0.01), Tuning(0.9, 0.2, 0.02), Tuning(0.8, 0.1, 0.005), Tuning(0.5))
FILTERED = tuple(
    Tuning(*shares, observer=False)
    for shares in (
        (0.8, 0.1, 0.2),
        (1.0, 0.1, 0.05),
        (0.9, 0.06, 0.12),
        (0.8, 0.03, 0.05),
        (0.6, 0.1, 0.35),
    )
)
ON_THE_GRID = (Tuning(0.9), Tuning(0.7), Tuning(0.5), Tuning(0.3, 0.03))
SURGE = 1.1  # a tuning whose peak current is this many times another's is no engineer's choice


def tunings(settings: Settings, *, observer: bool = True) -> tuple[Tuning, ...]:
    """Return those to try. On the grid there is no magnetising current to filter."""
    if settings[PLANT]["motor.stator"] == "grid":
        return ON_THE_GRID
    return OBSERVED if observer else FILTERED


def best_pi(settings: Settings, *, observer: bool = True, keep: bool = False) -> Outcome:
    """Return the run with the least settled torque error, of those that held with no surge.

    Its `drive.law.tuning` is that tuning. Without the `observer`, the magnetising current has a
    plain low-pass.
    """
    controller, plant = settings[CONTROLLER], settings[PLANT]
    outcomes = [
        run(settings, PiController(controller, plant, tuning), keep=keep)
        for tuning in tunings(settings, observer=observer)
    ]
    held = [outcome for outcome in outcomes if not outcome.failed] or outcomes
    least = min(map(_peak, held))
    return min((outcome for outcome in held if _peak(outcome) <= SURGE * least), key=_error)


def _peak(outcome: Outcome) -> float:
    return outcome.score.peak_current or 0.0


def _error(outcome: Outcome) -> tuple[float, float]:
    error = outcome.score.torque_error
    return math.inf if error is None else error, _peak(outcome)
