"""Check the premises of the paper's theorems on a user's set of plants.

A mode s of A is uncontrollable, or hidden from B, if wᴴA = s wᴴ for some w with wᴴB = 0 (the Hautus
test). The pair (A, B) is controllable if no mode is hidden from B, and (√Q, A) is observable if no
mode of Aᵀ is hidden from Q. Random samples of the set almost never have a hidden mode, so they only
serve as starting points of a search for one.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrarl_ros.numerics import checks
from mrarl_ros.numerics.checks import ROUNDING, Array

SAMPLES = 16  # corners of a box that are tried, and as many interior points
STARTS = 8  # samples with the smallest controllability margin, from which a search starts
STEPS = 10  # iterations of one search
MATCHING_TOLERANCE = 1e-8  # relative; a smaller part outside the image of B is rounding error
NOMINAL_TOLERANCE = 1e-12  # relative to A_nominal: the rounding error of A_true - A_nominal
RANK_TOLERANCE = 1e-13  # singular value of a column-scaled matrix that counts as zero
REAL_TOLERANCE = 1e-6  # relative imaginary part below which a mode or eigenvector counts as real


class Assessment(NamedTuple):
    """The result of `check_assumptions`."""

    failures: list[str]  # each says which assumption fails and what to change
    verdict: str  # one line


def check_assumptions(
    A_nominal: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    *,
    radius: float | None = None,
    basis: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    dither_frequencies: ArrayLike | None = None,
    A_true: ArrayLike | None = None,
) -> Assessment:
    """Check controllability, observability, matching and the richness of the dither.

    The set is the Frobenius ball of `radius` around `A_nominal`, or the box
    A_nominal + Σ θ_i basis[i] with |θ_i| ≤ bounds[i], or else `A_nominal` alone.
    `dither_frequencies` has one row of rad/s per input: empty means no dither, and None skips
    that check. `A_true`, if known, is checked for matching and for lying in the set.
    """
    n = len(checks.array("A_nominal", A_nominal, None, None))
    A = checks.array("A_nominal", A_nominal, n, n)
    B = checks.array("B", B, n, None)
    Q = checks.weight("Q", Q, n, definite=False)
    plants = _uncertainty_set(A, radius, basis, bounds)
    unactuated = _left_null_space(B)

    failures = []
    if where := plants.find_hidden_mode(unactuated):
        failures.append(f"Controllability fails {where}, or add an input that reaches that mode.")
    if where := plants.transposed().find_hidden_mode(_left_null_space(Q)):
        failures.append(f"Observability fails {where}, or make Q positive definite.")
    if isinstance(plants, _Box):
        failures += [
            f"Matching fails: basis[{i}] is not in the image of B, so no input can cancel it. "
            "Remove that parameter, or add an input that acts where it does."
            for i, direction in enumerate(plants.basis)
            if plants.bounds[i]
            and _norm(unactuated @ direction) > MATCHING_TOLERANCE * _norm(direction)
        ]
    if A_true is not None:
        offset = checks.array("A_true", A_true, n, n) - A
        tolerance = MATCHING_TOLERANCE * _norm(offset) + NOMINAL_TOLERANCE * _norm(A)
        if _norm(unactuated @ offset) > tolerance:
            failures.append(
                "Matching fails: A_true − A_nominal is not in the image of B, so no input can "
                "cancel it. Correct A_nominal where B does not act, or add an input there."
            )
        if reason := plants.excludes(offset, tolerance):
            failures.append(f"The true A lies outside the set: {reason}.")
    if dither_frequencies is not None:
        failures += _dither_failures(dither_frequencies, *B.shape)

    found = f"fail {len(failures)} of the checks" if failures else "pass the checks"
    return Assessment(failures, f"The paper's assumptions {found}; sampling the set is no proof.")


@dataclass(frozen=True)
class _Ball:
    centre: Array
    radius: float

    def transposed(self) -> _Ball:
        return _Ball(self.centre.T, self.radius)

    def find_hidden_mode(self, null_rows: Array) -> str | None:
        """Say where a left eigenvector lies in the span of `null_rows`, and the remedy."""
        if not len(null_rows):
            return None
        modes = np.linalg.eigvals(null_rows @ self.centre @ null_rows.T)
        starts = [*modes[modes.imag > 0], *np.unique(modes.real)]
        distance, mode = min(
            (self._nearest_hidden_mode(null_rows, s) for s in starts), key=lambda hit: hit[0]
        )
        if distance <= ROUNDING * _norm(null_rows @ self.centre):
            return f"at A_nominal, for the mode at {_format_mode(mode)}. Correct A_nominal"
        if distance <= self.radius:
            return (
                f"at a distance of {distance:.4g} from A_nominal, for the mode at "
                f"{_format_mode(mode)}. Make the radius smaller than that, describe the set by "
                "basis and bounds"
            )
        return None

    def _nearest_hidden_mode(self, null_rows: Array, s: complex) -> tuple[float, complex]:
        """Return the size of a small real change that hides a mode near s, and that mode."""
        A = self.centre
        for _ in range(STEPS):
            w, _ = _hautus(A, null_rows, s)
            s = w @ A @ w.conj()
        # The change makes the real line or plane of w invariant.
        _, extent, W = np.linalg.svd(np.array([w.real, w.imag]), full_matrices=False)
        W = W[extent > REAL_TOLERANCE]
        return _norm(W @ A - W @ A @ W.T @ W), s

    def excludes(self, offset: Array, tolerance: float) -> str | None:
        """Return why centre + offset is outside the set, and the remedy; None if it is inside."""
        if _norm(offset) <= self.radius + tolerance:
            return None
        return (
            f"it is {_norm(offset):.6g} from A_nominal, and the radius is {self.radius:g}. "
            "Raise the radius, or correct A_nominal"
        )


@dataclass(frozen=True)
class _Box:
    centre: Array
    basis: Array
    bounds: Array

    def transposed(self) -> _Box:
        return _Box(self.centre.T, self.basis.swapaxes(1, 2), self.bounds)

    def find_hidden_mode(self, null_rows: Array) -> str | None:
        """Say where a left eigenvector lies in the span of `null_rows`, and the remedy."""
        if not len(null_rows):
            return None
        if where := _Ball(self.centre, 0.0).find_hidden_mode(null_rows):
            return where
        edges = self.basis * self.bounds[:, None, None]  # A = centre + Σ t_i edges[i], |t_i| ≤ 1
        scale = _norm(null_rows @ self.centre) + _norm(null_rows @ edges)
        samples = _box_samples(len(edges))
        rows = null_rows @ (self.centre + np.tensordot(samples, edges, 1))
        modes = np.linalg.eigvals(rows @ null_rows.T)
        margins = np.linalg.svd(
            rows[:, None] - modes[..., None, None] * null_rows, compute_uv=False
        )
        margins = np.where(modes.imag < 0, np.inf, margins[..., -1])
        for i in np.argsort(margins.min(axis=1), kind="stable")[:STARTS]:
            t, s = samples[i], modes[i, margins[i].argmin()]
            for _ in range(STEPS):
                A = self.centre + np.tensordot(t, edges, 1)
                w, rest = _hautus(A, null_rows, s)
                residual = (w @ A - s * w) @ rest
                if _norm(residual) <= ROUNDING * scale:
                    theta = ", ".join(f"{value:.4g}" for value in t * self.bounds)
                    return f"at θ = ({theta}), for the mode at {_format_mode(s)}. Narrow the bounds"
                # A Gauss-Newton step on t and s. A t on its bound stays there if pushed outward.
                slopes = np.vstack([w @ edges, -scale * w, -1j * scale * w]) @ rest
                step = _least_squares(slopes, -residual)
                slopes[:-2][(np.abs(t) == 1) & (t * step[:-2] > 0)] = 0
                step = _least_squares(slopes, -residual)
                t, s = np.clip(t + step[:-2], -1, 1), s + scale * complex(*step[-2:])
        return None

    def excludes(self, offset: Array, tolerance: float) -> str | None:
        """Return why centre + offset is outside the set, and the remedy; None if it is inside."""
        theta = _least_squares(self.basis.reshape(len(self.basis), -1), offset.ravel())
        nearest = np.clip(theta, -self.bounds, self.bounds)
        if _norm(offset - np.tensordot(nearest, self.basis, 1)) <= tolerance:
            return None
        if _norm(offset - np.tensordot(theta, self.basis, 1)) > tolerance:
            return "no θ gives it. Correct A_nominal, extend the basis, or use a ball"
        beyond = " and ".join(
            f"θ[{i}] = {theta[i]:.4g} exceeds bounds[{i}] = {self.bounds[i]:.4g}"
            for i in np.flatnonzero(theta != nearest)
        )
        return f"{beyond}. Widen the bounds, or correct the nominal values"


def _uncertainty_set(
    A: Array, radius: float | None, basis: ArrayLike | None, bounds: ArrayLike | None
) -> _Ball | _Box:
    if basis is None and bounds is None:
        radius = 0.0 if radius is None else radius
    region = checks.uncertainty_set(len(A), radius, basis, bounds)
    return _Box(A, *region) if isinstance(region, tuple) else _Ball(A, region)


def _box_samples(p: int) -> Array:
    """Return the centre, corners and inner points of the cube [−1, 1]ᵖ, the same every time."""
    random = np.random.default_rng(0)
    if 2**p <= SAMPLES:
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=p)))
    else:
        corners = random.choice((-1.0, 1.0), (SAMPLES, p))
    return np.vstack([np.zeros(p), corners, random.uniform(-1, 1, (SAMPLES, p))])


def _dither_failures(frequencies: ArrayLike, n: int, m: int) -> Iterator[str]:
    """Each input must be rich of order n + 1: a sine counts twice, and a constant once."""
    needed = f"at least {n // 2 + 1} frequencies of its own"
    if not np.asarray(frequencies, dtype=object).size:
        yield (
            "Richness fails: there is no dither, so the estimate need not converge. "
            f"Give each input a dither with {needed}."
        )
        return
    table = np.abs(checks.array("dither_frequencies", frequencies, m, None))
    rows = [{float(f"{frequency:.10g}") for frequency in row} for row in table]
    if poor := [i for i, row in enumerate(rows) if 2 * len(row) - (0 in row) <= n]:
        yield (
            f"Richness fails: the dither of the inputs {poor} is not of order n + 1 = {n + 1}. "
            f"Give each input {needed}."
        )
    if shared := sorted({f for a, b in itertools.combinations(rows, 2) for f in a & b}):
        yield (
            f"Richness fails: inputs share {', '.join(f'{f:.4g}' for f in shared)} rad/s, so "
            f"their dithers are correlated. Give each input {needed}."
        )


def _hautus(A: Array, null_rows: Array, s: complex) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the unit row w in the span of `null_rows` that minimises |w(A − sI)|.

    Also return, as columns, the directions in which no other such row can offset that residual.
    """
    U, _, Vh = np.linalg.svd(null_rows @ A - s * null_rows)
    return U[:, -1].conj() @ null_rows, Vh[len(null_rows) - 1 :].conj().T


def _left_null_space(M: Array) -> Array:
    """Return orthonormal rows w with wM = 0, whatever the scale of M's columns."""
    sizes = np.abs(M).max(axis=0)
    U, singular, _ = np.linalg.svd(M / np.where(sizes > 0, sizes, 1))
    return np.array(U[:, np.count_nonzero(singular > RANK_TOLERANCE) :].T, dtype=float)


def _least_squares(rows: NDArray[Any], target: NDArray[Any]) -> Array:
    """Return the real weights that bring a sum of `rows` nearest to `target`."""
    system = np.hstack([rows.real, rows.imag]).T
    weights = np.linalg.lstsq(system, np.hstack([target.real, target.imag]), rcond=None)[0]
    return np.asarray(weights, dtype=float)


def _norm(M: NDArray[Any]) -> float:
    return float(np.linalg.norm(M))


def _format_mode(s: complex) -> str:
    return f"{s.real:.4g}" + (
        f" ± {abs(s.imag):.4g}j" if abs(s.imag) > REAL_TOLERANCE * abs(s) else ""
    )
