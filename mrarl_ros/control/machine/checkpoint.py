"""What the controller keeps from one run to the next: the machine's parameters, but no state."""

from __future__ import annotations

from typing import Any

import numpy as np

from mrarl_ros.control.interface import Estimate
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.step import MachineKernel
from mrarl_ros.dfim.signals import LEARNED
from mrarl_ros.numerics import checks

VERSION = 2
# The parameters that are saved, each with the least share of its initial standard deviation that it
# is restored with. The windings may have cooled since, and an encoder may have found another zero.
KEPT = {
    m.LEAKAGE: 0.2,
    m.LM: 0.2,
    m.SAG: 0.3,
    m.DEAD1: 0.3,
    m.DEAD2: 0.3,
    m.R1: 0.5,
    m.R2: 0.5,
    m.ANGLE: 1.0,
    m.GAIN: 0.3,
    m.VOLTAGE_ANGLE1: 0.3,
    m.VOLTAGE_ANGLE2: 0.3,
    m.VOLTAGE_GAIN: 0.3,
}
# Files that lack these were learned with voltages that were taken as right.
OPTIONAL = (m.VOLTAGE_ANGLE1, m.VOLTAGE_ANGLE2, m.VOLTAGE_GAIN)


def capture(controller: MachineKernel) -> dict[str, Any]:
    """Return the parameters as a user reads them, and as `restore` needs them."""
    estimate = Estimate()
    controller.describe(estimate)
    deviation = np.sqrt(np.abs(np.diag(controller.estimator.identifier.C)))
    theta = {m.NAMES[k]: [float(controller.model.theta[k]), float(deviation[k])] for k in KEPT}
    leak1, leak2 = m.leakages(controller.model.theta)
    return {
        "version": VERSION,
        "parameters": dict(zip(LEARNED, estimate.parameters.tolist(), strict=True)),
        "uncertainty": dict(zip(LEARNED, estimate.uncertainty.tolist(), strict=True)),
        "theta": theta | {"skew": [float(leak1 - leak2), 0.0]},
        "knee": float(controller.model.knee),
    }


def restore(controller: MachineKernel, checkpoint: dict[str, Any]) -> None:
    """Make a checkpoint the prior. From the paper's controller, only the resistances are taken."""
    identifier = controller.estimator.identifier
    prior = identifier.prior
    initial = controller.readout.initial_deviation
    if checkpoint["version"] >= VERSION:
        theta = {m.NAMES[k]: [0.0, initial[k]] for k in OPTIONAL} | checkpoint["theta"]
        saved = {k: checks.array(m.NAMES[k], theta[m.NAMES[k]], 2) for k in KEPT}
        leakage = max(saved[m.LEAKAGE][0], prior.low[m.LEAKAGE])
        split = checks.array("skew", theta["skew"], 2)[0] / leakage
        prior.theta[m.SPLIT] = np.clip(split, prior.low[m.SPLIT], prior.high[m.SPLIT])
        controller.model.knee = checks.number("knee", checkpoint["knee"])
    else:
        ohms = checkpoint["parameters"]
        saved = {
            k: checks.array(m.NAMES[k], [ohms[m.NAMES[k]], initial[k]], 2) for k in (m.R1, m.R2)
        }
    for k, (value, deviation) in saved.items():
        prior.theta[k] = np.clip(value, prior.low[k], prior.high[k])
        prior.deviation[k] = np.clip(deviation, KEPT[k] * initial[k], initial[k])
    identifier.theta, identifier.C = prior.theta, np.diag(prior.deviation**2)
    m.set_parameters(controller.model, prior.theta)
    m.linearise(controller.model)
