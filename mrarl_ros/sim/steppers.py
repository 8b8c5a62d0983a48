"""A `Plant` as the simulation's loop steps it: in C where all of its sample is kernels."""

from __future__ import annotations

from typing import Protocol

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.sim import plant_step, rough_step, rough_truth
from mrarl_ros.sim.plant import Plant


class Stepper(Protocol):
    """What the loop asks of a plant. It draws no random numbers, so it lasts for one block."""

    rig: plant_step.Rig

    def receive(self, u: Vector, enable: bool) -> None:
        """Take the command that answers the present sample."""

    def advance(self) -> None:
        """Step to the next sample."""

    def report(self, row: Vector) -> None:
        """Fill a row of `records.TRUTH`."""

    def state_matrix(self) -> Matrix:
        """Return the true A of the present sample."""


def stepper_for(plant: Plant) -> Stepper:
    """Return the fastest stepper that simulates all of this plant."""
    if not plant.rough:
        return IdealStepper(rig=plant.rig)
    if plant.rough.needs_python:
        return PythonStepper(plant)
    return RoughStepper(rig=plant.rig, bench=plant.rough.bench)


class IdealStepper(Struct):
    """The ideal plant."""

    rig: plant_step.Rig

    @kernel
    def receive(self, u: Vector, enable: bool) -> None:
        plant_step.receive(self.rig, self.rig.k, u)

    @kernel
    def advance(self) -> None:
        plant_step.advance(self.rig)

    @kernel
    def report(self, row: Vector) -> None:
        plant_step.report(self.rig, row)

    @kernel
    def state_matrix(self) -> Matrix:
        return plant_step.state_matrix(self.rig, self.rig.stamp / 1e9)


class RoughStepper(Struct):
    """The rough plant, with no failed sensor and no stall."""

    rig: plant_step.Rig
    bench: rough_step.Bench

    @kernel
    def receive(self, u: Vector, enable: bool) -> None:
        plant_step.command(self.rig, self.rig.k, u, float(enable or not self.bench.obeys_enable))

    @kernel
    def advance(self) -> None:
        rough_step.advance(self.bench)

    @kernel
    def report(self, row: Vector) -> None:
        rough_truth.report(self.bench, row)

    @kernel
    def state_matrix(self) -> Matrix:
        return rough_truth.matrices(self.bench, self.rig.stamp / 1e9)[0]


class PythonStepper:
    """Any plant. With this one the loop runs as Python."""

    def __init__(self, plant: Plant) -> None:
        self.rig, self._plant = plant.rig, plant

    def receive(self, u: Vector, enable: bool) -> None:
        self._plant.receive(self.rig.stamp, u, enable, self._plant.heartbeat)

    def advance(self) -> None:
        self._plant.advance()

    def report(self, row: Vector) -> None:
        row[:] = self._plant.report()

    def state_matrix(self) -> Matrix:
        return self._plant.A(self.rig.stamp / 1e9)
