"""Run a drive over many recorded measurements in one call."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.control.interface import ControllerKernel, PhaseControllerKernel
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.drive import step
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.phases import step as phase_step
from mrarl_ros.drive.phases.core import PhaseCore
from mrarl_ros.drive.step import Stamps

_HALF = 2**32  # each stamp is passed to the kernel in two halves, as a float holds only 53 bits


def feed(
    core: Core, controller: ControllerKernel, stamps: Stamps, signals: Matrix, echoed: bool
) -> tuple[Stamps, Matrix]:
    """Take a row of signals for each stamp. Return the stamps and rows of the reports due."""
    return _feed(functools.partial(_until_report, core, controller, echoed), stamps, signals)


def feed_phases(
    p: PhaseCore, controller: PhaseControllerKernel, stamps: Stamps, signals: Matrix
) -> tuple[Stamps, Matrix]:
    """`feed`, for a phase drive."""
    return _feed(functools.partial(_until_phase_report, p, controller), stamps, signals)


def _feed(
    until_report: Callable[[Matrix, Matrix, int, Vector], tuple[int, bool]],
    stamps: Stamps,
    signals: Matrix,
) -> tuple[Stamps, Matrix]:
    if len(stamps) != len(signals):
        raise ValueError(f"there are {len(stamps)} stamps for {len(signals)} rows of signals")
    halves = np.column_stack(np.divmod(stamps.astype(np.int64), _HALF)).astype(float)
    due, rows, done = [], [], 0
    signals = np.require(signals, float, ["C", "A", "W"])
    while done < len(stamps):
        row = np.empty(len(ESTIMATE))
        done, reported = until_report(halves, signals, done, row)
        if reported:
            due.append(done - 1)
            rows.append(row)
    return stamps[due].astype(np.int64), np.reshape(rows, (-1, len(ESTIMATE)))


@kernel
def _until_report(
    core: Core,
    controller: ControllerKernel,
    echoed: bool,
    halves: Matrix,
    signals: Matrix,
    first: int,
    row: Vector,
) -> tuple[int, bool]:
    """Take samples from `first` on. Return the index of the next, and whether `row` is filled."""
    for k in range(first, len(signals)):
        if step.sample(core, controller, _stamp(halves[k]), signals[k], echoed) == step.REPORT_DUE:
            step.report(core, controller, row)
            return k + 1, True
    return len(signals), False


@kernel
def _until_phase_report(
    p: PhaseCore,
    controller: PhaseControllerKernel,
    halves: Matrix,
    signals: Matrix,
    first: int,
    row: Vector,
) -> tuple[int, bool]:
    for k in range(first, len(signals)):
        if phase_step.sample(p, controller, _stamp(halves[k]), signals[k]) == step.REPORT_DUE:
            phase_step.report(p, controller, row)
            return k + 1, True
    return len(signals), False


@kernel
def _stamp(halves: Vector) -> int:
    return int(halves[0]) * _HALF + int(halves[1])
