"""Model validation: whether the data fit any of the plants that the controller can learn.

Averaged over a block of samples, the plant obeys r = A phi + B b, where r = dx/h - Bu and phi is
the mean state. A sample only adds to running second moments of those averages. The tests use the
moments when they are asked for.

Feedback and sensor noise make the noise in r correlate with phi, which ordinary least squares would
take for a model error. So the tests use instrumental variables: a constant, and phi of the block
before, which shares no sample with this one.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.mrarl.identifier import Identifier
from mrarl_ros.numerics.linalg import finite, outer, squared

BLOCK = 20  # intervals: averages the sensor noise, and still passes the fastest dither
MEMORY = 100  # blocks: about one period of the slowest dither
MIN_BLOCKS = 70  # before the tests run, so that the initial transient does not dominate
FALSE_ALARM = 1e-7  # probability that white noise is reported as an unmatched error
# An effect must exceed what the best fit leaves unexplained by these factors, in rms. The part that
# persists between blocks has the larger one, as a drifting A can mimic several times as much.
NOISE_MARGIN, DRIFT_MARGIN = 2.0, 7.0
NEGLIGIBLE = 0.02  # an error below this share of the signal, in rms, is not reported
_FULL_WINDOW = 2 * MEMORY - 1  # blocks of equal weight that would average noise as well
_RESOLUTION = 1e-12  # of a second moment, relative to the signals' power
_RIDGE_RANGE = 1e-30, 1e30  # of the ridge weight, relative to the largest squared singular value
_BISECTIONS = 30  # of that range's logarithm, which gives the weight to about 1e-7


class Validator(Struct):
    """Second moments of the blocks' averages, and the block that is being summed."""

    state_scale: float
    unmatched: Matrix  # I - BB†, which projects on the directions that no input reaches
    moments: Matrix  # of (y, phi, 1) and the (y, phi) before, with y = r - unmatched A_hat phi
    input_power: float  # the mean of |u|², weighted as the moments are
    blocks: int

    count: int  # of intervals in the sums; -1 for the one that is left out between two blocks
    r_sum: Vector
    phi_sum: Vector
    input_sum: float
    y_before: Vector
    phi_before: Vector

    def __init__(self, B: Matrix, B_pinv: Matrix, state_scale: float) -> None:
        """Start with no data."""
        n = len(B)
        self.state_scale = state_scale
        self.unmatched = np.eye(n) - B @ B_pinv if np.linalg.matrix_rank(B) < n else 0 * np.eye(n)
        self.moments = np.zeros((4 * n + 1, 4 * n + 1))
        self.r_sum = self.phi_sum = self.y_before = self.phi_before = np.zeros(n)


@kernel
def add_interval(validator: Validator, A_hat: Matrix, phi: Vector, r: Vector, u: Vector) -> None:
    """Add one interval to the block, and a full block to the moments."""
    validator.count += 1
    if validator.count == 0:
        return
    validator.r_sum, validator.phi_sum = validator.r_sum + r, validator.phi_sum + phi
    validator.input_sum += squared(u)
    if validator.count == BLOCK:
        _add_block(validator, A_hat)
        validator.r_sum = validator.phi_sum = np.zeros(len(r))
        validator.input_sum, validator.count = 0.0, -1


@kernel
def _add_block(validator: Validator, A_hat: Matrix) -> None:
    n, phi = len(A_hat), validator.phi_sum / BLOCK
    y = validator.r_sum / BLOCK - validator.unmatched @ (A_hat @ phi)
    row = np.zeros(4 * n + 1)
    for i in range(n):
        row[i], row[n + i] = y[i], phi[i]
        row[2 * n + 1 + i], row[3 * n + 1 + i] = validator.y_before[i], validator.phi_before[i]
    row[2 * n] = 1.0
    if not (finite(row) and math.isfinite(validator.input_sum)):
        return
    # Without this weight, one large transient would outweigh all other data for a long time.
    size = squared(phi) + squared(validator.phi_before)
    weight = 1.0 / (1.0 + size / validator.state_scale / validator.state_scale)
    validator.blocks += 1
    share = 1.0 / min(validator.blocks, MEMORY)
    validator.moments = (1 - share) * validator.moments + share * weight * outer(row, row)
    validator.input_power += share * (weight * validator.input_sum / BLOCK - validator.input_power)
    validator.y_before, validator.phi_before = y, phi


class Residuals:
    """The tests on a validator's moments. A signal is a matrix that combines their variables."""

    def __init__(self, validator: Validator, identifier: Identifier, B_pinv: Matrix) -> None:
        """Take the moments as they are now."""
        n, self._moments = len(identifier.A_hat), validator.moments
        self._validator, self._identifier, self._B_pinv = validator, identifier, B_pinv
        self._y, self._phi, self._one, y_before, phi_before = np.split(
            np.eye(4 * n + 1), [n, 2 * n, 2 * n + 1, 3 * n + 1]
        )
        self._instruments = self._orthonormal(np.vstack([phi_before, self._one]))
        self._matched = B_pinv @ self._y  # the part of y that an input could have caused

        regressors = np.vstack([self._phi, self._one])
        fitted = self._fit(self._matched, regressors)
        self._bias: Vector = fitted[:, -1]
        residual = self._matched - fitted @ regressors
        residual_before = B_pinv @ y_before - fitted @ np.vstack([phi_before, self._one])
        # The least power that counts as an effect. A short record is more easily fitted by chance.
        self._blocks = min(validator.blocks, _FULL_WINDOW)
        self._detection_threshold = (_FULL_WINDOW / self._blocks) * max(
            NOISE_MARGIN**2 * self._power(residual),
            DRIFT_MARGIN**2 * float(np.trace(residual @ self._moments @ residual_before.T)),
            _RESOLUTION * self._power(self._matched),
        )

    def unmatched_error(self) -> float | None:
        """Return the model's error outside the range of B as a share of |A_hat x|, if it has one.

        Were that residual only noise, the share of its power that the instruments explain would
        have a beta distribution.
        """
        from scipy.special import betaincinv

        residual = self._validator.unmatched @ self._y
        explained, total = self._explained(residual), self._power(residual)
        instruments, blocks = len(self._instruments), self._blocks
        if blocks <= instruments:
            return None
        by_chance = betaincinv(instruments / 2, (blocks - instruments) / 2, 1 - FALSE_ALARM)
        signal = max(self._power(self._identifier.A_hat @ self._phi), self._power(self._y))
        if explained > max(by_chance * total, NEGLIGIBLE**2 * signal):
            return math.sqrt(total / signal)
        return None

    def input_bias(self) -> Vector | None:
        """Return the bias of the inputs, if no A explains the data without one."""
        without_bias = self._fit(self._matched, self._phi) @ self._phi
        evident = self._explained(self._matched - without_bias) > self._detection_threshold
        size = self._power(self._bias[:, None] @ self._one)
        return (
            self._bias if evident and size > NEGLIGIBLE**2 * self._validator.input_power else None
        )

    def outside_the_set(self) -> bool:
        """Return whether even the best A of the set, with any bias, leaves a clear error."""
        from scipy.linalg import null_space

        identifier, B_pinv = self._identifier, self._B_pinv
        free_of_bias = null_space(self._correlation(self._one).T)
        states = self._correlation(self._phi).T @ free_of_bias
        measured = self._correlation(self._matched).T @ free_of_bias
        allowed = max(self._detection_threshold, NEGLIGIBLE**2 * self._validator.input_power)
        if squared(measured - B_pinv @ identifier.A_hat @ states) <= allowed:
            return False
        wanted = measured - B_pinv @ identifier.A_nominal @ states
        if identifier.box:
            effects = (identifier.regressors @ states).reshape(len(identifier.t), -1)
            return _least_error_in_box(effects.T, wanted.ravel()) > allowed
        return _least_error_in_ball(B_pinv, states, wanted, identifier.radius) > allowed

    def _power(self, signal: Matrix) -> float:
        return abs(float(np.trace(signal @ self._moments @ signal.T)))

    def _correlation(self, signal: Matrix) -> Matrix:
        return np.asarray(self._instruments @ self._moments @ signal.T)

    def _explained(self, signal: Matrix) -> float:
        """Return the power of a signal's projection on the instruments."""
        return float(np.sum(self._correlation(signal) ** 2))

    def _fit(self, signal: Matrix, regressors: Matrix) -> Matrix:
        """Return the instrumental-variable estimate of M in signal = M regressors."""
        sizes = self._rms(regressors)
        scaled = self._correlation(regressors) / sizes
        return np.asarray(
            np.linalg.lstsq(scaled, self._correlation(signal), rcond=None)[0].T / sizes
        )

    def _orthonormal(self, signals: Matrix) -> Matrix:
        """Return uncorrelated signals of unit power that span these."""
        scaled = signals / self._rms(signals)[:, None]
        powers, directions = np.linalg.eigh(scaled @ self._moments @ scaled.T)
        kept = powers > _RESOLUTION
        return np.asarray((directions[:, kept] / np.sqrt(powers[kept])).T @ scaled)

    def _rms(self, signals: Matrix) -> Vector:
        """Return each signal's rms, or 1 where it is zero."""
        sizes = np.sqrt(np.diag(signals @ self._moments @ signals.T))
        return np.where(sizes > 0, sizes, 1.0)


def _least_error_in_box(G: Matrix, y: Vector) -> float:
    """Return the minimum of |G t - y|² over |t_i| ≤ 1."""
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    size = float(np.linalg.norm(y)) or 1.0  # the solver's tolerance is absolute
    return float(2 * size**2 * lsq_linear(G / size, y / size, bounds=(-1, 1), method="bvls").cost)


def _least_error_in_ball(L: Matrix, R: Matrix, Y: Matrix, radius: float) -> float:
    """Return the minimum of |L X R - Y|² over |X| ≤ radius, in Frobenius norms.

    The singular vectors of L and R decouple the entries. The solution is then a ridge regression,
    whose weight is found by bisection of its logarithm.
    """
    U, left, _ = np.linalg.svd(L, full_matrices=False)
    _, right, Vt = np.linalg.svd(R, full_matrices=False)
    gains, target = np.outer(left, right), U.T @ Y @ Vt.T
    if not (radius and gains.any()):
        return squared(Y)
    low, high = (factor * gains.max() ** 2 for factor in _RIDGE_RANGE)
    for _ in range(_BISECTIONS):
        weight = math.sqrt(low) * math.sqrt(high)
        X = gains * target / (gains**2 + weight)
        low, high = (weight, high) if np.linalg.norm(X) > radius else (low, weight)
    return squared(U @ (gains * X) @ Vt - Y)
