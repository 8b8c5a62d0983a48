"""What the controller has found wrong, as JSON on a latched topic. Each message is whole."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

from mrarl_ros.errors import UserError

VERSION = 1
_EVENT = {"time": float, "level": int, "key": str, "text": str}


@dataclasses.dataclass(frozen=True)
class Findings:
    """`Drive.findings`, `.history` and `.figures`, up to one state."""

    stamp: int  # of that state, in ns; -1 before the first
    findings: dict[str, str]
    events: list[dict[str, Any]]
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)

    def to_json(self) -> str:
        """Return the text of the message."""
        return json.dumps({"version": VERSION, **vars(self)}, default=str)

    @classmethod
    def from_json(cls, text: str) -> Findings:
        """Read a message."""
        try:
            found = json.loads(text)
            if found["version"] > VERSION:
                raise UserError(f"their format, version {found['version']}, needs a later release")
            events = [
                {k: kind(event[k]) for k, kind in _EVENT.items()} for event in found["events"]
            ]
            figures = dict(found.get("figures", {}))
            return cls(int(found["stamp"]), dict(found["findings"]), events, figures)
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"the controller's findings cannot be read: {error}") from None
