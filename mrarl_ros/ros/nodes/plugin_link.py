"""The companion node's two topics to the plugin: numbered requests, and snapshots in return."""

from __future__ import annotations

import array
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from std_msgs.msg import UInt64MultiArray

from mrarl_ros.errors import UserError
from mrarl_ros.export.image import Words
from mrarl_ros.io.messages import topics
from mrarl_ros.plugin import mirror
from mrarl_ros.plugin.mirror import SnapshotHeader
from mrarl_ros.ros.nodes.base import DEPTH, Base

SILENCE = 1.0  # s without a snapshot, after which the plugin counts as absent
ANSWER_WITHIN = 3.0  # s for a request
RESEND_AFTER = 0.2  # s
POLL = 0.002  # s between polls for a snapshot, while a callback waits
NO_PAYLOAD: Words = np.zeros(0, np.uint64)


class PluginLink:
    """Delivers each request once and in order, by sending it until a snapshot has its number.

    Attributes:
        header, image: Those of the last snapshot.
        heard_at: When it came, by the steady clock.
        problem: Why the plugin's snapshots cannot be read, if they cannot.
    """

    def __init__(self, node: Base, on_snapshot: Callable[[SnapshotHeader, Words], None]) -> None:
        self._node, self._on_snapshot = node, on_snapshot
        requests, snapshots = (f"{topics.PLUGIN}/{n}" for n in (topics.REQUESTS, topics.SNAPSHOTS))
        self._requests = node.create_publisher(UInt64MultiArray, requests, DEPTH)
        self._snapshots = node.create_subscription(UInt64MultiArray, snapshots, self._read, DEPTH)
        self._unanswered: deque[Any] = deque()
        self._number = 0  # of the last request
        self._sent_at = self.heard_at = -math.inf
        self.header: SnapshotHeader | None = None
        self.image = NO_PAYLOAD
        self.problem: str | None = None

    @property
    def present(self) -> bool:
        """Whether the plugin has been heard lately."""
        return time.monotonic() < self.heard_at + SILENCE

    @property
    def backlog(self) -> int:
        """The number of requests that have not been served yet."""
        return len(self._unanswered)

    def require(self) -> SnapshotHeader:
        """Return the plugin's header, or raise a `UserError` if the plugin is absent."""
        if not (self.wait(lambda: self.present, SILENCE) and self.header):
            raise UserError(self.absence())
        return self.header

    def absence(self) -> str:
        """Return what to tell the user of a plugin that is not `present`."""
        name = self._snapshots.topic_name.rpartition("/")[0]
        return self.problem or f"the plugin {name} does not answer: is the manager running it?"

    def send(self, kind: int, target: int, payload: Words = NO_PAYLOAD) -> None:
        """Send a request to the drive with this identity, and do not wait."""
        self._number += 1
        words = array.array("Q", [self._number, kind, target])
        words.frombytes(payload.tobytes())
        self._unanswered.append(UInt64MultiArray(data=words))
        self._sent_at = self._sent_at if self.backlog > 1 else time.monotonic()
        self._requests.publish(self._unanswered[-1])

    def request(self, kind: int, target: int, payload: Words = NO_PAYLOAD) -> bool:
        """Send a request, and return whether the plugin has accepted it in time."""
        self.send(kind, target, payload)
        number, answered = self._number, self.wait(lambda: not self.backlog, ANSWER_WITHIN)
        return bool(
            answered and self.header and self.header.served == number and self.header.accepted
        )

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Read snapshots until the condition holds, for a callback that cannot return yet."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            if message := self._node.take(self._snapshots):
                self._read(message)
            else:
                time.sleep(POLL)
        return True

    def _read(self, message: Any) -> None:
        try:
            header, self.image = mirror.split(np.frombuffer(message.data, np.uint64))
        except UserError as error:
            self.problem = str(error)
            return
        self.header, self.heard_at, self.problem = header, time.monotonic(), None
        self._acknowledge(header.served)
        self._on_snapshot(header, self.image)

    def _acknowledge(self, served: int) -> None:
        """A number that is none of ours comes from a plugin that has been configured anew."""
        if not 0 <= self._number - served <= self.backlog:
            self._number = served
        while self.backlog > self._number - served:
            self._unanswered.popleft()
            self._sent_at = self.heard_at
        if self._unanswered and self.heard_at > self._sent_at + RESEND_AFTER:
            self._sent_at = self.heard_at
            for message in self._unanswered:
                self._requests.publish(message)
