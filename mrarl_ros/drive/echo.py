"""The commands that were sent, and the delay after which the drive reports them as applied."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.signals import N_INPUTS

LATEST = 4  # samples beyond delay_steps within which the applied command is looked for
RATE = 0.01  # of the running shares, per sample that shows a delay
DISTINCT = 0.1  # the nearest command's squared distance must be below this share of the farthest's
MAJORITY = 0.6  # share of the samples that makes a delay the usual one
UNKNOWN = -1


class Echo(Struct):
    """Row d of `sent` has just acted if the drive's delay is d samples."""

    delay_steps: int
    sent: Matrix
    votes: Vector  # the share of recent samples that showed each delay

    def __init__(self, delay_steps: int) -> None:
        """Start with zero volts sent."""
        self.delay_steps = delay_steps
        self.sent = np.zeros((delay_steps + 1 + LATEST, N_INPUTS))
        self.votes = np.zeros(len(self.sent))


@kernel
def send(echo: Echo, u: Vector) -> None:
    """Note this period's command."""
    sent = echo.sent
    for d in range(len(sent) - 1, -1, -1):
        for i in range(N_INPUTS):
            sent[d, i] = sent[d - 1, i] if d else u[i]


@kernel
def fill(echo: Echo, u: Vector) -> None:
    """Take u to have been the command for as long as is kept."""
    for _ in range(len(echo.sent)):
        send(echo, u)


@kernel
def due(echo: Echo) -> Vector:
    """Return the command that should have acted over the interval just ended."""
    return echo.sent[echo.delay_steps]  # type: ignore[no-any-return]


@kernel
def distance_to_nearest(echo: Echo, applied: Vector, first_axis: int) -> float:
    """Return the distance in V from an applied voltage to the nearest of the latest commands."""
    nearest = math.inf
    for d in range(len(echo.sent)):
        nearest = min(nearest, _squared_distance(echo, d, applied, first_axis))
    return math.sqrt(nearest)


@kernel
def delay_of(echo: Echo, applied: Vector, first_axis: int) -> int:
    """Return the delay of the command that is nearest to an applied voltage, and count it.

    It is `UNKNOWN` if the commands are too alike to be told apart.
    """
    delay, nearest, farthest = echo.delay_steps, math.inf, 0.0
    for d in range(len(echo.sent)):
        distance = _squared_distance(echo, d, applied, first_axis)
        if distance < nearest or (distance == nearest and d == echo.delay_steps):
            delay, nearest = d, distance
        farthest = max(farthest, distance)
    if not nearest < DISTINCT * farthest:
        return UNKNOWN
    for d in range(len(echo.votes)):
        echo.votes[d] += RATE * ((d == delay) - echo.votes[d])
    return delay


@kernel
def commonest_delay(echo: Echo) -> int:
    """Return the delay that was seen most often of late."""
    commonest = echo.delay_steps
    for d in range(len(echo.votes)):
        if echo.votes[d] > echo.votes[commonest]:
            commonest = d
    return commonest


@kernel
def usual_delay(echo: Echo) -> int:
    """Return the delay of a clear majority of the samples, or `UNKNOWN`."""
    delay = commonest_delay(echo)
    return delay if echo.votes[delay] > MAJORITY else UNKNOWN


@kernel
def _squared_distance(echo: Echo, delay: int, applied: Vector, first_axis: int) -> float:
    total = 0.0
    for i in range(first_axis, N_INPUTS):
        total += (applied[i] - echo.sent[delay, i]) ** 2
    return total
