"""The timing of a real run, taken from its bag, for the simulator to repeat."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import Layout
from mrarl_ros.dfim.signals import AXES, GROUP, N_SIGNALS, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io.bags.recording import Recording
from mrarl_ros.io.messages import topics
from mrarl_ros.settings.tables import CONTROLLER

MOST, FEWEST = 100_000, 100  # states that are taken, and that are needed
OLDEST = 500  # commands among which an echo is sought
_ROTOR = Layout({GROUP: VOLTAGES[AXES:]})  # which every wiring commands


class Timing(NamedTuple):
    """How the states of a run came, and how old the commands were that they echo."""

    intervals: Array  # s since the state before
    ages: NDArray[np.int64]  # states since the one that was answered; delay_steps + 1 is on time
    period: float  # s
    notes: list[str]
    aged: bool  # False if the bag cannot tell the ages, and all are given as on time


def measure(path: str | Path, topic: str | None = None) -> Timing:
    """Return the timing of the first states under control, or of any if the bag has no commands."""
    with Recording(path, topic) as recording:
        values = recording.settings()[CONTROLLER]
        on_time, notes = values["delay_steps"] + 1, []
        if not (recording.echoed and recording.sibling(topics.COMMANDS)):
            notes.append(
                f"{path} lacks the commands or their echoes, so every command counts as on time"
            )
        found = list(itertools.islice(_states(recording, aged=not notes), MOST))
        if len(found) < FEWEST:
            which = "states" if notes else "states that echo a recorded command"
            raise UserError(f"{path} has {len(found)} {which}, and timing takes {FEWEST} or more")
        intervals, ages = np.array(found, dtype=np.int64).T
        ages = np.where(ages, ages, on_time)
        period = values["sample_period"]
        return Timing(intervals / 1e9, ages, period, recording.warnings + notes, aged=not notes)


def _states(recording: Recording, *, aged: bool) -> Iterator[tuple[int, int]]:
    """Yield each state's interval in ns and its command's age, which is 0 if none is sought."""
    commands = recording.rows(topics.COMMANDS, _ROTOR)
    command = next(commands, None)
    sent: deque[tuple[int, tuple[float, ...]]] = deque(maxlen=OLDEST)  # by state, the newest first
    previous, number = None, 0
    for stamp, signals in recording.samples(1):
        while command and command[0] < stamp:
            sent.appendleft((number, command[1]))
            command = next(commands, None)
        if previous is not None and stamp > previous:
            number += 1
            if not aged:
                yield stamp - previous, 0
            elif (answered := _answered(signals[N_SIGNALS - AXES : N_SIGNALS], sent)) is not None:
                yield stamp - previous, number - answered
        previous = stamp


def _answered(echo: tuple[float, ...], sent: deque[tuple[int, tuple[float, ...]]]) -> int | None:
    """Return the state whose command this is, to single precision. Zero volts tell nothing."""
    (u, v), within = echo, 2e-7 * (abs(echo[0]) + abs(echo[1]))
    return next((state for state, (a, b) in sent if abs(a - u) + abs(b - v) < within), None)
