"""A phase drive's report: a row of `records.ESTIMATE`, with the group `phases`."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import PhaseControllerKernel
from mrarl_ros.dfim.records import ESTIMATE, PHASE_REPORT
from mrarl_ros.dfim.space_vectors import wrap
from mrarl_ros.drive import telemetry
from mrarl_ros.drive.phases import faults, sequence
from mrarl_ros.drive.phases.core import PhaseCore, voltage_limits
from mrarl_ros.drive.protection import STATES

_RUNNING, _STOPPING, _OFF, _TRIPPED = range(len(STATES))
_STATE = ESTIMATE.columns.index(("drive", "state"))
_TRIPPED_AT = ESTIMATE.columns.index(("run", "tripped_at"))
_TORQUE_DEMAND, _FLUX_DEMAND, _REACTIVE_POWER_DEMAND = (
    ESTIMATE.columns.index(("demand", name)) for name in ESTIMATE.groups["demand"]
)
# fmt: off
(
    _STAGE, _BREAKER, _MODE, _SETPOINT, _SPEED, _ACTIVE_POWER, _DC_VOLTAGE, _STATOR_LIMIT,
    _ROTOR_LIMIT, _TURNS_RATIO, _ENCODER_OFFSET, _GRID_VOLTAGE, _FREQUENCY, _FLYING_RESTARTS,
) = (ESTIMATE.columns.index(("phases", name)) for name in PHASE_REPORT)
# fmt: on


@kernel
def state(p: PhaseCore) -> int:
    """Return the index into `protection.STATES`."""
    stage = p.sequence.stage
    if stage >= sequence.OFF:
        return _OFF if stage == sequence.OFF else _TRIPPED
    return _RUNNING if stage <= sequence.RUNNING else _STOPPING


@kernel
def report(p: PhaseCore, controller: PhaseControllerKernel, row: Vector) -> None:
    """Fill a row of `records.ESTIMATE`, and restart the extremes."""
    frame, bases, dc_voltage = p.frame, p.bases, p.terminals.dc_voltage
    telemetry.report(p.core, controller, row)
    tripped = p.faults.latched != faults.NO_FAULT
    row[_STATE], row[_TRIPPED_AT] = state(p), p.faults.latched_at if tripped else -1.0
    if not p.controlling:
        row[_TORQUE_DEMAND] = row[_FLUX_DEMAND] = row[_REACTIVE_POWER_DEMAND] = 0.0

    row[_STAGE], row[_BREAKER] = p.sequence.stage, p.sequence.breaker
    row[_MODE], row[_SETPOINT] = p.setpoint.mode, p.setpoint.requested
    row[_SPEED], row[_DC_VOLTAGE] = p.encoder.speed / bases.pole_pairs, dc_voltage
    stator_voltage = frame.v1 if bases.grid else p.stator.voltage
    row[_ACTIVE_POWER] = 1.5 * (stator_voltage * frame.i1.conjugate()).real
    stator_limit, row[_ROTOR_LIMIT] = voltage_limits(p)
    row[_STATOR_LIMIT] = math.nan if bases.grid else stator_limit
    row[_TURNS_RATIO], row[_ENCODER_OFFSET] = bases.turns_ratio, wrap(frame.encoder_offset)
    row[_GRID_VOLTAGE] = abs(p.pll.positive) if bases.grid else math.nan
    row[_FREQUENCY] = (p.pll.frequency if bases.grid else frame.speed) / math.tau
    row[_FLYING_RESTARTS] = p.flying_restarts
