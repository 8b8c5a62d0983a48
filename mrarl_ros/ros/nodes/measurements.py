"""Decode the drive's measurements, and discard those that are stale or played from a bag."""

from __future__ import annotations

import math
from typing import NamedTuple

from mrarl_ros.dfim.records import Layout
from mrarl_ros.dfim.signals import CURRENTS, GROUP, HEARTBEAT, MEASUREMENTS, VOLTAGES
from mrarl_ros.io.messages.cdr import Unpacker

STALE_LAG = 0.01  # s, or three periods: a measurement this much later than usual may be stale
HOLD_TIME = 0.01  # s to wait for the next measurement of a backlog
STEADY_COUNT = 10  # measurements in a row at a larger lag, after which that lag is the usual one
SOURCE_TIMEOUT = 1.0  # s without a measurement, after which any source is accepted as the drive


class Measurement(NamedTuple):
    """One message from the drive."""

    stamp: int  # ns
    signals: tuple[float, ...]  # by `signals.MEASUREMENTS`
    echoed: bool  # whether the message has the applied voltages
    heartbeat: float | None


class MeasurementDecoder:
    """Reads the drive's messages."""

    def __init__(self) -> None:
        self._unpacker = Unpacker(Layout({GROUP: (*MEASUREMENTS, HEARTBEAT)}))

    def read(self, data: bytes) -> Measurement:
        """Return what a message holds."""
        stamp, values = self._unpacker.unpack(data)
        missing = self._unpacker.missing
        echoed = set(missing).isdisjoint(VOLTAGES)
        return Measurement(stamp, values[:-1], echoed, None if HEARTBEAT in missing else values[-1])

    @property
    def missing_currents(self) -> list[str]:
        """The currents that the last message did not have."""
        return [name for name in self._unpacker.missing if name in CURRENTS]


class BacklogFilter:
    """Drops a backlog, which a queue of depth 1 cannot: the transport hands it over one by one.

    A measurement's lag is our clock minus its stamp, so the two clocks need not agree. A
    measurement whose lag has jumped is held back. If the next one arrives sooner than its stamp
    implies, both belong to a backlog. If none arrives, as in lockstep, the held one is released.

    One slow arrival does not end a backlog, as this process may have been preempted meanwhile. If
    the rest were answered, control would restart on the flux that the machine had long ago.
    """

    def __init__(self, period: float) -> None:
        self._period, self._stale = period, max(STALE_LAG, 3 * period)
        self._usual = self._latest = math.inf  # the lag of fresh measurements, and the last
        self._held: Measurement | None = None
        self._steady = 0  # measurements in a row that were passed in spite of their lag
        self.due = math.inf  # when to `release`

    def offer(self, measurement: Measurement, now: float) -> Measurement | None:
        """Return the measurement if it is to be answered at once."""
        lag = now - measurement.stamp / 1e9
        jumped = self._held is None and lag > self._latest + self._stale
        backlog = jumped or lag < self._latest - self._period / 2
        self._held, self._latest, self.due = measurement, lag, now + HOLD_TIME
        self._steady = 0 if backlog else self._steady + 1
        if lag <= self._usual + self._stale or self._steady >= STEADY_COUNT:
            return self.release()
        if not backlog:
            self._held, self.due = None, math.inf
        return None if backlog else measurement

    def release(self) -> Measurement | None:
        """Return the measurement that is held back, and take its lag as the usual one."""
        self._steady = 0
        measurement, self._held, self._usual, self.due = self._held, None, self._latest, math.inf
        return measurement


class PlaybackFilter:
    """Detects a bag that is played onto the topic of a drive that has a heartbeat.

    It takes both an earlier stamp and a break in the count, since a healthy drive's clock may be
    set back, and its count may wrap.
    """

    def __init__(self, period: float) -> None:
        self._reach = SOURCE_TIMEOUT / period
        self._last: Measurement | None = None
        self._live_at = self._foreign_at = -math.inf

    def admits(self, measurement: Measurement, now: float) -> bool:
        """Reject a measurement with an earlier stamp whose count does not continue the drive's."""
        last = self._last
        if last and last.heartbeat is not None and measurement.stamp < last.stamp:
            counts_on = (
                measurement.heartbeat and 0 < measurement.heartbeat - last.heartbeat < self._reach
            )
            if not counts_on and now < self._live_at + SOURCE_TIMEOUT:
                self._foreign_at = now
                return False
        self._last, self._live_at = measurement, now
        return True

    def playback_detected(self, now: float) -> bool:
        """Tell whether a measurement was rejected within the last `SOURCE_TIMEOUT`."""
        return now < self._foreign_at + SOURCE_TIMEOUT
