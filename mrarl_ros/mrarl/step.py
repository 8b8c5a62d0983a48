"""One sample of the controller: update the estimates, then compute and limit the command."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.mrarl.actor import Actor, adapt, compensate_estimate_change
from mrarl_ros.mrarl.bias import BiasEstimator, update_estimate, update_means
from mrarl_ros.mrarl.critic import Critic, improve
from mrarl_ros.mrarl.dither import Dither, next_dither
from mrarl_ros.mrarl.identifier import Identifier, identify
from mrarl_ros.mrarl.predictor import Predictor, observe, predict, record_command, reinitialise
from mrarl_ros.mrarl.validation import Validator, add_interval
from mrarl_ros.numerics.limit import HEADROOM, share_within, share_within_offset
from mrarl_ros.numerics.linalg import finite, solve, squared, trace
from mrarl_ros.numerics.sampling import mean_state, zero_order_hold

TOLERANCE = 0.1  # of h; an interval that is within this of the sample period is used for learning


class Law(Struct):
    """The state of the control law: its parts, and the signals that they share."""

    identifier: Identifier
    critic: Critic
    actor: Actor
    dither: Dither
    predictor: Predictor
    bias: BiasEstimator
    validator: Validator

    h: float
    B: Matrix
    B_pinv: Matrix
    B_null: Matrix  # I - B†B: the projector on inputs that have no effect
    limit: float
    limit_size: int

    Phi: Matrix  # the zero-order hold of (A_eff, B)
    Gamma: Matrix
    gain: Matrix
    d_gain: Matrix
    x_previous: Vector
    started: bool
    target: Vector  # the setpoint, scaled down to what the input limit allows
    u: Vector
    saturated: bool
    failed: bool  # the command was not finite, and was replaced by zero


@kernel
def is_regular(elapsed: float, h: float) -> bool:
    """Return whether an interval counts as one sample period."""
    return abs(elapsed - h) <= TOLERANCE * h


@kernel
def learn(law: Law, x: Vector, applied: Vector, elapsed: float) -> None:
    """Run actor, identifier and critic on a regular interval. Any other resets the filters."""
    actor, identifier, predictor = law.actor, law.identifier, law.predictor
    usable = law.started and is_regular(elapsed, law.h) and finite(applied)
    if usable:
        dx = x - law.x_previous
        r = dx / law.h - law.B @ applied

        A_eff = identifier.A_hat - law.B @ actor.K_a
        phi = mean_state(A_eff, law.h, x, dx)
        noise = predictor.variance * squared(law.Phi)
        mismatch = law.B_pinv @ (r - A_eff @ phi) - law.bias.estimate
        adapt(actor, law.critic, phi, mismatch, noise)

        A_before = identifier.A_hat.copy()
        phi = mean_state(A_before, law.h, x, dx)
        add_interval(law.validator, A_before, phi, r, applied)
        _update_estimates(law, phi, r)
        compensate_estimate_change(actor, law.B_pinv, identifier.A_hat - A_before)

        improve(law.critic, identifier.A_hat, law.B, law.h)
        match_reference_model(law)
    else:
        actor.e = identifier.xi = identifier.eta = np.zeros(len(x))

    if usable and predictor.variance > 0.0:
        process_noise = squared(identifier.eps) + squared(actor.K_a @ x)
        observe(predictor, law.Phi, law.Gamma, x, applied + law.bias.estimate, process_noise)
    else:
        reinitialise(predictor, x)
    law.x_previous, law.started = x, True


@kernel
def _update_estimates(law: Law, phi: Vector, r: Vector) -> None:
    """Update the estimate of A, and that of the input bias if it is learned."""
    identifier, bias = law.identifier, law.bias
    if bias.enabled:
        update_means(bias, phi, r)
    identify(identifier, law.B, law.B_pinv, law.h, phi - bias.mean_state, r - bias.mean_rate)
    if bias.enabled and identifier.enabled:
        update_estimate(bias, identifier.A_hat, law.B_pinv)


@kernel
def match_reference_model(law: Law) -> None:
    """Compute the gains that give the plant A_eff the dynamics of the reference model.

    Phi - Gamma gain = Phi_m and Gamma d_gain = Gamma_m, solved as corrections to K and I.
    """
    critic = law.critic
    Phi, Gamma = zero_order_hold(law.identifier.A_hat - law.B @ law.actor.K_a, law.B, law.h)
    gram = Gamma.T @ Gamma
    Gamma_pinv = solve(gram + trace(gram) * law.B_null, Gamma.T.copy())
    gain = critic.K + Gamma_pinv @ (Phi - Gamma @ critic.K - critic.Phi_m)
    law.failed = not finite(gain)
    if law.failed:
        law.actor.K_a = np.zeros(gain.shape)
    elif critic.failing:
        law.Phi, law.Gamma = Phi, Gamma
    else:
        law.Phi, law.Gamma, law.gain = Phi, Gamma, gain
        law.d_gain = Gamma_pinv @ critic.Gamma + law.B_null


@kernel
def holding_input(law: Law, reference: Vector) -> Vector:
    """Return the input that holds the estimated plant at `reference`."""
    return -(law.B_pinv @ (law.critic.A @ reference))


@kernel
def command(law: Law, reference: Vector) -> Vector:
    """Return the command, before its limit: u = d_gain d - gain x_predicted - bias."""
    d = next_dither(law.dither)
    law.target = reference
    if squared(reference) > 0.0:
        holding = holding_input(law, reference)
        available, size = HEADROOM * law.limit, law.limit_size
        if law.bias.enabled:
            share = share_within_offset(holding, -law.bias.estimate, available, size)
        else:
            share = share_within(holding, available, size)
        law.target = share * reference
        d = d + law.critic.K @ law.target + share * holding
    u = law.d_gain @ d - law.gain @ predict(law.predictor, law.Phi, law.Gamma)
    if law.bias.enabled:
        u = u - _bias_compensation(law)
    if finite(u):
        return u
    law.failed = True
    return np.zeros(len(u))


@kernel
def _bias_compensation(law: Law) -> Vector:
    """Return the bias, plus the feedback on what it adds to the state during the delay."""
    added = np.zeros(len(law.Phi))
    for _ in range(1, len(law.predictor.sent)):
        added = law.Phi @ added + law.Gamma @ law.bias.estimate
    return law.bias.estimate + law.gain @ added


@kernel
def step(law: Law, x: Vector, applied: Vector, reference: Vector, elapsed: float) -> bool:
    """Run one sample and leave its command in `law.u`. Return False if an input is not finite."""
    if not (finite(x) and finite(reference)):
        return False
    learn(law, x, applied, elapsed)
    u = command(law, reference)
    share = share_within(u, law.limit, law.limit_size)
    law.u, law.saturated = share * u, share < 1.0
    record_command(law.predictor, law.u)
    return True
