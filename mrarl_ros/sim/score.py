"""Judge current control as a drives engineer does: by torque error and peak current."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.sim.tracking import Course, Tracking


class Samples(NamedTuple):
    """Every sample of a stretch of a run. What a run cannot know is NaN.

    Attributes:
        times: In s.
        torque: The true one in a simulation.
        torque_setpoint: As it was asked for, after the soft start and before any limit.
        currents: The true ones in a simulation, four in a row.
        setpoint: The four currents that the controller aimed at.
        reactive_power: That the stator draws from the grid.
        reactive_setpoint: As it was asked for.
        readings: Rows of `signals.MEASUREMENTS` as the drive sent them, or NaN if it did not.
    """

    times: Array
    torque: Array
    torque_setpoint: Array
    currents: Array
    setpoint: Array
    reactive_power: Array
    reactive_setpoint: Array
    readings: Array | None = None


class Score:
    """Takes the samples of a run in the order of time, in constant memory.

    Errors count from the first torque setpoint on, while the controller runs. The step error is
    the rms of the torque's over the 50 ms after each step, and the settled error that of the rest.
    """

    def __init__(self) -> None:
        self.torque, self.reactive_power = Tracking(), Tracking()
        self._peaks = np.full(2, math.nan)

    def add(self, samples: Samples) -> None:
        """Take the next samples."""
        times = samples.times
        lengths = np.linalg.norm(samples.currents.reshape(-1, len(self._peaks), AXES), axis=2)
        self._peaks = np.fmax.reduce(np.vstack([self._peaks, lengths]))
        self.torque.add(Course.of_samples(times, samples.torque, samples.torque_setpoint))
        if np.isfinite(samples.reactive_power).any():
            self.reactive_power.since = min(self.reactive_power.since, self.torque.since)
            course = Course.of_samples(times, samples.reactive_power, samples.reactive_setpoint)
            self.reactive_power.add(course)

    @property
    def torque_error(self) -> float | None:
        """The settled error in N m, or None if no torque was asked for."""
        return self.torque.score().error

    @property
    def step_error(self) -> float | None:
        """The step error in N m."""
        return self.torque.score().step_error

    @property
    def reactive_power_error(self) -> float | None:
        """The mean of the settled error in var, or None off the grid."""
        return self.reactive_power.score().mean_error

    @property
    def peak_currents(self) -> dict[str, float] | None:
        """The greatest length of the stator's and the rotor's current, in A."""
        known = np.isfinite(self._peaks).all()
        return dict(zip(("stator", "rotor"), self._peaks.tolist(), strict=True)) if known else None

    @property
    def peak_current(self) -> float | None:
        """The larger of those."""
        peaks = self.peak_currents
        return max(peaks.values()) if peaks else None
