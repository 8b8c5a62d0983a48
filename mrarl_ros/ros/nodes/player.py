"""`mrarl_player`: plays a bag's measurements, and its truth if it has one, to the live nodes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from rclpy.node import Node

from mrarl_ros.dfim.records import COMMAND, TRUTH
from mrarl_ros.io.bags import require_libraries
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.cdr import Packer, Unpacker
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLAYER

RESEND_AFTER = 0.2  # s without an answer, after which a measurement is sent again
LONGEST_PAUSE = 1.0  # s of a gap in the recording that are played
FINAL_WAIT = 0.5  # s at the end, for the estimate of the last sample


class PlayerNode(Base, Node):
    """Keeps the recorded rate, but waits for each command, so that no measurement is skipped."""

    def __init__(self, values: Values, _inputs: Sequence[Path]) -> None:
        require_libraries()
        from mrarl_ros.io.bags.recording import Recording

        self._recording = Recording(values["bag"], values["topic"] or None)
        self._delay_steps: int = self._recording.settings()[CONTROLLER]["delay_steps"]
        super().__init__(PLAYER, values)
        self._send_state = self.offer(topics.STATES)
        self._send_truth = self.offer(topics.TRUTH)
        self.listen(topics.COMMANDS, self._on_command, reliable=False)
        self._commands = Unpacker(COMMAND)
        self._asked: int | None = None  # the stamp of the state that awaits its answer
        self._script = self._play()
        self._now = 0.0

    def tick(self, now: float) -> float:
        """Go on with the script, which yields how long it has to wait."""
        self._now = now
        pause = next(self._script, None)
        if pause is None:
            self.status = 0
        return pause or 0.0

    def finish(self) -> None:
        """Close the bag."""
        self._recording.close()

    def _on_command(self, data: bytes) -> None:
        if self._commands.unpack(data)[0] == self._asked:
            self._asked = None

    def _play(self) -> Iterator[float]:
        while not self.heard_by_all(self._now):
            yield 0.02
        yield from self._play_once()
        for warning in self._recording.bag.warnings:
            self.log.warning(warning)
        while self.values["loop"]:
            yield from self._play_once()
        yield from self._wait_until(self._now + FINAL_WAIT)

    def _play_once(self) -> Iterator[float]:
        states, truths = Packer.for_layout(self._recording.layout), Packer.for_layout(TRUTH)
        recorded_truths = self._recording.rows(topics.TRUTH, TRUTH)
        truth = next(recorded_truths, None)
        due, previous = self._now, None
        for stamp, signals in self._recording.samples(self._delay_steps):
            interval = min(
                max(0, stamp - (stamp if previous is None else previous)) / 1e9, LONGEST_PAUSE
            )
            due = max(due + interval / (self.values["rate"] or math.inf), self._now - RESEND_AFTER)
            yield from self._wait_until(due)
            while truth and truth[0] <= stamp:
                row = np.array(truth[1])
                TRUTH.column(row, "run", "last")[...] = 0  # the run ends when we do
                self._send_truth(truths.pack(truth[0], row))
                truth = next(recorded_truths, None)
            yield from self._ask(stamp, states.pack(stamp, np.array(signals)))
            previous = stamp

    def _ask(self, stamp: int, state: bytes) -> Iterator[float]:
        """Send a measurement until it is answered, as the controller reads only the newest."""
        self._asked = stamp
        while self._asked is not None:
            self._send_state(state)
            deadline = self._now + RESEND_AFTER
            while self._asked is not None and self._now < deadline:
                yield deadline - self._now
            if self._asked is not None:
                self.remind(self._now, "waiting for the controller to answer")

    def _wait_until(self, moment: float) -> Iterator[float]:
        while self._now < moment:
            yield min(moment - self._now, RESEND_AFTER)
