"""A file that is too large to be what it should is refused by a stated limit, in little memory."""

import gzip
import os
import tracemalloc

import pytest

from mrarl_ros import inputs
from mrarl_ros.drive import checkpoint
from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import metadata
from mrarl_ros.io.csv.reader import CsvLog
from mrarl_ros.settings import files
from mrarl_ros.sim import timing
from support.truth import CURRENTS, VOLTAGES

ROWS = [["time", *CURRENTS, *VOLTAGES], *([f"{k / 500:.3f}", *"12345678"] for k in range(40))]
LOG = "".join(",".join(row) + "\n" for row in ROWS).encode()
MB, GB = 10**6, 10**9


def padded(path, content, zeros):
    """The zeros are a hole in the file, and take no room on the disk."""
    path.write_bytes(content)
    os.truncate(path, len(content) + zeros)
    return path


def packed(path, head, filler, megabytes):
    path.write_bytes(gzip.compress(head) + megabytes * gzip.compress(filler * (MB // len(filler))))
    return path


def count_rows(path):
    return sum(len(block.stamps) for block in CsvLog(path).blocks(1))


def assert_refused(read, path, message, megabytes=20):
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=f"{path.name}.*{message}"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < megabytes * MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("head", "line"), [(b"", 1), (LOG, 42)], ids=["first", "last"])
@pytest.mark.parametrize("filler", [b"1,", b"x", b" "])
def test_a_line_of_100_mb_is_refused(tmp_path, head, line, filler):
    path = packed(tmp_path / "log.csv.gz", head + filler * 99, filler, 100)
    assert_refused(count_rows, path, f"more than 1,000,000 characters in line {line}, the limit")


@pytest.mark.parametrize(
    "make",
    [
        lambda path, megabytes: padded(path, LOG, megabytes * MB),
        lambda path, megabytes: padded(path, gzip.compress(LOG), megabytes * MB),
        lambda path, megabytes: packed(path, LOG, b"\0", megabytes),
    ],
    ids=["plain", "after the gzip data", "within the gzip data"],
)
def test_zeros_are_skipped_up_to_a_limit(tmp_path, make):
    assert count_rows(make(tmp_path / "log.csv", 3)) == 40
    assert_refused(count_rows, make(tmp_path / "log.csv", 1000), "more than 64 MB of zero bytes")


def test_endless_empty_lines_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "MAX_EMPTY_LINES", 1000)
    path = packed(tmp_path / "log.csv.gz", LOG, b"\n", 1000)
    assert_refused(count_rows, path, "more than 1,000 empty lines from line 42 on")


def test_a_padded_parameter_file_is_refused(tmp_path):
    path = padded(tmp_path / "p.yaml", b"dfim_plant: {ros__parameters: {seed: 1}}\n", GB)
    assert_refused(files.read, path, "larger than 1 MB")


def test_a_padded_checkpoint_is_refused(tmp_path):
    assert_refused(checkpoint.read, padded(tmp_path / "c.json", b"{}", 2 * MB), "larger than 1 MB")
    assert_refused(checkpoint.read, padded(tmp_path / "c.json", b"{}", GB), "zero bytes")


def test_a_huge_timing_file_is_refused(tmp_path):
    rows = f"{timing.HEADER}\n2000,2\n".encode()
    for path, message in (
        (padded(tmp_path / "a.csv", rows, GB), "zero bytes"),
        (packed(tmp_path / "b.csv.gz", rows, b"2000,2\n", 1000), "larger than 32 MB"),
        (packed(tmp_path / "c.csv.gz", rows, b"2,", 10), "characters in line 3"),
    ):
        assert_refused(timing.load, path, message, megabytes=80)


def test_padded_metadata_count_as_damaged(tmp_path):
    content = b"rosbag2_bagfile_information: {relative_file_paths: [a.mcap]}\n"
    assert metadata.listed_files(padded(tmp_path / "metadata.yaml", content, 0)) == ["a.mcap"]
    assert metadata.listed_files(padded(tmp_path / "metadata.yaml", content, 100 * GB)) == []
