"""The measurement step that the identifier and the observer share."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.numerics.linalg import solve


@kernel
def correct(P: Matrix, Ht: Matrix, noise: Matrix, innovation: Vector) -> tuple[Vector, Matrix]:
    """Return the move of the state and its new covariance. Ht is H transposed.

    G = PHᵀ(HPHᵀ + noise)⁻¹,    move = G innovation,    P⁺ = P - GHP
    """
    PHt = P @ Ht
    weighted = solve(Ht.T @ PHt + noise, np.eye(len(noise))) @ PHt.T  # Gᵀ
    P = P - PHt @ weighted
    return weighted.T @ innovation, 0.5 * (P + P.T)
