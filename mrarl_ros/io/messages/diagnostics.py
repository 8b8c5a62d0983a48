"""The controller's diagnostics, as JSON on a latched topic. Each message has the full history."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

from mrarl_ros.errors import UserError

VERSION = 1
_EVENT_FIELDS = {"time": float, "level": int, "key": str, "text": str}


@dataclasses.dataclass(frozen=True)
class DiagnosticsMessage:
    """`Drive.findings`, `.history` and `.figures` at one measurement. The fields are JSON keys."""

    stamp: int  # of that measurement, in ns; -1 before the first
    findings: dict[str, str]
    events: list[dict[str, Any]]
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)

    def to_json(self) -> str:
        """Return the text of the message."""
        return json.dumps({"version": VERSION, **vars(self)}, default=str)

    @classmethod
    def from_json(cls, text: str) -> DiagnosticsMessage:
        """Read a message."""
        try:
            fields = json.loads(text)
            if fields["version"] > VERSION:
                raise UserError(f"their format, version {fields['version']}, needs a later release")
            events = [
                {k: kind(event[k]) for k, kind in _EVENT_FIELDS.items()}
                for event in fields["events"]
            ]
            figures = dict(fields.get("figures", {}))
            return cls(int(fields["stamp"]), dict(fields["findings"]), events, figures)
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"the controller's diagnostics cannot be read: {error}") from None
