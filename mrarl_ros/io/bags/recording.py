"""One drive's run in a bag: its measurements, and the topics and settings that go with them."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mrarl_ros.dfim.records import COMMAND, MEASUREMENT, STATE, Layout
from mrarl_ros.dfim.signals import CURRENTS, GROUP, N_INPUTS, N_SIGNALS, N_STATES, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.io import terminals
from mrarl_ros.io.bags.reader import Bag
from mrarl_ros.io.log import BLOCK_SIZE, Block, DriveLog, Progress, Row
from mrarl_ros.io.messages import cdr, samples, topics
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.io.messages.diagnostics import DiagnosticsMessage
from mrarl_ros.io.messages.samples import SampleBlock
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT

# s of stamp time from a diagnostic event to its message, at most, even in a fast simulation.
MAX_PUBLISH_DELAY = 2.0


class Recording(DriveLog):
    """Opens a bag and finds the measurements in it, in any namespace, or under the given topic.

    They are a message each, or else the blocks of samples that the ros2_control plugin publishes.

    Attributes:
        layout: The columns of `samples`: `records.MEASUREMENT` with a speed, else `STATE`; or the
            phase signals that the bag has.
    """

    def __init__(self, path: str | Path, topic: str | None = None) -> None:
        self.bag = bag = Bag(Path(path).expanduser())
        self.path, self.files, self.warnings = bag.path, bag.files, bag.warnings
        try:
            self.topic = _measurement_topic(bag, topic)
            self.count, self._in_blocks = bag.count([self.topic]), _holds_blocks(bag, self.topic)
            self.origin, self.echoed, self.layout = self._first_measurement()
            self.signals = tuple(self.layout.groups[GROUP])
            if self._in_blocks:
                self.count *= len(next(self._sample_blocks()).stamps)
            self.announcements = list(self._announcements(topics.SETTINGS, CONTROLLER))
            settings = self._messages(topics.SETTINGS)  # the first release had no stop_time
            self.restores_speed = not any(b'"stop_time"' in message for message in settings)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the bag."""
        self.bag.close()

    def sibling(self, topic: str) -> str | None:
        """Return the bag's name for another topic of the same drive, or None if it is absent."""
        drive = self.topic.rpartition("/")[0]
        group, _, leaf = topic.partition("/")
        name = f"{drive}/{leaf}" if group == "dfim" else f"{drive.rpartition('/')[0]}/{topic}"
        found = (
            n for n in (name, name.lstrip("/")) if self.bag.topics.get(n) == topics.TYPES[topic]
        )
        return next(found, None)

    def rows(self, topic: str, layout: Layout) -> Iterator[Row]:
        """Yield the complete messages of another topic of the same drive."""
        unpacker = cdr.Unpacker(layout)
        for data in self._messages(topic):
            row = unpacker.unpack(data)
            if not unpacker.missing:
                yield row

    def settings(self) -> Settings:
        """Return the settings that the run began with, the simulator's too."""
        settings = super().settings()
        for announcement in itertools.islice(self._announcements(topics.PLANT_SETTINGS, PLANT), 1):
            settings.suggest(PLANT, announcement.parameters)
        return settings

    def events(self) -> list[dict[str, Any]]:
        """Return the recorded diagnostic events, each with its time in s since `origin`."""
        events: dict[tuple[float, str], dict[str, Any]] = {}
        for data in self._messages(topics.FINDINGS):
            try:
                findings = DiagnosticsMessage.from_json(cdr.unpack_string(data))
            except UserError as error:
                raise UserError(f"{self.path}: {error}") from None
            new = [e for e in findings.events if (e["time"], e["key"]) not in events]
            # The controller's clock stands still while it is inactive. It publishes an event
            # promptly, so a longer lag of the message's stamp is the length of such pauses.
            lag = (findings.stamp - self.origin) / 1e9 - max((e["time"] for e in new), default=0)
            for event in new:
                time = event["time"] + (lag if lag > MAX_PUBLISH_DELAY else 0.0)
                events[event["time"], event["key"]] = event | {"time": time}
        return list(events.values())

    def require_voltages(self) -> None:
        """Raise a `UserError` if the bag has neither applied voltages nor commands."""
        if not (self.echoed or self._has_commands()):
            raise UserError(
                f"{self.path}: {self.topic} has no applied voltages ({' '.join(VOLTAGES)}), "
                "and the bag has no commands to take their place"
            )

    def samples(self, delay_steps: int) -> Iterator[Row]:
        """Yield the measurements. Recorded commands replace missing applied voltages."""
        measurements = self._measurements(self.signals)
        if self.echoed or not self._has_commands():
            return measurements
        commands = self.rows(topics.COMMANDS, COMMAND)
        if self._in_blocks:
            commands = self._block_rows([(samples.COMMAND + name,) for name in VOLTAGES])
        return _with_commands(measurements, commands, delay_steps)

    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield `samples` in arrays, and call `progress` with the number read so far."""
        rows, done = self.samples(delay_steps), 0
        while batch := list(itertools.islice(rows, BLOCK_SIZE)):
            stamps, signals = zip(*batch, strict=True)
            yield Block(np.array(stamps, dtype=np.int64), np.array(signals))
            progress(done := done + len(batch))

    def _has_commands(self) -> bool:
        return self._in_blocks or self.sibling(topics.COMMANDS) is not None

    def _measurements(self, names: Sequence[str]) -> Iterator[Row]:
        """Yield these signals, with NaN for one that is absent. Phase logs include commands."""
        if self._in_blocks:
            kinds = {True: (samples.STATE, samples.COMMAND), False: (samples.STATE,)}
            places = [tuple(k + name for k in kinds[name not in VOLTAGES]) for name in names]
            return self._block_rows(places)
        unpack = cdr.Unpacker(Layout({GROUP: names})).unpack
        return (unpack(data) for _, _, data in self.bag.messages([self.topic]))

    def _sample_blocks(self) -> Iterator[SampleBlock]:
        for _, _, data in self.bag.messages([self.topic]):
            try:
                yield samples.unpack(data)
            except UserError as error:
                raise UserError(f"{self.path}: {error}") from None

    def _block_rows(self, places: Sequence[Sequence[str]]) -> Iterator[Row]:
        """Yield the plugin's samples. Each value is from the first of its columns that exists."""
        for stamps, columns in self._sample_blocks():
            absent = np.full(len(stamps), np.nan)
            found = [next((columns[n] for n in names if n in columns), absent) for names in places]
            yield from zip(stamps.tolist(), map(tuple, np.transpose(found).tolist()), strict=True)

    def _messages(self, topic: str) -> Iterator[bytes]:
        name = self.sibling(topic)
        return (data for _, _, data in self.bag.messages([name] if name else []))

    def _announcements(self, topic: str, node: str) -> Iterator[Announcement]:
        for data in self._messages(topic):
            try:
                yield Announcement.from_json(cdr.unpack_string(data), node)
            except UserError as error:
                raise UserError(f"{self.path}: {error}") from None

    def _first_measurement(self) -> tuple[int, bool, Layout]:
        """Return `origin`, `echoed` and `layout`, from the first measurement with its currents."""
        names = (*CURRENTS, *terminals.PHASE_SIGNALS)
        for number, (stamp, values) in enumerate(self._measurements(names)):
            finite = {name for name, v in zip(names, values, strict=True) if math.isfinite(v)}
            has_phases = terminals.source("i1", finite) and terminals.source("i2", finite)
            if finite >= {*CURRENTS}:
                present = self._names_in(number, MEASUREMENT.groups[GROUP])
                return stamp, {*present} >= {*VOLTAGES}, MEASUREMENT if SPEED in present else STATE
            if has_phases:
                return stamp, True, Layout({GROUP: self._names_in(number, terminals.PHASE_SIGNALS)})
        raise UserError(
            f"{self.path}: no message on {self.topic} has a group dfim with finite values "
            f"of {' '.join(CURRENTS)}, or of the phase currents"
        )

    def _names_in(self, number: int, names: Sequence[str]) -> list[str]:
        """Return those of these signals that a measurement has, be they finite or not."""
        if self._in_blocks:
            columns = next(self._sample_blocks()).columns
            states = {name.removeprefix(samples.STATE) for name in columns}
            commands = {name.removeprefix(samples.COMMAND) for name in columns} - {*VOLTAGES}
            return [name for name in names if name in states | commands]
        unpacker = cdr.Unpacker(Layout({GROUP: names}))
        unpacker.unpack(next(itertools.islice(self.bag.messages([self.topic]), number, None))[2])
        return [name for name in names if name not in unpacker.missing]


def _holds_blocks(bag: Bag, topic: str) -> bool:
    return bag.topics[topic] == topics.TYPES[topics.SAMPLES]


def _measurement_topic(bag: Bag, requested: str | None) -> str:
    """Return the topic that the user requests, or else the only one with measurements."""
    named = [
        name for name in bag.topics if not requested or name.strip("/") == requested.strip("/")
    ]
    if any(
        f"/{name}".endswith(f"/{topics.SAMPLES}") and _holds_blocks(bag, name) for name in named
    ):
        return bag.find(topics.SAMPLES, topics.TYPES[topics.SAMPLES], requested)
    ours = any(f"/{name}".endswith(f"/{topics.STATES}") for name in bag.topics)
    others = any(name.endswith("/gpio_states") for name in bag.topics)
    suffix = "gpio_states" if others and not ours else topics.STATES
    return bag.find(suffix, topics.GROUP_VALUES, requested)


def _with_commands(
    measurements: Iterator[Row], commands: Iterator[Row], delay: int
) -> Iterator[Row]:
    """Yield each measurement with the command that answered the one `delay` + 1 before it."""
    latest: tuple[float, ...] = (0.0,) * N_INPUTS
    sent = deque([latest] * (delay + 1), maxlen=delay + 1)
    command, previous = next(commands, None), None
    for stamp, signals in measurements:
        yield stamp, signals[:N_STATES] + sent[0] + signals[N_SIGNALS:]
        while command and command[0] <= stamp:
            latest, command = command[1], next(commands, None)
        if stamp != previous:
            sent.append(latest)
        previous = stamp
