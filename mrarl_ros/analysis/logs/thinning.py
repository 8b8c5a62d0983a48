"""Bring a log that is faster than the law needs down to the law's rate.

Each state that stays gets the constant voltage that would have moved the flux as the recorded
voltages did. With psi' = u - Z L⁻¹ psi, that is their mean, weighted by exp(-Z L⁻¹ age).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import N_SIGNALS, N_STATES
from mrarl_ros.io.log import Block
from mrarl_ros.settings.tables import CONTROLLER, TABLES

ENOUGH = 5000  # states that the laws need to settle; a short log is thinned less, to leave these
_SHORTEST = TABLES[CONTROLLER]["sample_period"].least or 0.0


def stride(period: float, wanted: float, count: int) -> int:
    """Return how many of a log's intervals make one for the law."""
    return max(
        1, math.ceil(_SHORTEST / period - 1e-6), min(round(wanted / period), count // ENOUGH)
    )


class Thinner:
    """Keeps one state in `every`, of a log with this period."""

    def __init__(self, every: int, period: float) -> None:
        self._every, self.period = every, period
        self._rest: Block | None = None  # from the last state that ended an interval

    def thin(self, block: Block, L: Array, Z: Array) -> Block:
        """Return the states that this block completes, for the machine u = L x' + Z x."""
        every = self._every
        if self._rest:
            stamps, signals = self._rest
            block = Block(np.r_[stamps, block.stamps], np.r_[signals, block.signals])
        end = (len(block.stamps) - 1) // every * every
        self._rest = block.part(slice(end, None))

        stamps, signals = block.stamps[: end + 1 : every], block.signals[every : end + 1 : every]
        voltages = block.signals[1 : end + 1, N_STATES:N_SIGNALS]
        signals = signals.copy()
        if end:
            signals[:, N_STATES:N_SIGNALS] = voltages.reshape(len(signals), -1) @ self._weights(
                L, Z
            )
        # An interval that lacks rows is left out, so that the law sees a gap.
        whole = np.abs(np.diff(stamps) / 1e9 / self.period - every) < max(0.75, every / 50)
        return Block(stamps[1:], signals).part(whole)

    def _weights(self, L: Array, Z: Array) -> Array:
        """Return what takes an interval's voltages, in one row, to their weighted mean."""
        step, powers = expm(-Z @ np.linalg.inv(L) * self.period), np.eye(N_STATES)[None]
        while len(powers) < self._every:
            powers, step = np.concatenate([powers, powers @ step]), step @ step
        oldest_first = powers[self._every - 1 :: -1]
        return np.linalg.solve(oldest_first.sum(axis=0), np.hstack(list(oldest_first))).T
