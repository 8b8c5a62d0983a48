"""Run the package's own simulation from a test."""

from types import SimpleNamespace

import numpy as np

from mrarl_ros import Drive
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.dfim.records import ERRORS, TRUTH
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.simulation import simulate


def build(scenario="constant", controller=None, plant=None):
    """Return the drive and the plant of a scenario, with these parameters changed."""
    settings = Settings()
    settings.add_scenario(scenario)
    for node, values in ((CONTROLLER, controller), (PLANT, plant)):
        for name, value in (values or {}).items():
            settings.set(node, name, value)
    return Drive(settings[CONTROLLER]), Plant(settings[PLANT])


def run(scenario="constant", controller=None, plant=None):
    """Simulate a scenario to its end, and return its summary and its reported rows."""
    drive, motor = build(scenario, controller, plant)
    evaluation, rows = Evaluation(drive.design), list(simulate(drive, motor))
    errors = np.vstack([evaluation.add(block) for block in rows])
    times, estimates, truths = (np.concatenate(part) for part in zip(*rows, strict=True))
    return SimpleNamespace(
        drive=drive,
        summary=evaluation.summary(),
        times=times,
        estimates=estimates,
        truths=truths,
        x=TRUTH.group(truths, "currents"),
        gain_error=ERRORS.column(errors, "errors", "gain_error"),
        fixed_error=ERRORS.column(errors, "errors", "fixed_gain_error"),
    )
