"""Read text files of any size, plain or gzipped, in bounded memory and within stated limits.

An error's message does not name the file: it is written to follow the file's name.
"""

from __future__ import annotations

import contextlib
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from mrarl_ros.errors import UserError

MAX_LINE = 1_000_000  # characters: room for the names of ten thousand columns
MAX_ZEROS = 64_000_000  # bytes, which a power cut or a logger that reserves space may leave
MAX_EMPTY_LINES = 2_000_000  # in a row: more than a spreadsheet has

_GZIP = b"\x1f\x8b"
_GZIP_TRAILER = 10  # bytes at the end of valid gzip data that may all be zero
_CHUNK = 1 << 16  # bytes
_TOO_MANY_ZEROS = (
    f"has more than {MAX_ZEROS // 10**6} MB of zero bytes, the limit for padding: cut them off"
)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[io.BufferedReader, io.BufferedReader | gzip.GzipFile]]:
    """Yield the file, and a stream of its content, which is decompressed if it is gzipped."""
    try:
        with path.open("rb") as file:
            end = _end_of_data(file) if path.is_file() else None
            if file.peek().startswith(_GZIP):
                # `gzip` would skip the padding byte by byte, which takes minutes.
                compressed = file if end is None else _Prefix(file, end + _GZIP_TRAILER)
                yield file, gzip.GzipFile(fileobj=compressed, mode="rb")
            else:
                yield file, file
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"cannot be read: {getattr(error, 'strerror', 0) or error}") from None


def read(path: Path, limit: int) -> bytes:
    """Return the whole content, unless it is more than `limit` bytes once decompressed."""
    with opened(path) as (_, stream):
        content = stream.read(limit + 1)
    if len(content) > limit:
        raise UserError(f"is larger than {limit / 1e6:g} MB, the limit for such a file")
    return content


def lines(text: TextIO) -> Iterator[str]:
    """Yield the lines without their zero bytes, each with its newline if it has one."""
    number, line, zeros, empty = 1, "", 0, 0
    while piece := text.readline(MAX_LINE + 1):
        if "\0" in piece:
            zeros += piece.count("\0")
            if zeros > MAX_ZEROS:
                raise UserError(_TOO_MANY_ZEROS)
            piece = piece.replace("\0", "")
        line += piece
        ended = line.endswith("\n")
        if len(line) - ended > MAX_LINE:
            raise UserError(f"has more than {MAX_LINE:,} characters in line {number}, the limit")
        if ended:
            empty = empty + 1 if line.isspace() else 0
            if empty > MAX_EMPTY_LINES:
                raise UserError(
                    f"has more than {MAX_EMPTY_LINES:,} empty lines from line "
                    f"{number - MAX_EMPTY_LINES} on, the limit"
                )
            yield line
            number, line = number + 1, ""
    if line:
        yield line


def _end_of_data(file: io.BufferedReader) -> int:
    """Return the file's length without its trailing zero bytes, and rewind it."""
    size = end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - _CHUNK))
        data = file.read(end - start).rstrip(b"\0")
        end = start + len(data)
        if size - end > MAX_ZEROS:
            raise UserError(_TOO_MANY_ZEROS)
        if data:
            break
    file.seek(0)
    return end


class _Prefix:
    """The first `length` bytes of a file."""

    def __init__(self, file: io.BufferedReader, length: int) -> None:
        self._file, self._length = file, length

    def read(self, size: int) -> bytes:
        return self._file.read(min(size, self._length - self._file.tell()))

    def seek(self, offset: int) -> int:
        return self._file.seek(offset)
