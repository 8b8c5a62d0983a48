"""Integrate a stiff system across known corners, and yield its samples in blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.integrate import Radau

from mrarl_ros.numerics.checks import Array

BLOCK = 1000  # samples in a block, at most
BLOCK_TIME = 1.0  # s, so that sparse samples still show progress
MAX_STEP = 0.1  # s, so that a loop at rest does not step over a change in the plant
LIMIT = 1e12  # a state with a larger entry has diverged
WINDOW = 2000  # steps over which their mean length is taken
JACOBIAN_STEP, JACOBIAN_FLOOR = 1e-7, 1e-3  # a finite difference steps by STEP (|y| + FLOOR)
ABSOLUTE_TOLERANCE_RATIO = 100  # the relative tolerance over the absolute one
_ROUNDING = 1e-6  # output periods by which `duration` may exceed a whole number of them

Rates = Callable[[float, Array], Array]


class Diverged(RuntimeError):  # noqa: N818
    """A run could not go on beyond `time`, in seconds."""

    def __init__(self, time: float, reason: str) -> None:
        super().__init__(time, reason)
        self.time, self.reason = time, reason

    def __str__(self) -> str:
        return f"the run diverged at t = {self.time:.6g} s: {self.reason}"


def integrate(
    rates: Rates,
    y0: Array,
    duration: float,
    corners: Iterable[float],
    period: float,
    tolerance: float,
    min_step: float,
) -> Iterator[tuple[Array, Array]]:
    """Yield blocks (times, states) of y' = rates(t, y), every `period` from 0 and at `duration`.

    `rates` must also take a stack of states. `corners` are the rising times at which it is not
    smooth. Before `Diverged` is raised, all samples up to its time are yielded.

    An adaptive loop that diverges also oscillates ever faster, and the solver would need
    hours to reach LIMIT. So a mean step under `min_step` counts as divergence too.
    """
    last = max(1, math.ceil(duration / period - _ROUNDING))  # index of the sample at `duration`
    size = int(min(BLOCK, max(2, BLOCK_TIME / period)))
    times, states, start, done = [np.zeros(1)], [y0[None]], 0, 1
    failure = None
    try:
        for solver in _steps(rates, y0, duration, corners, tolerance, min_step):
            due = last + 1 if solver.t == duration else min(last, int(solver.t / period) + 1)
            while done < due:
                index = np.arange(done, min(due, start + size))
                times.append(np.where(index == last, duration, index * period))
                states.append(solver.dense_output()(times[-1]).T)
                done += len(index)
                if done == start + size:
                    yield np.concatenate(times), np.concatenate(states)
                    times, states, start = [], [], done
    except Diverged as error:
        failure = error
    if times:
        yield np.concatenate(times), np.concatenate(states)
    if failure:
        raise failure


def _steps(
    rates: Rates,
    y: Array,
    duration: float,
    corners: Iterable[float],
    tolerance: float,
    min_step: float,
) -> Iterator[Radau]:
    """Yield the solver after each of its steps. It is restarted at every corner."""

    def jacobian(t: float, y: Array) -> Array:
        increments = JACOBIAN_STEP * (np.abs(y) + JACOBIAN_FLOOR)
        perturbed = rates(t, np.vstack([y, y + np.diag(increments)]))
        slopes: Array = (perturbed[1:] - perturbed[0]).T / increments
        return slopes

    atol = tolerance / ABSOLUTE_TOLERANCE_RATIO
    options = {"jac": jacobian, "rtol": tolerance, "atol": atol, "max_step": MAX_STEP}
    ahead, t, count, window_start = iter(corners), 0.0, 0, 0.0
    while t < duration:
        end, solver = min(next(ahead, duration), duration), None
        while t < end:
            try:
                with np.errstate(over="raise", invalid="raise"):
                    solver = solver or Radau(rates, t, y, end, **options)
                    message = solver.step()
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                message = str(error)
            if message or solver is None:
                raise Diverged(t, f"the solver failed ({message})")
            if not np.abs(solver.y).max() < LIMIT:
                raise Diverged(t, f"the state has grown beyond {LIMIT:g}")
            t, y, count = float(solver.t), solver.y, count + 1
            yield solver
            if count % WINDOW == 0:
                if t - window_start < WINDOW * min_step:
                    raise Diverged(t, f"the loop is too fast for min_step = {min_step:g} s")
                window_start = t
