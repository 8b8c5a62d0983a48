"""The drive's report, 50 times a second: a row of `records.ESTIMATE`."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel, ControllerOutputs, Estimate
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD, put
from mrarl_ros.dfim.setpoints import torque_of
from mrarl_ros.dfim.signals import N_INPUTS, N_PARAMETERS, N_STATES
from mrarl_ros.drive import extremes, protection
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.extremes import Extremes


def _columns(group: str, *names: str) -> list[int]:
    return [ESTIMATE.columns.index((group, name)) for name in names]


# fmt: off
_PARAMETERS, _MACHINE, _UNCERTAINTY, _UNIDENTIFIED, _A_HAT, _GAIN, _TRACKING_ERROR = map(
    ESTIMATE.start, ("parameters", "machine", "uncertainty", "open", "A_hat", "gain", "e"))
_SIGNALS, _SIGNALS_MIN, _SIGNALS_MAX, _SETPOINT = map(
    ESTIMATE.start, ("signals", "low", "high", "setpoint"))
_SAMPLES, _PEAK_STATE, _PREDICTION_ERROR, _TRIPPED_AT, _TRACKING_ERROR_MAX = _columns(
    "run", "samples", "peak_state", "prediction_error", "tripped_at", "e_high")
_TORQUE_DEMAND, _FLUX_DEMAND, _REACTIVE_POWER_DEMAND = _columns(
    "demand", *ESTIMATE.groups["demand"])
_TORQUE, _TORQUE_MIN, _TORQUE_MAX, _TORQUE_MEAN = _columns(
    "torque", "torque", "torque_low", "torque_high", "torque_mean")
_STATE, _PEAK_CURRENT, _REACTIVE_POWER, _LATE_COMMANDS, _GAPS = _columns(
    "drive", "state", "peak_current", "reactive_power", "late_commands", "gaps")
_PHASES, _N_PHASES = ESTIMATE.start("phases"), len(ESTIMATE.groups["phases"])
# fmt: on


@kernel
def state(core: Core) -> int:
    """Return the index into `protection.STATES`."""
    return int(core.protection.states[core.protection.mode])


@kernel
def add_sample(core: Core, outputs: ControllerOutputs) -> bool:
    """Add this sample to the extremes, and tell whether a report is due."""
    x, torque = core.inputs.x, torque_of(outputs.L, core.pole_pairs, core.inputs.x)
    controlling = protection.output(core.protection) == protection.CLOSED_LOOP
    error = outputs.tracking_error if controlling else 0.0
    extremes.add(core.extremes, x, _voltages(core), torque, error)
    previous, core.report_number = core.report_number, core.clock.stamp // REPORT_PERIOD
    return core.report_number != previous


@kernel
def report(core: Core, controller: ControllerKernel, row: Vector) -> None:
    """Fill a row of `records.ESTIMATE`, and restart the extremes."""
    p, r, x, u = core.protection, core.reference, core.inputs.x, _voltages(core)
    controller.describe(core.estimate)
    _write_estimate(core.estimate, row)
    put(core.extremes.signals, N_STATES, u)  # the command may have changed since the last sample
    _write_extremes(core.extremes, row)
    extremes.restart(core.extremes)

    put(row, _SETPOINT, core.setpoint)
    row[_TORQUE_DEMAND], row[_FLUX_DEMAND] = r.torque, r.flux
    row[_REACTIVE_POWER_DEMAND] = r.reactive_power
    row[_REACTIVE_POWER] = 1.5 * (u[1] * x[0] - u[0] * x[1])  # of the stator: 3/2 Im(u1 i1*)
    row[_STATE], row[_TRIPPED_AT] = state(core), p.tripped_at if protection.tripped(p) else -1.0
    row[_SAMPLES] = core.counts.samples
    row[_LATE_COMMANDS], row[_GAPS] = core.counts.late_commands, core.counts.gaps
    put(row, _PHASES, np.full(_N_PHASES, math.nan))  # a phase drive fills these


@kernel
def _write_estimate(estimate: Estimate, row: Vector) -> None:
    put(row, _PARAMETERS, estimate.parameters[:N_PARAMETERS])
    put(row, _MACHINE, estimate.parameters[N_PARAMETERS:])
    put(row, _UNCERTAINTY, estimate.uncertainty)
    put(row, _UNIDENTIFIED, estimate.open)
    put(row, _A_HAT, estimate.A_hat)
    put(row, _GAIN, estimate.gain)
    put(row, _TRACKING_ERROR, estimate.e)
    row[_PREDICTION_ERROR] = estimate.prediction_error


@kernel
def _write_extremes(e: Extremes, row: Vector) -> None:
    put(row, _SIGNALS, e.signals)
    put(row, _SIGNALS_MIN, e.signals_min)
    put(row, _SIGNALS_MAX, e.signals_max)
    row[_PEAK_STATE], row[_PEAK_CURRENT] = e.peak_state, e.peak_current
    row[_TRACKING_ERROR_MAX] = e.tracking_error_max
    row[_TORQUE], row[_TORQUE_MIN], row[_TORQUE_MAX] = e.torque, e.torque_min, e.torque_max
    row[_TORQUE_MEAN] = e.torque_sum / e.samples if e.samples else e.torque


@kernel
def _voltages(core: Core) -> Vector:
    """Return the voltages to report: the command, or the measured voltage where there is none."""
    u = core.command.copy()
    for i in range(N_INPUTS if core.inputs.passive else core.voltages.first_driven):
        applied = core.inputs.applied[i]
        u[i] = applied if math.isfinite(applied) else core.extremes.signals[N_STATES + i]
    return u
