"""What a drive reports of itself, 50 times a second: a row of `records.ESTIMATE`."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel, ControllerOutputs
from mrarl_ros.dfim.records import ESTIMATE, put
from mrarl_ros.dfim.setpoints import torque_of
from mrarl_ros.dfim.signals import DEMANDS, N_INPUTS, N_STATES
from mrarl_ros.drive import protection, rows
from mrarl_ros.drive.core import Core


def _column(group: str, name: str) -> int:
    return ESTIMATE.start(group) + ESTIMATE.groups[group].index(name)


_SAMPLES, _TRIPPED_AT = _column("run", "samples"), _column("run", "tripped_at")
_TORQUE, _FLUX, _REACTIVE_POWER = (_column("demand", name) for name in DEMANDS)
_STATE, _STATOR_REACTIVE_POWER, _LATE_COMMANDS, _GAPS = (
    _column("drive", name) for name in ("state", "reactive_power", "late_commands", "gaps")
)


@kernel
def state(core: Core) -> int:
    """Return the index into `protection.STATES`."""
    return int(core.protection.states[core.protection.mode])


@kernel
def track(core: Core, model: ControllerOutputs) -> bool:
    """Add this sample to the extremes, and tell whether a report is due."""
    x, torque = core.sample.x, torque_of(model.L, core.pole_pairs, core.sample.x)
    controlling = protection.output(core.protection) == protection.CLOSED_LOOP
    error = model.tracking_error if controlling else 0.0
    return rows.track(core.tracker, core.clock.stamp, x, _voltages(core), torque, error)


@kernel
def report(core: Core, law: ControllerKernel, row: Vector) -> None:
    """Fill a row of `records.ESTIMATE`, and start the next row's extremes."""
    p, r, x, u = core.protection, core.reference, core.sample.x, _voltages(core)
    law.describe(core.estimate)
    rows.put_estimate(core.estimate, row)
    rows.put_signals(core.tracker, row, u)
    put(row, rows.SETPOINT, core.setpoint)
    row[_SAMPLES] = core.counts.samples
    row[_TRIPPED_AT] = p.tripped_at if protection.tripped(p) else -1.0
    row[_TORQUE], row[_FLUX], row[_REACTIVE_POWER] = r.torque, r.flux, r.reactive_power
    row[_STATE], row[_STATOR_REACTIVE_POWER] = state(core), 1.5 * (u[1] * x[0] - u[0] * x[1])
    row[_LATE_COMMANDS], row[_GAPS] = core.counts.late_commands, core.counts.gaps


@kernel
def _voltages(core: Core) -> Vector:
    """Return the voltages to report: our command, or the measured voltage where it is not ours."""
    u = core.command.copy()
    for i in range(N_INPUTS if core.sample.passive else core.voltages.first_driven):
        applied = core.sample.applied[i]
        u[i] = applied if math.isfinite(applied) else core.tracker.last[N_STATES + i]
    return u
