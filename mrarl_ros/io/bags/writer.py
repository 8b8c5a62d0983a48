"""Writes a rosbag2 bag that stays readable however the recording ends."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from mcap.records import Channel, Schema

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import metadata
from mrarl_ros.io.bags.mcap_writer import McapWriter
from mrarl_ros.io.bags.types import typestore

_CHUNK_SIZE = 1 << 20  # bytes of pending messages at which a chunk is written without a `flush`


@dataclass(frozen=True)
class TopicInfo:
    """A topic's message type, and whether it is to be played back transient local."""

    type: str
    latched: bool = False


class BagWriter:
    """A new bag: a folder with one MCAP file and `metadata.yaml`. Use it from one thread.

    Once `write` or `flush` has raised `OSError`, as on a full disk, the recording is over: they
    raise from then on, `close` is silent, and what reached the file stays readable.
    """

    def __init__(self, folder: str | os.PathLike[str], topics: Mapping[str, TopicInfo]) -> None:
        self.folder = Path(folder)
        self._path = self.folder / f"{self.folder.name}_0.mcap"
        self._topics = dict(topics)
        self._ids = {name: id_ for id_, name in enumerate(topics, start=1)}
        self._writable = True
        schemas, channels = self._declarations()
        try:
            _create(self.folder)
            with ExitStack() as on_failure:
                self._mcap = McapWriter(self._path, schemas, channels)
                on_failure.callback(self._mcap.close)
                self._write_metadata()
                on_failure.pop_all()
        except OSError as error:
            raise UserError(f"cannot record to {self.folder}: {error.strerror}") from None

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, topic: str, log_time_ns: int, data: bytes) -> None:
        """Add a CDR message. It reaches the file at the next `flush`, if not before."""
        self._check_writable()
        self._mcap.add(self._ids[topic], log_time_ns, data)
        if len(self._mcap.pending) >= _CHUNK_SIZE:
            self.flush()

    def flush(self) -> None:
        """Hand all messages to the operating system, so that they outlive this process."""
        self._check_writable()
        self._writable = False  # Stays so if this fails: nothing may follow half a chunk.
        was_empty = not self._mcap.counts
        self._mcap.write_chunk()
        if was_empty and self._mcap.counts:
            # `ros2 bag play` starts its clock at the metadata's time, so a killed bag needs it.
            self._write_metadata()
        self._writable = True

    def close(self) -> None:
        """Complete the bag. Raises `OSError` only for a failure that was not raised before."""
        with closing(self._mcap):
            if self._writable:
                self.flush()
                self._writable = False
                self._mcap.write_summary()
                self._write_metadata()

    def _check_writable(self) -> None:
        if not self._writable:
            raise OSError(f"the recording to {self.folder} has ended")

    def _declarations(self) -> tuple[list[Schema], list[Channel]]:
        store = typestore()
        schemas: dict[str, Schema] = {}
        channels = []
        for name, topic in self._topics.items():
            if topic.type not in schemas:
                definition, _ = store.generate_msgdef(topic.type, ros_version=2)
                schemas[topic.type] = Schema(
                    id=len(schemas) + 1,
                    name=topic.type,
                    encoding="ros2msg",
                    data=definition.encode(),
                )
            channels.append(
                Channel(
                    id=self._ids[name],
                    topic=name,
                    message_encoding="cdr",
                    schema_id=schemas[topic.type].id,
                    metadata={
                        "offered_qos_profiles": metadata.qos_profiles(topic.latched),
                        "topic_type_hash": store.hash_rihs01(topic.type),
                    },
                )
            )
        return list(schemas.values()), channels

    def _write_metadata(self) -> None:
        mcap = self._mcap
        topics = [
            metadata.topic_entry(name, topic.type, topic.latched, mcap.counts[self._ids[name]])
            for name, topic in self._topics.items()
        ]
        metadata.write_metadata(self._path, topics, mcap.counts.total(), mcap.start_ns, mcap.end_ns)


def _create(folder: Path) -> None:
    try:
        folder.mkdir(parents=True)
    except FileExistsError as error:
        raise UserError(f"{error.filename} already exists, and is never overwritten") from None
