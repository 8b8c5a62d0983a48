"""One cycle of the controller manager: when a sample is due, and the companion node's requests.

The C++ in `cpp/` calls only `update` and `handle`. Those two are not marked as kernels, because not
every controller suits every contract: `sources` translates them for each pair that does.
"""

from __future__ import annotations

import math
from typing import Protocol

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.dfim.records import REPORT_PERIOD
from mrarl_ros.drive.protection import STATES

(
    LOAD,  # a new image; this and the next are served in C++
    PATCH,  # new values for some words of the image
    START,  # begin to sample, and to control unless the drive has tripped
    STOP,  # ramp down, and then cease to sample
    BLOCK,  # block the pulses at once, and cease to sample
    RESET_TRIP,
    SET_REFERENCES,
    REPORTED,  # the state has been copied for a report, so the next report's interval begins
    INTERNAL_FAULT,  # C has met what would be an exception in Python
) = range(9)
OFF = STATES.index("off")  # from this state on, the pulses stay blocked

# s by which the drive's clock may gain on the manager's in one cycle. More means that it was set.
MAX_CLOCK_GAIN = 1.0


class ContractKernel(Protocol):
    """A drive as `update` needs it. `dq` and `phases` each have one."""

    def sample(self, controller: ControllerKernel, stamp: int, signals: Vector) -> None:
        """Run one control period."""

    def run_without_measurement(self) -> None:
        """Run one control period for which the drive has given no new measurement."""

    def set_references(self, references: Vector) -> bool:
        """Take the values of the reference interfaces. Return False if they are refused."""

    def stop(self) -> None:
        """Begin a ramp-down."""

    def block(self) -> None:
        """Block the pulses."""

    def trip_for_internal_fault(self) -> None:
        """Block the pulses, and latch a numerical fault."""

    def reset(self, controller: ControllerKernel) -> None:
        """Clear any trip, and start again."""

    def restart_report(self) -> None:
        """Begin the interval of the next report."""

    def outputs(self, commands: Vector) -> tuple[int, bool]:
        """Fill in the commands. Return the index of the state, and whether a fault is latched."""


class Cycle(Struct):
    """The sampling instants, and whether the drive is being sampled."""

    period: int  # ns
    has_time: bool  # the last of the signals is the drive's own clock, in s
    stamp: int  # ns, of the last sample; at first, the wall-clock time of the load
    due: int  # the stamp at which the next sample is expected
    manager_time: int  # ns, at the last sample; -1 before the first
    drive_time: float  # s, at the last sample
    missed: int  # periods since the last sample that have been run without a measurement
    signals: Vector  # of the last sample

    active: bool  # from START until a stop has ended
    stopping: bool
    sampled: bool  # in this cycle
    report_due: bool  # in this cycle
    references_refused: bool  # the last that a chained controller gave


def update(
    cycle: Cycle,
    drive: ContractKernel,
    controller: ControllerKernel,
    now: int,
    signals: Vector,
    references: Vector,
    commands: Vector,
) -> None:
    """Run one cycle of the manager, whose clock reads `now` in ns. NaN is no reference."""
    before = cycle.stamp
    cycle.sampled = _advance_clock(cycle, now, signals[-1])
    if cycle.sampled:
        cycle.signals = signals
    if _any_given(references):
        cycle.references_refused = not drive.set_references(references)
    if cycle.active and cycle.sampled:
        drive.sample(controller, cycle.stamp, signals[:-1])
    elif cycle.active and now - cycle.manager_time > (cycle.missed + 2) * cycle.period:
        cycle.missed += 1
        drive.run_without_measurement()
    cycle.report_due = cycle.active and cycle.stamp // REPORT_PERIOD != before // REPORT_PERIOD
    _write_outputs(cycle, drive, commands)


def handle(
    cycle: Cycle,
    drive: ContractKernel,
    controller: ControllerKernel,
    request: int,
    references: Vector,
    commands: Vector,
) -> bool:
    """Serve a request between two samples. Return False if it is refused."""
    accepted = True
    _, tripped = drive.outputs(commands)
    if request == START:
        accepted = not cycle.stopping
        if not cycle.active:
            cycle.active = True
            if not tripped:
                drive.reset(controller)
    elif request == STOP:
        cycle.stopping = True
        drive.stop()
    elif request == BLOCK:
        cycle.active = cycle.stopping = False
        drive.block()
    elif request == RESET_TRIP and tripped:
        drive.reset(controller)
        if cycle.stopping or not cycle.active:
            drive.block()
    elif request == SET_REFERENCES:
        accepted = drive.set_references(references)
    elif request == REPORTED:
        drive.restart_report()
    elif request == INTERNAL_FAULT:
        drive.trip_for_internal_fault()
    _write_outputs(cycle, drive, commands)
    return accepted


@kernel
def _advance_clock(cycle: Cycle, now: int, drive_time: float) -> bool:
    """Take the stamp of a new sample. Return False if this cycle has none.

    After a stall a manager may run a burst of very short cycles. Only one in each period counts.
    """
    elapsed = now - cycle.manager_time
    if cycle.has_time and not math.isfinite(drive_time):
        return False
    if cycle.manager_time < 0 or elapsed < 0:
        elapsed = cycle.period
    elif cycle.has_time and 0.0 <= drive_time - cycle.drive_time < elapsed / 1e9 + MAX_CLOCK_GAIN:
        elapsed = round(1e9 * (drive_time - cycle.drive_time))
    stamp, half = cycle.stamp + elapsed, cycle.period // 2
    if stamp < cycle.due - half or elapsed <= half:
        return False
    cycle.due = (stamp if stamp > cycle.due + half else cycle.due) + cycle.period
    cycle.stamp, cycle.manager_time, cycle.drive_time, cycle.missed = stamp, now, drive_time, 0
    return True


@kernel
def _write_outputs(cycle: Cycle, drive: ContractKernel, commands: Vector) -> None:
    state, _ = drive.outputs(commands)
    if cycle.stopping and state >= OFF:
        cycle.active = cycle.stopping = False


@kernel
def _any_given(references: Vector) -> bool:
    for value in references:  # noqa: SIM110 (a kernel has no generators)
        if not math.isnan(value):
            return True
    return False
