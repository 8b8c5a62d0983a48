"""Blocks of consecutive samples, as the ros2_control plugin publishes them.

A block is a `std_msgs/Float64MultiArray` with a row for each sample. The label of its second
dimension names the columns, separated by spaces. The first two are the stamp's `sec` and `nanosec`.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError

STATE, COMMAND = "state/", "command/"  # go before the name of an interface
_STAMP = ("sec", "nanosec")
_HEADER = 4  # bytes that name the encoding; alignment counts from their end


class SampleBlock(NamedTuple):
    """Samples. The commands of a row answer the states of that row."""

    stamps: NDArray[np.int64]  # ns
    columns: dict[str, Array]


def unpack(data: bytes) -> SampleBlock:
    """Return the block in a message's CDR bytes."""
    order, at = ">" if data[:2] == b"\0\0" else "<", _HEADER

    def count() -> int:
        nonlocal at
        at += -at % 4 + 4
        return int(struct.unpack_from(order + "I", data, at - 4)[0])

    try:
        label = b""
        for _ in range(count()):
            length = count()
            label, at = bytes(data[at : at + length - 1]), at + length
            count(), count()  # the dimension's size and stride
        names, offset, size = label.decode().split(), count(), count()
        at += (_HEADER - at) % 8 if size else 0
        table = np.frombuffer(data, order + "f8", size, at)[offset:].reshape(-1, len(names))
        columns = dict(zip(names, table.T.astype(float), strict=True))
        seconds, nanoseconds = (columns.pop(name).astype(np.int64) for name in _STAMP)
    except (struct.error, ValueError, KeyError) as error:
        raise UserError(f"a block of samples cannot be read: {error}") from None
    return SampleBlock(seconds * 10**9 + nanoseconds, columns)


def pack(block: SampleBlock) -> bytes:
    """Return the CDR bytes of a block."""
    table = np.column_stack([*np.divmod(block.stamps, 10**9), *block.columns.values()])
    rows, width = table.shape
    data = b"\0\1\0\0" + struct.pack("<I", 2)
    names = " ".join([*_STAMP, *block.columns])
    for label, size, stride in (("samples", rows, table.size), (names, width, width)):
        data += struct.pack("<I", len(label.encode()) + 1) + label.encode() + b"\0"
        data += bytes(-len(data) % 4) + struct.pack("<II", size, stride)
    data += struct.pack("<II", 0, table.size)
    return data + bytes((_HEADER - len(data)) % 8) + table.astype("<f8").tobytes()
