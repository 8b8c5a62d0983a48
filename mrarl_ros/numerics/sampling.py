"""Discretisation of a continuous plant and its quadratic cost under a zero-order hold."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.numerics.linalg import norm, shifted
from mrarl_ros.numerics.riccati import riccati

_SERIES = tuple(1 / math.factorial(k + 1) for k in range(20))
_SERIES_REACH = 1.5  # up to this size of X, the terms that are left out are below rounding
_MAX_HALVINGS = 60  # ends the scaling of a matrix that is not finite


@kernel
def exponential(X: Matrix) -> tuple[Matrix, Matrix]:
    """Return exp(X) and Psi = Σ Xᵏ/(k + 1)!, by scaling and squaring.

    The series is summed four terms at a time (Paterson and Stockmeyer).
    """
    X2 = X @ X
    X3 = X2 @ X
    X4 = X2 @ X2
    halvings = _halvings(_spectral_bound(X3, X4) / _SERIES_REACH)
    s = 0.5**halvings

    Psi = np.zeros(X.shape)
    for k in range(16, -1, -4):
        c1, c2, c3 = s * _SERIES[k + 1], s * s * _SERIES[k + 2], s * s * s * _SERIES[k + 3]
        rest = X4 @ Psi if k < 16 else Psi
        Psi = shifted(s**4 * rest + c1 * X + c2 * X2 + c3 * X3, _SERIES[k])
    E = shifted(s * (X @ Psi), 1.0)
    for _ in range(halvings):
        Psi = 0.5 * (Psi + E @ Psi)
        E = E @ E
    return E, Psi


@kernel
def _spectral_bound(X3: Matrix, X4: Matrix) -> float:
    """Bound the spectral radius by X³ and X⁴, since a motor's |X| far exceeds its eigenvalues."""
    return float(max(norm(X3) ** (1 / 3), math.sqrt(math.sqrt(norm(X4)))))


@kernel
def _halvings(size: float) -> int:
    count = 0
    while size > 1.0 and count < _MAX_HALVINGS:
        size, count = size / 2, count + 1
    return count


@kernel
def zero_order_hold(A: Matrix, B: Matrix, h: float) -> tuple[Matrix, Matrix]:
    """Return Phi and Gamma of the zero-order-hold model x⁺ = Phi x + Gamma u."""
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

    With M = [[A, B], [0, 0]] and W = diag(Q, R), C = ∫ exp(Mt)ᵀ W exp(Mt) dt. Over an interval τ
    that is τ Σ Lᵏ(W)/(k + 1)!, where L(X) = τ(XM + MᵀX). It is summed by Horner's rule for a τ
    that is short against the plant's modes, and the interval is then doubled.
    """
    n, m = B.shape
    A2 = A @ A
    doublings = _halvings(2 * h * _spectral_bound(A2 @ A, A2 @ A2) / _SERIES_REACH)
    tau = h * 0.5**doublings

    W, top = np.zeros((n + m, n + m)), np.empty((n, n + m))  # M's other rows are zero
    E, (Phi, Gamma) = np.eye(n + m), zero_order_hold(A, B, tau)
    for i in range(n):
        W[i][:n], top[i][:n], top[i][n:], E[i][:n], E[i][n:] = Q[i], A[i], B[i], Phi[i], Gamma[i]
    for i in range(m):
        W[n + i][n:] = R[i]

    X = W
    for k in range(len(_SERIES), 1, -1):
        XM = X[:n].T @ top
        X = W + tau / k * (XM + XM.T)
    C = tau * X
    for _ in range(doublings):
        C = C + E.T @ (C @ E)
        E = E @ E
    return E[:n].copy(), C


@kernel
def optimal_gain(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> Matrix:
    """Return the sampled-data LQR gain, or NaN if there is none."""
    F, C = sampled_problem(A, B, Q, R, h)
    return riccati(F, C)[0]
