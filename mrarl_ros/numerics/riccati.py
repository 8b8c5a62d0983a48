"""The discrete Riccati equation of a `sampled_problem` (F, C), by the doubling algorithm.

Pass k gives the value P of a horizon of 2ᵏ samples, so the algorithm needs no first guess:

    W = (I + GP)⁻¹        P⁺ = P + ΦᵀPWΦ        G⁺ = G + ΦWGΦᵀ        Φ⁺ = ΦWΦ
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.numerics.linalg import block, norm, shifted, solve

MAX_PASSES = 50  # a horizon of 2⁵⁰ samples; a P that still grows then has no limit
TOLERANCE = 1e-10  # relative change of P that ends the passes; the next would add this, squared
# A loop counts as stable if it halves every state within 2 to this power of samples. The second
# is for a mode that the cost does not weigh, where rounding alone can seem to damp it.
HORIZON, UNWEIGHTED_HORIZON = 40, 22


@kernel
def riccati_step(F: Matrix, C: Matrix, P: Matrix) -> tuple[Matrix, Matrix]:
    """Return the optimal gain K for the value matrix P, and the value matrix a sample earlier.

    H = C + FᵀPF,  K = H_uu⁻¹ H_ux,  P⁺ = H_xx - H_xu K
    """
    n, q = F.shape
    H = C + F.T @ (P @ F)
    H_ux = block(H, n, q, 0, n)
    K = solve(block(H, n, q, n, q), H_ux)
    P = block(H, 0, n, 0, n) - H_ux.T @ K
    return K, 0.5 * (P + P.T)


@kernel
def first_pass(F: Matrix, C: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return Φ, G and P for a horizon of one sample."""
    n, q = F.shape
    Gamma = block(F, 0, n, n, q)
    K, P = riccati_step(F, C, np.zeros((n, n)))
    G = Gamma @ solve(block(C, n, q, n, q), Gamma.T.copy())
    return block(F, 0, n, 0, n) - Gamma @ K, G, P


@kernel
def next_pass(Phi: Matrix, G: Matrix, P: Matrix) -> tuple[Matrix, Matrix, Matrix, bool]:
    """Return Φ, G and P for twice the horizon, and whether P has converged."""
    W = solve(shifted(G @ P, 1.0), np.eye(len(P)))
    W_Phi = W @ Phi
    added = Phi.T @ (P @ W_Phi)
    P = P + added
    converged = norm(added) <= TOLERANCE * norm(P) < math.inf
    return Phi @ W_Phi, G + Phi @ (W @ G) @ Phi.T, P, converged


@kernel
def riccati(F: Matrix, C: Matrix) -> tuple[Matrix, Matrix]:
    """Return the optimal gain and value. The gain is NaN if there is none."""
    Phi, G, P = first_pass(F, C)
    for _ in range(MAX_PASSES):
        Phi, G, P, converged = next_pass(Phi, G, P)
        if converged:
            return riccati_step(F, C, P)
    return np.full((len(C) - len(P), len(P)), np.nan), P


@kernel
def stabilising_solution(F: Matrix, C: Matrix) -> tuple[Matrix, Matrix, bool]:
    """Return the best gain among those that stabilise the plant, its value, and whether one exists.

    That is the optimal gain, unless the cost ignores an unstable mode. The horizon must then end
    in a value P_end that weighs every mode. P - P_end solves the same equation for the cost
    C + FᵀP_end F - diag(P_end, 0).
    """
    K, P = riccati(F, C)
    if _stabilises(F, K, HORIZON):
        return K, P, True
    n = len(F)
    C_definite = C.copy()
    for i in range(n):
        C_definite[i, i] += norm(C)
    P_end = riccati(F, C_definite)[1]
    states = np.eye(len(C))[:n]
    P = P_end + riccati(F, C + F.T @ (P_end @ F) - states.T @ (P_end @ states))[1]
    K, P = riccati_step(F, C, P)
    return K, P, _stabilises(F, K, UNWEIGHTED_HORIZON)


@kernel
def _stabilises(F: Matrix, K: Matrix, squarings: int) -> bool:
    """Return whether some power of Φ - ΓK has a norm below ½, which proves stability."""
    n, q = F.shape
    power = block(F, 0, n, 0, n) - block(F, 0, n, n, q) @ K
    for _ in range(squarings):
        if norm(power) < 0.5:
            return True
        power = power @ power
    return False
