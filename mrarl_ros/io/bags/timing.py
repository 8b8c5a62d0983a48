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
from mrarl_ros.dfim.signals import AXES, GROUP, N_SIGNALS, N_STATES, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io.bags.recording import Recording
from mrarl_ros.io.log import Row
from mrarl_ros.io.messages import topics
from mrarl_ros.settings.tables import CONTROLLER

MAX_SAMPLES = 100_000  # taken from the start of the bag, which bounds the time and memory
MIN_SAMPLES = 100  # needed for the distribution of the intervals to mean anything
MAX_COMMAND_AGE = 500  # recent commands among which an applied voltage is sought
MATCH_TOLERANCE = 2e-7  # relative; a drive may report the voltage in single precision
_ROTOR_COMMAND = Layout({GROUP: VOLTAGES[AXES:]})  # the stator has no command on the grid
_ROTOR_VOLTAGE = slice(N_STATES + AXES, N_SIGNALS)  # within a measurement


class RecordedTiming(NamedTuple):
    """When the measurements of a run arrived, and how old the applied commands were.

    Attributes:
        intervals: The time since the previous measurement, in s.
        ages: The number of samples since the one that the applied command answered. A command
            that is on time has the age delay_steps + 1.
        period: The nominal sample period, in s.
        notes: Warnings for the user.
        ages_known: False if the bag does not give the ages. They are then all set to on time.
    """

    intervals: Array
    ages: NDArray[np.int64]
    period: float
    notes: list[str]
    ages_known: bool


def measure_timing(path: str | Path, topic: str | None = None) -> RecordedTiming:
    """Return the timing of the first samples under control, or of any if there are no commands."""
    with Recording(path, topic) as recording:
        values = recording.settings()[CONTROLLER]
        on_time, notes = values["delay_steps"] + 1, []
        if not (recording.echoed and recording.sibling(topics.COMMANDS)):
            notes.append(
                f"{path} lacks the commands or the applied voltages, so no command counts as late"
            )
        ages_known = not notes
        found = list(itertools.islice(_intervals_and_ages(recording, ages_known), MAX_SAMPLES))
        if len(found) < MIN_SAMPLES:
            which = "samples" if notes else "samples whose voltage is a recorded command"
            raise UserError(
                f"{path} has {len(found)} {which}, and timing needs {MIN_SAMPLES} or more"
            )
        intervals, ages = np.array(found, dtype=np.int64).T
        ages = np.where(ages, ages, on_time)
        period = values["sample_period"]
        return RecordedTiming(intervals / 1e9, ages, period, recording.warnings + notes, ages_known)


def _intervals_and_ages(recording: Recording, ages_known: bool) -> Iterator[tuple[int, int]]:
    """Yield each sample's interval in ns and its command's age, or 0 unless `ages_known`."""
    commands = recording.rows(topics.COMMANDS, _ROTOR_COMMAND)
    command = next(commands, None)
    sent: deque[Row] = deque(maxlen=MAX_COMMAND_AGE)  # sample number and command, the newest first
    previous, number = None, 0
    for stamp, signals in recording.samples(1):
        while command and command[0] < stamp:
            sent.appendleft((number, command[1]))
            command = next(commands, None)
        if previous is not None and stamp > previous:
            number += 1
            if not ages_known:
                yield stamp - previous, 0
            elif (source := _source_sample(signals[_ROTOR_VOLTAGE], sent)) is not None:
                yield stamp - previous, number - source
        previous = stamp


def _source_sample(applied: tuple[float, ...], sent: deque[Row]) -> int | None:
    """Return the number of the sample whose command was applied. Zero volts match no command."""
    ud, uq = applied
    tolerance = MATCH_TOLERANCE * (abs(ud) + abs(uq))
    return next((number for number, (d, q) in sent if abs(d - ud) + abs(q - uq) < tolerance), None)
