"""The critic: the value function and optimal gain of the estimate.

`improve` is the sampled form of the paper's Riccati flow, and `track` of its algebraic critic. The
result (Phi, Gamma, K) is also the reference model, xm⁺ = (Phi - Gamma K) xm + Gamma d.
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct
from mrarl_ros.errors import UserError
from mrarl_ros.numerics import riccati
from mrarl_ros.numerics.linalg import block, finite, norm
from mrarl_ros.numerics.riccati import riccati_step
from mrarl_ros.numerics.sampling import sampled_problem

PERIOD = 12  # samples between updates, because discretising the problem is the costliest step
MAX_ITERATIONS = 24  # of value iteration per update; a slow plant needs many
STOP_RATIO = 0.4  # an update ends once a step of P is this fraction of the update's first step
ROUNDING = 1e-13  # relative to P; it also ends once the steps are down to rounding error
MAX_GROWTH = 1e9  # of P over its first value; more means that no gain stabilises the estimate
PASSES_PER_SAMPLE = 5  # of the doubling algorithm, so that all passes fit into one PERIOD


class Critic(Struct):
    """The weights, and the last valid Riccati solution."""

    Q: Matrix
    R: Matrix
    A: Matrix  # the estimate that the solution belongs to
    P: Matrix
    K: Matrix
    Gamma: Matrix
    Phi_m: Matrix  # Phi - Gamma K
    P_limit: float  # a P with a larger norm is rejected
    age: int  # samples since the last update began
    failing: bool  # the last solution was rejected


class Solver(Struct):
    """A Riccati solution that is spread over several samples, in the symbols of `riccati`."""

    A: Matrix
    F: Matrix
    C: Matrix
    Phi: Matrix
    G: Matrix
    P: Matrix
    passes_left: int  # zero if no solution is under way

    def __init__(self, n: int, m: int) -> None:
        """Allocate the arrays for a plant with n states and m inputs."""
        self.A = self.Phi = self.G = self.P = np.zeros((n, n))
        self.F, self.C = np.zeros((n, n + m)), np.zeros((n + m, n + m))


def allocate(critic: Critic, n: int, m: int) -> None:
    """Allocate a new critic's arrays, for a plant with n states and m inputs."""
    critic.Q = critic.A = critic.P = critic.Phi_m = np.zeros((n, n))
    critic.R, critic.K, critic.Gamma = np.zeros((m, m)), np.zeros((m, n)), np.zeros((n, m))


def require_stable(stabilised: bool, h: float) -> None:
    """Turn the failure of `initialise` into a `UserError`."""
    if not stabilised:
        raise UserError(
            f"the model cannot be stabilised with this Q and R at sample_period = {h:g} s: "
            "Q must weigh every undamped mode, and the period must be short against the modes"
        )


@kernel
def initialise(critic: Critic, A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> bool:
    """Start from the Riccati solution for A. If there is none, return False and change nothing."""
    F, C = sampled_problem(A, B, Q, R, h)
    K, P, stable = riccati.stabilising_solution(F, C)
    if stable:
        critic.Q, critic.R, critic.P_limit = Q, R, MAX_GROWTH * (norm(P) + norm(C))
        _store_solution(critic, A, F, K, P)
    return stable


@kernel
def improve(critic: Critic, A_hat: Matrix, B: Matrix, h: float) -> None:
    """Move the solution towards that for A_hat, by value iteration."""
    if not _update_is_due(critic):
        return
    F, C = sampled_problem(A_hat, B, critic.Q, critic.R, h)
    K, P = riccati_step(F, C, critic.P)
    tolerance = max(STOP_RATIO * norm(P - critic.P), ROUNDING * norm(P))
    for _ in range(MAX_ITERATIONS - 1):
        before = P
        K, P = riccati_step(F, C, before)
        if norm(P - before) <= tolerance:
            break
    _store_solution(critic, A_hat, F, K, P)


@kernel
def track(critic: Critic, solver: Solver, A_hat: Matrix, B: Matrix, h: float) -> None:
    """Solve the Riccati equation of A_hat once in each PERIOD, with a part of the work per sample.

    Use it where the model may change faster than its slowest mode decays. Value iteration would
    then lag, and the gain from an old P and a new model can be several times too large.
    """
    if _update_is_due(critic):
        solver.A, (solver.F, solver.C) = A_hat, sampled_problem(A_hat, B, critic.Q, critic.R, h)
        solver.passes_left = riccati.MAX_PASSES
    elif solver.passes_left:
        _continue_solving(critic, solver)


@kernel
def _continue_solving(critic: Critic, solver: Solver) -> None:
    Phi, G, P = solver.Phi, solver.G, solver.P
    if solver.passes_left == riccati.MAX_PASSES:
        Phi, G, P = riccati.first_pass(solver.F, solver.C)
    for _ in range(PASSES_PER_SAMPLE):
        Phi, G, P, converged = riccati.next_pass(Phi, G, P)
        if converged:
            K, P = riccati_step(solver.F, solver.C, P)
            _store_solution(critic, solver.A, solver.F, K, P)
            solver.passes_left = 0
            return
    solver.Phi, solver.G, solver.P = Phi, G, P
    solver.passes_left -= PASSES_PER_SAMPLE
    critic.failing = critic.failing or not solver.passes_left


@kernel
def _update_is_due(critic: Critic) -> bool:
    """Count one sample, and return whether an update is due."""
    critic.age = (critic.age + 1) % PERIOD
    return critic.age == 0


@kernel
def _store_solution(critic: Critic, A_hat: Matrix, F: Matrix, K: Matrix, P: Matrix) -> None:
    """Store a new solution if it is finite and bounded. Otherwise keep the last valid one."""
    critic.failing = not (finite(K) and norm(P) <= critic.P_limit)
    if not critic.failing:
        n, q = F.shape
        critic.A, critic.P, critic.K = A_hat, P, K
        critic.Gamma = block(F, 0, n, n, q)
        critic.Phi_m = block(F, 0, n, 0, n) - critic.Gamma @ K
