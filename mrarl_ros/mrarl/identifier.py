"""The identifier: it estimates A within a box of parameters or a Frobenius ball.

xi and eta are phi and r through one low-pass filter, so eta = A xi, and the prediction error is
eps = B†(A_hat xi - eta). S and sigma are running means of the regressor's and of eps's square.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import (
    finite,
    norm,
    outer,
    shifted,
    solve,
    solve_vector,
    squared,
    trace,
)

FILTER_POLE = math.exp(-0.02)  # per sample; 50 samples average out the noise of dx/h
FORGETTING_RATE = 1 / 500  # per sample; short enough to follow a drift of the plant
MIN_EXCITATION = 0.02  # of state_scale; a smaller state is taken for noise, and is not used
RELATIVE_RIDGE = 1e-9  # of the trace of S; it bounds the condition number for noise-free data
TINY = 1e-300  # keeps S invertible before there are any data
BOUNDARY_TOLERANCE = 1e-9  # of the radius; it covers the rounding error of the projection


@dataclass(frozen=True)
class GradientGains:
    """Gains of the paper's identifier: the filters' pole (1/s), the step and its normalisation."""

    lam: float = 20.0
    gamma: float = 200.0
    nu: float = 1e-3


class Identifier(Struct):
    """The uncertainty set, the estimate in it, and the statistics of the update."""

    A_nominal: Matrix
    radius: float
    ball_scale: float  # radius ‖B†‖₂, which gives S the unit of sigma
    box: bool
    directions: Matrix  # row i is bound_i basis_i, flattened: A_hat = A_nominal + t directions
    directions_pinv: Matrix
    regressors: Matrix  # B† bound_i basis_i, stacked

    gradient: bool
    lam: float
    gamma: float
    nu: float
    pole: float
    rest: float  # the |xi| below which the estimate is not updated
    enabled: bool

    A_hat: Matrix
    t: Vector  # the estimate's coordinates in the box, each from -1 to 1
    xi: Vector
    eta: Vector
    eps: Vector
    S: Matrix
    sigma: float
    updates: int

    def __init__(self, A_nominal: Matrix, B_pinv: Matrix, region: float | Matrix) -> None:
        """Start at the centre of `region`: a ball's radius, or a box's bound_i basis_i."""
        m, n = B_pinv.shape
        self.box = np.ndim(region) > 0
        edges = np.asarray(region) if self.box else np.zeros((1, n, n))
        self.radius = 0.0 if self.box else float(region)
        self.ball_scale = self.radius * float(np.linalg.norm(B_pinv, 2))
        self.directions = edges.reshape(len(edges), n * n)
        self.directions_pinv = np.asarray(np.linalg.pinv(self.directions), dtype=float)
        self.regressors = (B_pinv @ edges).reshape(-1, n)

        self.A_nominal, self.A_hat, self.t = A_nominal, A_nominal, np.zeros(len(edges))
        self.xi, self.eta, self.eps = np.zeros(n), np.zeros(n), np.zeros(m)
        self.S = np.zeros((len(edges),) * 2 if self.box else (n, n))
        self.pole, self.enabled = FILTER_POLE, True

    def use_gradient(self, gains: GradientGains, h: float) -> None:
        """Take the paper's gradient steps in place of least squares."""
        self.gradient, self.pole = True, math.exp(-gains.lam * h)
        self.lam, self.gamma, self.nu = gains.lam, gains.gamma, gains.nu

    def ignorance(self) -> Vector:
        """Return `relative_uncertainty`."""
        return relative_uncertainty(self)


@kernel
def regularisation(identifier: Identifier) -> float:
    """Return the ridge term of S, which slows directions whose excitation is below the error."""
    return identifier.sigma + RELATIVE_RIDGE * trace(identifier.S) + TINY


@kernel
def relative_uncertainty(identifier: Identifier) -> Vector:
    """Return √diag((I + S/ridge)⁻¹): 0 for a direction that is identified, 1 with no data."""
    information = shifted(identifier.S / regularisation(identifier), 1.0)
    covariance = solve(information, np.eye(len(information)))
    deviations = np.empty(len(covariance))
    for i in range(len(covariance)):
        deviations[i] = math.sqrt(abs(covariance[i, i]))
    return deviations


@kernel
def is_on_bound(identifier: Identifier) -> bool:
    """Return whether the estimate is on the boundary of its set."""
    if identifier.box:
        return longest(identifier.t, 1) >= 1.0
    distance = norm(identifier.A_hat - identifier.A_nominal)
    return distance > identifier.radius * (1 - BOUNDARY_TOLERANCE)


@kernel
def identify(
    identifier: Identifier, B: Matrix, B_pinv: Matrix, h: float, phi: Vector, r: Vector
) -> None:
    """Filter one interval, and update the estimate if the plant is not at rest."""
    a = identifier.pole
    xi = a * identifier.xi + (1 - a) * phi
    eta = a * identifier.eta + (1 - a) * r
    eps = B_pinv @ (identifier.A_hat @ xi - eta)
    if not math.isfinite(squared(eps) * squared(xi)):
        return
    identifier.xi, identifier.eta, identifier.eps = xi, eta, eps
    if not (identifier.enabled and norm(xi) > identifier.rest):
        return

    if identifier.box:
        X = (identifier.regressors @ xi).reshape(len(identifier.t), len(eps))
    else:
        X = (identifier.ball_scale * xi).reshape(len(xi), 1)
    identifier.S = identifier.S + FORGETTING_RATE * (X @ X.T - identifier.S)
    identifier.sigma += FORGETTING_RATE * (squared(eps) - identifier.sigma)
    identifier.updates += 1

    if identifier.gradient:
        move_by(identifier, _gradient_step(identifier, h, B @ eps))
        return
    S = shifted(identifier.S.copy(), regularisation(identifier))
    if identifier.box:
        _move_in_box(identifier, -FORGETTING_RATE * solve_vector(S, X @ eps))
    else:
        weights = solve_vector(S, identifier.ball_scale**2 * xi)
        move_by(identifier, -FORGETTING_RATE * outer(B @ eps, weights))


@kernel
def _gradient_step(identifier: Identifier, h: float, error: Vector) -> Matrix:
    """Return h times the paper's -gamma BB† eps xiᵀ / (1 + nu |xi| |eps|), made implicit."""
    xi, eps = identifier.xi / identifier.lam, error / identifier.lam  # its filters' gain is 1/lam
    step = h * identifier.gamma
    return -step / (1 + identifier.nu * norm(xi) * norm(eps) + step * squared(xi)) * outer(eps, xi)


@kernel
def move_by(identifier: Identifier, A_change: Matrix) -> None:
    """Add to the estimate, and project the sum back onto the set."""
    if identifier.box:
        _move_in_box(identifier, identifier.directions_pinv.T @ A_change.reshape(A_change.size))
    elif finite(A_change):
        offset = identifier.A_hat + A_change - identifier.A_nominal
        size = norm(offset)
        shrink = identifier.radius / size if size > identifier.radius else 1.0
        identifier.A_hat = identifier.A_nominal + shrink * offset


@kernel
def _move_in_box(identifier: Identifier, t_change: Vector) -> None:
    if finite(t_change):
        t = identifier.t
        for i in range(len(t)):
            t[i] = min(max(t[i] + t_change[i], -1.0), 1.0)
        offset = (identifier.directions.T @ t).reshape(identifier.A_nominal.shape)
        identifier.A_hat = identifier.A_nominal + offset
