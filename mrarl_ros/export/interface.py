"""The kernels that c/mrarl.c calls, beside those of `drive.step`."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.drive import protection, reference, step
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.requests import LARGEST


@kernel
def set_reference(core: Core, by_currents: bool, asked: Vector) -> bool:
    """Take a setpoint that `Drive.set_reference` would take. Return False for any other."""
    for value in asked:
        if not abs(value) < LARGEST:
            return False
    torque, flux, grid = asked[0], asked[1], core.reference.grid
    if grid and by_currents:
        return False
    if not (grid or by_currents) and (flux < 0.0 or abs(torque) > LARGEST * flux):
        return False
    reference.request(core.reference, by_currents, asked)
    return True


@kernel
def outputs(core: Core, voltages: Vector) -> tuple[bool, int]:
    """Fill in the command. Return `enable`, and the index of the drive's state."""
    voltages[:] = core.command
    return core.enable, step.state(core)


@kernel
def estimate(core: Core, law: ControllerKernel, parameters: Vector, uncertainty: Vector) -> None:
    """Fill in the machine's parameters and their standard deviations, by `signals.LEARNED`."""
    law.describe(core.estimate)
    parameters[:], uncertainty[:] = core.estimate.parameters, core.estimate.uncertainty


@kernel
def diagnostic(core: Core, kind: int) -> tuple[bool, float, float]:
    """Return whether a diagnostic holds now, the time at which it began, and its detail."""
    log = core.log
    holds = not math.isnan(log.first[kind]) and core.clock.time <= log.until[kind]
    return holds, log.began[kind], log.detail[kind]


@kernel
def trip_for_internal_fault(core: Core) -> None:
    """End control after C has met what would be an exception in Python."""
    protection.trip(core.protection, protection.NUMERICAL_FAULT, core.clock.time)
    step.write_outputs(core)
