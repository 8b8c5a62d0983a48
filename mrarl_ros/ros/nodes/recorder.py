"""`mrarl_recorder`: writes all our topics to a rosbag2, where `ros2 bag record` is missing."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import require_libraries
from mrarl_ros.io.messages import topics
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import RECORDER

FLUSH = 0.25  # s; what a killed recorder can lose


class RecorderNode(Base, Node):
    """Stores each message as it came. If the disk fails, it says so and lets control go on."""

    LINGER = 0.5

    def __init__(self, values: Values, _inputs: Sequence[Path]) -> None:
        require_libraries()
        from mrarl_ros.io.bags.writer import BagWriter, TopicInfo

        if not values["folder"]:
            raise UserError("folder must name the bag to write")
        super().__init__(RECORDER, values)
        self._names = {topic: self.resolve_topic_name(topic) for topic in topics.TYPES}
        self._bag = BagWriter(
            Path(values["folder"]).expanduser(),
            {
                name: TopicInfo(topics.TYPES[topic], topic in topics.LATCHED)
                for topic, name in self._names.items()
            },
        )
        self._recording = True
        self._flush_at = 0.0
        self._reliable = {topic: self._subscribe(topic, reliable=True) for topic in topics.TYPES}
        self.log.info(f"recording to {values['folder']}")

    def tick(self, now: float) -> float:
        """Put what has come on the disk."""
        if now >= self._flush_at:
            self._flush_at = now + FLUSH
            self._follow_best_effort_publishers()
            self._guarded(self._bag.flush)
        return self._flush_at - now

    def finish(self) -> None:
        """Complete the bag."""
        self._guarded(self._bag.close)
        self._bag.close()

    def _subscribe(self, topic: str, *, reliable: bool) -> object:
        name = self._names[topic]

        def store(data: bytes) -> None:
            if topic != topics.DIAGNOSTICS:  # other programs keep that one busy
                self.heard_at = time.monotonic()
            self._guarded(functools.partial(self._bag.write, name, time.time_ns(), data))

        return self.listen(topic, store, depth=topics.RECORDING_DEPTH, reliable=reliable)

    def _follow_best_effort_publishers(self) -> None:
        """A reliable subscription loses nothing, but hears nothing from such a publisher."""
        for topic in self._reliable.keys() & {topics.STATES, topics.REFERENCE}:
            offers = self.get_publishers_info_by_topic(self._names[topic])
            if any(o.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for o in offers):
                self.destroy_subscription(self._reliable.pop(topic))
                self._subscribe(topic, reliable=False)

    def _guarded(self, action: Callable[[], None]) -> None:
        if self._recording:
            try:
                action()
            except OSError as error:
                self._recording = False
                self.log.error(
                    f"the recording to {self._bag.folder} has stopped: {error.strerror}. "
                    "What was written stays readable, and control goes on."
                )
