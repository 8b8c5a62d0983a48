"""A node's settings, as JSON on a latched topic, so that a bag records them with the run."""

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
    """A settings message: all parameters of a node, published again at every change."""

    parameters: Values
    since: int = 0  # the stamp, in ns, from which this holds
    running: bool = False  # whether the controller is processing measurements
    checkpoint: dict[str, Any] | None = None  # what the controller started from

    def to_json(self) -> str:
        """Return the text of the message."""
        return json.dumps({"version": VERSION, **vars(self)})

    @classmethod
    def from_json(cls, text: str, node: str) -> Announcement:
        """Read a node's message. Parameters that the message lacks take their defaults."""
        try:
            fields = json.loads(text)
            if fields["version"] > VERSION:
                raise UserError(f"their format, version {fields['version']}, needs a later release")
            given = fields["parameters"]
            values = {k: p.read(given[k]) for k, p in TABLES[node].items() if k in given}
            since, running = int(fields["since"]), fields["running"]
            return cls(defaults(node) | values, since, running, fields["checkpoint"])
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"the settings of {node} cannot be read: {error}") from None
