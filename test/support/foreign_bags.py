"""Writes bags with other software than ours, in every form that we promise to read."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import zstandard
from mcap.writer import CompressionType, IndexType
from mcap.writer import Writer as McapWriter
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from ruamel.yaml import YAML

from mrarl_ros.io.bags.types import typestore

Messages = Sequence[tuple[str, str, int, bytes]]
"""Topic, type, log time in nanoseconds and CDR bytes."""


def write_bag(form: str, folder: Path, messages: Messages) -> Path:
    """Write a bag somewhere under `folder`, and return the path that a user would pass."""
    return _WRITERS[form](Path(folder) / form, messages)


def write_mcap(path: Path, messages: Messages, **options) -> Path:
    """Write a bare file with the `mcap` library, whose writer takes the `options`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        writer = McapWriter(file, **options)
        writer.start(profile="ros2")
        channels = {}
        for topic, type_, time, data in messages:
            if (topic, type_) not in channels:
                definition, _ = typestore().generate_msgdef(type_, ros_version=2)
                schema = writer.register_schema(type_, "ros2msg", definition.encode())
                channels[topic, type_] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic, type_], time, data, time)
        writer.finish()
    return path


def write_db3(path: Path, messages: Messages) -> Path:
    """Write a bare file with Humble's tables, in the WAL mode of its `resilient` preset."""
    path.parent.mkdir(parents=True, exist_ok=True)
    ids = {topic: id_ for id_, topic in enumerate(_topics(messages), start=1)}
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("""
            PRAGMA synchronous = OFF;
            PRAGMA journal_mode = WAL;
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
                serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
                timestamp INTEGER NOT NULL, data BLOB NOT NULL);
            CREATE INDEX timestamp_idx ON messages (timestamp ASC);
        """)
        database.executemany(
            "INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')",
            [(id_, *topic) for topic, id_ in ids.items()],
        )
        database.executemany(
            "INSERT INTO messages VALUES (NULL, ?, ?, ?)",
            ((ids[topic, type_], time, data) for topic, type_, time, data in messages),
        )
    return path


def _topics(messages):
    return list(dict.fromkeys(message[:2] for message in messages))


def _rosbags(folder, messages, storage="MCAP", compression="NONE"):
    """Write Jazzy's form, metadata version 9."""
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        connections = {
            topic: writer.add_connection(*topic, typestore=typestore())
            for topic in _topics(messages)
        }
        for topic, type_, time, data in messages:
            writer.write(connections[topic, type_], time, data)
    return folder


def _humble(folder, messages, storage="mcap", parts=1, identifier=None):
    """Write Humble's form, metadata version 5."""
    write, suffix = (write_mcap, "mcap") if storage == "mcap" else (write_db3, "db3")
    files = []
    for part in range(parts):
        share = messages[len(messages) * part // parts : len(messages) * (part + 1) // parts]
        path = write(folder / f"{folder.name}_{part}.{suffix}", share)
        files.append({"path": path.name, **_extent(share)})
    information = {
        "version": 5,
        "storage_identifier": storage if identifier is None else identifier,
        **_extent(messages),
        "topics_with_message_count": [
            {
                "topic_metadata": {
                    "name": name,
                    "type": type_,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                },
                "message_count": sum(message[0] == name for message in messages),
            }
            for name, type_ in _topics(messages)
        ],
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [file["path"] for file in files],
        "files": files,
    }
    YAML().dump({"rosbag2_bagfile_information": information}, folder / "metadata.yaml")
    return folder


def _extent(messages):
    times = [message[2] for message in messages] or [0]
    return {
        "starting_time": {"nanoseconds_since_epoch": min(times)},
        "duration": {"nanoseconds": max(times) - min(times)},
        "message_count": len(messages),
    }


def _without_metadata(folder):
    (folder / "metadata.yaml").unlink()
    return folder


def _with_damaged_metadata(folder):
    (folder / "metadata.yaml").write_bytes(b"rosbag2_bagfile_information:\n  version: [\xff\0")
    return folder


def _compressed(path):
    target = path.with_name(f"{path.name}.zstd")
    target.write_bytes(zstandard.compress(path.read_bytes()))
    path.unlink()
    return target


def _each_compressed(messages):
    return [(*message[:3], zstandard.compress(message[3])) for message in messages]


_ODD_NAME = "essai n°1 à l'été ?a=b #2 100%25"

_WRITERS = {
    "jazzy_mcap": _rosbags,
    "jazzy_sqlite3": lambda f, m: _rosbags(f, m, "SQLITE3"),
    "humble_mcap": _humble,
    "humble_sqlite3": lambda f, m: _humble(f, m, "sqlite3"),
    "zstd_file_mcap": lambda f, m: _rosbags(f, m, "MCAP", "FILE"),
    "zstd_file_sqlite3": lambda f, m: _rosbags(f, m, "SQLITE3", "FILE"),
    "zstd_message_mcap": lambda f, m: _rosbags(f, m, "MCAP", "MESSAGE"),
    "zstd_message_sqlite3": lambda f, m: _rosbags(f, m, "SQLITE3", "MESSAGE"),
    "zstd_chunk": lambda f, m: _rosbags(f, m, "MCAP", "STORAGE"),
    "lz4_chunk": lambda f, m: write_mcap(f / "run.mcap", m, compression=CompressionType.LZ4),
    "unchunked": lambda f, m: write_mcap(f / "run.mcap", m, use_chunking=False),
    "unindexed": lambda f, m: write_mcap(f / "run.mcap", m, index_types=IndexType.NONE),
    "split_mcap": lambda f, m: _humble(f, m, parts=12),
    "split_sqlite3": lambda f, m: _humble(f, m, "sqlite3", parts=12),
    "split_no_metadata": lambda f, m: _without_metadata(_humble(f, m, parts=12)),
    "bare_mcap": lambda f, m: write_mcap(f / "run.mcap", m),
    "bare_db3": lambda f, m: write_db3(f / "run.db3", m),
    "bare_mcap_zstd": lambda f, m: _compressed(write_mcap(f / "run.mcap", m)),
    "bare_db3_zstd": lambda f, m: _compressed(write_db3(f / "run.db3", m)),
    "bare_zstd_message": lambda f, m: write_db3(f / "run.db3", _each_compressed(m)),
    "no_metadata": lambda f, m: _without_metadata(_rosbags(f, m)),
    "damaged_metadata": lambda f, m: _with_damaged_metadata(_rosbags(f, m)),
    "blank_storage_identifier": lambda f, m: _humble(f, m, identifier=""),
    "odd_name_mcap": lambda f, m: _humble(f / _ODD_NAME, m),
    "odd_name_sqlite3": lambda f, m: _humble(f / _ODD_NAME, m, "sqlite3"),
}

FORMS = tuple(_WRITERS)
