"""Read YAML as any editor saves it, into dicts, lists and text.

Scalars stay text, because only a parameter's declaration knows what `400` or `5e-2` means.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mrarl_ros.errors import UserError

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 100_000  # with every alias expanded

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(path: Path) -> Any:
    """Return the contents of a YAML file. Errors do not repeat its name."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise UserError("is larger than 1 MB, the limit for a parameter file")
    return parse(_decode(data))


def parse(text: str) -> Any:
    """Return the contents of a YAML text: None if it is empty."""
    builder = _TreeBuilder(text)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        number = mark.line if mark else 0
        line = "".join(text.splitlines()[number : number + 1])
        problem = "tabs are not allowed in YAML; use spaces" if "\t" in line else error.problem
        if "\xa0" in text and "\t" not in line:
            problem = f"{problem}; the file has no-break spaces, where YAML needs plain ones"
        raise UserError(f"line {number + 1} ({line.strip()[:60]}): {problem}") from None
    except yaml.YAMLError:
        raise UserError("is not a YAML text: it holds control characters") from None


def _decode(data: bytes) -> str:
    """Decode by the byte-order mark. Bytes of a legacy code page are harmless in comments."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig"
    )
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").rstrip("\x1a")
    return re.sub("[\x80-\x9f]", "\ufffd", text)  # control codes, which such bytes may decode to


class _TreeBuilder:
    """Builds the tree from the parser's events, and checks the limits on depth and size early."""

    def __init__(self, text: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        documents = [
            self._value(next(self._events), 1)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document != ""]
        if len(documents) > 1:
            raise UserError("holds several YAML documents, and must hold one")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        line = f"line {event.start_mark.line + 1}"
        count_before, deepest_before, self._deepest = self._count, self._deepest, depth
        value: Any = None
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise UserError(f"{line}: the alias *{event.anchor} has no finished anchor")
            value, size, height = self._anchors[event.anchor]
            self._count, self._deepest = self._count + size, depth + height
        self._count += 1
        if self._deepest > MAX_DEPTH + isinstance(event, (yaml.ScalarEvent, yaml.AliasEvent)):
            raise UserError(f"{line}: nested deeper than {MAX_DEPTH} levels, the limit")
        if self._count > MAX_VALUES:
            raise UserError(f"{line}: over {MAX_VALUES} values with aliases expanded, the limit")

        if isinstance(event, yaml.ScalarEvent):
            value = event.value
            if "\ufffd" in value:
                raise UserError(f"{line}: {value} is not UTF-8; save the file as UTF-8")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(entry := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(entry, depth + 1))
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - count_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        event: Any
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = f"line {event.start_mark.line + 1}"
            key = self._value(event, depth + 1)
            if not isinstance(key, str):
                raise UserError(f"{line}: a key must be a name")
            if key in own:
                raise UserError(f"{line}: {key} is given twice, and may be given once")
            own[key] = self._value(next(self._events), depth + 1)
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise UserError("<< must be followed by a mapping")
            own = {**base, **own}
        return own
