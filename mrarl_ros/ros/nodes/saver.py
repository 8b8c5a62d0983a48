"""Write checkpoints beside the control loop, which a slow disk must not stall."""

from __future__ import annotations

import concurrent.futures
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rclpy.task import Future

from mrarl_ros import outputs
from mrarl_ros.drive import checkpoint
from mrarl_ros.errors import UserError


class _Write(NamedTuple):
    path: str
    writing: concurrent.futures.Future[None]
    done: Future
    refused: bool  # the drive gave no checkpoint, so the disk was not tried
    periodic: bool


class Saver:
    """Captures in the caller's thread, and writes in its own.

    Attributes:
        failure: Why the last write failed, until one succeeds.
    """

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._inputs = inputs
        self._writer = concurrent.futures.ThreadPoolExecutor(max_workers=1)
        self._pending: list[_Write] = []
        self._last_message = ""
        self.failure: str | None = None

    @property
    def busy(self) -> bool:
        """Whether a write has not ended yet."""
        return bool(self._pending)

    def check(self, path: str | None) -> None:
        """Refuse a path that a checkpoint may not be written to."""
        outputs.check({"checkpoint.save": path}, self._inputs)

    def start(
        self, learned: Callable[[], checkpoint.Checkpoint], path: str, *, periodic: bool = False
    ) -> Future:
        """Start to save. `poll` gives the future its result: success, and a message."""
        done, refused = Future(), False
        try:
            writing = self._writer.submit(checkpoint.write, path, learned())
        except UserError as refusal:
            writing, refused = concurrent.futures.Future(), True
            writing.set_exception(refusal)
        self._pending.append(_Write(path, writing, done, refused, periodic))
        return done

    def poll(self, log: Any) -> None:
        """Report the checkpoints that are written. A periodic one is logged only if it is news."""
        while self._pending and self._pending[0].writing.done():
            write = self._pending.pop(0)
            error = write.writing.exception()
            message = f"checkpoint: {error}" if error else f"saved the checkpoint {write.path}"
            if not write.periodic or message != self._last_message:
                if error:  # rclpy allows one severity for each line of code
                    log.warning(message)
                else:
                    log.info(message)
            if not write.refused:
                self.failure = f"the checkpoint is out of date: {error}" if error else None
            self._last_message = message
            write.done.set_result((error is None, message))

    def wait(self, log: Any) -> None:
        """Finish all writing."""
        concurrent.futures.wait([write.writing for write in self._pending])
        self.poll(log)
