"""The latest commands, and the converter's delay, found by matching the applied voltage to them.

A delay of d samples means that the interval just ended had the command from d samples before the
newest.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.signals import N_INPUTS
from mrarl_ros.numerics import command_queue

# Samples beyond delay_steps over which the applied command is searched for.
MAX_EXTRA_DELAY = 4
# Gain per sample of the histogram of delays, so that it covers about 100 samples.
HISTOGRAM_GAIN = 0.01
# Squared distance to the nearest command over that to the farthest. Above it, the commands are too
# alike for the applied voltage to show the delay.
MAX_DISTANCE_RATIO = 0.1
# Shares of the histogram above which a delay is shown in the figures, and is compared with
# delay_steps. The second is a clear majority, so that jitter raises no diagnostic.
DISPLAYED_SHARE, MAJORITY_SHARE = 0.3, 0.6

UNKNOWN = -1  # in place of a delay


class CommandHistory(Struct):
    """The queue of commands, and a running histogram of the delays that were measured."""

    delay_steps: int  # as configured
    queue: Matrix
    histogram: Vector  # the share of recent samples with each delay

    def __init__(self, delay_steps: int) -> None:
        """Start with commands of zero volts."""
        self.delay_steps = delay_steps
        self.queue = np.zeros((delay_steps + 1 + MAX_EXTRA_DELAY, N_INPUTS))
        self.histogram = np.zeros(len(self.queue))

    def displayed_delay(self) -> int | str:
        """Return the most frequent delay, or "unknown" if too few samples have shown it."""
        return int(self.histogram.argmax()) if self.histogram.max() > DISPLAYED_SHARE else "unknown"


@kernel
def expected_voltage(commands: CommandHistory) -> Vector:
    """Return the command that should have acted over the interval just ended."""
    return command_queue.delayed(commands.queue, commands.delay_steps)


@kernel
def distance_to_nearest(commands: CommandHistory, applied: Vector, first_axis: int) -> float:
    """Return the distance in V from an applied voltage to the nearest of the latest commands."""
    nearest = math.inf
    for delay in range(len(commands.queue)):
        nearest = min(nearest, _squared_distance(commands, delay, applied, first_axis))
    return math.sqrt(nearest)


@kernel
def measure_delay(commands: CommandHistory, applied: Vector, first_axis: int) -> int:
    """Return the delay of the command nearest to an applied voltage, and add it to the histogram.

    The delay is `UNKNOWN` if the commands are too alike to be told apart.
    """
    delay, nearest, farthest = commands.delay_steps, math.inf, 0.0
    for d in range(len(commands.queue)):
        distance = _squared_distance(commands, d, applied, first_axis)
        if distance < nearest or (distance == nearest and d == commands.delay_steps):
            delay, nearest = d, distance
        farthest = max(farthest, distance)
    if not nearest < MAX_DISTANCE_RATIO * farthest:
        return UNKNOWN
    for d in range(len(commands.histogram)):
        commands.histogram[d] += HISTOGRAM_GAIN * ((d == delay) - commands.histogram[d])
    return delay


@kernel
def most_frequent_delay(commands: CommandHistory) -> int:
    """Return the peak of the histogram. A tie goes to `delay_steps`."""
    peak = commands.delay_steps
    for delay in range(len(commands.histogram)):
        if commands.histogram[delay] > commands.histogram[peak]:
            peak = delay
    return peak


@kernel
def majority_delay(commands: CommandHistory) -> int:
    """Return the delay of a clear majority of the recent samples, or `UNKNOWN`."""
    delay = most_frequent_delay(commands)
    return delay if commands.histogram[delay] > MAJORITY_SHARE else UNKNOWN


@kernel
def _squared_distance(
    commands: CommandHistory, delay: int, applied: Vector, first_axis: int
) -> float:
    command, total = command_queue.delayed(commands.queue, delay), 0.0
    for i in range(first_axis, N_INPUTS):
        total += (applied[i] - command[i]) ** 2
    return total
