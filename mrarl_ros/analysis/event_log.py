"""The events of a run: the drive's diagnostics, its changes of state, and its trip."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.drive import diagnostics
from mrarl_ros.drive.phases.sequence import STAGES
from mrarl_ros.drive.step import STATES

WARNING, ERROR = diagnostics.WARN, diagnostics.ERROR  # for `report`, which does not import `drive`
# The most changes of state, and diagnostic events, to store. The first of each key always is.
MAX_EVENTS = 200

_FIELDS = {"time": float, "level": int, "key": str, "text": str}
_RANKS = {key: rank for rank, key in enumerate(diagnostics.KINDS)}


class _Changes:
    """The times at which an index into a tuple of names has changed."""

    def __init__(self, key: str, names: Sequence[str], initial: float) -> None:
        self.entries: list[dict[str, Any]] = []
        self._key, self._names, self._last = key, names, initial

    def add(self, times: Array, indices: Array) -> None:
        valid = np.isin(indices, range(len(self._names)))
        times, indices = times[valid], indices[valid]
        for k in np.flatnonzero(np.diff(indices, prepend=self._last)):
            self._last = indices[k]
            if len(self.entries) < MAX_EVENTS:
                name = self._names[int(indices[k])]
                self.entries.append({"time": float(times[k]), self._key: name})


class EventLog:
    """Stores the events of a run, in bounded memory."""

    def __init__(self) -> None:
        self._events: dict[tuple[float, str], dict[str, Any]] = {}
        self._keys: set[str] = set()
        self._states, self._stages = _Changes("state", STATES, 0.0), _Changes("stage", STAGES, -1.0)
        self._tripped_at: float | None = None

    def add(self, times: Array, estimates: Array) -> None:
        """Record the changes of state and the time of a trip from rows of `records.ESTIMATE`."""
        trips = ESTIMATE.column(estimates, "run", "tripped_at")
        if self._tripped_at is None and (trips >= 0).any():
            self._tripped_at = float(trips[trips >= 0][0])
        self._states.add(times, ESTIMATE.column(estimates, "drive", "state"))
        self._stages.add(times, ESTIMATE.column(estimates, "phases", "stage"))

    def add_events(self, events: Iterable[Any]) -> None:
        """Record diagnostic events: objects or mappings with a time, a level, a key and a text."""
        for given in events:
            event = {
                name: kind(given[name] if isinstance(given, Mapping) else getattr(given, name))
                for name, kind in _FIELDS.items()
            }
            if event["key"] not in self._keys or len(self._events) < MAX_EVENTS:
                self._keys.add(event["key"])
                self._events[event["time"], event["key"]] = event

    def summary(self) -> dict[str, Any]:
        """Return the events for the summary.

        Under "findings", each key has the text of its first event of the highest level.
        """
        events = sorted(map(dict, self._events.values()), key=_sort_key)
        texts: dict[str, str] = {}
        for event in sorted(events, key=lambda event: -event["level"]):
            if event["level"] >= WARNING:
                texts.setdefault(event["key"], event["text"])
        return {
            "tripped_at": self._tripped_at,
            "findings": texts,
            "events": events,
            "state_changes": list(self._states.entries),
            **({"stages": list(self._stages.entries)} if self._stages.entries else {}),
        }


def _sort_key(event: Mapping[str, Any]) -> tuple[float, int, int, str]:
    """Sort by time, and simultaneous events as the drive does, whatever their order of arrival."""
    key = event["key"]
    return event["time"], -event["level"], _RANKS.get(key, len(_RANKS)), key
