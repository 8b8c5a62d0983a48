"""The kernels that the C of a phase drive calls, beside those of `drive.phases.step`."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.drive.phases import faults, step
from mrarl_ros.drive.phases.core import PhaseCore, trip


@kernel
def trip_for_internal_fault(p: PhaseCore) -> None:
    """End control after C has met what would be an exception in Python."""
    trip(p, faults.NUMERICAL, 0.0)
    step.block(p)
