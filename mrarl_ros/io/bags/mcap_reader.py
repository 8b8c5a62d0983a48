"""Reads one MCAP file, whole or damaged (https://mcap.dev/spec).

The readers of `mcap` and `rosbags` give up at the first fault. This one divides the file into
blocks that can fail separately. The summary at the file's end says where they are and which
channels each holds; without a summary, one scan of the file finds that out.
"""

import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, ChunkIndex, Schema, Statistics
from mcap.stream_reader import get_chunk_data_stream

from mrarl_ros.io.bags.storage import Message, Topic, Warn

MAGIC = b"\x89MCAP0\r\n"

_RECORD = struct.Struct("<BQ")  # opcode, length of the body
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_FOOTER = struct.Struct("<9xQ8xI8s")  # start of the summary, its CRC, magic
_OPCODES = frozenset(Opcode)
_UNCHUNKED_BLOCK_SIZE = 1 << 20  # bytes of records outside chunks that are read at once
_LOST_TOPIC = "has messages whose topic is lost, which are left out"

# What the libraries raise on corrupt bytes: lz4 has no error type of its own, and a
# wrong length can overflow or ask for more memory than there is.
_CORRUPTION_ERRORS = (
    McapError,
    zstandard.ZstdError,
    struct.error,
    ValueError,
    RuntimeError,
    OverflowError,
    MemoryError,
)

_Entry = tuple[int, int, bytes]  # channel, log time, data


class _FileBlock(NamedTuple):
    """The body of a chunk, or a run of records that are in no chunk."""

    start: int
    end: int
    chunked: bool
    channels: frozenset[int] = frozenset()  # Empty if not known.


class McapReader:
    """A `Storage` for MCAP."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path = path
        self._warn = warn
        self._size = path.stat().st_size
        self._types: dict[int, str] = {}
        self._topics: dict[int, Topic] = {}
        with path.open("rb") as file:
            self._blocks, counts = self._read_summary(file) or self._scan(file)
        self.counts: Counter[Topic] = Counter()
        for channel, count in counts.items():
            if channel in self._topics:
                self.counts[self._topics[channel]] += count
            else:
                warn(_LOST_TOPIC)

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        """Yield the intact messages on these topics, in the order they were written."""
        names = {id_: topic.name for id_, topic in self._topics.items() if topic in topics}
        with self._path.open("rb") as file:
            for block in self._blocks:
                if block.channels and block.channels.isdisjoint(names):
                    continue
                for channel, time, data in self._read_block(file, block):
                    if channel in names:
                        yield names[channel], time, data
                    elif channel not in self._topics:
                        self._warn(_LOST_TOPIC)

    def _read_summary(self, file: BinaryIO) -> tuple[list[_FileBlock], dict[int, int]] | None:
        """Return the blocks and each channel's count, if the summary gives them."""
        footer = self._size - _FOOTER.size
        if footer < len(MAGIC):
            return None
        file.seek(footer)
        ending = file.read(_FOOTER.size)
        summary, expected_crc, magic = _FOOTER.unpack(ending)
        if magic != MAGIC or not 0 < summary < footer:
            return None

        blocks, statistics, crc = [], None, 0
        try:
            for opcode, start, end in _records(file, summary, footer):
                body = file.read(min(end, footer) - start)
                crc = zlib.crc32(_RECORD.pack(opcode, end - start) + body, crc)
                if opcode == Opcode.CHUNK_INDEX:
                    blocks.append(_indexed_block(ChunkIndex.read(_stream(body))))
                elif opcode == Opcode.STATISTICS:
                    statistics = Statistics.read(_stream(body))
                else:
                    self._declare(opcode, body)
            # The CRC also covers the footer up to the CRC itself. Zero means that there is none.
            if expected_crc not in (0, zlib.crc32(ending[: -4 - len(MAGIC)], crc)):
                raise ValueError("wrong CRC")
        except _CORRUPTION_ERRORS:
            self._warn("has a damaged index, and is read without it")
        else:
            if statistics and blocks and len(blocks) == statistics.chunk_count:
                counts = statistics.channel_message_counts
                described = all(id_ in self._topics and self._topics[id_].type for id_ in counts)
                if counts and described and all(block.end <= summary for block in blocks):
                    return sorted(blocks), counts
        self._types.clear()
        self._topics.clear()
        return None

    def _scan(self, file: BinaryIO) -> tuple[list[_FileBlock], dict[int, int]]:
        """Return the blocks and each channel's count, from reading all of the file."""
        blocks = []
        counts: Counter[int] = Counter()
        for block in self._find_blocks(file):
            if found := Counter(entry[0] for entry in self._read_block(file, block)):
                counts.update(found)
                blocks.append(block._replace(channels=_channel_set(found)))
        return blocks, counts

    def _find_blocks(self, file: BinaryIO) -> list[_FileBlock]:
        blocks: list[_FileBlock] = []
        unchunked = (Opcode.MESSAGE, Opcode.SCHEMA, Opcode.CHANNEL)
        in_summary = False
        for opcode, start, end in _records(file, len(MAGIC), self._size):
            if opcode in unchunked and not in_summary:
                first = start - _RECORD.size
                adjoins = blocks and not blocks[-1].chunked and blocks[-1].end == first
                if adjoins and end - blocks[-1].start < _UNCHUNKED_BLOCK_SIZE:
                    first = blocks.pop().start
                blocks.append(_FileBlock(first, end, chunked=False))
            elif opcode == Opcode.CHUNK:
                blocks.append(_FileBlock(start, end, chunked=True))
            elif opcode == Opcode.DATA_END:
                in_summary = True
            elif opcode == Opcode.FOOTER and end + len(MAGIC) == self._size:
                return blocks
            elif opcode not in _OPCODES:
                self._warn(f"is damaged at byte {start - _RECORD.size}; messages may be missing")
                if start == end:  # Zeros, as after a power cut.
                    return blocks
        self._warn("is cut short: the recording was interrupted, or the copy is incomplete")
        return blocks

    def _read_block(self, file: BinaryIO, block: _FileBlock) -> list[_Entry]:
        """Return a block's messages: none if it is damaged, the whole ones if it is cut."""
        cut = block.end > self._size
        file.seek(block.start)
        try:
            data = file.read(min(block.end, self._size) - block.start)
            return self._parse(_unpack_chunk(data, cut) if block.chunked else data, cut)
        except _CORRUPTION_ERRORS:
            if not cut:
                self._warn(f"has a damaged chunk at byte {block.start}, which is left out")
            return []

    def _parse(self, data: bytes, cut: bool) -> list[_Entry]:
        # This loop runs for every message, hence the local names.
        read_record, record_size = _RECORD.unpack_from, _RECORD.size
        read_message, message_size = _MESSAGE.unpack_from, _MESSAGE.size
        message_opcode, size = int(Opcode.MESSAGE), len(data)
        entries = []
        end = 0
        while (start := end + record_size) <= size:
            opcode, length = read_record(data, end)
            end = start + length
            if end > size:
                break
            if opcode == message_opcode and length >= message_size:
                channel, time = read_message(data, start)
                entries.append((channel, time, data[start + message_size : end]))
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                self._declare(opcode, data[start:end])
            else:
                raise ValueError("a record that does not belong in a chunk")
        if end != size and not cut:
            raise ValueError("the records do not fill the chunk")
        return entries

    def _declare(self, opcode: int, body: bytes) -> None:
        if opcode == Opcode.SCHEMA:
            schema = Schema.read(_stream(body))
            self._types.setdefault(schema.id, schema.name)
        elif opcode == Opcode.CHANNEL:
            channel = Channel.read(_stream(body))
            type_ = self._types.get(channel.schema_id, "")
            self._topics.setdefault(
                channel.id, Topic(channel.topic, type_, channel.message_encoding)
            )


def _records(file: BinaryIO, offset: int, limit: int) -> Iterator[tuple[int, int, int]]:
    """Yield each record's opcode and its body's start and end, with the file at that start."""
    while (start := offset + _RECORD.size) <= limit:
        file.seek(offset)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        offset = start + length
        yield opcode, start, offset


def _indexed_block(index: ChunkIndex) -> _FileBlock:
    offset, channels = index.chunk_start_offset, _channel_set(index.message_index_offsets)
    return _FileBlock(offset + _RECORD.size, offset + index.chunk_length, True, channels)


def _unpack_chunk(body: bytes, cut: bool) -> bytes:
    chunk = Chunk.read(_stream(body))
    if cut and chunk.compression == "zstd":
        return zstandard.ZstdDecompressor().decompressobj().decompress(chunk.data)
    stream, size = get_chunk_data_stream(chunk, validate_crc=not cut)
    if size != chunk.uncompressed_size and not cut:
        raise ValueError("wrong size")
    return stream.read(size)


def _channel_set(channels: Iterable[int]) -> frozenset[int]:
    return _interned(frozenset(channels))


@lru_cache
def _interned(channels: frozenset[int]) -> frozenset[int]:
    """Return one object for equal sets, as most blocks hold the same channels."""
    return channels


def _stream(body: bytes) -> ReadDataStream:
    return ReadDataStream(BytesIO(body))
