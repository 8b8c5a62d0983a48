"""Reduce a log that is sampled faster than the controller to the controller's rate.

Each measurement that is kept gets the constant voltage that would have changed the flux as the
recorded voltages did. With psi' = u - Z L⁻¹ psi, that is their mean, weighted by exp(-Z L⁻¹ age).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.io.log import Block
from mrarl_ros.settings.tables import CONTROLLER, TABLES

# Samples that the identifiers need to converge. A short log is decimated less, to leave these.
MIN_SAMPLES = 5000
# An interval lacks rows if its length is off by the larger of these: a number of log periods that
# jitter stays below, and a share of the interval, for clock drift over many rows.
MAX_PERIODS_OFF, MAX_SHARE_OFF = 0.75, 0.02
_ROUNDING = 1e-6  # keeps the rounding error of an integer ratio from raising the factor by one
_SHORTEST_PERIOD = TABLES[CONTROLLER]["sample_period"].least or 0.0  # s


def decimation_factor(log_period: float, wanted_period: float, count: int) -> int:
    """Return how many intervals of a log of `count` measurements make one sample period."""
    least = math.ceil(_SHORTEST_PERIOD / log_period - _ROUNDING)
    return max(1, least, min(round(wanted_period / log_period), count // MIN_SAMPLES))


class Decimator:
    """Keeps one measurement in `factor`, of a log whose period is `log_period` seconds."""

    def __init__(self, factor: int, log_period: float) -> None:
        self._factor, self.log_period = factor, log_period
        self._remainder: Block | None = None  # from the last measurement that ended an interval

    def decimate(self, block: Block, L: Array, Z: Array) -> Block:
        """Return a measurement for each interval that this block completes, for u = L x' + Z x."""
        factor = self._factor
        if self._remainder:
            stamps, signals = self._remainder
            block = Block(np.r_[stamps, block.stamps], np.r_[signals, block.signals])
        end = (len(block.stamps) - 1) // factor * factor
        self._remainder = block.part(slice(end, None))

        stamps = block.stamps[: end + 1 : factor]
        kept = Block(stamps[1:], block.signals[factor : end + 1 : factor].copy())
        if end:
            by_interval = block.voltages[1 : end + 1].reshape(len(kept.stamps), -1)
            kept.voltages[:] = by_interval @ self._weights(L, Z)
        # An interval that lacks rows is left out, so that the controller sees a gap.
        periods_off = np.abs(np.diff(stamps) / 1e9 / self.log_period - factor)
        return kept.part(periods_off < max(MAX_PERIODS_OFF, MAX_SHARE_OFF * factor))

    def _weights(self, L: Array, Z: Array) -> Array:
        """Return the matrix that maps an interval's voltages, in a row, to their weighted mean."""
        step, powers = expm(-Z @ np.linalg.inv(L) * self.log_period), np.eye(N_STATES)[None]
        while len(powers) < self._factor:
            powers, step = np.concatenate([powers, powers @ step]), step @ step
        oldest_first = powers[self._factor - 1 :: -1]
        return np.linalg.solve(oldest_first.sum(axis=0), np.hstack(list(oldest_first))).T
