"""The timing monitor: whether the host holds the rate, and whether the stamps can be used.

A command that acts late adds a delay to the current loop, and so does a measurement that is
skipped. A constant delay or a constant wrong rate has its own diagnostic. What is measured here is
the varying part, in periods, which no controller can predict.
"""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.drive import sensor_thresholds, thresholds


class TimingMonitor(Struct):
    """The running means of the lateness, and the intervals that gave no slope of the current."""

    lateness: float  # periods
    burst_lateness: float  # the same over a shorter time
    burst_weight: float  # rises to 1 as the samples since the start fill that time
    last_interval: int  # periods, rounded
    skipped: int  # by how much it was longer than the one before
    unchecked: int  # intervals in a row


@kernel
def restart(monitor: TimingMonitor) -> None:
    """Discard the past, as control starts again."""
    monitor.lateness = monitor.burst_lateness = monitor.burst_weight = 0.0
    monitor.last_interval, monitor.unchecked = 1, 0


@kernel
def count_interval(monitor: TimingMonitor, periods: float) -> None:
    """Take the length of the interval just ended. One longer than the last has skipped periods."""
    interval = max(1, round(min(periods, 1.0 + thresholds.LATENESS_CAP)))
    monitor.skipped, monitor.last_interval = interval - monitor.last_interval, interval
    checkable = sensor_thresholds.SHORTEST_INTERVAL < periods < sensor_thresholds.LONGEST_INTERVAL
    monitor.unchecked = 0 if checkable else monitor.unchecked + 1


@kernel
def is_checkable(monitor: TimingMonitor) -> bool:
    """Tell whether currents and voltages can be compared over the interval just ended."""
    return monitor.unchecked == 0


@kernel
def count_lateness(monitor: TimingMonitor, command_jitter: int) -> None:
    """Take the periods by which this interval's command had another delay than the usual one.

    Each period after the first counts twice, as the error of a held voltage keeps adding up.
    """
    periods = max(monitor.skipped, command_jitter)
    lateness = min(max(0, 2 * periods - 1), thresholds.LATENESS_CAP)
    monitor.lateness += (lateness - monitor.lateness) / thresholds.LATENESS_SAMPLES
    monitor.burst_lateness += (lateness - monitor.burst_lateness) / thresholds.BURST_SAMPLES
    monitor.burst_weight += (1.0 - monitor.burst_weight) / thresholds.BURST_SAMPLES


@kernel
def can_destabilise(monitor: TimingMonitor) -> bool:
    """Tell whether the lateness of the last samples is enough to make the loop oscillate."""
    return monitor.burst_lateness > thresholds.OSCILLATION_LATENESS * monitor.burst_weight


@kernel
def is_severe(monitor: TimingMonitor) -> bool:
    """Tell whether so few commands arrive that a ramp-down would act as voltage steps."""
    return monitor.burst_lateness > thresholds.MAX_BURST_LATENESS


@kernel
def has_failed(monitor: TimingMonitor) -> bool:
    """Tell whether the timing is too poor to go on."""
    return (
        monitor.lateness > thresholds.MAX_LATENESS
        or is_severe(monitor)
        or monitor.unchecked > thresholds.MAX_UNCHECKED
    )
