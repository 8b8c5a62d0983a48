"""Transform the rows of a phase log into one frame that turns with the stator's voltage."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.logs.encoder import AngleReading
from mrarl_ros.analysis.logs.vectors import (
    LIVE_VOLTAGE,
    USUAL_QUANTILE,
    Complex,
    Vectors,
    is_gap,
    space_vector,
)
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import ANGLE
from mrarl_ros.dfim.signals import N_SIGNALS, SPEED
from mrarl_ros.io.log import Block

# s on either side of a row over which a parabola is fitted to the angles and to the stamps. That
# removes the encoder's steps and the stamps' jitter with no lag, and gives the speed.
SMOOTHING_TIME = 0.004
TRACKING_TIME = 0.2  # s: the time constant with which the frame follows the stator's voltage
LEAST_WEIGHT = 1e-3  # of the usual frequency, which the frame takes while there is no voltage
MAX_ANGLE_HOLE = 0.0025  # s over which a missing angle is interpolated
STEADY_TIME, MIN_COHERENCE = 0.1, 0.95  # a grid's phase advances evenly over so many s


class Supply(NamedTuple):
    """What the stator's voltage shows."""

    speed: float  # rad/s, positive
    swaps_phases: bool  # the phases are logged in the order a, c, b
    voltage: float  # V, peak
    is_steady: bool  # in frequency, as a grid is

    @classmethod
    def measured(cls, times: Array, u1: Complex, period: float) -> Supply:
        """Take the stator's voltage in its own frame."""
        u1, speed, coherence = np.nan_to_num(u1), 0.0, 0.0
        longest = max(1, min(round(STEADY_TIME / period), len(u1) // 2))
        for lag in (1, math.isqrt(longest), longest):  # each refines the one before
            steady = u1 * np.exp(-1j * speed * times)
            products = steady[lag:] * steady[:-lag].conj()
            speed += float(np.angle(products.sum())) / (lag * period)
            coherence = abs(products.sum()) / (np.abs(products).sum() or 1.0)
        voltage = float(np.quantile(np.abs(u1), USUAL_QUANTILE))
        return cls(abs(speed), speed < 0, voltage, bool(coherence > MIN_COHERENCE))


def logged_angle(block: Block, signals: Sequence[str]) -> Array:
    """Return the angle as it is logged, or else the integral of the speed from the first row."""
    if ANGLE in signals:
        return block.signals[:, signals.index(ANGLE)]
    speed = np.nan_to_num(block.signals[:, signals.index(SPEED)])
    steps = (speed[1:] + speed[:-1]) / 2 * np.diff(block.stamps) / 1e9
    return np.concatenate([[0.0], steps.cumsum()])


class FrameTransform:
    """Transforms the blocks of a phase log in their order. The encoder's offset is not removed.

    On the grid the voltage lies on the d axis. With an inverter the frame follows only its
    frequency, so that steps of the voltage's angle do not jolt it. Rows within `SMOOTHING_TIME` of
    a gap are left out.
    """

    def __init__(
        self,
        signals: Sequence[str],
        period: float,
        supply: Supply,
        encoder: AngleReading,
        *,
        grid: bool,
    ) -> None:
        self._signals, self._period, self._supply, self._encoder = signals, period, supply, encoder
        self._grid, self._margin = grid, max(2, round(SMOOTHING_TIME / period))
        offsets = np.arange(-self._margin, self._margin + 1)
        self._smoothing, self._slope, _ = np.linalg.pinv(np.vander(offsets, 3, increasing=True))
        self._kept: Block | None = None  # the last rows, which the next ones need
        self._origin, self._usual_turn = 0, supply.speed * period
        # At the first of those rows:
        self._first_angle, self._first_frame_angle, self._filter_state = math.nan, 0.0, 0j

    def transform(self, new: Block) -> Vectors:
        """Return the rows that this block completes."""
        block = self._kept.followed_by(new) if self._kept else new
        self._origin = self._origin if self._kept else int(new.stamps[0])
        margin, count = self._margin, len(block.stamps)
        done = max(0, count - 2 * margin)
        self._kept = block.part(slice(done, None))
        i1, i2, u1, u2 = (space_vector(block, self._signals, v) for v in ("i1", "i2", "u1", "u2"))
        if not done:
            return Vectors.from_dq(Block(block.stamps[:0], np.empty((0, N_SIGNALS))))
        if self._supply.swaps_phases:
            i1, u1 = i1.conj(), u1.conj()
        if self._encoder.swaps_rotor_phases:
            i2, u2 = i2.conj(), u2.conj()

        times = (block.stamps - self._origin) / 1e9
        follow = self._following_the_phase if self._grid else self._following_the_frequency
        frame, rotor = follow(times, u1, done), self._rotor_angle(block, times, done)
        unusable = np.r_[False, is_gap(block.stamps, self._period)] | ~np.isfinite(rotor)
        if self._grid:
            unusable |= np.abs(u1) < LIVE_VOLTAGE * self._supply.voltage
        speeds = [np.correlate(angle, self._slope) / self._period for angle in (rotor, frame)]
        smooth_times, frame, slip = (
            np.correlate(values, self._smoothing) for values in (times, frame, frame - rotor)
        )
        inner = slice(margin, -margin)
        to_frame, rotor_to_frame = np.exp(-1j * frame), np.exp(-1j * slip)
        vectors = Vectors(
            self._origin + np.rint(smooth_times * 1e9).astype(np.int64),
            *(i1[inner] * to_frame, i2[inner] * rotor_to_frame),
            *(u1[inner] * to_frame, u2[inner] * rotor_to_frame),
            *(speeds[0], speeds[1]),
            np.c_[frame, slip],
        )
        return vectors.part(np.correlate(unusable, np.ones(2 * margin + 1)) == 0)

    def _following_the_phase(self, times: Array, u1: Complex, done: int) -> Array:
        """Return the angle of the grid's voltage, low-pass filtered in a frame at its frequency."""
        angle = self._supply.speed * times
        mean = self._filtered(np.nan_to_num(u1) * np.exp(-1j * angle), done)
        return np.asarray(angle + np.unwrap(np.angle(mean)))

    def _following_the_frequency(self, times: Array, u1: Complex, done: int) -> Array:
        """Return the integral of the voltage's low-pass filtered frequency."""
        unit = np.nan_to_num(u1 / np.hypot(np.abs(u1), LIVE_VOLTAGE * self._supply.voltage + 1e-30))
        turns = unit[1:] * unit[:-1].conj() + LEAST_WEIGHT * cmath.rect(1, self._usual_turn)
        speeds = np.angle(self._filtered(turns, done)) / self._period
        angle = self._first_frame_angle + np.r_[0.0, np.cumsum(speeds * np.diff(times))]
        self._first_frame_angle = angle[done]
        return np.asarray(angle)

    def _filtered(self, values: Complex, done: int) -> Complex:
        """Return a multiple of the output of a first-order low-pass, which keeps its state."""
        growth = np.exp(np.arange(1, len(values) + 1) * self._period / TRACKING_TIME)
        outputs = (self._filter_state + np.cumsum(values * growth)) / growth
        self._filter_state = outputs[done - 1]
        return np.asarray(outputs)

    def _rotor_angle(self, block: Block, times: Array, done: int) -> Array:
        """Return the rotor's electrical angle, continued from the blocks before."""
        angle, wrap = logged_angle(block, self._signals), self._encoder.wrap
        known = np.isfinite(angle)
        if not known.any():
            return angle
        unwrapped = np.unwrap(angle[known], period=wrap)
        angle = np.interp(times, times[known], unwrapped, math.nan, math.nan)
        if math.isfinite(shift := self._first_angle - angle[0]):
            angle += wrap * round(shift / wrap) if ANGLE in self._signals else shift
        self._first_angle = angle[done]
        holes = np.diff(times[known], prepend=times[0], append=times[-1])[known.cumsum()]
        angle[~known & (holes > MAX_ANGLE_HOLE)] = math.nan
        return np.asarray(self._encoder.scale * angle)
