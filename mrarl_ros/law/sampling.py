"""What a continuous plant and its cost look like under a zero-order hold."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.kernels.jit import kernel, loops_for
from mrarl_ros.kernels.linalg import norm, shifted, solve
from mrarl_ros.kernels.struct import Matrix, Vector

_SERIES = tuple(1 / math.factorial(k + 1) for k in range(20))
_SERIES_REACH = 1.5  # up to this size of X, the terms that are left out are below rounding


@kernel
def exponential(X: Matrix) -> tuple[Matrix, Matrix]:
    """Return exp(X) and Psi = Σ Xᵏ/(k + 1)!, by scaling and squaring.

    The size of X is judged from its powers, as a motor's matrix is far larger than its modes.
    The series is summed four terms at a time (Paterson and Stockmeyer).
    """
    X2 = X @ X
    X3 = X2 @ X
    X4 = X2 @ X2
    size = max(norm(X3) ** (1 / 3), math.sqrt(math.sqrt(norm(X4))))
    halvings = _halvings(size / _SERIES_REACH)
    s = 0.5**halvings

    Psi = np.zeros(X.shape)
    for k in range(16, -1, -4):
        Psi = _four_terms(X4 @ Psi if k < 16 else Psi, X, X2, X3, s, k)
    E = shifted(s * (X @ Psi), 1.0)
    for _ in range(halvings):
        Psi = 0.5 * (Psi + E @ Psi)
        E = E @ E
    return E, Psi


def _terms_in_numpy(rest: Matrix, X: Matrix, X2: Matrix, X3: Matrix, s: float, k: int) -> Matrix:
    c1, c2, c3 = s * _SERIES[k + 1], s * s * _SERIES[k + 2], s * s * s * _SERIES[k + 3]
    return shifted(s**4 * rest + c1 * X + c2 * X2 + c3 * X3, _SERIES[k])


@loops_for(_terms_in_numpy)
def _four_terms(rest: Matrix, X: Matrix, X2: Matrix, X3: Matrix, s: float, k: int) -> Matrix:
    """Return s⁴ rest plus terms k to k + 3 of the series in sX, in the memory of `rest`."""
    c1, c2, c3 = s * _SERIES[k + 1], s * s * _SERIES[k + 2], s * s * s * _SERIES[k + 3]
    for i in range(X.size):
        rest.flat[i] = s**4 * rest.flat[i] + c1 * X.flat[i] + c2 * X2.flat[i] + c3 * X3.flat[i]
    return shifted(rest, _SERIES[k])


@kernel
def _halvings(size: float) -> int:
    count = 0
    while size > 1.0 and count < 60:
        size, count = size / 2, count + 1
    return count


@kernel
def hold(A: Matrix, B: Matrix, h: float) -> tuple[Matrix, Matrix]:
    """Return Phi and Gamma of x⁺ = Phi x + Gamma u."""
    Phi, Psi = exponential(h * A)
    return Phi, h * (Psi @ B)


@kernel
def mean_state(A: Matrix, h: float, x: Vector, dx: Vector) -> Vector:
    """Return the mean state over an interval that ends in x after moving by dx.

    phi = (x + x⁻)/2 - (Ah) dx/12 + (Ah)³ dx/720 - (Ah)⁵ dx/30240 + (Ah)⁷ dx/1209600
    """
    A2 = A @ A
    v = dx / 30240 - h**2 / 1209600 * (A2 @ dx)
    v = dx / 720 - h**2 * (A2 @ v)
    v = dx / 12 - h**2 * (A2 @ v)
    return x - 0.5 * dx - h * (A @ v)


@kernel
def sampled_problem(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> tuple[Matrix, Matrix]:
    """Return F = [Phi Gamma] and C, with (x, u)ᵀ C (x, u) = ∫ xᵀQx + uᵀRu over one interval.

    Van Loan: with M = [[A, B], [0, 0]] and W = diag(Q, R), the exponential of [[-Mᵀ, W], [0, M]] h
    is [[., G], [0, E]], where E = exp(Mh) and C = EᵀG. Its -Mᵀ block grows as fast as the plant
    decays, so a stiff plant is solved over a shorter interval, which is then doubled.
    """
    n, m = B.shape
    q = n + m
    doublings = _halvings(h * norm(A) / 16)
    tau = h * 0.5**doublings
    scale = norm(Q) + norm(R)

    X = np.zeros((2 * q, 2 * q))
    for i in range(n):
        for j in range(q):
            X[q + i, q + j] = tau * (A[i, j] if j < n else B[i, j - n])
            X[j, i] = -X[q + i, q + j]
        for j in range(n):
            X[i, q + j] = Q[i, j] / scale
    for i in range(m):
        for j in range(m):
            X[n + i, q + n + j] = R[i, j] / scale

    Y = exponential(X)[0]
    E = block(Y, q, 2 * q, q, 2 * q)
    C = tau * scale * (E.T @ block(Y, 0, q, q, 2 * q))
    for _ in range(doublings):
        C = C + E.T @ (C @ E)
        E = E @ E
    return block(E, 0, n, 0, q), C


@kernel
def block(M: Matrix, top: int, bottom: int, left: int, right: int) -> Matrix:
    """Return a copy of M[top:bottom, left:right]."""
    part = np.empty((bottom - top, right - left))
    for i in range(top, bottom):
        for j in range(left, right):
            part[i - top, j - left] = M[i, j]
    return part


@kernel
def greedy(F: Matrix, C: Matrix, P: Matrix) -> tuple[Matrix, Matrix]:
    """Return the best gain K for the value P, and the value one sample earlier.

    H = C + FᵀPF,  K = H_uu⁻¹ H_ux,  P⁺ = H_xx - H_xu K
    """
    n, q = F.shape
    H = C + F.T @ (P @ F)
    H_ux = block(H, n, q, 0, n)
    K = solve(block(H, n, q, n, q), H_ux)
    P = block(H, 0, n, 0, n) - H_ux.T @ K
    return K, 0.5 * (P + P.T.copy())


@kernel
def optimal_gain(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> Matrix:
    """Return the sampled-data LQR gain, or NaN if there is none."""
    F, C = sampled_problem(A, B, Q, R, h)
    return riccati(F, C)[0]


@kernel
def riccati(F: Matrix, C: Matrix) -> tuple[Matrix, Matrix]:
    """Return the optimal gain and value of a `sampled_problem`. The gain is NaN if there is none.

    This is the doubling algorithm: pass k gives the value of 2ᵏ samples. It needs no first guess.
    """
    n, q = F.shape
    Gamma = block(F, 0, n, n, q)
    K, P = greedy(F, C, np.zeros((n, n)))
    Phi = block(F, 0, n, 0, n) - Gamma @ K
    G = Gamma @ solve(block(C, n, q, n, q), Gamma.T.copy())
    for _ in range(50):
        W = solve(shifted(G @ P, 1.0), shifted(np.zeros((n, n)), 1.0))
        W_Phi = W @ Phi
        gained = Phi.T @ (P @ W_Phi)
        P, G, Phi = P + gained, G + Phi @ (W @ G) @ Phi.T, Phi @ W_Phi
        if norm(gained) <= 1e-10 * norm(P) < math.inf:  # the next pass would add this, squared
            return greedy(F, C, P)
    return np.nan * K, P
