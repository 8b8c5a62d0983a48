"""Writes one indexed MCAP file in constant memory (https://mcap.dev/spec).

The records are the `mcap` library's, but its `Writer` does not suit a long recording:

- It holds every chunk's index in memory. At four flushes a second that is 12 MB an hour, without
  end. Here the indexes are kept in a temporary file until the summary is written.
- It declares the topics inside the first chunk. A killed recording has no summary, so damage to
  that one chunk would lose the whole recording.

Without chunks it has neither fault, but also no checksums, no compression and no index.
"""

import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import zstandard
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.records import (
    Channel,
    Chunk,
    ChunkIndex,
    DataEnd,
    Header,
    McapRecord,
    MessageIndex,
    Schema,
    Statistics,
    SummaryOffset,
)
from mcap.writer import MCAP0_MAGIC

_MESSAGE = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log and publish time
_MESSAGE_FIELDS_SIZE = _MESSAGE.size - struct.calcsize("<BQ")
_FOOTER = struct.Struct("<BQQQ")  # opcode, length, start of the summary and of its offsets
_FOOTER_LENGTH = 20  # bytes of the footer's body: two offsets and a CRC
_COPY_SIZE = 1 << 16  # bytes of the chunk indexes that are in memory at once


class McapWriter:
    """An MCAP file that grows by one compressed chunk at each `write_chunk`.

    Attributes:
        pending: The records of the next chunk.
        counts: The number of messages in the file, by channel.
        start_ns, end_ns: Their earliest and latest log time.
    """

    def __init__(self, path: Path, schemas: Sequence[Schema], channels: Sequence[Channel]) -> None:
        self.pending = bytearray()
        self.counts: Counter[int] = Counter()
        self.start_ns = self.end_ns = 0
        self._schemas, self._channels = schemas, channels
        self._offsets: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        self._chunk_count = 0
        self._compressor = zstandard.ZstdCompressor(level=1)
        with ExitStack() as files:
            self._file = files.enter_context(path.open("xb", buffering=0))
            self._indexes = files.enter_context(TemporaryFile(dir=path.parent, buffering=0))
            # Declared outside the chunks, the topics survive damage to any of them.
            opening = _encode(Header(profile="ros2", library="mrarl_ros"), *schemas, *channels)
            _write_all(self._file, MCAP0_MAGIC + opening)
            self._files = files.pop_all()

    def add(self, channel: int, time_ns: int, data: bytes) -> None:
        """Add a message to the next chunk."""
        offset, length = len(self.pending), _MESSAGE_FIELDS_SIZE + len(data)
        self.pending += _MESSAGE.pack(Opcode.MESSAGE, length, channel, 0, time_ns, time_ns) + data
        self._offsets[channel].append((time_ns, offset))

    def write_chunk(self) -> None:
        """Hand the pending messages to the operating system."""
        if not self._offsets:
            return
        times = [time for offsets in self._offsets.values() for time, _ in offsets]
        chunk = Chunk(
            compression="zstd",
            data=self._compressor.compress(self.pending),
            message_start_time=min(times),
            message_end_time=max(times),
            uncompressed_crc=zlib.crc32(self.pending),
            uncompressed_size=len(self.pending),
        )
        start, data = self._file.tell(), _encode(chunk)
        chunk_length = len(data)
        index_offsets = {}
        for channel, offsets in self._offsets.items():
            index_offsets[channel] = start + len(data)
            data += _encode(MessageIndex(channel, offsets))
        index = ChunkIndex(
            chunk_start_offset=start,
            chunk_length=chunk_length,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            uncompressed_size=chunk.uncompressed_size,
            message_start_time=chunk.message_start_time,
            message_end_time=chunk.message_end_time,
            message_index_offsets=index_offsets,
            message_index_length=len(data) - chunk_length,
        )
        _write_all(self._file, data)
        _write_all(self._indexes, _encode(index))

        earlier = self.start_ns if self.counts else chunk.message_start_time
        self.start_ns = min(earlier, chunk.message_start_time)
        self.end_ns = max(self.end_ns, chunk.message_end_time)
        self.counts.update({channel: len(offsets) for channel, offsets in self._offsets.items()})
        self._chunk_count += 1
        self.pending.clear()
        self._offsets.clear()

    def write_summary(self) -> None:
        """End the file. No chunk may follow."""
        statistics = Statistics(
            message_count=self.counts.total(),
            channel_message_counts=self.counts,
            message_start_time=self.start_ns,
            message_end_time=self.end_ns,
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            chunk_count=self._chunk_count,
            attachment_count=0,
            metadata_count=0,
        )
        self._indexes.seek(0)
        groups: dict[Opcode, Iterable[bytes]] = {
            Opcode.SCHEMA: map(_encode, self._schemas),
            Opcode.CHANNEL: map(_encode, self._channels),
            Opcode.STATISTICS: [_encode(statistics)],
            Opcode.CHUNK_INDEX: iter(partial(self._indexes.read, _COPY_SIZE), b""),
        }
        _write_all(self._file, _encode(DataEnd(data_section_crc=0)))
        summary_start, crc, group_offsets = self._file.tell(), 0, []
        for opcode, pieces in groups.items():
            start = self._file.tell()
            for piece in pieces:
                _write_all(self._file, piece)
                crc = zlib.crc32(piece, crc)
            group_offsets.append(SummaryOffset(opcode, start, self._file.tell() - start))
        footer = _FOOTER.pack(Opcode.FOOTER, _FOOTER_LENGTH, summary_start, self._file.tell())
        ending = _encode(*group_offsets) + footer
        _write_all(self._file, ending + struct.pack("<I", zlib.crc32(ending, crc)) + MCAP0_MAGIC)

    def close(self) -> None:
        """Close the file as it is."""
        self._files.close()


def _encode(*records: McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in records:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def _write_all(file: IO[bytes], data: bytes) -> None:
    """Write to an unbuffered file, which takes only a part when the disk is nearly full."""
    while data:
        data = data[file.write(data) :]
