"""The two parts of the controller node that took a `ControlLoop`."""

from __future__ import annotations

from rclpy.task import Future

from mrarl_ros.compat.control_loop import ControlLoop, HealthFinding, capture
from mrarl_ros.drive.findings import Event
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.ros.nodes.saver import Saver
from mrarl_ros.ros.nodes.status import Diagnostics


class LoopSaver(Saver):
    """A `Saver` that takes a `ControlLoop`."""

    def save(self, loop: ControlLoop, path: str) -> Future:
        """Begin to write what the loop has learned."""
        return self.start(lambda: capture(loop), path)


class Status:
    """`Diagnostics` for a `ControlLoop`."""

    def __init__(self, node: Base, loop: ControlLoop) -> None:
        self._diagnostics, self._drive = Diagnostics(node), loop.drive

    def update(self, now: float, state: str, problem: HealthFinding | None) -> None:
        """Take the lifecycle state, and what is wrong that only the node can see."""
        own = [Event(self._drive.time, *problem)] if problem else []
        self._diagnostics.update(now, state, self._drive, self._drive.findings_now() + own)
