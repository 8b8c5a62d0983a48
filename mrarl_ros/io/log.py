"""One motor's recorded run, whatever file holds it."""

from __future__ import annotations

import abc
import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import Layout
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.mrarl.step import TOLERANCE
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER

BLOCK = 4096  # states that are in memory at once
Opened = TypeVar("Opened", bound="Log")
Progress = Callable[[float], object]
Row = tuple[int, tuple[float, ...]]  # a stamp, and the columns of a layout


class Block(NamedTuple):
    """Consecutive states: stamps in ns, and four currents, four voltages and any speed each."""

    stamps: NDArray[np.int64]
    signals: Array

    def part(self, rows: slice | NDArray[np.bool_]) -> Block:
        """Return some of the states."""
        return Block(self.stamps[rows], self.signals[rows])


class Log(abc.ABC):
    """The states of a run. A bag of ours also holds what its nodes said, and a CSV file nothing.

    Attributes:
        path: As the user gave it.
        files: Every file that is read.
        topic: What the states are called.
        count: Of the states, or a guess at it.
        origin: The stamp of the first state with four currents.
        echoed: Whether the states tell the voltages that were applied.
        announcements: What the controller said of its settings, in order.
        resumed: Whether it took up its checkpoint's speed too, as the first release did.
        warnings: What is missing or damaged, as far as the log has been read.
    """

    path: Path
    files: list[Path]
    topic: str
    count: int
    origin: int
    echoed: bool
    announcements: Sequence[Announcement] = ()
    resumed = False
    warnings: list[str]

    def __enter__(self: Opened) -> Opened:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Give up what reading needed."""
        return

    @abc.abstractmethod
    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the states, and tell `progress` how many are done."""

    @abc.abstractmethod
    def require_voltages(self) -> None:
        """Refuse a log from which nothing can be learned."""

    def sibling(self, topic: str) -> str | None:
        """Return the log's name for another of our topics, if it has it."""
        return None

    def rows(self, topic: str, layout: Layout) -> Iterator[Row]:
        """Yield the whole messages of such a topic."""
        return iter(())

    def events(self) -> list[dict[str, Any]]:
        """Return what the recorded controller found, each at its time since `origin`."""
        return []

    def first_announcement(self) -> Announcement | None:
        """Return the settings under which the controller first ran, or else its last word."""
        running = (announcement for announcement in self.announcements if announcement.running)
        return next(running, self.announcements[-1] if self.announcements else None)

    def settings(self) -> Settings:
        """Return the settings that the run began with; failing those, the stamps' period."""
        settings = Settings()
        if first := self.first_announcement():
            paths = {"checkpoint.load": "", "checkpoint.save": "", "wait_for": ""}
            settings.suggest(CONTROLLER, first.parameters | paths)
        elif period := self.period():
            with contextlib.suppress(UserError):  # replay thins a log that is too fast for that
                settings.suggest(CONTROLLER, {"sample_period": period})
        settings.files += self.files
        return settings

    def period(self) -> float | None:
        """Return the mean regular interval: that of a whole rate, if the jitter allows it."""
        intervals = np.diff(next(self.blocks(1)).stamps) / 1e9
        intervals = np.sort(intervals[intervals > 0])
        if not len(intervals):
            return None
        median = intervals[len(intervals) // 2]
        regular = intervals[np.abs(intervals - median) <= TOLERANCE * median]
        mean, doubt = float(regular.mean()), 4 * regular.std() / math.sqrt(len(regular)) + 1e-12
        whole = 1 / float(f"{1 / mean:.2g}")
        return whole if abs(whole - mean) <= doubt else mean
