"""What happened in a run: the drive's findings, its changes of state, and its trip."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.drive import findings
from mrarl_ros.drive.step import STATES

WARNING, ERROR = findings.WARN, findings.ERROR  # the report knows no drive, and takes them here
KEPT = 200  # changes of state, and repeats of findings; the first of each key is always kept

_FIELDS = {"time": float, "level": int, "key": str, "text": str}
_RANKS = {key: rank for rank, key in enumerate(findings.KINDS)}


class Journal:
    """Keeps the events of a run, up to a fixed number."""

    def __init__(self) -> None:
        self._events: dict[tuple[float, str], dict[str, Any]] = {}
        self._keys: set[str] = set()
        self._changes: list[dict[str, Any]] = []
        self._state = 0.0
        self._tripped_at: float | None = None

    def add(self, times: Array, estimates: Array) -> None:
        """Take rows of `records.ESTIMATE`."""
        trips = ESTIMATE.column(estimates, "run", "tripped_at")
        if self._tripped_at is None and (trips >= 0).any():
            self._tripped_at = float(trips[trips >= 0][0])
        states = ESTIMATE.column(estimates, "drive", "state")
        told = np.isin(states, range(len(STATES)))
        times, states = times[told], states[told]
        for k in np.flatnonzero(np.diff(states, prepend=self._state)):
            self._state = states[k]
            if len(self._changes) < KEPT:
                self._changes.append({"time": float(times[k]), "state": STATES[int(states[k])]})

    def note(self, events: Iterable[Any]) -> None:
        """Take events, as objects or mappings with a time, a level, a key and a text."""
        for given in events:
            event = {
                name: kind(given[name] if isinstance(given, Mapping) else getattr(given, name))
                for name, kind in _FIELDS.items()
            }
            if event["key"] not in self._keys or len(self._events) < KEPT:
                self._keys.add(event["key"])
                self._events[event["time"], event["key"]] = event

    def summary(self) -> dict[str, Any]:
        """Return the journal's part of the summary. A finding has the words of its first event."""
        events = sorted(map(dict, self._events.values()), key=_place)
        words: dict[str, str] = {}
        for event in sorted(events, key=lambda event: -event["level"]):
            if event["level"] >= WARNING:
                words.setdefault(event["key"], event["text"])
        return {
            "tripped_at": self._tripped_at,
            "findings": words,
            "events": events,
            "state_changes": list(self._changes),
        }


def _place(event: Mapping[str, Any]) -> tuple[float, int, int, str]:
    """Order the events of one instant as the drive does, whichever message told of them first."""
    key = event["key"]
    return event["time"], -event["level"], _RANKS.get(key, len(_RANKS)), key
