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
from mrarl_ros.numerics.riccati import greedy
from mrarl_ros.numerics.sampling import sampled_problem

PERIOD = 12  # samples between updates, as sampling the problem is the dear part of the law
ITERATIONS = 24  # of value iteration per update, at most: a slow plant needs many
ENOUGH = 0.4  # an update ends once an iteration moves P by this share of what the first did
RUNAWAY = 1e9  # growth of P that shows an estimate which no gain can stabilise
PASSES = 5  # of the doubling algorithm in one sample, so that all fit into a PERIOD


class Critic(Struct):
    """The weights, and the last good solution."""

    Q: Matrix
    R: Matrix
    A: Matrix  # the estimate that the solution belongs to
    P: Matrix
    K: Matrix
    Gamma: Matrix
    Phi_m: Matrix  # Phi - Gamma K
    P_limit: float
    age: int
    failing: bool


class Solver(Struct):
    """A Riccati equation whose solution is under way. The symbols are those of `riccati`."""

    A: Matrix
    F: Matrix
    C: Matrix
    Phi: Matrix
    G: Matrix
    P: Matrix
    passes_left: int  # zero if no solution is under way

    def __init__(self, n: int, m: int) -> None:
        """Make room for a plant with n states and m inputs."""
        self.A = self.Phi = self.G = self.P = np.zeros((n, n))
        self.F, self.C = np.zeros((n, n + m)), np.zeros((n + m, n + m))


def restart(critic: Critic, A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> None:
    """`initialise` a critic, which may be new, and raise a `UserError` if that fails."""
    if not hasattr(critic, "P"):
        allocate(critic, *B.shape)
    with np.errstate(all="ignore"):
        require_stable(initialise(critic, A, B, Q, R, h), h)


def allocate(critic: Critic, n: int, m: int) -> None:
    """Give a new critic its arrays, for a plant with n states and m inputs."""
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
        critic.Q, critic.R, critic.P_limit = Q, R, RUNAWAY * (norm(P) + norm(C))
        _adopt(critic, A, F, K, P)
    return stable


@kernel
def improve(critic: Critic, A_hat: Matrix, B: Matrix, h: float) -> None:
    """Move the solution towards that for A_hat, by value iteration."""
    if not _due(critic):
        return
    F, C = sampled_problem(A_hat, B, critic.Q, critic.R, h)
    K, P = greedy(F, C, critic.P)
    small = max(ENOUGH * norm(P - critic.P), 1e-13 * norm(P))
    for _ in range(ITERATIONS - 1):
        before = P
        K, P = greedy(F, C, before)
        if norm(P - before) <= small:
            break
    _adopt(critic, A_hat, F, K, P)


@kernel
def track(critic: Critic, solver: Solver, A_hat: Matrix, B: Matrix, h: float) -> None:
    """Solve the Riccati equation of A_hat once in each PERIOD, with a part of the work per sample.

    It is for a model that may move faster than its slowest mode decays. The flow would lag, and
    the gain of an old value on a new model can be several times too large.
    """
    if _due(critic):
        solver.A, (solver.F, solver.C) = A_hat, sampled_problem(A_hat, B, critic.Q, critic.R, h)
        solver.passes_left = riccati.MOST_PASSES
    elif solver.passes_left:
        _continue_solving(critic, solver)


@kernel
def _continue_solving(critic: Critic, solver: Solver) -> None:
    Phi, G, P = solver.Phi, solver.G, solver.P
    if solver.passes_left == riccati.MOST_PASSES:
        Phi, G, P = riccati.first_pass(solver.F, solver.C)
    for _ in range(PASSES):
        Phi, G, P, converged = riccati.next_pass(Phi, G, P)
        if converged:
            K, P = greedy(solver.F, solver.C, P)
            _adopt(critic, solver.A, solver.F, K, P)
            solver.passes_left = 0
            return
    solver.Phi, solver.G, solver.P = Phi, G, P
    solver.passes_left -= PASSES
    critic.failing = critic.failing or not solver.passes_left


@kernel
def _due(critic: Critic) -> bool:
    critic.age = (critic.age + 1) % PERIOD
    return critic.age == 0


@kernel
def _adopt(critic: Critic, A_hat: Matrix, F: Matrix, K: Matrix, P: Matrix) -> None:
    """Take a new solution. If it has failed, keep the last good one."""
    critic.failing = not (finite(K) and norm(P) <= critic.P_limit)
    if not critic.failing:
        n, q = F.shape
        critic.A, critic.P, critic.K = A_hat, P, K
        critic.Gamma = block(F, 0, n, n, q)
        critic.Phi_m = block(F, 0, n, 0, n) - critic.Gamma @ K
