"""The writer, against other software's readers, a SIGKILL and a full disk."""

import errno
import os
import signal
import struct
import subprocess
import sys
import textwrap
import tracemalloc
import zlib

import pytest
import zstandard
from mcap.reader import NonSeekingReader, SeekingReader
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability, QosReliability
from rosbags.rosbag2 import Reader
from ruamel.yaml import YAML

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags.reader import Bag
from mrarl_ros.io.bags.types import typestore
from mrarl_ros.io.bags.writer import BagWriter, TopicInfo

TOPICS = {
    "/states": TopicInfo("control_msgs/msg/DynamicInterfaceGroupValues"),
    "/settings": TopicInfo("std_msgs/msg/String", latched=True),
    "/diagnostics": TopicInfo("diagnostic_msgs/msg/DiagnosticArray"),
    "/state": TopicInfo("control_msgs/msg/MultiDOFStateStamped"),
}
MESSAGES = [
    ("/states" if k % 7 else "/settings", 10**18 + k, b"\0\1\0\0" + bytes([k]) * k)
    for k in range(100)
]


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "new" / "été: #1"
    with BagWriter(folder, TOPICS) as writer:
        for k, message in enumerate(MESSAGES):
            writer.write(*message)
            if k % 30 == 0:
                writer.flush()
                writer.flush()
    return folder


def information(folder):
    return YAML(typ="safe").load(folder / "metadata.yaml")["rosbag2_bagfile_information"]


def record_in_child(folder, script):
    opening = """
        import os, resource, signal, sys
        from mrarl_ros.io.bags.writer import BagWriter, TopicInfo
        writer = BagWriter(sys.argv[1], {"/t": TopicInfo("std_msgs/msg/String")})
    """
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(opening) + textwrap.dedent(script), folder],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
        check=False,
    )


def test_our_reader_reads_it(folder):
    with Bag(folder) as bag:
        assert list(bag.messages(TOPICS)) == MESSAGES
        assert set(bag.topics) == {"/states", "/settings"}
        assert not bag.warnings
    assert {path.name for path in folder.iterdir()} == {"metadata.yaml", "été: #1_0.mcap"}


def test_rosbags_reads_it(folder):
    with Reader(folder) as reader:
        assert [(c.topic, time, data) for c, time, data in reader.messages()] == MESSAGES
        assert (reader.start_time, reader.end_time) == (10**18, 10**18 + 100)
        assert [c.msgcount for c in reader.connections] == [85, 15, 0, 0]
        for connection in reader.connections:
            (qos,) = connection.ext.offered_qos_profiles
            latched = qos.durability == QosDurability.TRANSIENT_LOCAL
            assert TopicInfo(connection.msgtype, latched) == TOPICS[connection.topic]
            assert qos.reliability == QosReliability.RELIABLE


@pytest.mark.parametrize("reader", [SeekingReader, NonSeekingReader])
def test_mcap_reads_it(folder, reader):
    with next(folder.glob("*.mcap")).open("rb") as file:
        found = reader(file, validate_crcs=True).iter_messages()
        assert [(channel.topic, m.log_time, m.data) for _, channel, m in found] == MESSAGES


def test_the_indexes_point_at_the_messages(folder):
    path = next(folder.glob("*.mcap"))
    whole = path.read_bytes()
    with path.open("rb") as file:
        summary = SeekingReader(file).get_summary()
    assert summary.statistics.chunk_count == len(summary.chunk_indexes) == 5
    times = []
    for chunk in summary.chunk_indexes:
        end = chunk.chunk_start_offset + chunk.chunk_length
        records = zstandard.decompress(whole[end - chunk.compressed_size : end])
        for channel, offset in chunk.message_index_offsets.items():
            opcode, indexed, size = struct.unpack_from("<B8xHI", whole, offset)
            assert (opcode, indexed) == (7, channel)
            for time, position in struct.iter_unpack("<QQ", whole[offset + 15 :][:size]):
                assert struct.unpack_from("<B8xH4xQ", records, position) == (5, channel, time)
                times.append(time)
    assert sorted(times) == [time for _, time, _ in MESSAGES]
    start, crc = struct.unpack("<Q8xI8x", whole[-28:])
    assert zlib.crc32(whole[start:-12]) == crc


def test_the_definitions_in_the_bag_give_the_upstream_types(folder):
    with AnyReader([folder]) as reader:
        hashes = {t.type: reader.typestore.hash_rihs01(t.type) for t in TOPICS.values()}
    assert hashes == {type_: typestore().hash_rihs01(type_) for type_ in hashes}
    assert hashes[TOPICS["/states"].type] == (
        "RIHS01_0ebef56c55cdde46b4622f7e0a4dbf26fefbf0296205463e955047252b434cbc"
    )


def test_the_metadata_is_in_the_form_that_humble_parses(folder):
    found = information(folder)
    assert (found["version"], found["storage_identifier"]) == (5, "mcap")
    assert set(found["files"][0]) == {"path", "starting_time", "duration", "message_count"}
    for topic in found["topics_with_message_count"]:
        (qos,) = YAML(typ="safe").load(topic["topic_metadata"]["offered_qos_profiles"])
        assert (qos["history"], qos["reliability"], qos["liveliness"]) == (1, 1, 1)


def test_nothing_is_overwritten(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for taken in (folder, folder.parent, folder / "metadata.yaml"):
        with pytest.raises(UserError, match=f"{taken.name} already exists"):
            BagWriter(taken, TOPICS)
    with pytest.raises(UserError, match=r"cannot record to .*inner: Not a directory"):
        BagWriter(folder / "metadata.yaml" / "inner", TOPICS)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_empty_bag_can_be_closed_twice(tmp_path):
    writer = BagWriter(tmp_path / "bag", TOPICS)
    writer.close()
    writer.close()
    with pytest.raises(OSError, match="has ended"):
        writer.write(*MESSAGES[0])
    with Reader(tmp_path / "bag") as reader:
        assert list(reader.messages()) == []


def test_sigkill_loses_nothing_that_was_flushed(tmp_path):
    child = record_in_child(
        tmp_path / "bag",
        """
        for k in range(1, 106):
            writer.write("/t", k, bytes(k))
            if k % 10 == 0:
                writer.flush()
        os.kill(os.getpid(), signal.SIGKILL)
        """,
    )
    assert child.returncode == -signal.SIGKILL, child.stderr
    with Bag(tmp_path / "bag") as bag:
        assert list(bag.messages(["/t"])) == [("/t", k, bytes(k)) for k in range(1, 101)]
        assert len(bag.warnings) == 1
        assert set(bag.files) == set(bag.path.iterdir())
    assert information(bag.path)["starting_time"] == {"nanoseconds_since_epoch": 1}


@pytest.mark.parametrize("step", ["writer.flush(); flushed = k + 1", "pass"])
def test_a_full_disk_ends_the_recording_and_keeps_what_was_written(step, tmp_path):
    child = record_in_child(
        tmp_path / "bag",
        f"""
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))
        flushed = 1
        try:
            for k in range(1000):
                writer.write("/t", k, bytes(4) + os.urandom(10_000))
                {step}
        except OSError as error:
            writer.close()
            print(error.errno, flushed)
        """,
    )
    assert (child.returncode, child.stderr) == (0, "")
    code, flushed = map(int, child.stdout.split())
    assert code == errno.EFBIG
    with Bag(tmp_path / "bag") as bag:
        times = [time for _, time, _ in bag.messages(["/t"])]
    assert times == list(range(max(len(times), flushed, 100)))
    assert "cut short" in bag.warnings[0]


def test_memory_does_not_grow_with_the_number_of_chunks(tmp_path):
    writer = BagWriter(tmp_path / "bag", TOPICS)
    writer.write(*MESSAGES[0])
    writer.flush()
    tracemalloc.start()
    try:
        for k in range(2000):
            writer.write("/states", k, bytes(100))
            writer.flush()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    writer.close()
    assert held < 2000 * 20
    with Reader(tmp_path / "bag") as reader:
        assert sum(1 for _ in reader.messages()) == 2001
