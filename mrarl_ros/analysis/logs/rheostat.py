"""A rotor rheostat, in a log that gives the rotor's voltage as zero.

The rotor's resistance then falls in steps during a start. The lowest one is taken as the winding's
own, and the voltage across the rest of it as the rotor's voltage.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.analysis.logs.first_guess import WINDOW_TIME, StatorFit, VoltageEquations, rms
from mrarl_ros.analysis.logs.vectors import Complex, Vectors
from mrarl_ros.dfim.model import Array

MAX_STEPS = 12
MIN_WINDOWS = 4  # between two steps
MIN_STEP = 0.3  # share of the lower resistance; heat alone changes it less
MIN_GAIN = 0.005  # rms voltage that a step must explain, as a share of the stator's, referred


class Rheostat(NamedTuple):
    """The stamps of the steps, and the resistance before, between and after them, not referred."""

    steps: NDArray[np.int64]
    resistances: Array

    def voltage(self, vectors: Vectors) -> Complex:
        """Return the rotor's voltage over the interval before each row."""
        resistance = self.resistances[np.searchsorted(self.steps, vectors.stamps)]
        return np.asarray(-resistance * (vectors.i2 + np.roll(vectors.i2, 1)) / 2)

    def is_switching(self, stamps: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return which rows are so near to a step that their resistance is not known."""
        return np.asarray((np.abs(stamps[:, None] - self.steps) < WINDOW_TIME * 1e9).any(axis=1))


def find(equations: VoltageEquations, stator: StatorFit) -> Rheostat | None:
    """Return the steps of the rotor's resistance, or None if it has none."""
    induced, own = equations.rotor_terms(stator)
    current = np.abs(equations.i2).clip(1e-30)
    induced, own = (term * equations.i2.conj() / current for term in (induced, own))
    if not (rms(own.imag) > 0 and stator.L1 > 0):
        return None
    L2 = -np.dot(induced.imag, own.imag) / np.dot(own.imag, own.imag)  # R2 i2 has no part in this
    drop = -(induced + L2 * own).real
    charge, weight = (np.r_[0.0, np.cumsum(x)] for x in (drop * current, current**2))
    least_gain = len(drop) * (MIN_GAIN * equations.voltage * abs(stator.M) / stator.L1) ** 2

    def best_split(start: int, stop: int) -> tuple[float, int]:
        at = np.arange(start + MIN_WINDOWS, stop - MIN_WINDOWS + 1)
        before, after = (
            (weight[at] - weight[start]).clip(1e-30),
            (weight[stop] - weight[at]).clip(1e-30),
        )
        first, second = (charge[at] - charge[start]) / before, (charge[stop] - charge[at]) / after
        gains = (first - second) ** 2 * before * after / (before + after)
        gains *= np.abs(first - second) > MIN_STEP * np.minimum(first, second)
        return (gains.max(), at[gains.argmax()]) if len(at) else (0.0, start)

    edges = [0, len(drop)]
    for _ in range(MAX_STEPS):
        gain, at = max(itertools.starmap(best_split, itertools.pairwise(edges)))
        if gain < least_gain:
            break
        edges = sorted([*edges, at])
    if len(edges) == 2:
        return None
    inner = [slice(start + 1, stop - 1) for start, stop in itertools.pairwise(edges)]
    resistances = np.array([drop[s] @ current[s] / (current[s] @ current[s]) for s in inner])
    steps = [(equations.stamps[at - 1] + equations.stamps[at]) // 2 for at in edges[1:-1]]
    return Rheostat(np.array(steps), resistances - resistances.min())
