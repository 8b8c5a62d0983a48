"""The closed loop of a `PhaseDrive` and the plant at its terminals, in one process.

The controller runs in the hardware's cycle, as a ros2_control plugin or as firmware does. So in a
stall it does not run at all, and only the plant's watchdog acts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import cast

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.control.interface import PhaseControllerKernel
from mrarl_ros.dfim.phase_signals import N_PHASE_MEASUREMENTS, SPEED_MODE
from mrarl_ros.dfim.records import put
from mrarl_ros.drive.phases import step as drive_step
from mrarl_ros.drive.phases.core import PhaseCore
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.drive.phases.sequence import RUNNING
from mrarl_ros.sim.blocks import Buffers, Rows, ends_block, run_in_blocks
from mrarl_ros.sim.phases import report, step
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.phases.rig import TERMINAL_SAMPLE, PhaseRig


def simulate_phases(
    drive: PhaseDrive,
    plant: PhasePlant,
    before_stop: Callable[[PhaseDrive, PhasePlant], object] | None = None,
) -> Iterator[Rows]:
    """Run to the end, or until the currents diverge, and yield the reports block by block.

    `before_stop` is called at the plant's `stop_at`, just before the drive is stopped.
    """
    controller = cast(PhaseControllerKernel, drive.law.kernel)
    buffers = Buffers(N_PHASE_MEASUREMENTS, len(TERMINAL_SAMPLE))

    def run(until: float) -> bool:
        return _run(drive.phases, controller, plant.bench, buffers, until)

    def stop() -> None:
        if before_stop:
            before_stop(drive, plant)
        drive.stop()

    return run_in_blocks(plant, buffers, run, stop)


@kernel
def _run(
    drive: PhaseCore,
    controller: PhaseControllerKernel,
    bench: PhaseRig,
    buffers: Buffers,
    until: float,
) -> bool:
    """Run the rest of the block. Return False if time `until` comes first."""
    rig = bench.rig
    while rig.stamp < until * 1e9:
        if rig.visible:
            _run_controller(drive, controller, bench)
        if rig.report_due:
            buffers.report_times[buffers.report_count] = rig.stamp / 1e9
            drive_step.report(drive, controller, buffers.estimates[buffers.report_count])
            report.report(bench, buffers.truths[buffers.report_count])
            buffers.report_count += 1
        _record_sample(drive, bench, buffers)
        if ends_block(rig):
            return True
        step.advance(bench)
    return False


@kernel
def _run_controller(drive: PhaseCore, controller: PhaseControllerKernel, bench: PhaseRig) -> None:
    """Run one cycle. After a stall, a burst of further cycles follows within half a period."""
    rig, burst = bench.rig, bench.faults.burst
    resumes = burst > 0 and step.is_stalled(bench, rig.commanded_at / 1e9 + rig.h)
    for n in range(1 + burst * resumes):
        delay = round(0.5e9 * rig.h * n / (burst + 1))
        drive_step.sample(drive, controller, rig.stamp + delay, bench.readings)
    step.receive(bench, rig.k, drive.command)
    frame = drive.frame
    report.follow_controller(bench, frame.stator_angle, frame.speed, drive.bases.turns_ratio)
    report.note_rotor_angle(bench, frame.stator_angle - frame.rotor_angle)


@kernel
def _record_sample(drive: PhaseCore, bench: PhaseRig, buffers: Buffers) -> None:
    n, rig, setpoint = buffers.sample_count, bench.rig, drive.setpoint
    running = drive.sequence.stage == RUNNING
    buffers.times[n], buffers.torque[n] = rig.stamp / 1e9, rig.torque
    buffers.torque_setpoint[n] = setpoint.torque if running else math.nan
    put(buffers.currents[n], 0, rig.x)
    put(buffers.setpoint[n], 0, drive.core.setpoint)
    buffers.reactive_power[n] = rig.reactive_power
    on_grid = running and rig.windings.on_grid
    buffers.reactive_setpoint[n] = setpoint.ramp * setpoint.second if on_grid else math.nan
    for i in range(N_PHASE_MEASUREMENTS):
        buffers.readings[n, i] = bench.readings[i] if rig.visible else math.nan

    row = buffers.terminals[n]
    at = put(row, put(row, 0, bench.truth), drive.command)
    by_speed = running and setpoint.mode == SPEED_MODE
    row[at], row[at + 1] = drive.sequence.stage, setpoint.requested if by_speed else math.nan
    buffers.sample_count += 1
