"""What a node says of its settings, as JSON on a latched topic. Bags keep it with the run."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import TABLES, defaults

VERSION = 1


@dataclasses.dataclass(frozen=True)
class Announcement:
    """A node's parameters, sent again at every change."""

    parameters: Values
    since: int = 0  # the stamp, in ns, from which this holds
    running: bool = False  # whether the control law takes the states
    checkpoint: dict[str, Any] | None = None  # what the controller started from

    def to_json(self) -> str:
        """Return the text of the message."""
        return json.dumps({"version": VERSION, **vars(self)})

    @classmethod
    def from_json(cls, text: str, node: str) -> Announcement:
        """Read a node's message. Parameters that it does not know of take their defaults."""
        try:
            found = json.loads(text)
            if found["version"] > VERSION:
                raise UserError(f"their format, version {found['version']}, needs a later release")
            given = found["parameters"]
            values = {k: p.read(given[k]) for k, p in TABLES[node].items() if k in given}
            return cls(
                defaults(node) | values, int(found["since"]), found["running"], found["checkpoint"]
            )
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"the settings of {node} cannot be read: {error}") from None
