"""The controller node of the first release, and its two parts that took a `ControlLoop`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from rclpy.task import Future

from mrarl_ros.compat.control_loop import ControlLoop, HasControlLoop, HealthFinding, capture
from mrarl_ros.dfim.design import Values
from mrarl_ros.drive.diagnostics import Diagnostic
from mrarl_ros.ros.nodes.base import Base
from mrarl_ros.ros.nodes.controller import ControllerNode
from mrarl_ros.ros.nodes.saver import Saver
from mrarl_ros.ros.nodes.status import Diagnostics


class LoopSaver(Saver):
    """A `Saver` that takes a `ControlLoop`."""

    def save(self, loop: ControlLoop, path: str) -> Future:
        """Begin to write the loop's checkpoint."""
        return self.start(lambda: capture(loop), path)


class LoopControllerNode(ControllerNode, HasControlLoop):
    """A `ControllerNode` with the attributes `loop` and `saver`."""

    def __init__(self, values: Values, inputs: Sequence[Path]) -> None:
        super().__init__(values, inputs)
        self.saver = self._saver = LoopSaver(inputs)


class Status:
    """`Diagnostics` for a `ControlLoop`."""

    def __init__(self, node: Base, loop: ControlLoop) -> None:
        self._diagnostics, self._drive = Diagnostics(node), loop.drive

    def update(self, now: float, state: str, problem: HealthFinding | None) -> None:
        """Publish the diagnostics, with the lifecycle state and any problem of the node itself."""
        own = [Diagnostic(self._drive.time, *problem)] if problem else []
        self._diagnostics.update(now, state, self._drive, self._drive.findings_now() + own)
