"""MAT, TDMS and MDF files, written by the formats' usual libraries."""

import sys

import numpy as np
import pytest

from mrarl_ros.errors import UserError
from mrarl_ros.io.channels.reader import ChannelLog
from support import log_files
from support.log_files import MAT_LAYOUTS

NAMES = [f"{group}{phase}" for group in ("i_s", "i_r", "u_s", "d_r") for phase in "abc"]
VALUES = np.random.default_rng(0).normal(0, 9, (13, 500))
LOG = {"time": np.arange(500) * 2e-4 - 0.01, **dict(zip([*NAMES, "angle"], VALUES, strict=True))}
LOG["u_dc"] = np.full(500, 700.0)
WRITERS = {
    "old.mat": lambda path: log_files.mat5(path, LOG),
    "new.mat": lambda path: log_files.mat73(path, LOG),
    "modelica.mat": lambda path: log_files.modelica(path, LOG),
    "log.tdms": lambda path: log_files.tdms(path, LOG, segment=170),
    "log.mf4": lambda path: log_files.mdf(path, LOG),
}


@pytest.fixture(autouse=True)
def short_reads(monkeypatch):
    monkeypatch.setattr("mrarl_ros.io.channels.reader.READ_SIZE", 190)


def read(path, options=(), topic=None):
    with ChannelLog(path, options, topic) as log:
        stamps, signals = map(np.concatenate, zip(*log.blocks(1), strict=True))
        assert not log.warnings
    found = dict(zip(log.signals, signals.T, strict=True))
    return np.column_stack([(stamps - log.origin) / 1e9 - 0.01, *map(found.get, [*LOG][1:])])


@pytest.mark.parametrize("layout", MAT_LAYOUTS)
@pytest.mark.parametrize("write", [log_files.mat5, log_files.mat73], ids=["5", "7.3"])
def test_every_layout_of_a_mat_file_gives_its_numbers(tmp_path, write, layout):
    variables, options = MAT_LAYOUTS[layout](LOG)
    found = read(write(tmp_path / "log.mat", variables), options)
    assert found == pytest.approx(log_files.table(LOG), abs=1e-9)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_its_numbers_and_a_cut_one_a_message(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    assert read(path) == pytest.approx(log_files.table(LOG), abs=1e-9)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(UserError, match=name):
        read(path)


def test_one_of_several_runs_is_chosen(tmp_path):
    other = {name: values[:99] for name, values in LOG.items()}
    path = log_files.mat5(tmp_path / "runs.mat", {"cold": other, "warm": LOG})
    with pytest.raises(UserError, match=r"currents under cold, warm\. Choose one with --topic"):
        read(path)
    assert read(path, topic="warm") == pytest.approx(log_files.table(LOG), abs=1e-9)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (LOG | {"angle": VALUES[0, :77]}, "angle has 77 values"),
        (log_files.signals(LOG), r"no column is named time.*'time=row\*PERIOD'"),
        (LOG | {"time": np.arange(500) * 0.2}, "too slow to be seconds"),
        ({"data": log_files.table(LOG)}, r"there are data\(1\), data\(2\)"),
        ({"note": "only text"}, "has no vectors of numbers"),
    ],
)
def test_what_a_mat_file_lacks_is_named(tmp_path, variables, message):
    with pytest.raises(UserError, match=message):
        read(log_files.mat5(tmp_path / "log.mat", variables))


def test_a_file_too_large_to_load_is_refused_by_its_tags(tmp_path, monkeypatch):
    path = log_files.mat5(tmp_path / "log.mat", {"run": LOG | {"zeros": np.zeros(10**6)}})
    monkeypatch.setattr("mrarl_ros.io.channels.matlab.MAX_LOADED", 5_000_000)
    monkeypatch.setattr("scipy.io.loadmat", None)  # it must not get that far
    assert path.stat().st_size < 100_000
    with pytest.raises(UserError, match=r"has 8 MB of variables.* is 5 MB\. .*-v7\.3"):
        read(path)


@pytest.mark.parametrize(
    ("start", "library"),
    [(b"MATLAB 7.3 MAT-file", "h5py"), (b"TDSm", "nptdms"), (b"MDF     4.10", "asammdf")],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, start, library):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / "log").write_bytes(start)
    with pytest.raises(UserError, match=rf"pip install {library}.*mrarl_ros\[logs\]"):
        read(tmp_path / "log")
