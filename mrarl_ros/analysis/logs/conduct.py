"""What the recorded controller aimed at and did, to be shown beside what a replay learns."""

from __future__ import annotations

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD
from mrarl_ros.io.log import Log
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.pairing import Stamped

_LEARNED = ("parameters", "A_hat", "gain", "machine", "uncertainty", "open")
_DONE = (("run", "tripped_at"), ("drive", "state"), ("drive", "late_commands"))
_IS_LEARNED = np.array([group in _LEARNED for group, _ in ESTIMATE.columns])
_IS_AIM = np.array([group in ("setpoint", "demand") for group, _ in ESTIMATE.columns])
_IS_CONDUCT = _IS_AIM | [column in _DONE for column in ESTIMATE.columns]
_TRIPPED_AT = ESTIMATE.columns.index(_DONE[0])
_STALE = 5 * REPORT_PERIOD


class Conduct:
    """Follows the recorded rows of `records.ESTIMATE`.

    Attributes:
        known: Whether the log has any.
        tripped: Whether the controller was tripped in the latest.
    """

    def __init__(self, log: Log) -> None:
        self._rows = log.rows(topics.ESTIMATE, ESTIMATE)
        self._upcoming = next(self._rows, None)
        self._latest: tuple[int, Array] | None = None
        self.known, self.tripped = self._upcoming is not None, False

    def beside(self, stamp: int, row: Array) -> Stamped:
        """Return a replay's row with the setpoints and the state of the recorded controller."""
        self._until(stamp)
        if self._latest and abs(stamp - self._latest[0]) <= _STALE:
            return stamp, np.where(_IS_CONDUCT, self._latest[1], row)
        return stamp, np.where(_IS_AIM, np.nan, row)

    def pause(self, stamp: int, row: Array) -> list[Stamped]:
        """Return the recorded rows up to this stamp, with what a replay's row has learned."""
        return [(at, np.where(_IS_LEARNED, row, theirs)) for at, theirs in self._until(stamp)]

    def _until(self, stamp: int) -> list[tuple[int, Array]]:
        rows = []
        while self._upcoming and self._upcoming[0] <= stamp:
            self._latest = self._upcoming[0], np.array(self._upcoming[1])
            self.tripped = bool(self._latest[1][_TRIPPED_AT] >= 0)
            rows.append(self._latest)
            self._upcoming = next(self._rows, None)
        return rows
