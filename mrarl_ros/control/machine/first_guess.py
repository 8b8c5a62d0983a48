"""Start the estimates from what a phase drive has measured of the machine."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.control.interface import MeasuredMachine
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.estimator import Estimator, reset_estimates
from mrarl_ros.control.machine.excitation import reset_excitation
from mrarl_ros.control.machine.identifier import reset_covariance
from mrarl_ros.control.machine.prior import centre_on_measurement, fix
from mrarl_ros.dfim.signals import N_STATES

# Factor within which a measured inductance confirms the estimate. The measurement has an error of
# its own, and Lm is measured at another point of the saturation curve.
AGREEMENT = 1.7
UPDATE_PERIOD = 5e-4  # s between updates of the parameters: a tenth of the fast filter's time


@kernel
def agrees_with(estimator: Estimator, machine: MeasuredMachine) -> bool:
    """Tell whether the present estimate describes the machine that was measured."""
    theta = estimator.identifier.theta
    Lm, leakage = machine.Lm / theta[m.LM], machine.leakage / theta[m.LEAKAGE]
    return bool(1 / AGREEMENT < min(Lm, leakage) and max(Lm, leakage) < AGREEMENT)


@kernel
def start_from(estimator: Estimator, machine: MeasuredMachine) -> None:
    """Discard all that was learned, and take the measured machine as the prior."""
    model = estimator.model
    centre_on_measurement(estimator.identifier.prior, model.rating, machine)
    reset_estimates(estimator)
    model.knee = model.rating.flux / machine.Lm


@kernel
def take_aligned_encoder(estimator: Estimator) -> None:
    """Forget the rotor's angle error, and trust the encoder's speed, which has been checked."""
    model, identifier = estimator.model, estimator.identifier
    identifier.theta[m.ANGLE] = 0.0
    reset_covariance(identifier, m.ANGLE, identifier.prior.deviation[m.ANGLE])
    reset_covariance(identifier, m.SPEED, 0.0)
    reset_excitation(identifier.excitation)
    estimator.speed.trusted, estimator.speed.wrong = True, False
    estimator.mismatch.fault_time = 0.0
    model.operating_point = np.zeros(N_STATES)
    m.set_parameters(model, identifier.theta)
    m.linearise(model)


@kernel
def limit_update_rate(estimator: Estimator) -> None:
    """Save time at a PWM rate, where the filtered regressors hardly change in one sample."""
    estimator.stride = max(1, round(UPDATE_PERIOD / estimator.model.rating.h))


@kernel
def set_frame_speed(estimator: Estimator, speed: float) -> None:
    """Take the speed of a frame that the drive turns itself, so that it is not learned."""
    fix(estimator.identifier.prior, m.FRAME, speed)
    estimator.identifier.theta[m.FRAME] = estimator.model.theta[m.FRAME] = speed
