"""The adaptive actor: it makes the plant follow the reference model while A_hat is still wrong."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.mrarl.critic import Critic
from mrarl_ros.numerics.linalg import finite, outer, shifted, solve_vector, squared, trace

LEAK = 1.005  # per sample: K_a is divided by this, so that it decays as A_hat converges
DEAD_ZONE = 3.0  # noise standard deviations of e at which the adaptation has half its rate


class Actor(Struct):
    """The adaptive gain, and the tracking error that drives its adaptation."""

    enabled: bool
    state_scale: float
    K_a: Matrix
    e: Vector

    def __init__(self, n: int, m: int, state_scale: float, *, enabled: bool) -> None:
        """Start on the reference model, with no correction."""
        self.enabled, self.state_scale = enabled, state_scale
        self.K_a, self.e = np.zeros((m, n)), np.zeros(n)


@kernel
def adapt(actor: Actor, critic: Critic, phi: Vector, mismatch: Vector, noise: float) -> None:
    """Take one step of the reference model and of K_a' = -mu BᵀP e xᵀ.

    `mismatch` is B†(r - A_eff phi): the model error, as an equivalent input. The step is
    implicit, so it cannot overshoot. mu is normalised by `state_scale` rather than by |phi|², which
    would amplify sensor noise at rest. `noise` is the |e|² that sensor noise alone would cause.
    Below that level mu tends to zero, which is a smooth dead zone.
    """
    e = critic.Phi_m @ actor.e + critic.Gamma @ mismatch
    Gamma_P = critic.Gamma.T @ critic.P
    G = critic.Gamma @ Gamma_P
    if actor.enabled and trace(G) > 0.0:
        mu = 1.0 / (trace(G) * actor.state_scale**2)
        if noise > 0.0:
            mu *= squared(e) / (squared(e) + DEAD_ZONE**2 * noise)
        e = solve_vector(shifted(mu * squared(phi) * G, 1.0), e)
        K_a = actor.K_a - mu * outer(Gamma_P @ e, phi)
        if finite(K_a):
            actor.K_a = K_a
    actor.e = e if finite(e) else np.zeros(len(e))


@kernel
def compensate_estimate_change(actor: Actor, B_pinv: Matrix, A_change: Matrix) -> None:
    """Keep A_eff unchanged by a step of A_hat (the paper's B†A_hat' term), then apply the leak."""
    if actor.enabled:
        actor.K_a = (actor.K_a + B_pinv @ A_change) / LEAK
