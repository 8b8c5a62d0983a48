"""The closed loop of plant and drive in one process. It equals a lockstep run of the nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Protocol

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.control.paper import PaperController, PaperKernel
from mrarl_ros.dfim.records import put
from mrarl_ros.dfim.signals import N_MEASUREMENTS
from mrarl_ros.drive import protection, step
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.drive import Drive
from mrarl_ros.sim import plant_step
from mrarl_ros.sim.blocks import Buffers, Rows, ends_block, run_in_blocks
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.rig import Rig

__all__ = ["HasDrive", "Referee", "Rows", "simulate"]


class HasDrive(Protocol):
    """Anything that wraps a `Drive`."""

    drive: Drive


class Referee(Struct):
    """The options and the result of a cost comparison. Only the paper's controller has one."""

    tell_truth: bool  # replace the estimate by the true A at every sample
    count_cost: bool  # integrate `cost`
    cost: float  # ∫ xᵀQx + uᵀRu dt, with x and u relative to their steady state at the setpoint
    L: Matrix  # the true inductance matrix


class _CostComparison(Struct):
    """Carries out the options of a `Referee` at each sample."""

    referee: Referee
    paper: PaperKernel

    @kernel
    def before_sample(self, rig: Rig) -> None:
        if self.referee.tell_truth:
            self.paper.law.identifier.A_hat = plant_step.state_matrix(rig, rig.stamp / 1e9)

    @kernel
    def after_sample(self, rig: Rig) -> None:
        if self.referee.count_cost:
            setpoint, critic = self.paper.current_reference, self.paper.law.critic
            A = plant_step.state_matrix(rig, rig.stamp / 1e9)
            x, u = rig.x - setpoint, rig.u + self.referee.L @ (A @ setpoint)
            self.referee.cost += rig.h * float(x @ (critic.Q @ x) + u @ (critic.R @ u))


class _NoComparison(Struct):
    """Takes the place of `_CostComparison` in an ordinary run, since kernels have no None."""

    @kernel
    def before_sample(self, rig: Rig) -> None:
        pass

    @kernel
    def after_sample(self, rig: Rig) -> None:
        pass


def simulate(
    loop: Drive | HasDrive,
    plant: Plant,
    referee: Referee | None = None,
    before_stop: Callable[[Drive, Plant], object] | None = None,
) -> Iterator[Rows]:
    """Run to the end, or until the currents diverge, and yield the reports block by block.

    `before_stop` is called at the plant's `stop_at`, just before the drive is stopped.
    """
    drive, referee = loop if isinstance(loop, Drive) else loop.drive, referee or Referee()
    referee.L = plant.motor.L
    comparison: _CostComparison | _NoComparison = _NoComparison()
    if isinstance(drive.law, PaperController) and (referee.tell_truth or referee.count_cost):
        comparison = _CostComparison(referee=referee, paper=drive.law.kernel)
        if referee.tell_truth:
            drive.law.controller.warm_start(plant.A(0.0))
    buffers = Buffers(N_MEASUREMENTS)
    single = plant.sensor_faults.configured  # only `Plant.advance` applies those faults

    def run(until: float) -> bool:
        return _run(drive.core, drive.law.kernel, plant.rig, comparison, buffers, until, single)

    def stop() -> None:
        if before_stop:
            before_stop(drive, plant)
        drive.stop()

    yield from run_in_blocks(plant, buffers, run, stop)


@kernel
def _run(
    core: Core,
    controller: ControllerKernel,
    rig: Rig,
    comparison: _CostComparison | _NoComparison,
    buffers: Buffers,
    until: float,
    single: bool,
) -> bool:
    """Run the rest of the block, or a single sample. Return False if time `until` comes first."""
    while rig.stamp < until * 1e9:
        comparison.before_sample(rig)
        if rig.visible:
            step.sample(core, controller, rig.stamp, rig.readings, rig.echoed)
        else:
            step.run_without_measurement(core)
        if rig.visible or protection.measurements_missing(core.protection):
            plant_step.receive(rig, rig.k, core.command, core.enable)
        comparison.after_sample(rig)
        if rig.report_due:
            buffers.report_times[buffers.report_count] = rig.stamp / 1e9
            step.report(core, controller, buffers.estimates[buffers.report_count])
            plant_step.report(rig, buffers.truths[buffers.report_count])
            buffers.report_count += 1
        _record_sample(core, rig, buffers)
        if single or ends_block(rig):
            return True
        plant_step.advance(rig)
    return False


@kernel
def _record_sample(core: Core, rig: Rig, buffers: Buffers) -> None:
    n, reference = buffers.sample_count, core.reference
    running = core.protection.mode == protection.RUNNING
    buffers.times[n], buffers.torque[n] = rig.stamp / 1e9, rig.torque
    buffers.torque_setpoint[n] = reference.torque if running else math.nan
    put(buffers.currents[n], 0, rig.x)
    put(buffers.setpoint[n], 0, core.setpoint)
    buffers.reactive_power[n] = rig.reactive_power
    requested = running and reference.grid
    buffers.reactive_setpoint[n] = reference.reactive_power if requested else math.nan
    for i in range(N_MEASUREMENTS):
        buffers.readings[n, i] = rig.readings[i] if rig.visible else math.nan
    buffers.sample_count += 1
