"""The figures of a run at the terminals, from its true values at every sample, in SI units."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.sim.tracking import TrackedSignal, Tracking

if TYPE_CHECKING:
    from mrarl_ros.sim.score import Samples

CONNECTING_TIME = 0.04  # s after the contacts close in which the current counts as their inrush
RIPPLE_SETTLING_TIME = 0.5  # s for the resonant terms, after the distortion begins or ends
DIP_RECOVERY_TIME = 1.0  # s after a dip in which the stator's natural flux decays
SPEED_BAND = 0.002  # share of its setpoint within which the speed has recovered from a load step

Mask = NDArray[np.bool_]


class _Stopwatch:
    """The time since a condition last held, across blocks of samples."""

    def __init__(self) -> None:
        self._last = -math.inf

    def since(self, times: Array, condition: Mask) -> Array:
        latest = np.maximum.accumulate(np.where(condition, times, self._last))
        self._last = float(latest[-1])
        return np.asarray(times - latest)


class _SpeedResponses:
    """Follows each change of the speed setpoint or of the load, until the next one."""

    def __init__(self) -> None:
        self.overshoot = self.recovery_time = math.nan
        self._setpoint = self._load = math.nan
        self._step = 0.0  # rad/s of the last change, or 0 if that was one of the load
        self._load_step_at = math.nan

    def add(self, times: Array, speed: Array, setpoint: Array, load: Array) -> None:
        controlled = np.isfinite(setpoint)
        times, speed, setpoint, load = (x[controlled] for x in (times, speed, setpoint, load))
        changes = np.flatnonzero((np.diff(setpoint) != 0) | (np.diff(load) != 0)) + 1
        for part in np.split(np.arange(len(times)), changes) if len(times) else ():
            first = part[0]
            if setpoint[first] != self._setpoint:
                before = speed[first] if math.isnan(self._setpoint) else self._setpoint
                # The speed may not have reached the last setpoint, so it gives the direction.
                self._step = math.copysign(setpoint[first] - before, setpoint[first] - speed[first])
                self._load_step_at = math.nan
                if math.isnan(self._setpoint) and not setpoint[first]:  # it only holds standstill
                    self._step = 0.0
            elif load[first] != self._load:
                self._step, self._load_step_at = 0.0, times[first]
            self._setpoint, self._load = setpoint[first], load[first]
            self._follow(times[part], speed[part] - self._setpoint)

    def _follow(self, times: Array, error: Array) -> None:
        if self._step:
            self.overshoot = _peak(np.append(error / self._step, 0.0), self.overshoot)
        elif self._setpoint and math.isfinite(self._load_step_at):
            outside = times[np.abs(error) > SPEED_BAND * abs(self._setpoint)] - self._load_step_at
            self.recovery_time = _peak(np.append(outside, 0.0), self.recovery_time)


class PhaseFigures:
    """Accumulates the figures in constant memory. docs/simulation.md defines each."""

    def __init__(self) -> None:
        self._torque, self._reactive_power = Tracking(), Tracking()
        self._speed = _SpeedResponses()
        self._since_dip, self._since_distorted, self._since_clean = (_Stopwatch() for _ in range(3))
        self._ripple = np.zeros(3)  # the count, sum and sum of squares of the torque's errors
        self._loaded_at = math.inf  # s, of the first setpoint, load or disturbance
        self._first: dict[str, float] = {}
        self._peaks: dict[str, float] = {}

    def add(self, samples: Samples) -> None:
        """Add the next samples, which must have `terminals`."""
        times, terminal = samples.times, samples.terminal
        currents = np.linalg.norm(samples.currents.reshape(len(times), -1, AXES), axis=2)
        distorted = terminal("grid_distorted") > 0
        in_dip = self._since_dip.since(times, terminal("grid_dip") > 0) < DIP_RECOVERY_TIME
        since_clean = self._since_clean.since(times, ~distorted)
        episode = distorted & np.isfinite(
            since_clean
        )  # one from the start is the grid's usual state
        disturbed = in_dip | (self._since_distorted.since(times, episode) < RIPPLE_SETTLING_TIME)
        steady = (since_clean >= RIPPLE_SETTLING_TIME) & ~in_dip

        self._add_start(samples, currents.max(axis=1), in_dip)
        self._add_switching(samples)
        self._add_peak("dip_current", currents[in_dip, 1])
        undisturbed = np.where(disturbed, math.nan, 1.0)
        for tracking, actual, setpoint in (
            (self._torque, samples.torque, samples.torque_setpoint),
            (self._reactive_power, samples.reactive_power, samples.reactive_setpoint),
        ):
            tracking.since = min(tracking.since, self._loaded_at)
            tracking.add(TrackedSignal.of_samples(times, actual, undisturbed * setpoint))
        errors = (samples.torque - samples.torque_setpoint)[steady]
        errors = errors[np.isfinite(errors)]
        self._ripple += np.array([len(errors), errors.sum(), errors @ errors])
        self._speed.add(times, *map(terminal, ("speed", "speed_setpoint", "load_torque")))

    def summary(self) -> dict[str, Any]:
        """Return the figures by name. One that the run gives no occasion for is None."""
        torque, (count, total, squares) = self._torque.score(), self._ripple
        variance = squares / count - (total / count) ** 2 if count else math.nan
        figures = {
            **{name: self._first.get(name) for name in ("connected_at", "running_at")},
            **{
                name: self._peaks.get(name)
                for name in ("connecting_current", "starting_torque", "starting_current")
            },
            "torque_error": torque.error,
            "step_error": torque.step_error,
            "reactive_power_error": self._reactive_power.score().error,
            "torque_ripple": math.sqrt(abs(variance)),
            "dip_current": self._peaks.get("dip_current"),
            "speed_overshoot": self._speed.overshoot,
            "speed_recovery_time": self._speed.recovery_time,
            **{name: self._first.get(name) for name in ("disconnected_at", "breaking_current")},
        }
        return {
            name: float(value) if value is not None and math.isfinite(value) else None
            for name, value in figures.items()
        }

    def _add_start(self, samples: Samples, current: Array, in_dip: Mask) -> None:
        """The start lasts until something asks for torque or reactive power, or causes it."""
        times, terminal = samples.times, samples.terminal
        by_speed = np.isfinite(terminal("speed_setpoint"))
        setpoint = np.where(by_speed, terminal("speed_setpoint"), samples.torque_setpoint)
        asked = (np.abs(setpoint) > 0) | (np.abs(samples.reactive_setpoint) > 0)
        loaded = times[asked | in_dip | (terminal("load_torque") != 0)]
        self._loaded_at = float(loaded.min(initial=self._loaded_at))
        self._add_peak("starting_torque", np.abs(samples.torque[times < self._loaded_at]))
        self._add_peak("starting_current", current[times < self._loaded_at])
        self._add_first("running_at", times[np.isfinite(samples.torque_setpoint)])

    def _add_switching(self, samples: Samples) -> None:
        times, current = samples.times, samples.terminal("stator_current")
        closed = samples.terminal("contactor_closed") > 0
        self._add_first("connected_at", times[closed])
        since = times - self._first.get("connected_at", math.inf)
        self._add_peak("connecting_current", current[(since >= 0) & (since <= CONNECTING_TIME)])
        self._add_first("disconnected_at", times[(since > 0) & ~closed])
        self._add_first("breaking_current", current[(since > 0) & ~closed])

    def _add_first(self, name: str, values: Array) -> None:
        if len(values):
            self._first.setdefault(name, float(values[0]))

    def _add_peak(self, name: str, values: Array) -> None:
        self._peaks[name] = _peak(values, self._peaks.get(name, math.nan))


def _peak(values: Array, so_far: float) -> float:
    return float(np.fmax.reduce(values, initial=so_far))
