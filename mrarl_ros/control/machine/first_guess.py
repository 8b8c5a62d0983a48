"""Start a running controller anew from another first guess of the machine."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.command import input_weight, retune
from mrarl_ros.control.machine.prior import set_prior
from mrarl_ros.control.machine.probe import size_tones
from mrarl_ros.control.machine.step import MachineKernel, discard_estimate
from mrarl_ros.dfim.signals import N_STATES


@kernel
def start_from(law: MachineKernel, R1: float, R2: float, L1: float, L2: float, Lm: float) -> bool:
    """Take these values in place of the nameplate's, and commission again from the next sample.

    All that was learned of the machine is discarded. The weights stay, and the last command is
    taken as the voltage that acts. Return False, with nothing changed, if the values describe no
    machine; and also if there is no gain for it, in which case the old gain stays.
    """
    positive = min(R1, R2) >= 0.0 and min(L1, L2) > 0.0 and Lm > 0.0 and Lm * Lm < L1 * L2
    if not (positive and math.isfinite(R1 + R2 + L1 + L2 + Lm)):
        return False
    model, command, prior = law.model, law.command, law.identifier.prior
    set_prior(prior, model.rating, R1, R2, L1, L2, Lm)
    discard_estimate(law)
    law.restart(law.answer.u.copy())

    model.knee, model.operating = model.rating.flux / Lm, np.zeros(N_STATES)
    m.linearise(model)
    size_tones(law.probe, model.rating, prior.theta[m.LEAKAGE])
    law.readout.first, law.setpoint.Lm = prior.deviation, Lm
    law.answer.L, law.answer.Z = model.L, model.Z
    R = input_weight(command, law.identifier) if command.own_R else command.critic.R.copy()
    return retune(command, model, command.critic.Q.copy(), R, command.own_R)
