"""What the angle of a phase log may mean: its unit, its direction, and where it wraps."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.logs.vectors import Complex
from mrarl_ros.dfim.model import Array

TURNS = {math.tau: "rad", 360.0: "degrees", 1.0: "turns"}  # one turn in each unit
COUNTS = sorted(  # in one turn of the usual encoders
    {2.0**bits for bits in range(8, 25)}
    | {float(edges * n) for edges in (1, 2, 4) for n in (500, 600, 1000, 2500, 3600, 5000, 10_000)}
)
COUNTER_RANGES = (2.0**16, 2.0**32)  # a counter that wraps at these need not wrap at each turn
WRAP_TOLERANCE = 0.005  # a wrap this near to a usual turn is that turn
MAX_WRAPPING_SHARE = 0.2  # of the steps; more jumps are the jitter of a shaft at rest
# A scale is tried if it is this near to the one that the frequencies suggest. Only the nearest
# few are.
SCALE_TOLERANCE, MAX_TRIED = 0.1, 3
FREQUENCY_TIME = 0.004  # s over which a frequency is measured; less than half a turn at 100 Hz


class AngleReading(NamedTuple):
    """One reading of a log's angle."""

    turn: float  # the angle's change over one turn
    pole_pairs: int  # electrical turns in that turn; 1 for an electrical angle
    direction: int  # -1 if it counts against the stator's field
    wrap: float  # the jump at which it wraps
    swaps_rotor_phases: bool  # the rotor's phases are in the opposite order to the stator's

    @property
    def scale(self) -> float:
        """Electrical rad for each unit of the angle."""
        return self.direction * self.pole_pairs * math.tau / self.turn

    def describe(self) -> str:
        """Return the unit in words."""
        unit = TURNS.get(self.turn, f"{self.turn:.6g} counts a turn")
        kind = "mechanical" if self.pole_pairs > 1 else "electrical"
        return f"{kind}, in {unit}" + ", and counts backwards" * (self.direction < 0)


def candidates(
    times: Array, angle: Array, u1: Complex, i2: Complex, pole_pairs: int, period: float
) -> list[AngleReading]:
    """Return the readings of an angle that suit the frequencies of the stator and the rotor.

    The rotor's electrical speed is their difference. u1 and i2 are in their windings' own frames.
    """
    known = np.isfinite(angle)
    if known.sum() < 1 / MAX_WRAPPING_SHARE:
        return []
    wrap = _wrap(times[known], angle[known])
    turns = [wrap] if wrap and wrap not in COUNTER_RANGES else [*TURNS, *COUNTS]
    unwrapped = np.unwrap(angle[known], period=wrap) if wrap else angle[known]
    lag = max(1, round(FREQUENCY_TIME / period))
    moved = np.interp(times, times[known], unwrapped)
    moved = moved[lag:] - moved[:-lag]
    stator, rotor = (np.angle(x[lag:] * x[:-lag].conj()) for x in (u1, i2))
    strength = np.nan_to_num(np.abs(moved * u1[lag:] * i2[lag:]))
    telling = strength > np.median(strength)

    ranked = []
    for swapped, count, turn in itertools.product((False, True), {pole_pairs, 1}, turns):
        electrical = (stator + (rotor if swapped else -rotor))[telling]
        rough = float(np.nanmedian(electrical / moved[telling])) if telling.any() else 0.0
        encoder = AngleReading(turn, count, -1 if rough < 0 else 1, wrap or turn, swapped)
        ranked.append((abs(rough / encoder.scale - 1), count != pole_pairs, encoder))
    near = [encoder for error, _, encoder in sorted(ranked)[:MAX_TRIED] if error < SCALE_TOLERANCE]
    usual = [  # these also serve a shaft at rest, whose scale does not matter
        AngleReading(turn, pole_pairs, 1, wrap or turn, swapped)
        for turn in (turns[0], turns[-1])
        for swapped in (False, True)
    ]
    return list(dict.fromkeys(near + usual[:1] if near else usual))


def _wrap(times: Array, angle: Array) -> float | None:
    """Return the jump at which the angle wraps, or None if it does not."""
    steps, intervals = np.diff(angle), np.diff(times)
    jumps = np.abs(steps) > np.ptp(angle) / 2
    clean = 1 + np.flatnonzero(jumps[1:] & ~jumps[:-1] & (intervals[:-1] > 0))
    has_moved = len(np.unique(angle)) > 1 / MAX_WRAPPING_SHARE
    if not (len(clean) and has_moved and jumps.mean() < MAX_WRAPPING_SHARE):
        return None
    expected = steps[clean - 1] / intervals[clean - 1] * intervals[clean]
    wrap = float(np.median(np.abs(steps[clean] - expected)))
    if wrap < np.ptp(angle) * (1 - WRAP_TOLERANCE):  # a gap in a rising angle
        return None
    usual = min([*TURNS, *COUNTS, *COUNTER_RANGES], key=lambda turn: abs(wrap / turn - 1))
    return usual if abs(wrap / usual - 1) < WRAP_TOLERANCE else wrap
