"""The kernels that c/mrarl.c calls, beside those of `drive.step`."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.drive import protection, reference, step
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.setpoint_checks import MAX_SETPOINT


@kernel
def set_reference(core: Core, by_currents: bool, setpoint: Vector) -> bool:
    """Take a setpoint that `Drive.set_reference` would take. Return False for any other."""
    for value in setpoint:
        if not abs(value) < MAX_SETPOINT:
            return False
    torque, flux, grid = setpoint[0], setpoint[1], core.reference.grid
    if grid and by_currents:
        return False
    if not (grid or by_currents) and (flux < 0.0 or abs(torque) > MAX_SETPOINT * flux):
        return False
    reference.set_setpoint(core.reference, by_currents, setpoint)
    return True


@kernel
def outputs(core: Core, voltages: Vector) -> tuple[bool, int]:
    """Fill in the command. Return `enable`, and the index of the drive's state."""
    voltages[:] = core.command
    return core.enable, step.state(core)


@kernel
def estimate(
    core: Core, controller: ControllerKernel, parameters: Vector, uncertainty: Vector
) -> None:
    """Fill in the machine's parameters and their standard deviations, by `signals.LEARNED`."""
    controller.describe(core.estimate)
    parameters[:], uncertainty[:] = core.estimate.parameters, core.estimate.uncertainty


@kernel
def diagnostic(core: Core, kind: int) -> tuple[bool, float, float]:
    """Return whether a diagnostic is active, the time at which it was raised, and its detail."""
    log = core.diagnostics
    return bool(core.clock.time <= log.active_until[kind]), log.last_raised[kind], log.detail[kind]


@kernel
def trip_for_internal_fault(core: Core) -> None:
    """End control after C has met what would be an exception in Python."""
    protection.trip(core.protection, protection.NUMERICAL_FAULT, core.clock.time)
    step.write_outputs(core)
