"""The usable rows of a log, at an even rate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.analysis.logs.resampling import has_variable_step, resampled
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import DC_VOLTAGE, FAULT
from mrarl_ros.io import terminals
from mrarl_ros.io.columns.log import ColumnLog
from mrarl_ros.io.log import Block, DriveLog, Progress

PERIOD = 2e-4  # s, of a log that is resampled
MAX_VALUE = 1e15  # of any signal; scopes write 9.9e37 for an overload
MIN_PERIOD = 0.9e-4  # s; a faster log is resampled
# s; a longer step of a solver is a gap. Signals in dq may rest, and those of phases never do.
MAX_DQ_STEP, MAX_PHASE_STEP = 0.05, 0.002


class EvenRows:
    """Reads a log any number of times, without the rows that teach nothing.

    Those are the rows that repeat a time, and those in which the log itself says that the pulses
    are blocked or that the stator's contactor is open.

    Attributes:
        signals: The columns of a block: those of the log that hold values, less the flags.
        period: Between the rows, in s. It is None if the log's time does not advance.
        count: An estimate of the number of rows.
        variable_step: Whether the log comes from a solver with a variable step.
        repeats_times: Whether its first rows repeat a time, as a solver does at an event.
        is_resampled: Whether a row's voltage has become the mean over the interval before it.
    """

    def __init__(self, log: DriveLog, delay_steps: int) -> None:
        self._log, self._delay_steps = log, delay_steps
        head, self.period, self.count = next(log.blocks(delay_steps)), log.period(), log.count
        self.signals = log.signals
        if log.has_phases:
            has_values = np.isfinite(head.signals).sum(axis=0)
            self.signals = _needed(
                [n for n, has in zip(log.signals, has_values, strict=True) if has]
            )
        self.variable_step = self.repeats_times = self.is_resampled = False
        if self.period and not self.check_step(head.stamps) and self.period < MIN_PERIOD:
            self._resample(self.period * round(PERIOD / self.period), head.stamps)
        if self.period and isinstance(log, ColumnLog):
            self.repeats_times = not np.diff(head.stamps).all()

    def check_step(self, stamps: NDArray[np.int64]) -> bool:
        """Resample from now on if these rows show a variable step, and return whether they do."""
        if self.is_resampled or not isinstance(self._log, ColumnLog):
            return False
        if has_variable_step(stamps):
            self.variable_step = True
            self._resample(PERIOD, stamps)
        return self.variable_step

    def blocks(self, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the rows, and call `progress` with the number of the log's rows read so far."""
        log = self._log
        columns = [log.signals.index(name) for name in self.signals]
        blocks = (
            Block(block.stamps, _numbers(block.signals[:, columns])).part(self._is_running(block))
            for block in log.blocks(self._delay_steps, progress)
        )
        if not (self.is_resampled and self.period):
            return _without_repeats(blocks)
        complete = (block.finite() for block in blocks)
        max_step = MAX_PHASE_STEP if log.has_phases else MAX_DQ_STEP
        return resampled(complete, self.signals, self.period, max_step)

    def _resample(self, period: float, stamps: NDArray[np.int64]) -> None:
        duration = np.ptp(stamps) / 1e9 / len(stamps) * self._log.count
        self.is_resampled, self.period, self.count = True, period, round(duration / period)

    def _is_running(self, block: Block) -> NDArray[np.bool_]:
        running = np.ones(len(block.stamps), bool)
        on_inverter = terminals.source("u1", self.signals) == "d_s"  # which has no contactor
        for name, column in zip(self._log.signals, block.signals.T, strict=True):
            if name in terminals.FLAGS and not (on_inverter and name.startswith("breaker")):
                running &= ~(np.abs(column) > 0) if name == FAULT else column != 0
        return running


def _numbers(values: Array) -> Array:
    """Return NaN for what is infinite or absurd, such as a scope's mark of an overload."""
    return np.where(np.abs(values) < MAX_VALUE, values, np.nan)


def _needed(available: list[str]) -> tuple[str, ...]:
    """Return the signals of a phase log that give its space vectors and its angle."""
    groups = [terminals.source(vector, available) or "" for vector in terminals.SOURCES]
    unused = {*terminals.members(*terminals.PARTS), *terminals.FLAGS}
    unused -= {
        name for group in filter(None, groups) for name in terminals.weights(group, available)
    }
    unused |= set() if any(map(terminals.is_duty, groups)) else {DC_VOLTAGE}
    return tuple(name for name in available if name not in unused)


def _without_repeats(blocks: Iterator[Block]) -> Iterator[Block]:
    """Keep the first row of each time. At an event, that has the voltage which acted until then."""
    latest = -1
    for block in blocks:
        if len(block.stamps):
            yield block.part(np.diff(block.stamps, prepend=latest) != 0)
            latest = block.stamps[-1]
