"""A stretch of a log as space vectors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import DC_VOLTAGE
from mrarl_ros.dfim.signals import N_MEASUREMENTS
from mrarl_ros.io import terminals
from mrarl_ros.io.log import Block

Complex = NDArray[np.complex128]

# The delay of a voltage is the number of rows from the row that has it to the middle of the time in
# which it acted. These are the delays of a reading, and of the mean over the interval just ended.
INSTANTANEOUS, PAST_INTERVAL = 0.0, -0.5
MAX_DELAY = 6  # rows
USUAL_QUANTILE = 0.9  # of the magnitude of the stator's voltage, which is its usual one
LIVE_VOLTAGE = 0.05  # share of that below which the stator counts as switched off
SPIKE_FACTOR, SPIKE_QUANTILE = 10, 0.98  # a magnitude above this times this quantile is a spike
MAX_PERIODS_OFF = 0.5  # an interval that is further from one period is a gap


class Vectors(NamedTuple):
    """The currents and voltages of both windings in one frame. What is not known is NaN."""

    stamps: NDArray[np.int64]
    i1: Complex
    i2: Complex
    u1: Complex
    u2: Complex
    speed: Array  # electrical
    frame_speed: Array
    angles: Array  # of the frame against phase a of the stator and of the rotor, in two columns

    @classmethod
    def from_dq(cls, block: Block, frame_speed: float = math.nan) -> Vectors:
        """Take the rows of a dq log, or those that `to_dq` has made of a phase log."""
        axes = np.c_[block.currents, block.voltages]
        i1, i2, u1, u2 = (axes[:, ::2] + 1j * axes[:, 1::2]).T
        speed = block.speed[:, 0] if block.speed.size else np.full(len(axes), np.nan)
        frame = block.signals[:, N_MEASUREMENTS:]
        if not frame.shape[1]:
            frame = np.tile([frame_speed, math.nan, math.nan], (len(axes), 1))
        return cls(block.stamps, i1, i2, u1, u2, speed, frame[:, 0], frame[:, 1:])

    def to_dq(self) -> Block:
        """Return the rows of a dq log. The frame's speed and angles follow its columns."""
        axes = [axis for vector in self[1:5] for axis in (vector.real, vector.imag)]
        return Block(self.stamps, np.column_stack([*axes, *self[5:]]))

    def part(self, rows: slice | NDArray[np.bool_]) -> Vectors:
        """Return some of the rows."""
        return Vectors._make(column[rows] for column in self)

    def without_spikes(self) -> Vectors:
        """Return the rows with NaN for each spike, one of which would dominate a sum of squares."""
        sizes = np.nan_to_num(np.abs(self[1:5]))
        limits = (
            SPIKE_FACTOR * np.quantile(sizes, SPIKE_QUANTILE, axis=1) if sizes.size else np.zeros(4)
        )
        limits[-1] = limits[-2:].max()  # the rotor's voltage may be near zero but for its steps
        i1, i2, u1, u2 = np.where(sizes > limits[:, None], np.nan, self[1:5])
        return self._replace(i1=i1, i2=i2, u1=u1, u2=u2)

    def followed_by(self, later: Vectors) -> Vectors:
        """Return these rows and the later ones."""
        return Vectors._make(map(np.concatenate, zip(self, later, strict=True)))


def space_vector(block: Block, signals: Sequence[str], vector: str) -> Complex:
    """Return `i1`, `i2`, `u1` or `u2` of a phase log, in its winding's own frame."""
    group = terminals.source(vector, signals) or ""
    weights = terminals.weights(group, signals)
    found = block.signals[:, [signals.index(name) for name in weights]] @ np.array(
        [*weights.values()]
    )
    scale = block.signals[:, signals.index(DC_VOLTAGE)] if terminals.is_duty(group) else 1.0
    return np.asarray(scale * found, complex)


def is_gap(stamps: NDArray[np.int64], period: float) -> NDArray[np.bool_]:
    """Return for each interval whether it is not one period."""
    return np.asarray(np.abs(np.diff(stamps) / 1e9 / period - 1) > MAX_PERIODS_OFF)


def acting_voltage(logged: Complex, delay: float, turn: float | Array) -> Complex:
    """Return the voltage that acted over the interval before each row, or NaN beyond the rows.

    `turn` is the angle by which the frame passes the winding in one period. It is zero for a
    voltage that was logged in the frame.
    """
    whole, fraction = divmod(delay - PAST_INTERVAL, 1.0)
    padding = np.full(MAX_DELAY + 2, np.nan)
    padded, start = np.r_[padding, logged, padding], len(padding) - int(whole)
    acting = padded[start:][: len(logged)]
    if fraction:
        acting = acting + fraction * (padded[start - 1 :][: len(logged)] - acting)
    return np.asarray(acting * np.exp(-1j * delay * turn))
