"""Which states deserve an answer: the newest, and only those of the live drive."""

from __future__ import annotations

import math
from typing import NamedTuple

from mrarl_ros.dfim.records import Layout
from mrarl_ros.dfim.signals import CURRENTS, GROUP, HEARTBEAT, MEASUREMENTS, VOLTAGES
from mrarl_ros.io.messages.cdr import Unpacker

STALE = 0.01  # s, or three periods: a state that comes this much later than usual is in doubt
SETTLE = 0.01  # s for the next state of a backlog to show itself
STEADY = 10  # states in a row at a larger lag, after which that lag is the usual one
LAPSE = 1.0  # s after which a drive that has fallen silent is no longer the live one


class State(NamedTuple):
    """A message of the drive."""

    stamp: int  # ns
    signals: tuple[float, ...]  # by `signals.MEASUREMENTS`
    echoed: bool
    heartbeat: float | None


class Reader:
    """Reads the drive's messages."""

    def __init__(self) -> None:
        self._unpacker = Unpacker(Layout({GROUP: (*MEASUREMENTS, HEARTBEAT)}))

    def read(self, data: bytes) -> State:
        """Return what a message holds."""
        stamp, values = self._unpacker.unpack(data)
        missing = self._unpacker.missing
        echoed = set(missing).isdisjoint(VOLTAGES)
        return State(stamp, values[:-1], echoed, None if HEARTBEAT in missing else values[-1])

    @property
    def lacking(self) -> list[str]:
        """The currents that the last message did not have."""
        return [name for name in self._unpacker.missing if name in CURRENTS]


class Newest:
    """Drops a backlog, which a queue of depth 1 cannot: the transport hands it over one by one.

    A state's lag is our clock minus its stamp, so the two clocks need not agree. One whose lag has
    jumped is held back. If the next comes faster than its stamp says, it was part of a backlog.
    If none comes, as in lockstep, it is answered after all.

    One slow state does not end a backlog, as this process may have been held up while reading it.
    If the rest were answered, control would restart on the flux that the machine had long ago.
    """

    def __init__(self, period: float) -> None:
        self._period, self._stale = period, max(STALE, 3 * period)
        self._usual = self._latest = math.inf  # the lag of a fresh state, and of the last one
        self._held: State | None = None
        self._steady = 0  # states in a row that were passed in spite of their lag
        self.due = math.inf  # when to `release`

    def offer(self, state: State, now: float) -> State | None:
        """Return the state if it is to be answered at once."""
        lag = now - state.stamp / 1e9
        jumped = self._held is None and lag > self._latest + self._stale
        backlog = jumped or lag < self._latest - self._period / 2
        self._held, self._latest, self.due = state, lag, now + SETTLE
        self._steady = 0 if backlog else self._steady + 1
        if lag <= self._usual + self._stale or self._steady >= STEADY:
            return self.release()
        if not backlog:
            self._held, self.due = None, math.inf
        return None if backlog else state

    def release(self) -> State | None:
        """Return the state that is held back, and take its lag as the usual one."""
        self._steady = 0
        state, self._held, self._usual, self.due = self._held, None, self._latest, math.inf
        return state


class Live:
    """Tells a bag that is played by mistake from the drive, if that has a heartbeat.

    Either sign alone is innocent: a clock may be set back, and a count may wrap.
    """

    def __init__(self, period: float) -> None:
        self._reach = LAPSE / period
        self._last: State | None = None
        self._live_at = self._foreign_at = -math.inf

    def admits(self, state: State, now: float) -> bool:
        """Refuse a state from the past whose count does not carry on from the drive's."""
        last = self._last
        if last and last.heartbeat is not None and state.stamp < last.stamp:
            counts_on = state.heartbeat and 0 < state.heartbeat - last.heartbeat < self._reach
            if not counts_on and now < self._live_at + LAPSE:
                self._foreign_at = now
                return False
        self._last, self._live_at = state, now
        return True

    def disturbed(self, now: float) -> bool:
        """Tell whether a state was refused lately."""
        return now < self._foreign_at + LAPSE
