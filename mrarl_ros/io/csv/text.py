"""The lines of a text file, in whichever encoding it was saved."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from mrarl_ros import inputs
from mrarl_ros.errors import UserError

_HEAD_SIZE = 1 << 16  # bytes that decide the encoding
_UTF16_ZERO_SHARE = 0.9  # of every second byte; ASCII text in UTF-16 has only zeros there
_MAX_CONTROL_SHARE = 0.01  # of the bytes; a file with more control characters below tab is binary
_PROGRESS_LINES = 1024  # between updates of `share`
_BYTE_ORDER_MARKS = {  # UTF-32's begins like UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"MATLAB ": "a gzipped MAT file: unpack it",
    b"\x89HDF": "an HDF5 file that MATLAB did not write: export it as CSV",
    b"#ROSBAG": "a ROS 1 bag: convert it with rosbags-convert, or export it as CSV",
}


class TextFile:
    """A file that can be read any number of times, plain or gzipped.

    Attributes:
        share: How much of the file the latest pass has read, from 0 to 1.
        cut: Whether a pass found the compressed data to end early.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.share, self.cut = path, 0.0, False
        with inputs.opened(path) as (_, stream):
            self._encoding = _encoding(stream.read1(_HEAD_SIZE))

    def lines(self) -> Iterator[str]:
        """Yield the lines, each with its newline if it has one."""
        with inputs.opened(self.path) as (file, stream):
            size = max(1, self.path.stat().st_size)
            with io.TextIOWrapper(stream, self._encoding, errors="replace") as text:
                try:
                    for number, line in enumerate(inputs.lines(text)):
                        if not number % _PROGRESS_LINES:
                            self.share = file.tell() / size
                        yield line
                except EOFError:
                    self.cut = True


def _encoding(head: bytes) -> str:
    if not head:
        raise UserError("is empty")
    for start, what in _OTHER_FORMATS.items():
        if head.startswith(start):
            raise UserError(f"is {what}")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")
    for encoding, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high.count(0) > _UTF16_ZERO_SHARE * len(high):
            return encoding
    if not head or sum(byte < ord("\t") for byte in head) > _MAX_CONTROL_SHARE * len(head):
        raise UserError("is not a ROS 2 bag, and not CSV text either")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # what Excel writes; only the µ of a unit depends on it
    return "utf-8"
