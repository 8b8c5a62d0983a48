"""A least-squares fit of the voltage equations to an excerpt of a log.

It finds what the identifier cannot, as that starts near the truth: the encoder's offset, the turns
ratio, and a first guess of the circuit. It also tells whether the signals fit any machine at all.
With the rotor's values as they are logged, in a frame that turns at ω0,

    u1   = R1 i1 + (d/dt + jω0)(L1 i1 + M i2)
    b u2 = R2 i2 + (d/dt + j(ω0 - ωr))(L2 i2 + M* i1)

The angle of M is the encoder's offset, and √(L1/L2) is the turns ratio that gives both windings the
same leakage. b is 1 if the rotor's currents and voltages agree in scale and angle. Dead time and
the sensors' offsets have terms of their own. Each equation is a mean over a short window.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mrarl_ros.analysis.logs.vectors import (
    LIVE_VOLTAGE,
    MAX_DELAY,
    USUAL_QUANTILE,
    Complex,
    Vectors,
    is_gap,
)
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.rated import COUPLING

WINDOW_TIME, MIN_WINDOW_ROWS = 0.01, 8  # of a window, in s and in rows
MIN_WINDOWS = 12
# A window is an outlier if its residual is above both: times the median, and of the voltage.
OUTLIER_FACTOR, OUTLIER_SHARE = 4.0, 0.1
MAX_OUTLIERS = 0.2  # share of the windows; more are no outliers
DEAD_TIME_BAND = 0.05  # share of the rms current below which the dead time fades

# Weak priors settle what the data leave open. Each is the residual, as a share of the voltage, that
# costs as much as: an offset that explains all the voltage; b off by 1; L2 off by all of it.
OFFSET_PRIOR, VOLTAGE_GAIN_PRIOR, INDUCTANCE_PRIOR = 0.1, 0.03, 0.01


class StatorFit(NamedTuple):
    """The stator's equation. The residual is the rms error over the rms voltage."""

    R1: float
    L1: float
    M: complex
    residual: float


class FirstGuess(NamedTuple):
    """A machine, referred with `turns_ratio`. Without the speed, R2 and the leakage are NaN."""

    R1: float
    R2: float
    Lm: float
    leakage: float  # H, of each winding
    turns_ratio: float
    offset: float  # rad, by which the rotor's values are to be turned
    voltage_gain: complex  # b
    residual: float  # of the worse equation


class VoltageEquations:
    """The terms of both voltage equations, in the windows that have no gap.

    A voltage that is passed to a method is the one that acted over the interval before each row.

    Attributes:
        i1, i2: The mean currents in each window.
        stamps: Of the middle of each window.
        voltage: The rms of the stator's voltage.
    """

    def __init__(self, vectors: Vectors, period: float) -> None:
        rows = max(MIN_WINDOW_ROWS, round(WINDOW_TIME / period))
        self._weights, self._hop = np.hanning(rows + 2)[1:-1] / ((rows + 1) / 2), rows // 2
        self._used = np.arange(max(0, len(vectors.stamps) - 1 - rows) // self._hop)
        self.has_speed = bool(np.isfinite(vectors.speed).any())
        if not len(self._used):
            return
        frame = vectors.frame_speed
        slip = frame - vectors.speed if self.has_speed else frame
        i1, i2, u1 = vectors.i1, vectors.i2, vectors.u1
        faults = np.r_[False, is_gap(vectors.stamps, period)]
        faults |= ~np.isfinite(i1 + i2 + u1 + vectors.u2 + slip)
        faults[: MAX_DELAY + 1] = faults[-2:] = True
        near_fault = np.convolve(faults, np.ones(2 * MAX_DELAY + 3))[MAX_DELAY + 1 :]
        self._used = self._used[self.mean(near_fault).real == 0]

        intervals = np.diff(vectors.stamps, prepend=vectors.stamps[0]) / 1e9
        stator_offset, rotor_offset = (  # what stands still in each winding
            np.exp(-1j * np.cumsum(np.where(faults, 0.0, speed) * intervals))
            for speed in (frame, slip)
        )
        stator_emfs = _emfs((i1, i2, rotor_offset), frame, period)
        rotor_emfs = _emfs((i1, i2, stator_offset), slip, period)
        if len(self._used):
            voltages = np.abs(self.mean(u1))
            self._used = self._used[voltages > LIVE_VOLTAGE * np.quantile(voltages, USUAL_QUANTILE)]
        self._stator_emfs = [self.mean(term) for term in stator_emfs]
        self._rotor_emfs = [self.mean(term) for term in rotor_emfs]
        self.i1, self.i2 = (self.mean((x + np.roll(x, 1)) / 2) for x in (i1, i2))
        self.stamps = vectors.stamps[self._used * self._hop + rows // 2]
        self.voltage = rms(self.mean(u1))

    def __len__(self) -> int:
        return len(self._used)

    @property
    def are_solvable(self) -> bool:
        """Whether there are enough windows, with a voltage and with currents in both windings."""
        return len(self) >= MIN_WINDOWS and min(self.voltage, rms(self.i1), rms(self.i2)) > 0

    def mean(self, term: Complex | Array) -> Complex:
        """Return a term's weighted mean over each window."""
        windows = sliding_window_view(term[1:], len(self._weights))[self._used * self._hop]
        return np.asarray(windows @ self._weights, complex)

    def excitation(self) -> float:
        """Return the rms of i1 that is no multiple of i2. One operating point has none."""
        return rms(self.i1 - self.i2 * np.vdot(self.i2, self.i1) / np.vdot(self.i2, self.i2))

    def stator(self, u1: Complex, *, dead_time: bool) -> StatorFit:
        """Fit the stator's equation."""
        own, mutual, offset = self._stator_emfs
        terms = [self.i1, own, mutual, 1j * mutual, offset, 1j * offset]
        priors = [0.0] * 4 + [OFFSET_PRIOR * rms(offset)] * 2
        if dead_time:
            terms, priors = [*terms, _direction(self.i1)], [*priors, OFFSET_PRIOR]
        (R1, L1, M_d, M_q, *_), error = _solve(terms, priors, self.mean(u1), self.voltage)
        return StatorFit(R1, L1, complex(M_d, M_q), error / self.voltage)

    def rotor_terms(self, stator: StatorFit) -> tuple[Complex, Complex]:
        """Return the voltage that i1 induces in the rotor, and the term of L2."""
        return stator.M.conjugate() * self._rotor_emfs[0], self._rotor_emfs[1]

    def machine(self, stator: StatorFit, u2: Complex) -> FirstGuess:
        """Fit the rotor's equation, given the stator's."""
        R1, L1, M, residual = stator
        ratio = COUPLING * abs(L1) / abs(M) if L1 and M else 1.0
        R2, leakage, gain = math.nan, math.nan, 1 + 0j
        if self.has_speed and L1 > 0:
            (induced, own), offset = self.rotor_terms(stator), self._rotor_emfs[2]
            u2, usual_L2, voltage = self.mean(u2), L1 / ratio**2, self.voltage / ratio
            terms = [self.i2, own, -u2, -1j * u2, offset, 1j * offset, _direction(self.i2)]
            priors = [
                0.0,
                INDUCTANCE_PRIOR * voltage / usual_L2,
                *[VOLTAGE_GAIN_PRIOR * voltage] * 2,
            ]
            priors += [OFFSET_PRIOR * rms(offset)] * 2 + [OFFSET_PRIOR]
            found, error = _solve(terms, priors, u2 - induced - usual_L2 * own, voltage)
            L2, gain = usual_L2 + found[1], complex(1 + found[2], found[3])
            residual = max(residual, error / voltage) if L2 > 0 else 1.0
            ratio = math.sqrt(L1 / L2) if L2 > 0 else ratio
            R2, leakage = ratio**2 * found[0], L1 - ratio * abs(M)
        Lm = math.copysign(ratio * abs(M), L1)
        return FirstGuess(R1, R2, Lm, leakage, ratio, cmath.phase(M), gain, residual)


def rms(values: Complex | Array) -> float:
    """Return the root mean square, which is 0 for no values."""
    return float(np.linalg.norm(values)) / math.sqrt(len(values) or 1)


def _emfs(vectors: Sequence[Complex], speed: Array, period: float) -> list[Complex]:
    """Return (d/dt + j speed) x over the interval before each row, exact for a held voltage."""
    half = np.clip(np.abs(speed) * period / 2, 1e-9, 1.5)
    p = half / np.tan(half) / period + 0.5j * speed
    return [p * x - p.conj() * np.roll(x, 1) for x in vectors]


def _direction(current: Complex) -> Complex:
    return np.asarray(current / np.hypot(np.abs(current), DEAD_TIME_BAND * rms(current)))


def _solve(
    terms: Sequence[Complex], priors: Sequence[float], target: Complex, voltage: float
) -> tuple[list[float], float]:
    """Return the real factors of the terms, and the rms error without the outliers.

    Each factor, times its prior, counts as one more error.
    """
    matrix, kept = np.column_stack(terms), np.ones(len(target), bool)
    scales = np.hypot([rms(term) for term in terms], priors).clip(1e-30)
    for _ in range(3):
        rows, wanted = matrix[kept] / scales, target[kept]
        penalties = math.sqrt(len(rows)) * np.diag(priors / scales)
        stacked = (
            np.r_[rows.real, rows.imag, penalties],
            np.r_[wanted.real, wanted.imag, 0 * scales],
        )
        factors = np.linalg.lstsq(*stacked, rcond=None)[0] / scales
        errors = np.abs(target - matrix @ factors)
        inliers = errors <= max(OUTLIER_FACTOR * float(np.median(errors)), OUTLIER_SHARE * voltage)
        if (inliers == kept).all() or inliers.mean() < 1 - MAX_OUTLIERS:
            break
        kept = inliers
    return factors.tolist(), rms(errors[kept])
