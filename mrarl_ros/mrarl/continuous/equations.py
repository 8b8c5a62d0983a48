"""The equations of the paper's Algorithm 1, closed around the plant x' = Ax + Bu.

Vectors are columns, as in the paper. Every function also takes a stack of states, so that one call
gives a whole Jacobian or a whole block of output. That makes plain NumPy about as fast here as
compiled code, with no wait for a compiler.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrarl_ros.numerics.checks import Array

# The projection sets in at INNER radii and stops all outward motion at OUTER radii. Both of the
# paper's sets fit within INNER, and the gap beyond OUTER absorbs the solver's error.
INNER = 0.995
OUTER = 0.9999
MAX_SIGN_ITERATIONS = 100  # the scaled Newton iteration usually takes fewer than ten
SIGN_TOLERANCE = 1e-14  # squared relative step that ends it; the error left is about this size


class State(NamedTuple):
    """The state of the closed loop, or its rate of change."""

    x: Array  # n x 1, the plant
    xi: Array  # n x 1, swapping filter
    zeta: Array  # n x 1, swapping filter
    x_m: Array  # n x 1, reference model
    offset: Array  # n x n, Â − Ā, so that the solver's tolerance bears on what is being learned
    K_a: Array  # m x n, adaptive gain
    P: Array  # n x n, value matrix


@dataclass(frozen=True)
class Equations:
    """Algorithm 1 with its constants. `algebraic` selects Theorem 1's critic."""

    A_nominal: Array
    B: Array
    B_pinv: Array
    R_inv_Bt: Array
    Q: Array
    radius: float
    lam: float
    gamma: float
    nu: float
    g: float
    mu: float
    algebraic: bool

    def rates(self, state: State, A: Array, d: Array) -> State:
        """Return the rate of change of the closed loop, given the plant's A and the dither."""
        x, xi, zeta, x_m, offset, _, P = state
        B, lam = self.B, self.lam
        A_hat = self.A_nominal + offset
        K = self.R_inv_Bt @ P

        # The plant, under the system input
        Bu = B @ self.system_input(state, d)
        x_dot = A @ x + Bu

        # Swapping filters
        xi_dot = -lam * xi + x
        zeta_dot = -lam * (x + zeta) - Bu

        # Identifier dynamics
        epsilon = A_hat @ xi - (x + zeta)
        normaliser = 1 + self.nu * np.sqrt((T(xi) @ xi) * (T(epsilon) @ epsilon))
        gradient = B @ (self.B_pinv @ epsilon) @ T(xi) / normaliser
        A_hat_dot = project(-self.gamma * gradient, offset, self.radius)

        # Value iteration
        P_dot = self.g * (T(A_hat) @ P + P @ A_hat - P @ B @ K + self.Q)

        # Reference model
        x_m_dot = A_hat @ x_m + B @ (d - K @ x_m)

        # Adaptive gain dynamics
        K_a_dot = -self.mu * B.T @ P @ (x - x_m) @ T(x) + self.B_pinv @ A_hat_dot

        return State(x_dot, xi_dot, zeta_dot, x_m_dot, A_hat_dot, K_a_dot, P_dot)

    def gain(self, state: State) -> Array:
        """Return the total feedback gain, R⁻¹BᵀP̂ − K̂a."""
        return self.R_inv_Bt @ state.P - state.K_a

    def system_input(self, state: State, d: Array) -> Array:
        """Return u = −R⁻¹BᵀP̂ x + K̂a x + d."""
        return d - self.gain(state) @ state.x

    def pack(self, state: State) -> Array:
        """Flatten a state into the solver's vector, which omits P for the algebraic critic."""
        parts: Iterable[Array] = state[:-1] if self.algebraic else state
        flat = (*state.x.shape[:-2], -1)
        return np.concatenate([part.reshape(flat) for part in parts], axis=-1)

    def unpack(self, y: Array) -> State:
        """Undo `pack`."""
        n, m = self.B.shape
        rows = y.reshape(*y.shape[:-1], -1, n)
        x, xi, zeta, x_m = (rows[..., i, :, None] for i in range(4))
        offset, K_a = rows[..., 4 : 4 + n, :], rows[..., 4 + n : 4 + n + m, :]
        if self.algebraic:
            P = riccati(self.A_nominal + offset, self.B @ self.R_inv_Bt, self.Q)
        else:
            P = rows[..., 4 + n + m :, :]
        return State(x, xi, zeta, x_m, offset, K_a, P)


def project(update: Array, offset: Array, radius: float) -> Array:
    """Return Proj{update} for the Frobenius ball, at `offset` from its centre.

    Across a thin layer inside the surface, a growing fraction of the outward part is removed, which
    makes the operator Lipschitz. That part lies along `offset`, so it is in the image of B too.
    """
    squared, inner, outer = dot(offset, offset), (INNER * radius) ** 2, (OUTER * radius) ** 2
    if squared.max() <= inner:
        return update
    squared = np.maximum(squared, inner)
    depth = (squared - inner) / (outer - inner)
    outward = np.maximum(dot(offset, update), 0) / squared * offset
    projected: Array = update - depth * outward
    return projected


def riccati(A: Array, G: Array, Q: Array) -> Array:
    """Return the stabilising P of AᵀP + PA − PGP + Q = 0, or raise LinAlgError.

    Newton's iteration finds the matrix sign Z of the Hamiltonian, and (Z + I) [I; P] = 0.
    SciPy's solver takes no stacks, and is too slow to run inside a right-hand side.
    """
    n = len(Q)
    Z = np.empty((*A.shape[:-2], 2 * n, 2 * n))
    Z[..., :n, :n], Z[..., :n, n:], Z[..., n:, :n], Z[..., n:, n:] = A, -G, -Q, -T(A)
    for _ in range(MAX_SIGN_ITERATIONS):
        inverse, size = np.asarray(np.linalg.inv(Z), dtype=float), dot(Z, Z)
        scale = (dot(inverse, inverse) / size) ** 0.25
        step = (scale * Z + inverse / scale) / 2 - Z
        Z += step
        if (dot(step, step) <= SIGN_TOLERANCE * size).all():
            Z += np.eye(2 * n)
            left, right = Z[..., :n], Z[..., n:]
            return np.asarray(np.linalg.solve(T(right) @ right, -T(right) @ left), dtype=float)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def T(M: Array) -> Array:
    """Return the transpose."""
    return M.swapaxes(-1, -2)


def dot(M: Array, N: Array) -> Array:
    """Return the Frobenius inner product, as a 1 x 1 matrix."""
    product: Array = np.add.reduce(M * N, axis=(-2, -1), keepdims=True)
    return product
