"""A simulation's results come in blocks of samples, which C fills between two returns to Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.plant import BLOCK, Plant
from mrarl_ros.sim.rig import Rig
from mrarl_ros.sim.score import Samples


class _Reports(NamedTuple):
    times: Array
    estimates: Array
    truths: Array | None


class Rows(_Reports):
    """The reports over part of a run: times, and rows of `records.ESTIMATE` and `TRUTH`.

    Attributes:
        samples: In a simulation, every sample of that part.
    """

    samples: Samples | None = None

    def with_samples(self, samples: Samples) -> Rows:
        """Return these rows with their samples."""
        rows = Rows(*self)
        rows.samples = samples
        return rows


class Buffers(Struct):
    """The results of one block of samples, up to the plant's next draw of random numbers."""

    report_count: int
    report_times: Vector
    estimates: Matrix
    truths: Matrix

    sample_count: int  # the fields below are those of `Samples`
    times: Vector
    torque: Vector
    torque_setpoint: Vector
    currents: Matrix
    setpoint: Matrix
    reactive_power: Vector
    reactive_setpoint: Vector
    readings: Matrix
    terminals: Matrix

    def __init__(self, readings: int, terminals: int = 0) -> None:
        """Allocate a block, with this many columns of readings and of `Samples.terminals`."""
        widths = {"estimates": len(ESTIMATE), "truths": len(TRUTH), "readings": readings}
        widths |= {"currents": N_STATES, "setpoint": N_STATES, "terminals": terminals}
        vectors = {name: np.empty(BLOCK) for name, field in self.fields.items() if field.ndim == 1}
        super().__init__(**vectors, **{name: np.empty((BLOCK, n)) for name, n in widths.items()})

    def samples(self) -> Samples:
        """Return a copy of the samples."""
        columns = (getattr(self, name)[: self.sample_count] for name in Samples._fields)
        fields: list[Any] = [column.copy() if column.size else None for column in columns]
        return Samples(*fields)


@kernel
def ends_block(rig: Rig) -> bool:
    """Return whether the present sample is the last of a block."""
    return rig.finished or (rig.k + 1) % BLOCK == 0


def run_in_blocks(
    plant: Plant | PhasePlant,
    buffers: Buffers,
    run: Callable[[float], bool],
    stop: Callable[[], object],
) -> Iterator[Rows]:
    """Run to the end, and yield the reports block by block.

    `run(until)` runs one or more samples into the buffers, and returns False if it reaches the time
    `until` first. That is the plant's `stop_at`, at which `stop` is called.
    """
    stop_at, unreported = plant.values["stop_at"] or math.inf, []
    while True:
        if not run(stop_at):
            stop()
            stop_at = math.inf
            continue
        if ends_block(plant.rig):
            unreported.append(buffers.samples())
            if count := buffers.report_count:
                reports = (buffers.report_times, buffers.estimates, buffers.truths)
                rows = Rows(*(column[:count].copy() for column in reports))
                yield rows.with_samples(Samples.joined(unreported))
                unreported.clear()
            buffers.report_count = buffers.sample_count = 0
        if plant.rig.finished:
            return
        plant.advance()
