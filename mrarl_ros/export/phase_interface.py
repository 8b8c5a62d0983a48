"""The kernels that c/mrarl.c calls for a phase drive, beside those of `drive.phases.step`."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import PhaseControllerKernel
from mrarl_ros.dfim.phase_signals import AT_BREAKER, AT_D_R, AT_D_S, AT_ENABLE, N_PHASES
from mrarl_ros.drive.diagnostics import KINDS
from mrarl_ros.drive.phases import faults, step
from mrarl_ros.drive.phases.core import PhaseCore, trip
from mrarl_ros.drive.step import generate_stamp
from mrarl_ros.export import interface

# The diagnostics are numbered: those of the dq parts, then `faults.FAULTS`, and last the trip.
FIRST_FAULT = len(KINDS)
TRIP = FIRST_FAULT + len(faults.FAULTS)


@kernel
def sample_after(
    p: PhaseCore, controller: PhaseControllerKernel, elapsed: float, signals: Vector
) -> int:
    """`step.sample`, this many seconds after the last measurement. NaN counts the periods."""
    return step.sample(p, controller, generate_stamp(p.core, elapsed), signals)


@kernel
def skip_period(p: PhaseCore) -> None:
    """`step.run_without_measurement`, counted for the next `sample_after`."""
    p.core.clock.skipped_periods += 1
    step.run_without_measurement(p)


@kernel
def outputs(p: PhaseCore, duty_s: Vector, duty_r: Vector) -> tuple[bool, bool, int, int]:
    """Fill in the duty ratios. Return `enable`, `breaker`, and the indices of state and stage."""
    duty_s[:] = p.command[AT_D_S : AT_D_S + N_PHASES]
    duty_r[:] = p.command[AT_D_R : AT_D_R + N_PHASES]
    return bool(p.command[AT_ENABLE]), bool(p.command[AT_BREAKER]), step.state(p), p.sequence.stage


@kernel
def estimate(
    p: PhaseCore, controller: PhaseControllerKernel, parameters: Vector, uncertainty: Vector
) -> None:
    """See `interface.estimate`."""
    interface.estimate(p.core, controller, parameters, uncertainty)


@kernel
def diagnostic(p: PhaseCore, number: int) -> tuple[bool, float, float]:
    """See `interface.diagnostic`. The detail of a trip is the index of its fault."""
    log, fault = p.faults, number - FIRST_FAULT
    if number < FIRST_FAULT:
        return interface.diagnostic(p.core, number)
    if number == TRIP:
        return log.latched != faults.NO_FAULT, log.latched_at, float(log.latched)
    active = bool(p.core.clock.time <= log.active_until[fault]) or fault == log.latched
    return active, log.last_raised[fault], log.detail[fault]


@kernel
def trip_for_internal_fault(p: PhaseCore) -> None:
    """End control after C has met what would be an exception in Python."""
    trip(p, faults.NUMERICAL, 0.0)
    step.block(p)
