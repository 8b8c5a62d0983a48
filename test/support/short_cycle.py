"""Short runs of the machine controller on the non-ideal plant, and that plant's true values."""

import numpy as np

from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import LEARNED
from mrarl_ros.sim.machines import MACHINES, nonideal_settings
from mrarl_ros.sim.run import run

TIMES, TORQUES = [0.0, 2.3, 2.8, 3.8], [0.0, 0.5, 1.0, -0.5]  # s, and shares of the rating
RAMP = [3.0, 3.7, 100.0, 101.0]  # s: the speed passes synchronous


def settings(machine="paper", nameplate="low", grid=False, controller=None, plant=None, both=None):
    """Return the test cycle of `rough_drive`, shortened to under five seconds."""
    rated, both = MACHINES[machine], both or {}
    schedule = {
        "reference.times": TIMES,
        "reference.torque": [share * rated.torque for share in TORQUES],
        "reference.flux": [0.0 if grid else rated.flux],
    }
    short = {"duration": 4.4, "profile.times": RAMP}
    return nonideal_settings(
        machine, nameplate, grid, schedule | both | (controller or {}), short | both | (plant or {})
    )


def run_short_cycle(*arguments, **options):
    return run(settings(*arguments, **options), keep=True)


def truth(outcome):
    row = outcome.plant.report()
    values = (*TRUTH.group(row, "parameters"), *TRUTH.group(row, "machine"))
    return dict(zip(LEARNED, values, strict=True))


def figures(outcome):
    """Return settled error, step error and peak current of a run that did not fail."""
    assert not outcome.failed, outcome.findings
    score = outcome.score
    return np.array([score.torque_error, score.step_error, score.peak_current])


def shares(outcome, machine="paper"):
    """Return those as shares of the ratings."""
    rated = MACHINES[machine]
    return figures(outcome) / [rated.torque, rated.torque, rated.current]
