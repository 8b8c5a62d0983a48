"""Plant and drive in one process: the lockstep run of the nodes, without ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.control.paper import PaperController, PaperKernel
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, TRUTH, put
from mrarl_ros.dfim.signals import N_MEASUREMENTS, N_STATES
from mrarl_ros.drive import protection, step
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.drive import Drive
from mrarl_ros.sim import plant_step
from mrarl_ros.sim.plant import BLOCK, Plant
from mrarl_ros.sim.score import Samples
from mrarl_ros.sim.steppers import Stepper, stepper_for

_WIDTHS = (1, 1, 1, N_STATES, N_STATES, 1, 1, N_MEASUREMENTS)  # of the fields of `Samples`


class HasDrive(Protocol):
    """Anything that wraps a `Drive`."""

    drive: Drive


class _Reports(NamedTuple):
    times: Array
    estimates: Array
    truths: Array | None


class Rows(_Reports):
    """What controller and plant report over a stretch of a run: times, estimates and truths.

    Attributes:
        samples: In a simulation, every sample of that stretch.
    """

    samples: Samples | None = None

    def with_samples(self, samples: Samples) -> Rows:
        """Return these rows with their samples."""
        rows = Rows(*self)
        rows.samples = samples
        return rows


class Referee(Struct):
    """What a comparison adds to a run of the paper's law."""

    tell_truth: bool  # hand the controller the true A at every sample
    count_cost: bool
    cost: float  # ∫ xᵀQx + uᵀRu, with x and u taken from the setpoint and its holding voltage
    L: Matrix


class _PaperJudge(Struct):
    """Does what a `Referee` asks for, with the true A of each sample."""

    referee: Referee
    paper: PaperKernel

    @kernel
    def before_sample(self, A: Matrix) -> None:
        if self.referee.tell_truth:
            self.paper.law.identifier.A_hat = A

    @kernel
    def after_sample(self, rig: plant_step.Rig, A: Matrix) -> None:
        if self.referee.count_cost:
            setpoint, critic = self.paper.wanted, self.paper.law.critic
            x, u = rig.x - setpoint, rig.u + self.referee.L @ (A @ setpoint)
            self.referee.cost += rig.h * float(x @ (critic.Q @ x) + u @ (critic.R @ u))

    @kernel
    def wants_truth(self) -> bool:
        return True


class _NoJudge(Struct):
    """Stands in where there is no `Referee`."""

    @kernel
    def before_sample(self, A: Matrix) -> None:
        pass

    @kernel
    def after_sample(self, rig: plant_step.Rig, A: Matrix) -> None:
        pass

    @kernel
    def wants_truth(self) -> bool:
        return False


_Judge = _PaperJudge | _NoJudge


class _Block(Struct):
    """Room for what happens until the plant needs new random numbers."""

    times: Vector
    estimates: Matrix
    truths: Matrix
    reports: int
    table: Matrix  # a row for each sample
    samples: int


def simulate(
    loop: Drive | HasDrive,
    plant: Plant,
    referee: Referee | None = None,
    before_stop: Callable[[Drive, Plant], object] | None = None,
) -> Iterator[Rows]:
    """Run to the end, or until the currents diverge, and yield the reports as they come.

    `before_stop` is called when the plant's `stop_at` has come, just before the drive is stopped.
    """
    drive, referee = loop if isinstance(loop, Drive) else loop.drive, referee or Referee()
    referee.L = plant.motor.L
    judge: _Judge = _NoJudge()
    if isinstance(drive.law, PaperController) and (referee.tell_truth or referee.count_cost):
        judge = _PaperJudge(referee=referee, paper=drive.law.kernel)
        if referee.tell_truth:
            drive.law.controller.warm_start(plant.A(0.0))
    block = _Block(
        times=np.empty(BLOCK),
        estimates=np.empty((BLOCK, len(ESTIMATE))),
        truths=np.empty((BLOCK, len(TRUTH))),
        table=np.empty((BLOCK, sum(_WIDTHS))),
    )
    stop_at, tables = plant.values["stop_at"] or math.inf, []
    while True:
        block.reports = block.samples = 0
        while not _run(drive.core, drive.law.kernel, stepper_for(plant), judge, block, stop_at):
            if before_stop:
                before_stop(drive, plant)
            drive.stop()
            stop_at = math.inf
        tables.append(block.table[: block.samples].copy())
        if count := block.reports:
            reports = (part[:count].copy() for part in (block.times, block.estimates, block.truths))
            yield Rows(*reports).with_samples(_samples(np.concatenate(tables)))
            tables.clear()
        if plant.rig.finished:
            return
        plant.advance()


@kernel
def _run(
    core: Core, law: ControllerKernel, plant: Stepper, judge: _Judge, block: _Block, until: float
) -> bool:
    """Run to the end of the block. Return False if the time `until` comes first."""
    rig = plant.rig
    while rig.stamp < until * 1e9:
        if judge.wants_truth():
            judge.before_sample(plant.state_matrix())
        if rig.visible:
            step.sample(core, law, rig.stamp, rig.readings, rig.echoed)
        else:
            step.silence(core)
        if rig.visible or protection.silent(core.protection):
            plant.receive(core.command, core.enable)
        if judge.wants_truth():
            judge.after_sample(rig, plant.state_matrix())
        if rig.report_due:
            block.times[block.reports] = rig.stamp / 1e9
            step.report(core, law, block.estimates[block.reports])
            plant.report(block.truths[block.reports])
            block.reports += 1
        if _record(core, rig, block):
            return True
        plant.advance()
    return False


@kernel
def _record(core: Core, rig: plant_step.Rig, block: _Block) -> bool:
    """Add this sample to the block, and tell whether that ends it."""
    row, asked = block.table[block.samples], core.reference
    aiming = 1.0 if core.protection.mode == protection.RUNNING else math.nan
    row[0], row[1], row[2] = rig.stamp / 1e9, rig.torque, aiming * asked.torque
    at = put(row, put(row, 3, rig.x), core.setpoint)
    row[at] = rig.reactive_power
    row[at + 1] = aiming * asked.reactive_power if asked.grid else math.nan
    for i in range(N_MEASUREMENTS):
        row[at + 2 + i] = rig.readings[i] if rig.visible else math.nan
    block.samples += 1
    return rig.finished or (rig.k + 1) % len(rig.luck) == 0


def _samples(table: Array) -> Samples:
    fields = np.split(table, np.cumsum(_WIDTHS)[:-1], axis=1)
    return Samples(*(field[:, 0] if field.shape[1] == 1 else field for field in fields))
