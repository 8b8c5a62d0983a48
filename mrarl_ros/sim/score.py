"""The performance figures of a run: torque error, reactive power error and peak current."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.sim.phases.figures import PhaseFigures
from mrarl_ros.sim.phases.rig import TERMINAL_SAMPLE
from mrarl_ros.sim.tracking import TrackedSignal, Tracking


class Samples(NamedTuple):
    """Every sample of part of a run. Values that are not available are NaN.

    Attributes:
        times: In s.
        torque: In N m. In a simulation it is the true torque.
        torque_setpoint: The request, after the soft start and before any limit.
        currents: Rows of four, in A. In a simulation they are the true currents.
        setpoint: The controller's four current references.
        reactive_power: In var, drawn by the stator from the grid.
        reactive_setpoint: The requested reactive power.
        readings: Rows of `signals.MEASUREMENTS` as sent, or NaN for a lost measurement. At the
            terminals they are rows of `PHASE_MEASUREMENTS`.
        terminals: At the terminals, rows of `TERMINAL_SAMPLE`. The currents above are then in the
            controller's frame, and referred with its turns ratio.
    """

    times: Array
    torque: Array
    torque_setpoint: Array
    currents: Array
    setpoint: Array
    reactive_power: Array
    reactive_setpoint: Array
    readings: Array | None = None
    terminals: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        """Concatenate consecutive parts of a simulation."""
        columns = zip(*parts, strict=True)
        joined: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
        return cls(*joined)

    def part(self, which: slice | NDArray[np.bool_]) -> Samples:
        """Return the selected samples."""
        fields: list[Any] = [None if field is None else field[which] for field in self]
        return Samples(*fields)

    def terminal(self, name: str) -> Array:
        """Return the column of `terminals` with this name in `TERMINAL_SAMPLE`."""
        assert self.terminals is not None
        return self.terminals[:, TERMINAL_SAMPLE.index(name)]


class Score:
    """Accumulates the figures from samples in the order of time, in constant memory.

    Errors count from the first torque setpoint on, while the controller runs. The step error is
    the rms torque error in the 50 ms after each step, and the settled error is that of the rest.

    Attributes:
        phases: The further figures of a run at the terminals.
    """

    def __init__(self) -> None:
        self.torque, self.reactive_power = Tracking(), Tracking()
        self.phases = PhaseFigures()
        self._peaks = np.full(2, math.nan)

    def add(self, samples: Samples) -> None:
        """Add the next samples."""
        times = samples.times
        if samples.terminals is not None:
            self.phases.add(samples)
        magnitudes = np.linalg.norm(samples.currents.reshape(-1, len(self._peaks), AXES), axis=2)
        self._peaks = np.fmax.reduce(np.vstack([self._peaks, magnitudes]))
        self.torque.add(TrackedSignal.of_samples(times, samples.torque, samples.torque_setpoint))
        if np.isfinite(samples.reactive_power).any():
            self.reactive_power.since = min(self.reactive_power.since, self.torque.since)
            course = TrackedSignal.of_samples(
                times, samples.reactive_power, samples.reactive_setpoint
            )
            self.reactive_power.add(course)

    @property
    def torque_error(self) -> float | None:
        """The settled error in N m, or None if no torque was requested."""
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
        """The peak magnitudes of the stator current and the rotor current, in A."""
        known = np.isfinite(self._peaks).all()
        return dict(zip(("stator", "rotor"), self._peaks.tolist(), strict=True)) if known else None

    @property
    def peak_current(self) -> float | None:
        """The larger of `peak_currents`, in A."""
        peaks = self.peak_currents
        return max(peaks.values()) if peaks else None
