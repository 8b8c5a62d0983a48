"""Traces of what the machine's terminals and shaft show: active power, voltages and speed."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from mrarl_ros.analysis.history import FINE_BINS, Traces
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import POWER_MODE, SPEED_MODE
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.drive.phases.sequence import RUNNING
from mrarl_ros.sim.simulation import Rows

SPEED_SETTLING_TIME = 1.5  # s for which a speed setpoint must be held, for its error to count


class TerminalEvaluation:
    """Records the traces, and finds how far the speed stays from its setpoint.

    The traces `voltage_magnitudes` and `voltage_limits` have a column for each winding. On the grid
    there is `active_power`. A phase drive adds `active_setpoint`, `shaft_speed`, `speed_setpoint`
    and `dc_voltage`.
    """

    def __init__(self, traces: Traces) -> None:
        self._traces = traces
        self._setpoint, self._since = math.nan, 0.0  # the speed setpoint, and when it was set
        self._error = self._worst_error = math.nan  # rad/s: of that one, and of the earlier ones

    def add(self, rows: Rows, design: Design) -> None:
        """Add report rows."""
        _add_traces(self._traces, rows, design)
        setpoints = _setpoint(rows.estimates, SPEED_MODE)
        if np.isfinite(setpoints).any():
            speeds = ESTIMATE.column(rows.estimates, "phases", "speed")
            for time, speed, setpoint in zip(rows.times, speeds, setpoints, strict=True):
                if setpoint != self._setpoint:
                    self._worst_error = float(np.fmax(self._worst_error, self._error))
                    self._setpoint, self._since = setpoint, time
                if time - self._since >= SPEED_SETTLING_TIME:
                    self._error = abs(speed - setpoint)

    def summary(self) -> dict[str, Any]:
        """Return the largest error in rad/s with which a speed setpoint ended, if there was one."""
        error = float(np.fmax(self._worst_error, self._error))
        return {"speed_error": error} if math.isfinite(error) else {}


def _add_traces(traces: Traces, rows: Rows, design: Design) -> None:
    times, estimates = rows.times, rows.estimates
    phases = functools.partial(ESTIMATE.column, estimates, "phases")
    limits = np.column_stack([phases("stator_voltage_limit"), phases("rotor_voltage_limit")])
    limits = np.fmin(limits, design.values["voltage_limit"])
    now, low, high = (
        ESTIMATE.group(estimates, g)[:, N_STATES:] for g in ("signals", "low", "high")
    )
    # The extremes of d and q need not coincide, so this is an upper bound. No command is longer
    # than its limit.
    largest = np.minimum(_magnitudes(np.fmax(np.abs(low), np.abs(high))), limits)
    traces.add("voltage_magnitudes", times, _magnitudes(now), np.fmax(largest, _magnitudes(now)))
    traces.add("voltage_limits", times, limits)
    if design.grid:
        traces.add("active_power", *_active_power(rows), bins=FINE_BINS)
    if np.isfinite(phases("stage")).any():
        traces.add("active_setpoint", times, _setpoint(estimates, POWER_MODE))
        traces.add("speed_setpoint", times, _setpoint(estimates, SPEED_MODE))
        traces.add("shaft_speed", times, np.where(times > 0, phases("speed"), np.nan))
        traces.add("dc_voltage", times, phases("u_dc"))


def _setpoint(estimates: Array, mode: int) -> Array:
    """Return a phase drive's setpoint while it runs in this mode, and otherwise NaN."""
    phases = functools.partial(ESTIMATE.column, estimates, "phases")
    in_mode = (phases("stage") == RUNNING) & (phases("mode") == mode)
    return np.where(in_mode, phases("mode_setpoint"), np.nan)


def _magnitudes(voltages: Array) -> Array:
    return np.asarray(np.linalg.norm(voltages.reshape(-1, N_INPUTS // AXES, AXES), axis=2))


def _active_power(rows: Rows) -> tuple[Array, Array]:
    """Return times, and the power in W that the stator draws: at every sample, if possible."""
    if rows.samples is not None and rows.samples.terminals is not None:
        return rows.samples.times, rows.samples.terminal("active_power")
    reported = ESTIMATE.column(rows.estimates, "phases", "active_power")
    if np.isfinite(reported).any():
        return rows.times, reported
    times, signals = rows.times, ESTIMATE.group(rows.estimates, "signals")
    readings = None if rows.samples is None else rows.samples.readings
    if rows.samples is not None and readings is not None:
        times, signals = rows.samples.times, readings
    return times, 1.5 * np.sum(signals[:, :AXES] * signals[:, N_STATES : N_STATES + AXES], axis=1)
