"""Find how long after its row each logged voltage acted. Delays are in rows; see `vectors`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from mrarl_ros.analysis.logs.first_guess import StatorFit, rms
from mrarl_ros.analysis.logs.vectors import MAX_DELAY, Complex, Vectors, is_gap

DELAYS = np.arange(-1.0, MAX_DELAY + 0.25, 0.5).tolist()

ROWS_PER_EQUATION = 3  # averaged, against the noise that a controller feeds back into the voltage
TRANSIENT_SHARE = 0.02  # of the rows, those around which the rotor's voltage changes most
MIN_EQUATIONS, MAX_EQUATIONS = 40, 2000
CLEARLY_BETTER = 0.7  # share of the usual delay's residual that another delay must stay below
# The costs of a delay of the stator's voltage, against 1 for an R1 that is twice the expected one.
COST_OF_UNUSUAL, COST_OF_LOG_RESIDUAL = 1.0, 10.0

Voltages = Callable[[float], tuple[Complex, Complex]]  # u1 and u2 as they acted, under a delay


def from_transients(vectors: Vectors, period: float, acting: Voltages, usual: float) -> float:
    """Return the delay under which the steps of the rotor's voltage best explain di2/dt.

    The regression has the stator's voltage in place of the flux's derivative, so it needs no
    parameter of the machine, and is hardly disturbed by the sensors' noise.
    """
    _, i1, i2, _, u2, speed, *_ = vectors
    span = np.ones(2 * MAX_DELAY + ROWS_PER_EQUATION + 2)
    faults = np.r_[True, is_gap(vectors.stamps, period)] | ~np.isfinite(
        np.sum(vectors[1:5], axis=0)
    )
    faults[-1] = True
    steps = np.nan_to_num(u2 - np.roll(u2, MAX_DELAY), posinf=0.0, neginf=0.0)
    activity = np.convolve(np.abs(steps), span, "same") * (np.convolve(faults, span, "same") == 0)
    count = int(np.clip(TRANSIENT_SHARE * len(u2), MIN_EQUATIONS, MAX_EQUATIONS))
    rows = np.argsort(activity)[-count:]
    if not (activity[rows] > 0).all():
        return usual

    def mean(term: Complex) -> Complex:
        return np.asarray(term[rows[:, None] - np.arange(ROWS_PER_EQUATION)].mean(axis=1))

    between = [(x + np.roll(x, 1)) / 2 for x in (i1, i2)]
    direction = between[1] / np.maximum(np.abs(between[1]), 1e-12)
    turning = [np.nan_to_num(speed) * x for x in between]
    known = [mean(term) for term in (*between, *turning, direction)]
    change = mean(i2 - np.roll(i2, 1))

    @functools.cache
    def residual(delay: float) -> float:
        terms = np.column_stack([*known, *map(mean, acting(delay))])
        if not np.isfinite(terms).all():
            return math.inf
        terms /= np.abs(terms).max(axis=0).clip(1e-30)
        return rms(change - terms @ np.linalg.lstsq(terms, change, rcond=None)[0])

    best = min(DELAYS, key=residual)
    return best if residual(best) < CLEARLY_BETTER * residual(usual) else usual


def from_resistance(fit: Callable[[float], StatorFit], usual: float, expected_R1: float) -> float:
    """Return the delay of the stator's voltage, which has no steps on the grid.

    A delay turns that voltage, and so passes for a large change of R1, even to below zero.
    """

    @functools.cache
    def cost(delay: float) -> float:
        R1, _, _, residual = fit(delay)
        misfit = COST_OF_LOG_RESIDUAL * math.log(max(residual, 1e-9))
        return abs(R1 / expected_R1 - 1) + misfit

    best = usual
    while (near := min((d for d in (best, *DELAYS) if abs(d - best) < 1), key=cost)) != best:
        best = near
    return best if cost(best) + COST_OF_UNUSUAL < cost(usual) else usual
