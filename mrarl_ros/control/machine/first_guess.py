"""Start a running controller anew from another first guess of the machine."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.command import input_weight, retune
from mrarl_ros.control.machine.commissioning import size_tones
from mrarl_ros.control.machine.prior import set_prior
from mrarl_ros.control.machine.step import MachineKernel, discard_estimates
from mrarl_ros.dfim.signals import N_STATES


@kernel
def start_from(
    controller: MachineKernel, R1: float, R2: float, L1: float, L2: float, Lm: float
) -> bool:
    """Take these values in place of the nameplate's, and commission again from the next sample.

    All that was learned of the machine is discarded. The weights stay, and the last command is
    taken as the voltage that acts. Return False, with nothing changed, if the values describe no
    machine; and also if there is no gain for it, in which case the old gain stays.
    """
    positive = min(R1, R2) >= 0.0 and min(L1, L2) > 0.0 and Lm > 0.0 and Lm * Lm < L1 * L2
    if not (positive and math.isfinite(R1 + R2 + L1 + L2 + Lm)):
        return False
    model = controller.model
    loop = controller.current_loop
    identifier = controller.estimator.identifier
    prior = identifier.prior
    set_prior(prior, model.rating, R1, R2, L1, L2, Lm)
    discard_estimates(controller)
    controller.restart(controller.answer.u.copy())

    model.knee, model.operating_point = model.rating.flux / Lm, np.zeros(N_STATES)
    m.linearise(model)
    size_tones(controller.commissioning, model.rating, prior.theta[m.LEAKAGE])
    controller.readout.initial_deviation, controller.setpoint.Lm = prior.deviation, Lm
    controller.answer.L, controller.answer.Z = model.L, model.Z
    R = input_weight(loop, identifier) if loop.automatic_R else loop.critic.R.copy()
    return retune(loop, model, loop.critic.Q.copy(), R, loop.automatic_R)
