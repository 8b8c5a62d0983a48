"""The measurement update of a Kalman filter."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.numerics.linalg import solve


@kernel
def correct(P: Matrix, Ht: Matrix, noise: Matrix, innovation: Vector) -> tuple[Vector, Matrix]:
    """Return the correction of the state, and its new covariance. Ht is H transposed.

    G = PHᵀ(HPHᵀ + noise)⁻¹,    correction = G innovation,    P⁺ = P - GHP
    """
    PHt = P @ Ht
    G_transposed = solve(Ht.T @ PHt + noise, np.eye(len(noise))) @ PHt.T
    P = P - PHt @ G_transposed
    return G_transposed.T @ innovation, 0.5 * (P + P.T)
