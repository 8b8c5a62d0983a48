"""Traces of what the machine's terminals and shaft show: active power, voltages and speed."""

from __future__ import annotations

import functools

import numpy as np

from mrarl_ros.analysis.history import FINE_BINS, Traces
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import POWER_MODE, SPEED_MODE
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_MEASUREMENTS, N_STATES
from mrarl_ros.sim.simulation import Rows


def add_terminal_traces(traces: Traces, rows: Rows, design: Design) -> None:
    """Add the traces `voltage_magnitudes` and `voltage_limits`, with a column for each winding.

    On the grid it adds `active_power`. A phase drive adds `active_setpoint`, `shaft_speed`,
    `speed_setpoint`, `dc_voltage` and `turns_ratio`.
    """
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
        running = ESTIMATE.column(estimates, "drive", "state") == 0
        for name, mode in (("active_setpoint", POWER_MODE), ("speed_setpoint", SPEED_MODE)):
            in_mode = running & (phases("mode") == mode)
            traces.add(name, times, np.where(in_mode, phases("mode_setpoint"), np.nan))
        traces.add("shaft_speed", times, phases("speed"))
        traces.add("dc_voltage", times, phases("u_dc"))
        traces.add("turns_ratio", times, phases("turns_ratio"))


def _magnitudes(voltages: Array) -> Array:
    return np.asarray(np.linalg.norm(voltages.reshape(-1, N_INPUTS // AXES, AXES), axis=2))


def _active_power(rows: Rows) -> tuple[Array, Array]:
    """Return times, and the power in W that the stator draws: at every sample, if possible."""
    reported = ESTIMATE.column(rows.estimates, "phases", "active_power")
    if np.isfinite(reported).any():
        return rows.times, reported
    times, signals = rows.times, ESTIMATE.group(rows.estimates, "signals")
    readings = None if rows.samples is None else rows.samples.readings
    if rows.samples is not None and readings is not None and readings.shape[1] == N_MEASUREMENTS:
        times, signals = rows.samples.times, readings
    return times, 1.5 * np.sum(signals[:, :AXES] * signals[:, N_STATES : N_STATES + AXES], axis=1)
