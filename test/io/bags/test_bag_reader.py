"""The reader, against bags that other software wrote."""

import os
import random
import shutil
import sqlite3
import tempfile
import tracemalloc
from contextlib import closing
from itertools import islice

import pytest
import zstandard
from mcap.reader import make_reader
from mcap.writer import CompressionType

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags.reader import Bag
from support.foreign_bags import FORMS, write_bag, write_db3, write_mcap

GROUPS = "control_msgs/msg/DynamicInterfaceGroupValues"
STRING = "std_msgs/msg/String"
STATES, COMMANDS, SETTINGS = "/a/dfim/gpio_states", "/a/dfim/commands", "/a/mrarl/settings"
TOPICS = {STATES: GROUPS, COMMANDS: GROUPS, SETTINGS: STRING}


def recording(count):
    """Settings once, then measurements and commands in turn, each pair at one time."""
    noise = random.Random(0)
    names = [SETTINGS, *((STATES, COMMANDS)[k % 2] for k in range(count - 1))]
    return [
        (name, TOPICS[name], 10**18 + k // 2, b"\0\1\0\0" + noise.randbytes(40))
        for k, name in enumerate(names)
    ]


def expected(messages, topics=TOPICS):
    return [(name, time, data) for name, _, time, data in messages if name in topics]


def read(path, topics=TOPICS):
    with Bag(path) as bag:
        return list(bag.messages(topics)), bag.warnings


def chunks(path):
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 0xFF
    path.write_bytes(data)


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


MESSAGES = recording(120)
FEW = [(SETTINGS, STRING, k, message[3]) for k, message in enumerate(recording(8))]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_messages_and_stays_untouched(form, tmp_path):
    path = write_bag(form, tmp_path, MESSAGES)
    before = snapshot(tmp_path)
    with Bag(path) as bag:
        assert bag.topics == TOPICS
        assert set(bag.files) == {file for file in before if file.is_file()}
        assert bag.count([STATES, SETTINGS, "/absent"]) == 61
        abandoned = bag.messages(TOPICS)
        assert list(islice(abandoned, 5)) == expected(MESSAGES)[:5]
        assert snapshot(tmp_path) == before
        pairs = list(zip(bag.messages(TOPICS), bag.messages(TOPICS), strict=True))
        assert pairs == [(message, message) for message in expected(MESSAGES)]
        assert list(bag.messages([STATES, "/absent"])) == expected(MESSAGES, [STATES])
        assert len(bag.warnings) == (form == "damaged_metadata")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("form", ["humble_sqlite3", "zstd_file_sqlite3", "jazzy_mcap"])
def test_a_read_only_folder(form, tmp_path):
    folder = write_bag(form, tmp_path, MESSAGES)
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    assert read(folder) == (expected(MESSAGES), [])
    folder.chmod(0o755)


def test_temporary_copies_are_removed(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with Bag(write_bag("zstd_file_mcap", tmp_path, MESSAGES)):
        assert list(scratch.iterdir())
    with pytest.raises(UserError):
        Bag(write_bag("bare_db3_zstd", tmp_path, []))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("form", ["bare_mcap", "bare_db3"])
def test_a_jump_back_in_time_keeps_its_place(form, tmp_path):
    assert read(write_bag(form, tmp_path, MESSAGES[::-1])) == (expected(MESSAGES)[::-1], [])


@pytest.mark.parametrize(
    "options",
    [{"compression": CompressionType.NONE}, {}, {"use_chunking": False}],
    ids=["plain", "zstd", "unchunked"],
)
def test_an_mcap_cut_at_any_byte_gives_its_intact_part(options, tmp_path):
    path = write_mcap(tmp_path / "run.mcap", FEW, chunk_size=200, **options)
    whole = path.read_bytes()
    if options:
        ends = [whole.index(data) + len(data) for *_, data in FEW]
    else:
        ends = [
            next(
                c.chunk_start_offset + c.chunk_length
                for c in chunks(path)
                if c.message_end_time >= time
            )
            for _, _, time, _ in FEW
        ]
    for size in reversed(range(len(whole))):
        os.truncate(path, size)
        intact = sum(end <= size for end in ends)
        try:
            found, warnings = read(path)
        except UserError as error:
            found, warnings = [], [str(error)]
        assert found == expected(FEW)[: max(len(found), intact)]
        assert len(warnings) == 1
        assert f"{path} is {'cut short' if size >= 8 else ''}" in warnings[0]


def test_a_large_compressed_chunk_that_is_cut_gives_its_start(tmp_path):
    messages = recording(6000)
    path = write_mcap(tmp_path / "run.mcap", messages)
    os.truncate(path, chunks(path)[0].chunk_length - 100)
    found, _ = read(path)
    assert len(found) > 3000
    assert found == expected(messages)[: len(found)]


def test_zeros_after_a_power_cut(tmp_path):
    path = write_mcap(tmp_path / "run.mcap", MESSAGES)
    (chunk,) = chunks(path)
    os.truncate(path, chunk.chunk_start_offset + chunk.chunk_length)
    os.truncate(path, 1 << 20)
    found, warnings = read(path)
    assert found == expected(MESSAGES)
    assert len(warnings) == 1


@pytest.mark.parametrize("compression", CompressionType)
@pytest.mark.parametrize("summary", [True, False])
def test_only_the_damaged_chunk_is_lost(compression, summary, tmp_path):
    path = write_mcap(tmp_path / "run.mcap", MESSAGES, chunk_size=1000, compression=compression)
    chunk = chunks(path)[3]
    flip(path, chunk.chunk_start_offset + chunk.chunk_length // 2)
    if not summary:
        os.truncate(path, path.stat().st_size - 1)
    with Bag(path) as bag:
        found = list(bag.messages(TOPICS))
        assert list(bag.messages(TOPICS)) == found
    lost = [message for message in expected(MESSAGES) if message not in found]
    assert len(found) + len(lost) == len(MESSAGES)
    assert (lost[0][1], lost[-1][1]) == (chunk.message_start_time, chunk.message_end_time)
    assert sum("damaged chunk" in warning for warning in bag.warnings) == 1


def test_no_damaged_byte_changes_or_loses_a_message_unnoticed(tmp_path):
    path = write_mcap(tmp_path / "run.mcap", FEW, chunk_size=200)
    with path.open("r+b", buffering=0) as file:
        for offset, byte in list(enumerate(path.read_bytes()))[8:]:
            os.pwrite(file.fileno(), bytes([byte ^ 0xFF]), offset)
            found, warnings = read(path)
            assert set(found) <= set(expected(FEW))
            assert warnings or found == expected(FEW)
            os.pwrite(file.fileno(), bytes([byte]), offset)


def test_chunks_without_the_wanted_topic_are_not_read(tmp_path):
    path = write_mcap(tmp_path / "run.mcap", MESSAGES, chunk_size=1000)
    for chunk in chunks(path)[1:]:
        flip(path, chunk.chunk_start_offset + chunk.chunk_length // 2)
    assert read(path, [SETTINGS]) == (expected(MESSAGES, [SETTINGS]), [])
    assert read(path, [STATES])[1]


def test_a_damaged_compressed_message_is_left_out(tmp_path):
    packed = [(*message[:3], zstandard.compress(message[3])) for message in MESSAGES]
    packed[0] = (*packed[0][:3], packed[0][3][:-3])
    found, (warning,) = read(write_db3(tmp_path / "run.db3", packed))
    assert found == expected(MESSAGES)[1:]
    assert SETTINGS in warning


@pytest.mark.parametrize("form", ["bare_db3", "bare_db3_zstd", "bare_mcap_zstd"])
def test_other_cut_files_give_their_start(form, tmp_path):
    messages = recording(9000)
    path = write_bag(form, tmp_path, messages)
    os.truncate(path, path.stat().st_size * 9 // 10 | 1)
    found, warnings = read(path)
    assert 0 < len(found) < len(messages)
    assert found == expected(messages)[: len(found)]
    assert str(path) in warnings[0]


def test_messages_in_the_journal_of_a_killed_recorder_are_read(tmp_path):
    live = write_db3(tmp_path / "live" / "run.db3", MESSAGES)
    with closing(sqlite3.connect(live)) as database:
        database.execute("INSERT INTO messages VALUES (NULL, 1, 7, x'00010000')")
        database.commit()
        killed = shutil.copytree(live.parent, tmp_path / "killed")
    before = snapshot(killed)
    assert read(killed) == ([*expected(MESSAGES), (SETTINGS, 7, b"\0\1\0\0")], [])
    assert snapshot(killed) == before


@pytest.mark.parametrize(
    ("form", "part"),
    [("split_mcap", 5), ("split_mcap", 11), ("split_no_metadata", 0), ("split_no_metadata", 5)],
)
def test_a_missing_file_is_warned_of(form, part, tmp_path):
    folder = write_bag(form, tmp_path, MESSAGES)
    (folder / f"{form}_{part}.mcap").unlink()
    found, (warning,) = read(folder)
    assert found == expected(MESSAGES[: 10 * part] + MESSAGES[10 * part + 10 :])
    assert "missing" in warning


def test_an_empty_last_file_and_an_unlisted_file_are_warned_of(tmp_path):
    folder = write_bag("split_mcap", tmp_path, MESSAGES)
    (folder / "split_mcap_12.mcap").touch()
    write_mcap(folder / "other.mcap", MESSAGES)
    found, (stranger, empty) = read(folder / "metadata.yaml")
    assert found == expected(MESSAGES)
    assert "other.mcap is not listed" in stranger
    assert "_12.mcap is empty" in empty


@pytest.mark.parametrize("text", ["", "7", "[]", "rosbag2_bagfile_information: {version: 5}"])
def test_metadata_of_the_wrong_shape(text, tmp_path):
    folder = write_bag("humble_mcap", tmp_path, MESSAGES)
    (folder / "metadata.yaml").write_text(text)
    found, (warning,) = read(folder)
    assert found == expected(MESSAGES)
    assert "metadata.yaml is damaged" in warning


def test_a_second_type_on_one_topic_is_left_out(tmp_path):
    path = write_mcap(tmp_path / "run.mcap", [*MESSAGES, (STATES, STRING, 1, b"\0\1\0\0")])
    found, (warning,) = read(path)
    assert found == expected(MESSAGES)
    assert "several types" in warning


@pytest.mark.parametrize("form", ["jazzy_mcap", "jazzy_sqlite3", "split_mcap", "bare_mcap_zstd"])
def test_an_empty_bag(form, tmp_path):
    with pytest.raises(UserError, match=f"{form}.* holds no messages$"):
        Bag(write_bag(form, tmp_path, []))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent", "does not exist"),
        ("folder", "no .mcap or .db3 file"),
        ("notes.txt", "neither MCAP nor sqlite3"),
        ("empty.mcap", "is empty"),
        ("shop.db3", "no such table"),
        ("", "several recordings"),
    ],
)
def test_what_is_no_bag(name, cause, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "notes.txt").write_text("not a bag")
    (tmp_path / "empty.mcap").touch()
    with closing(sqlite3.connect(tmp_path / "shop.db3")) as database:
        database.execute("CREATE TABLE orders(id)")
    with pytest.raises(UserError, match=cause) as error:
        Bag(tmp_path / name)
    assert str(tmp_path / name) in str(error.value)


def test_find(tmp_path):
    others = [(name, GROUPS, 1, b"\0") for name in ("/dfim/commands", "/my_dfim/gpio_states")]
    with Bag(write_mcap(tmp_path / "run.mcap", MESSAGES + others)) as bag:
        assert bag.find("dfim/gpio_states", GROUPS) == STATES
        assert bag.find("dfim/commands", GROUPS, "dfim/commands") == "/dfim/commands"
        assert bag.find("dfim/gpio_states", GROUPS, COMMANDS) == COMMANDS
        with pytest.raises(UserError, match=f"{COMMANDS}, /dfim/commands.*--topic"):
            bag.find("dfim/commands", GROUPS)
        with pytest.raises(UserError, match=f"no messages on dfim/truth.*{STATES}"):
            bag.find("dfim/truth", GROUPS)
        with pytest.raises(UserError, match=f"no messages on /typo.*{STATES}"):
            bag.find("dfim/gpio_states", GROUPS, "/typo")
        with pytest.raises(UserError, match=f"is a {STRING}, not a {GROUPS}"):
            bag.find("dfim/gpio_states", GROUPS, SETTINGS)


@pytest.mark.parametrize("form", ["bare_mcap", "unchunked", "bare_db3", "bare_db3_zstd"])
def test_a_bag_is_streamed(form, tmp_path):
    path = write_bag(form, tmp_path, [(STATES, GROUPS, k, bytes(10_000)) for k in range(2000)])
    tracemalloc.start()
    try:
        with Bag(path) as bag:
            size = sum(len(data) for _, _, data in bag.messages(TOPICS))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert size == 20_000_000
    assert peak < size / 4
