"""The timing monitor: whether the host holds the rate, and whether the stamps can be used.

A command that acts late adds a delay to the current loop, and so does a measurement that is
skipped. A constant delay or a constant wrong rate has its own diagnostic. What is measured here is
the varying part, in periods, which no controller can predict.
"""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.drive import thresholds


class TimingMonitor(Struct):
    """The running mean of the lateness, and the intervals that gave no slope of the current."""

    lateness: float  # periods
    last_interval: int  # periods, rounded
    unchecked: int  # intervals in a row


@kernel
def restart(monitor: TimingMonitor) -> None:
    """Discard the past, as control starts again."""
    monitor.lateness, monitor.last_interval, monitor.unchecked = 0.0, 1, 0


@kernel
def is_checkable(periods: float) -> bool:
    """Tell whether currents and voltages can be compared over an interval of this length."""
    return thresholds.SHORTEST_INTERVAL < periods < thresholds.LONGEST_INTERVAL


@kernel
def update(monitor: TimingMonitor, periods: float, command_jitter: int) -> None:
    """Take an interval's length, and by how much its command's delay differed from the usual."""
    interval = max(1, round(min(periods, 1.0 + thresholds.LATENESS_CAP)))
    skipped = interval - monitor.last_interval
    lateness = min(max(skipped, command_jitter), thresholds.LATENESS_CAP)
    monitor.lateness += (lateness - monitor.lateness) / thresholds.LATENESS_SAMPLES
    monitor.last_interval = interval
    monitor.unchecked = 0 if is_checkable(periods) else monitor.unchecked + 1


@kernel
def has_failed(monitor: TimingMonitor) -> bool:
    """Tell whether the timing is too poor to go on."""
    overloaded = monitor.lateness > thresholds.MAX_LATENESS
    return overloaded or monitor.unchecked > thresholds.MAX_UNCHECKED
