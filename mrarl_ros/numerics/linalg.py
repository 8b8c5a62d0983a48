"""Small dense linear algebra, where NumPy's call costs far more than its arithmetic."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel, loops_for
from mrarl_ros.codegen.struct import Matrix, Vector


@loops_for(lambda a: float(np.vdot(a, a)))
def squared(a: Vector | Matrix) -> float:
    """Return the squared Euclidean or Frobenius norm."""
    entries = a.reshape(a.size)
    return float(entries @ entries)


@kernel
def norm(a: Vector | Matrix) -> float:
    """Return the Euclidean or Frobenius norm."""
    return math.sqrt(squared(a))


@kernel
def finite(a: Vector | Matrix) -> bool:
    """Return whether all entries, and their squares, are finite."""
    return math.isfinite(squared(a))


@kernel
def trace(A: Matrix) -> float:
    """Return the sum of the diagonal."""
    total = 0.0
    for i in range(len(A)):
        total += A[i, i]
    return total


@loops_for(np.outer)
def outer(a: Vector, b: Vector) -> Matrix:
    """Return a bᵀ."""
    return a.reshape(len(a), 1) @ b.reshape(1, len(b))


@kernel
def shifted(A: Matrix, c: float) -> Matrix:
    """Add c I to A, in place, and return it."""
    for i in range(len(A)):
        A[i, i] += c
    return A


def _solve_with_numpy(A: Matrix, Y: Matrix) -> Matrix:
    try:
        return np.asarray(np.linalg.solve(A, Y), dtype=float)
    except np.linalg.LinAlgError:
        return np.full_like(Y, np.nan)


@loops_for(_solve_with_numpy)
def solve(A: Matrix, Y: Matrix) -> Matrix:
    """Return A⁻¹Y, by elimination with row pivoting. A singular A gives inf or NaN."""
    U, X = A.copy(), Y.copy()
    n, columns = X.shape
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(U[i, k]) > abs(U[pivot, k]):
                pivot = i
        scale = 1.0 / U[pivot, k]
        for j in range(k, n):
            U[pivot, j], U[k, j] = U[k, j], U[pivot, j] * scale
        for j in range(columns):
            X[pivot, j], X[k, j] = X[k, j], X[pivot, j] * scale
        for i in range(n):
            if i != k:
                factor = U[i, k]
                for j in range(k + 1, n):
                    U[i, j] -= factor * U[k, j]
                for j in range(columns):
                    X[i, j] -= factor * X[k, j]
    return X


@kernel
def solve_vector(A: Matrix, y: Vector) -> Vector:
    """Return A⁻¹y."""
    return solve(A, y.reshape(len(y), 1)).reshape(len(y))


@kernel
def block(M: Matrix, top: int, bottom: int, left: int, right: int) -> Matrix:
    """Return a copy of M[top:bottom, left:right]."""
    part = np.empty((bottom - top, right - left))
    for i in range(top, bottom):
        for j in range(left, right):
            part[i - top, j - left] = M[i, j]
    return part
