"""Pack and unpack the messages of the control loop, straight from and to their CDR bytes.

Building a message object costs several times as much as a controller step. But from one sample to
the next only the stamp and the numbers change, so the rest is worked out once and then reused.
"""

from __future__ import annotations

import operator
import struct
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import Layout

_HEADER = 4  # bytes that name the encoding; alignment counts from their end
_STAMP = struct.Struct("<iI")
_ENCODING, _SECONDS, _NANOSECONDS, _FIRST_BODY_FIELD = range(4)  # among a message's unpacked fields
AXIS_FIELDS = ("reference", "feedback", "feedback_dot", "error", "error_dot", "time_step", "output")


class Packer:
    """Writes stamped messages that differ only in their numbers."""

    def __init__(self) -> None:
        self._bytes = bytearray(b"\0\1\0\0" + bytes(_STAMP.size))  # little-endian CDR
        self._slots: list[int] = []
        self._columns: Any = slice(None)  # the columns of a row that are sent
        self._text("")  # frame_id

    @classmethod
    def for_groups(cls, groups: Mapping[str, Sequence[str]], columns: Sequence[int] = ()) -> Packer:
        """Return the packer of a `DynamicInterfaceGroupValues` with these groups and names.

        `columns` says where in a row each of their values is, unless they are the whole row.
        """
        self = cls()
        if columns:
            self._columns = np.array(columns)
        self._texts(list(groups))
        self._count(len(groups))
        for names in groups.values():
            self._texts(names)
            self._count(len(names))
            self._numbers(len(names))
        return self._finish()

    @classmethod
    def for_layout(cls, layout: Layout, without: Collection[str] = ()) -> Packer:
        """Return the packer that takes a layout's whole rows, and leaves some groups out."""
        return cls.for_groups(*layout.wire(without))

    @classmethod
    def for_axes(cls, names: Sequence[str]) -> Packer:
        """Return the packer of a `MultiDOFStateStamped`, which takes seven numbers per axis."""
        self = cls()
        self._count(len(names))
        for name in names:
            self._text(name)
            self._numbers(len(AXIS_FIELDS))
        return self._finish()

    def pack(self, stamp: int, values: Array) -> bytes:
        """Return the message with this stamp, in ns, and these numbers."""
        _STAMP.pack_into(self._bytes, _HEADER, *divmod(stamp, 10**9))
        self._doubles[self._slot_indices] = values[self._columns]
        return bytes(self._bytes)

    def _count(self, count: int) -> None:
        self._bytes += bytes(-len(self._bytes) % 4) + struct.pack("<I", count)

    def _text(self, text: str) -> None:
        self._count(len(text.encode()) + 1)
        self._bytes += text.encode() + b"\0"

    def _texts(self, texts: Sequence[str]) -> None:
        self._count(len(texts))
        for text in texts:
            self._text(text)

    def _numbers(self, count: int) -> None:
        self._bytes += bytes((_HEADER - len(self._bytes)) % 8)
        first = (len(self._bytes) - _HEADER) // 8
        self._slots += range(first, first + count)
        self._bytes += bytes(8 * count)

    def _finish(self) -> Packer:
        self._doubles = np.frombuffer(self._bytes, "<f8", offset=_HEADER)
        self._slot_indices = np.array(self._slots)
        return self


class Unpacker:
    """Reads the columns of a layout, by group and name, from `DynamicInterfaceGroupValues`.

    Attributes:
        missing: The names that the last message lacked or had twice, except those of optional
            groups. Every such column reads as NaN.
    """

    def __init__(self, layout: Layout) -> None:
        self._columns = layout.wire_columns
        self._needed = [group not in layout.optional for group, _ in layout.columns]
        self._clear_layout()

    def _clear_layout(self) -> None:
        self.missing = [name for _, name in self._columns]
        self._format = struct.Struct("")
        self._fixed_part: Callable[[Any], Any] = tuple
        self._wanted_part: Callable[[Any], Any] = tuple
        self._fixed: Any = None

    def unpack(self, data: bytes) -> tuple[int, tuple[float, ...]]:
        """Return the stamp, in ns, and the columns. Bytes that are no such message give all NaN."""
        try:
            fields = self._format.unpack_from(data)
        except struct.error:
            fields = None
        if fields is None or self._fixed_part(fields) != self._fixed:
            try:
                fields = self._parse_layout(data)
            except struct.error:
                self._clear_layout()
                return 0, (np.nan,) * len(self._columns)
        return fields[_SECONDS] * 10**9 + fields[_NANOSECONDS], self._wanted_part((*fields, np.nan))

    def _parse_layout(self, data: bytes) -> tuple[Any, ...]:
        """Parse a message with a new layout, and cache where its names and numbers are."""
        parser = _FormatBuilder(data)
        parser.text()
        groups = [parser.text() for _ in range(parser.count())]
        places: dict[tuple[str, str], int] = {}
        for index in range(parser.count()):
            group = groups[index] if index < len(groups) else ""
            names = [parser.text() for _ in range(parser.count())]
            numbers = parser.numbers(parser.count())
            if len(names) == len(numbers):
                for name, place in zip(names, numbers, strict=True):
                    places[group, name] = -1 if (group, name) in places else place

        wanted = [places.get(column, -1) for column in self._columns]
        self.missing = [
            name
            for (_, name), at, needed in zip(self._columns, wanted, self._needed, strict=True)
            if at < 0 and needed
        ]
        self._format = struct.Struct(parser.format)
        self._fixed_part = operator.itemgetter(*parser.fixed)
        self._wanted_part = operator.itemgetter(*wanted)
        fields = self._format.unpack_from(data)
        self._fixed = self._fixed_part(fields)
        return fields


class _FormatBuilder:
    """Reads a message from its start, and builds the `struct` format that reads it at once."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._fields = data, _HEADER + _STAMP.size, _FIRST_BODY_FIELD
        self._order = ">" if data[:2] == b"\0\0" else "<"
        self.format = f"{self._order}2s2xiI"
        self.fixed = [_ENCODING]  # the fields that are equal in all messages of this layout

    def count(self) -> int:
        self.fixed.append(self._fields)
        return int(self._take("I", 1, 4)[0])

    def text(self) -> str:
        length = self.count()
        self.fixed.append(self._fields)
        return bytes(self._take("s", length, 1)[0]).rstrip(b"\0").decode(errors="replace")

    def numbers(self, count: int) -> range:
        first = self._fields
        if count:
            self._take("d", count, 8)
        return range(first, self._fields)

    def _take(self, code: str, count: int, size: int) -> tuple[Any, ...]:
        padding = (_HEADER - self._at) % size
        piece = f"{padding}x{count}{code}"
        values = struct.unpack_from(self._order + piece, self._data, self._at)
        self.format += piece
        self._at += padding + count * size
        self._fields += len(values)
        return values


def unpack_string(data: bytes) -> str:
    """Return the text of a `std_msgs/String`."""
    return data[_HEADER + 4 :].partition(b"\0")[0].decode(errors="replace")
