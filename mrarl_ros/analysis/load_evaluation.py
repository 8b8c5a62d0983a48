"""Evaluate a run under load: torque, reactive power and currents against their setpoints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.analysis.history import FINE_BINS, TIME_TOLERANCE, Traces
from mrarl_ros.analysis.torque_spike import TorqueSpike
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD, TRUTH
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.sim.score import Samples
from mrarl_ros.sim.simulation import Rows
from mrarl_ros.sim.tracking import TrackedSignal, Tracking, TrackingScore

WINDINGS = ("stator", "rotor")
MAX_PENDING = 200_000  # measurements that may wait for their report rows: 200 s at 1 kHz

# The sources of the torque, the most accurate first. Report rows come only 50 times a second.
TRUE_SAMPLES, TRUE_ROWS, MEASUREMENTS, ESTIMATED_ROWS = range(4)
_COARSE = (TRUE_ROWS, ESTIMATED_ROWS)


class LoadEvaluation:
    """Evaluates the tracking of torque from the most accurate source that a run provides.

    It records the traces `torque`, `torque_setpoint` and `setpoint` (four currents), and on the
    grid `reactive_power` and `reactive_setpoint`. If every sample is available it adds `windings`
    (the magnitude of each winding's current) and, in a simulation, the true `currents`.
    """

    def __init__(self, traces: Traces) -> None:
        self._traces = traces
        self._torque: dict[int, Tracking] = {}
        self._reactive, self._spike = Tracking(), TorqueSpike()
        self._pending = np.empty((0, 1 + N_STATES))  # each row: time and currents
        self._last_row_time = -math.inf
        self._peaks = np.full(len(WINDINGS), math.nan)
        self._peak, self._true_peak = math.nan, math.nan  # A, from the report rows
        self._peak_at: float | None = None  # of `_peaks`
        self._loaded = False

    def add(self, rows: Rows, design: Design, *, applied: bool) -> None:
        """Add report rows. Setpoints that were not `applied` are neither traced nor evaluated."""
        times, estimates, truths = rows
        state = ESTIMATE.column(estimates, "drive", "state")
        stopped = (state > 0) | (ESTIMATE.column(estimates, "run", "tripped_at") >= 0)
        mask = np.where(stopped | (not applied), np.nan, 1.0)  # a factor that masks the setpoints
        setpoint = ESTIMATE.group(estimates, "setpoint") * mask[:, None]
        self._loaded |= bool((np.abs(setpoint) > 0).any())
        self._peak = _largest(ESTIMATE.column(estimates, "drive", "peak_current"), self._peak)
        if truths is not None:
            true_peaks = TRUTH.column(truths, "drive", "peak_current")
            self._true_peak = _largest(true_peaks, self._true_peak)

        if (samples := rows.samples) is not None:
            self._add_samples(samples, design)
        else:
            self._trace("setpoint", times, setpoint)
            self._add_rows(rows, mask, design)
        self._last_row_time = float(times[-1])

    def add_measurements(self, times: Array, currents: Array) -> None:
        """Add measured currents. Their torque is computed when the rows with estimates arrive."""
        self._add_windings(times, currents)
        new = np.column_stack([times, currents])[times > self._last_row_time]
        self._pending = np.concatenate([self._pending, new])[-MAX_PENDING:]

    @property
    def steps(self) -> TrackingScore:
        """The score of the torque source with the finest time resolution."""
        finest = min(self._torque, key=lambda source: (source in _COARSE, source), default=None)
        return TrackingScore() if finest is None else self._torque[finest].score()

    def summary(self) -> dict[str, Any]:
        """Return the entries of the summary on torque, reactive power and peak current."""
        best = min(self._torque, default=None)
        torque, stepped = (
            TrackingScore() if best is None else self._torque[best].score(),
            self.steps,
        )
        reactive, coarse = self._reactive.score(), self._torque.keys() <= set(_COARSE)
        measured_peak = _largest(self._peaks, self._peak)
        peak = measured_peak if math.isnan(self._true_peak) else self._true_peak
        figures = {
            "torque_error": torque.error,
            # Report rows date a step only to 20 ms, which would dominate the step error.
            "step_error": torque.step_error if best == TRUE_SAMPLES else None,
            "torque_delivered": torque.delivered,
            "largest_torque": torque.largest or None,
            "reactive_power_error": reactive.mean_error,
            "peak_current": peak,
        }
        peaks = dict(zip(WINDINGS, map(_finite, self._peaks), strict=True))
        peaks_are_valid = best == TRUE_SAMPLES or math.isnan(self._true_peak)
        both_known = peaks_are_valid and None not in peaks.values()
        return {name: _finite(value) for name, value in figures.items()} | {
            **self._spike.summary(),
            "peak_currents": peaks if both_known else None,
            "peak_at": self._peak_at if both_known else None,
            "loaded": self._loaded or bool(torque.largest),
            "torque_is_true": best in (TRUE_SAMPLES, TRUE_ROWS),
            "steps": [
                {"time": step.time, "from": step.before, "to": step.after}
                | {"rise_time": _finite(step.rise_time), "overshoot": _finite(step.overshoot)}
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
        signal = TrackedSignal.of_samples(times, samples.torque, samples.torque_setpoint)
        self._track_torque(TRUE_SAMPLES, signal, traced=True)
        if design.grid:
            self._add_reactive(times, samples.reactive_power, samples.reactive_setpoint)

    def _add_rows(self, rows: Rows, mask: Array, design: Design) -> None:
        times, estimates, truths = rows
        nominal_torque = design.motor.torque
        of_setpoint = nominal_torque(ESTIMATE.group(estimates, "setpoint"))
        reference = mask * _fill_nan(ESTIMATE.column(estimates, "demand", "torque"), of_setpoint)

        count = int(np.searchsorted(self._pending[:, 0], times[-1], side="right"))
        measured, self._pending = self._pending[:count], self._pending[count:]
        if count:
            row = _row_of(measured[:, 0], times)
            torque = _torque(measured[:, 1:], estimates[row], design)
            signal = TrackedSignal.of_samples(measured[:, 0], torque, reference[row])
            self._track_torque(MEASUREMENTS, signal, traced=truths is None)

        if truths is not None:
            source, actual = TRUE_ROWS, TRUTH.column(truths, "motor", "torque")
            low, high, mean, square = TRUTH.group(truths, "torque").T
            error = np.maximum(square - 2 * mean * reference + reference**2, 0.0)
            error = _fill_nan(error, (actual - reference) ** 2)
        else:
            source, (actual, low, high, _) = ESTIMATED_ROWS, ESTIMATE.group(estimates, "torque").T
            actual = _fill_nan(actual, nominal_torque(ESTIMATE.group(estimates, "signals")))
            error = (actual - reference) ** 2
        if truths is not None or not count:
            extremes = _fill_nan(low, actual), _fill_nan(high, actual)
            signal = TrackedSignal(times, actual, reference, *extremes, error)
            self._track_torque(source, signal, traced=True)
        if design.grid:
            layout, table = (ESTIMATE, estimates) if truths is None else (TRUTH, truths)
            reference = mask * ESTIMATE.column(estimates, "demand", "reactive_power")
            self._add_reactive(times, layout.column(table, "drive", "reactive_power"), reference)

    def _track_torque(self, source: int, signal: TrackedSignal, *, traced: bool) -> None:
        tracking = self._torque.setdefault(source, Tracking(coarse=source in _COARSE))
        tracking.add(signal)
        self._reactive.since = min(self._reactive.since, tracking.since)
        if traced:
            self._spike.add(signal)
            self._trace("torque", signal.times, signal.low, signal.high)
            self._trace("torque_setpoint", signal.times, signal.setpoint)

    def _add_reactive(self, times: Array, actual: Array, reference: Array) -> None:
        self._reactive.add(TrackedSignal.of_samples(times, actual, reference))
        self._trace("reactive_power", times, actual)
        self._trace("reactive_setpoint", times, reference)

    def _add_windings(self, times: Array, currents: Array) -> None:
        magnitudes = np.linalg.norm(currents.reshape(-1, len(WINDINGS), AXES), axis=2)
        larger = np.nan_to_num(np.fmax.reduce(magnitudes, axis=1))
        if larger.max(initial=0.0) > _largest(self._peaks, 0.0):
            self._peak_at = float(times[larger.argmax()])
        self._peaks = np.fmax.reduce(np.vstack([self._peaks, magnitudes]))
        self._trace("windings", times, magnitudes)

    def _trace(self, name: str, times: Array, low: Array, high: Array | None = None) -> None:
        self._traces.add(name, times, low, high, FINE_BINS)


def _row_of(times: Array, row_times: Array) -> NDArray[np.intp]:
    """Return the index of the row that covers each of these times."""
    indices = np.searchsorted(row_times, times - TIME_TOLERANCE)
    return np.asarray(indices.clip(0, len(row_times) - 1))


def _torque(currents: Array, estimates: Array, design: Design) -> Array:
    """Return the torque 1.5 p Lm Im(i1 i2*) in N m of measured currents.

    Lm and the rotor sensor's angle offset and gain are the estimates in the corresponding row.
    """

    def estimate(name: str, otherwise: float) -> Array:
        return _fill_nan(ESTIMATE.column(estimates, "machine", name), otherwise)

    stator, rotor = (currents[:, ::AXES] + 1j * currents[:, 1::AXES]).T
    rotor = rotor * np.exp(1j * estimate("rotor_angle_offset", 0.0))
    Lm = estimate("Lm", design.motor.Lm) / estimate("rotor_current_gain", 1.0)
    return np.asarray(1.5 * design.motor.pole_pairs * Lm * (stator * rotor.conj()).imag)


def _fill_nan(values: Array, otherwise: Array | float) -> Array:
    """Replace NaN, which stands for a column that rows of an earlier release lack."""
    return np.where(np.isnan(values), otherwise, values)


def _largest(values: Array, so_far: float) -> float:
    return float(np.fmax.reduce(values, initial=so_far))


def _finite(value: float | None) -> float | None:
    """Return the value as a plain float, or None if it is not finite."""
    return float(value) if value is not None and math.isfinite(value) else None
