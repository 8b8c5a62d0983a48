"""The recorded run of one drive, independent of the file format."""

from __future__ import annotations

import abc
import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import Layout
from mrarl_ros.dfim.signals import CURRENTS, MEASUREMENTS, N_MEASUREMENTS, N_SIGNALS, N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.mrarl.step import TOLERANCE
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER

BLOCK_SIZE = 4096  # measurements that are in memory at once
# A log's rate is rounded to two digits if that moves its period by less than this many standard
# errors of the mean interval, plus this many seconds for the rounding error of exact stamps.
PERIOD_STANDARD_ERRORS, PERIOD_RESOLUTION = 4, 1e-12

Opened = TypeVar("Opened", bound="DriveLog")
Progress = Callable[[float], object]
Row = tuple[int, tuple[float, ...]]  # a stamp in ns, and the columns of a layout
Rewiring = Mapping[str, tuple[str, float]]  # the signal to read in another's place, and a factor


class Block(NamedTuple):
    """Consecutive measurements: a stamp in ns, and a row of the log's `signals`, for each.

    The properties are for a dq log, whose signals are `signals.MEASUREMENTS`.
    """

    stamps: NDArray[np.int64]
    signals: Array

    @property
    def currents(self) -> Array:
        """A view of the four measured currents, in A."""
        return self.signals[:, :N_STATES]

    @property
    def voltages(self) -> Array:
        """A view of the four voltages applied over the interval before each measurement, in V."""
        return self.signals[:, N_STATES:N_SIGNALS]

    @property
    def speed(self) -> Array:
        """A view of the electrical speed in rad/s: one column, or none if it is not logged."""
        return self.signals[:, N_SIGNALS:N_MEASUREMENTS]

    def part(self, rows: slice | NDArray[np.bool_]) -> Block:
        """Return some of the measurements."""
        return Block(self.stamps[rows], self.signals[rows])

    def finite(self, columns: int | None = None) -> Block:
        """Return the measurements in which the first so many signals, or all, are finite."""
        return self.part(np.asarray(np.isfinite(self.signals[:, :columns]).all(axis=1)))

    def followed_by(self, later: Block) -> Block:
        """Return these measurements and the later ones."""
        return Block._make(map(np.concatenate, zip(self, later, strict=True)))


class DriveLog(abc.ABC):
    """The measurements of a run. A bag of our nodes also holds their settings and reports.

    Attributes:
        path: As the user gave it.
        files: Every file that is read.
        topic: The topic of the measurements, or the name of the file.
        signals: The columns of a block: `signals.MEASUREMENTS`, perhaps without the speed, or those
            of `terminals.PHASE_SIGNALS` that the log has.
        count: The number of measurements, which is an estimate for a long CSV file.
        origin: The stamp, in ns, of the first measurement with finite currents.
        echoed: Whether the measurements include the applied voltages.
        announcements: The controller's settings at its start and after each change, in order.
        restores_speed: Whether the recorded controller also restored the speed from its
            checkpoint, as the first release did.
        warnings: What is missing or damaged, as far as the log has been read.
    """

    path: Path
    files: list[Path]
    topic: str
    signals: tuple[str, ...] = MEASUREMENTS
    count: int
    origin: int
    echoed: bool
    announcements: Sequence[Announcement] = ()
    restores_speed = False
    warnings: list[str]

    def __enter__(self: Opened) -> Opened:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def has_phases(self) -> bool:
        """Whether the signals are those at the terminals, rather than dq components."""
        return CURRENTS[0] not in self.signals

    @property
    def speed_is_in_rpm(self) -> bool:
        """Whether the log's speed is the shaft's, and is converted with `motor.pole_pairs`."""
        return False

    def column_options(self, rewiring: Rewiring) -> list[str]:
        """Return the `--column` options that read the log this other way, if it takes any."""
        return []

    def close(self) -> None:
        """Release any temporary files."""
        return

    @abc.abstractmethod
    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the measurements, and call `progress` with the number read so far."""

    @abc.abstractmethod
    def require_voltages(self) -> None:
        """Raise a `UserError` if the log has no voltages, without which nothing is learned."""

    def sibling(self, topic: str) -> str | None:
        """Return the log's name for another of our topics, if it has it."""
        return None

    def rows(self, topic: str, layout: Layout) -> Iterator[Row]:
        """Yield the complete messages of such a topic."""
        return iter(())

    def events(self) -> list[dict[str, Any]]:
        """Return the recorded diagnostic events, each with its time in s since `origin`."""
        return []

    def first_announcement(self) -> Announcement | None:
        """Return the settings under which the controller first ran, or else its last ones."""
        running = (announcement for announcement in self.announcements if announcement.running)
        return next(running, self.announcements[-1] if self.announcements else None)

    def settings(self) -> Settings:
        """Return the settings that the run began with, or else the defaults at the log's rate."""
        settings = Settings()
        if first := self.first_announcement():
            paths = {"checkpoint.load": "", "checkpoint.save": "", "wait_for": ""}
            settings.suggest(CONTROLLER, first.parameters | paths)
        elif not self.has_phases and (period := self.period()):
            with contextlib.suppress(UserError):  # too fast a log is decimated in a replay
                settings.suggest(CONTROLLER, {"sample_period": period})
        settings.files += self.files
        return settings

    def period(self) -> float | None:
        """Return the mean regular interval in s, or that of a round rate within its uncertainty."""
        intervals = np.diff(next(self.blocks(1)).stamps) / 1e9
        intervals = np.sort(intervals[intervals > 0])
        if not len(intervals):
            return None
        median = intervals[len(intervals) // 2]
        regular = intervals[np.abs(intervals - median) <= TOLERANCE * median]
        mean = float(regular.mean())
        uncertainty = PERIOD_STANDARD_ERRORS * regular.std() / math.sqrt(len(regular))
        rounded = 1 / float(f"{1 / mean:.2g}")
        return rounded if abs(rounded - mean) <= uncertainty + PERIOD_RESOLUTION else mean
