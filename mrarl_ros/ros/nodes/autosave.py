"""Decide when the running controller's checkpoint is saved without a request."""

from __future__ import annotations

import json
from collections.abc import Sequence

from mrarl_ros.drive.checkpoint import Checkpoint
from mrarl_ros.drive.diagnostics import ERROR, Diagnostic
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError

HOLD_BACK_TIME = 5.0  # s of fault-free control between a capture and its writing


class Autosave:
    """Captures a checkpoint every `checkpoint.period`, and releases it after `HOLD_BACK_TIME`.

    A fault can corrupt the estimate before it is detected, and the file may hold the only good
    checkpoint. So a capture is discarded if an error or a stop follows it closely. Times are the
    drive's, which stands still while no measurements come.
    """

    def __init__(self, drive: Drive | PhaseDrive) -> None:
        self._drive = drive
        self._held: Checkpoint | None = None
        self._captured_at = drive.time

    def restart(self) -> None:
        """Begin a new period, as a newer checkpoint than the one that is held has been saved."""
        self._held, self._captured_at = None, self._drive.time

    def due(self, findings: Sequence[Diagnostic]) -> Checkpoint | None:
        """Return a checkpoint to write now, if there is one. `findings` is all that is wrong."""
        drive = self._drive
        period, age = drive.values["checkpoint.period"], drive.time - self._captured_at
        wanted = period and drive.values["checkpoint.save"]
        faulty = any(finding.level == ERROR or finding.key == "bound" for finding in findings)
        if not wanted or faulty or drive.state != "running":
            if self._held:
                self._held, self._captured_at = None, self._captured_at - period  # due again
        elif self._held is None and age >= period:
            self._held, self._captured_at = self._capture(), drive.time
        elif self._held and age >= HOLD_BACK_TIME:
            released, self._held = self._held, None
            return released
        return None

    def _capture(self) -> Checkpoint | None:
        """Return None if the drive refuses, or if a number is not finite."""
        try:
            captured = self._drive.checkpoint()
            json.dumps(captured | {"uncertainty": None}, allow_nan=False)
        except (UserError, ValueError):
            return None
        return captured
