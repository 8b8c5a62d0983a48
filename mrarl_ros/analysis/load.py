"""Judge a run under load: torque, reactive power and currents against their setpoints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.analysis.history import FINE_BINS, Traces
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD, TRUTH
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.sim.score import Samples
from mrarl_ros.sim.simulation import Rows
from mrarl_ros.sim.tracking import Course, Score, Tracking

WINDINGS = ("stator", "rotor")
BACKLOG = 200_000  # recorded states that may wait for their rows

# What a torque may come from, the most telling first. Truth and estimate are rows, 50 a second.
SAMPLES, TRUE_ROWS, STATES, ESTIMATED_ROWS = range(4)
_COARSE = (TRUE_ROWS, ESTIMATED_ROWS)


class Load:
    """Follows the torque in the best form that a run offers.

    It traces `torque` and `torque_setpoint`; on the grid `reactive_power` and `reactive_setpoint`;
    `setpoint` (four currents); and where it sees every sample, `windings` (the length of each
    one's current) and, in a simulation, the true `currents`.
    """

    def __init__(self, traces: Traces) -> None:
        self._traces = traces
        self._torque: dict[int, Tracking] = {}
        self._reactive = Tracking()
        self._waiting = np.empty((0, 1 + N_STATES))  # a time and the currents
        self._covered = -math.inf  # the time of the last row
        self._peaks = np.full(len(WINDINGS), math.nan)
        self._peak, self._true_peak = math.nan, math.nan  # as the rows tell
        self._peak_at: float | None = None  # of `_peaks`
        self._loaded = False

    def add(self, rows: Rows, design: Design, *, acted: bool) -> None:
        """Take rows. Setpoints that never `acted` are neither traced nor judged by."""
        times, estimates, truths = rows
        state = ESTIMATE.column(estimates, "drive", "state")
        stopped = (state > 0) | (ESTIMATE.column(estimates, "run", "tripped_at") >= 0)
        aiming = np.where(stopped | (not acted), np.nan, 1.0)
        setpoint = ESTIMATE.group(estimates, "setpoint") * aiming[:, None]
        self._loaded |= bool((np.abs(setpoint) > 0).any())
        self._peak = _largest(ESTIMATE.column(estimates, "drive", "peak_current"), self._peak)
        if truths is not None:
            true_peaks = TRUTH.column(truths, "drive", "peak_current")
            self._true_peak = _largest(true_peaks, self._true_peak)

        if (samples := rows.samples) is not None:
            self._add_samples(samples, design)
        else:
            self._trace("setpoint", times, setpoint)
            self._add_rows(rows, aiming, design)
        self._covered = float(times[-1])

    def add_states(self, times: Array, currents: Array) -> None:
        """Take measured currents. Their torque waits for the rows that tell the machine."""
        self._add_windings(times, currents)
        new = np.column_stack([times, currents])[times > self._covered]
        self._waiting = np.concatenate([self._waiting, new])[-BACKLOG:]

    @property
    def steps(self) -> Score:
        """The score whose steps are the best resolved."""
        finest = min(self._torque, key=lambda basis: (basis in _COARSE, basis), default=None)
        return Score() if finest is None else self._torque[finest].score()

    def summary(self) -> dict[str, Any]:
        """Return the load's part of the summary."""
        best = min(self._torque, default=None)
        torque, stepped = Score() if best is None else self._torque[best].score(), self.steps
        reactive, coarse = self._reactive.score(), self._torque.keys() <= set(_COARSE)
        seen = _largest(self._peaks, self._peak)
        peak = seen if math.isnan(self._true_peak) else self._true_peak
        figures = {
            "torque_error": torque.error,
            # Rows do not tell when within their 20 ms a step came, and that would be most of this.
            "step_error": torque.step_error if best == SAMPLES else None,
            "torque_delivered": torque.delivered,
            "largest_torque": torque.largest or None,
            "reactive_power_error": reactive.mean_error,
            "peak_current": peak,
        }
        peaks = dict(zip(WINDINGS, map(_plain, self._peaks), strict=True))
        both_known = None not in peaks.values() and (best == SAMPLES or math.isnan(self._true_peak))
        return {name: _plain(value) for name, value in figures.items()} | {
            "peak_currents": peaks if both_known else None,
            "peak_at": self._peak_at if both_known else None,
            "loaded": self._loaded or bool(torque.largest),
            "torque_is_true": best in (SAMPLES, TRUE_ROWS),
            "steps": [
                {"time": step.time, "from": step.before, "to": step.after}
                | {"rise_time": _plain(step.rise_time), "overshoot": _plain(step.overshoot)}
                for step in stepped.steps
            ],
            "step_count": stepped.step_count,
            "step_resolution": REPORT_PERIOD / 1e9 if coarse and stepped.steps else None,
        }

    def _add_samples(self, samples: Samples, design: Design) -> None:
        times, stopped = samples.times, np.isnan(samples.torque_setpoint)
        self._add_windings(times, samples.currents)
        self._trace("currents", times, samples.currents)
        self._trace("setpoint", times, np.where(stopped[:, None], np.nan, samples.setpoint))
        course = Course.of_samples(times, samples.torque, samples.torque_setpoint)
        self._follow(SAMPLES, course, traced=True)
        if design.grid:
            self._add_reactive(times, samples.reactive_power, samples.reactive_setpoint)

    def _add_rows(self, rows: Rows, aiming: Array, design: Design) -> None:
        times, estimates, truths = rows
        by_nameplate = design.motor.torque
        asked = ESTIMATE.column(estimates, "demand", "torque")
        asked = aiming * _or(asked, by_nameplate(ESTIMATE.group(estimates, "setpoint")))

        count = int(np.searchsorted(self._waiting[:, 0], times[-1], side="right"))
        states, self._waiting = self._waiting[:count], self._waiting[count:]
        if count:
            row = _row_of(states[:, 0], times)
            torque = _torque(states[:, 1:], estimates[row], design)
            course = Course.of_samples(states[:, 0], torque, asked[row])
            self._follow(STATES, course, traced=truths is None)

        if truths is not None:
            now = TRUTH.column(truths, "motor", "torque")
            low, high, mean, square = TRUTH.group(truths, "torque").T
            error = np.maximum(square - 2 * mean * asked + asked**2, 0.0)
            error = _or(error, (now - asked) ** 2)
            course = Course(times, now, asked, _or(low, now), _or(high, now), error)
            self._follow(TRUE_ROWS, course, traced=True)
        elif not count:
            now, low, high, _ = ESTIMATE.group(estimates, "torque").T
            now = _or(now, by_nameplate(ESTIMATE.group(estimates, "signals")))
            course = Course(times, now, asked, _or(low, now), _or(high, now), (now - asked) ** 2)
            self._follow(ESTIMATED_ROWS, course, traced=True)
        if design.grid:
            layout, source = (ESTIMATE, estimates) if truths is None else (TRUTH, truths)
            asked = aiming * ESTIMATE.column(estimates, "demand", "reactive_power")
            self._add_reactive(times, layout.column(source, "drive", "reactive_power"), asked)

    def _follow(self, basis: int, course: Course, *, traced: bool) -> None:
        tracking = self._torque.setdefault(basis, Tracking(coarse=basis in _COARSE))
        tracking.add(course)
        self._reactive.since = min(self._reactive.since, tracking.since)
        if traced:
            self._trace("torque", course.times, course.low, course.high)
            self._trace("torque_setpoint", course.times, course.asked)

    def _add_reactive(self, times: Array, actual: Array, asked: Array) -> None:
        self._reactive.add(Course.of_samples(times, actual, asked))
        self._trace("reactive_power", times, actual)
        self._trace("reactive_setpoint", times, asked)

    def _add_windings(self, times: Array, currents: Array) -> None:
        lengths = np.linalg.norm(currents.reshape(-1, len(WINDINGS), AXES), axis=2)
        longer = np.nan_to_num(np.fmax.reduce(lengths, axis=1))
        if longer.max(initial=0.0) > _largest(self._peaks, 0.0):
            self._peak_at = float(times[longer.argmax()])
        self._peaks = np.fmax.reduce(np.vstack([self._peaks, lengths]))
        self._trace("windings", times, lengths)

    def _trace(self, name: str, times: Array, low: Array, high: Array | None = None) -> None:
        self._traces.add(name, times, low, high, FINE_BINS)


def _row_of(times: Array, row_times: Array) -> NDArray[np.intp]:
    """Return the index of the row that covers each of these times."""
    return np.asarray(np.searchsorted(row_times, times - 1e-9).clip(0, len(row_times) - 1))


def _torque(currents: Array, estimates: Array, design: Design) -> Array:
    """Return the torque of measured currents, each by the machine that its row has learned."""

    def learned(name: str, otherwise: float) -> Array:
        return _or(ESTIMATE.column(estimates, "machine", name), otherwise)

    stator, rotor = (currents[:, ::AXES] + 1j * currents[:, 1::AXES]).T
    rotor = rotor * np.exp(1j * learned("rotor_angle_offset", 0.0))
    Lm = learned("Lm", design.motor.Lm) / learned("rotor_current_gain", 1.0)
    return np.asarray(1.5 * design.motor.pole_pairs * Lm * (stator * rotor.conj()).imag)


def _or(values: Array, otherwise: Array | float) -> Array:
    """Fill in what a row of an earlier release lacks."""
    return np.where(np.isnan(values), otherwise, values)


def _largest(values: Array, so_far: float) -> float:
    return float(np.fmax.reduce(values, initial=so_far))


def _plain(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
