"""Check the arguments of the controllers. An error names the argument at fault."""

from __future__ import annotations

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrarl_ros.errors import UserError

Array = NDArray[np.float64]

ROUNDING = 1e-10  # relative to the largest entry of a matrix
DEFINITE_MARGIN = 1e-4  # times that: the smallest eigenvalue of a positive definite weight


def array(name: str, value: ArrayLike, *shape: int | None) -> Array:
    """Return a finite copy of the given shape, where None stands for any length."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        result = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise UserError(f"{name} must be an array of real numbers, not {value!r}") from None
    if result.ndim != len(shape) or any(
        found == 0 or wanted not in (None, found)
        for wanted, found in zip(shape, result.shape, strict=True)
    ):
        expected = str(shape).replace("None", "any")
        raise UserError(f"{name} must have shape {expected}, not {result.shape}")
    if not np.isfinite(result).all():
        raise UserError(f"{name} must be finite, but holds NaN or infinity")
    return result


def number(name: str, value: float, *, zero: bool = False) -> float:
    """Return a finite number above zero, or from zero."""
    if not isinstance(value, numbers.Real) or not 0 <= value < math.inf or not (value or zero):
        wanted = "zero or more" if zero else "above zero"
        raise UserError(f"{name} must be a finite number, {wanted}, not {value!r}")
    return float(value)


def weight(name: str, value: ArrayLike, size: int, *, definite: bool) -> Array:
    """Return a symmetric weight that is positive definite, or else semidefinite."""
    W = array(name, value, size, size)
    tolerance = ROUNDING * np.abs(W).max()
    if np.abs(W - W.T).max() > tolerance:
        i, j = np.unravel_index(np.abs(W - W.T).argmax(), W.shape)
        raise UserError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {W[i, j]:g} "
            f"and {name}[{j}, {i}] = {W[j, i]:g}"
        )
    W = (W + W.T) / 2
    smallest = np.linalg.eigvalsh(W)[0]
    if smallest <= DEFINITE_MARGIN * tolerance if definite else smallest < -tolerance:
        wanted = "definite" if definite else "semidefinite"
        raise UserError(f"{name} must be positive {wanted}, but has the eigenvalue {smallest:g}")
    return W


def system(
    A_nominal: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """Return the four matrices of an LQR problem whose plant can be stabilised."""
    A = array("A_nominal", A_nominal, None, None)
    n = len(A)
    if A.shape != (n, n):
        raise UserError(f"A_nominal must be square, not of shape {A.shape}")
    B = array("B", B, n, None)
    Q = weight("Q", Q, n, definite=False)
    R = weight("R", R, B.shape[1], definite=True)
    for mode in hidden_modes(A, B):
        if mode.real >= -ROUNDING * np.abs(A).max():
            raise UserError(
                f"(A_nominal, B) cannot be stabilised: B does not reach the mode at {mode:.4g}"
            )
    return A, B, Q, R


def uncertainty_set(
    n: int, radius: float | None, basis: ArrayLike | None, bounds: ArrayLike | None
) -> float | tuple[Array, Array]:
    """Return the radius of a ball of n x n matrices, or the basis and the bounds of a box."""
    if radius is not None and basis is None and bounds is None:
        return number("radius", radius, zero=True)
    if radius is not None or basis is None or bounds is None:
        raise UserError("give the set of A either as radius, or as basis and bounds")
    basis = array("basis", basis, None, n, n)
    bounds = array("bounds", bounds, len(basis))
    if bounds.min() < 0:
        raise UserError(f"bounds must be zero or more, not {bounds.tolist()}")
    return basis, bounds


def hidden_modes(A: Array, B: Array) -> list[complex]:
    """Return the uncontrollable eigenvalues of (A, B), by the Hautus test."""
    A_size, B_size = np.abs(A).max() or 1.0, np.abs(B).max() or 1.0
    return [
        complex(mode)
        for mode in np.linalg.eigvals(A)
        if np.linalg.svd(
            np.hstack([(A - mode * np.eye(len(A))) / A_size, B / B_size]), compute_uv=False
        )[-1]
        < ROUNDING
    ]
