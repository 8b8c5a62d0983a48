"""The setpoints and drive state in a log, which are reported beside the estimates of a replay.

A replay's own commands never act on the machine. Its setpoints and its drive state therefore say
nothing about the run, and are replaced by those that the recorded controller published.
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD
from mrarl_ros.io.log import DriveLog
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.pairing import Stamped

# ns. An older recorded row means that rows were lost, so the setpoints are unknown.
MAX_AGE = 5 * REPORT_PERIOD

_LEARNED_GROUPS = ("parameters", "A_hat", "gain", "machine", "uncertainty", "open")
_STATE_COLUMNS = (("run", "tripped_at"), ("drive", "state"), ("drive", "late_commands"))
_IS_LEARNED = np.array([group in _LEARNED_GROUPS for group, _ in ESTIMATE.columns])
_IS_SETPOINT = np.array([group in ("setpoint", "demand") for group, _ in ESTIMATE.columns])
_IS_STATUS = _IS_SETPOINT | [column in _STATE_COLUMNS for column in ESTIMATE.columns]


class RecordedStatus:
    """Reads the recorded rows of `records.ESTIMATE` in step with a replay.

    Attributes:
        available: Whether the log has any such rows.
        tripped: Whether the recorded drive was tripped in the latest row that was read.
    """

    def __init__(self, log: DriveLog) -> None:
        self._rows = log.rows(topics.ESTIMATE, ESTIMATE)
        self._upcoming = next(self._rows, None)
        self._latest: tuple[int, Array] | None = None
        self.available, self.tripped = self._upcoming is not None, False

    def merge_into(self, stamp: int, replayed: Array) -> Stamped:
        """Return a replayed row with the recorded setpoints and drive state at its stamp."""
        self._read_until(stamp)
        if self._latest and abs(stamp - self._latest[0]) <= MAX_AGE:
            return stamp, np.where(_IS_STATUS, self._latest[1], replayed)
        return stamp, np.where(_IS_SETPOINT, np.nan, replayed)

    def rows_while_inactive(self, stamp: int, replayed: Array) -> list[Stamped]:
        """Return the recorded rows up to this stamp, each with the estimates of a replayed row."""
        rows = self._read_until(stamp)
        return [(at, np.where(_IS_LEARNED, replayed, recorded)) for at, recorded in rows]

    def _read_until(self, stamp: int) -> list[tuple[int, Array]]:
        rows = []
        while self._upcoming and self._upcoming[0] <= stamp:
            row = np.array(self._upcoming[1])
            self._latest = self._upcoming[0], row
            self.tripped = bool(ESTIMATE.column(row, "run", "tripped_at") >= 0)
            rows.append(self._latest)
            self._upcoming = next(self._rows, None)
        return rows
