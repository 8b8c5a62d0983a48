"""A full disk loses only the outputs on that disk, and a signal keeps the results so far."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros import interruption, outputs
from mrarl_ros.analysis import comparison
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.analysis.logs.replay import Replay
from mrarl_ros.drive import checkpoint
from support import truth

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and /proc")

FILES = {
    "--summary": "s.json",
    "--report": "r.html",
    "--plot": "p.svg",
    "--checkpoint": "c.json",
    "--log": "l.csv",
    "--write-params": "w.yaml",
}
COMMANDS = {
    "simulate constant --duration 0.3": "--log --checkpoint --summary --report --plot",
    "compare constant --duration 0.1": "--summary --report --plot",
    "replay ../log.csv": "--checkpoint --write-params --summary --report",
}
READERS = {
    "s.json": lambda path: json.loads(path.read_text()),
    "r.html": lambda path: "</html>" in path.read_text("utf-8"),
    "p.svg": lambda path: "</svg>" in path.read_text("utf-8"),
    "c.json": lambda path: checkpoint.read(str(path)),
    "l.csv": lambda path: np.loadtxt(path, delimiter=",", skiprows=1).size,
    "w.yaml": lambda path: "ros__parameters" in path.read_text("utf-8"),
}


@pytest.fixture
def folder(mrarl, monkeypatch):
    """An empty working folder, below one that holds a log."""
    header = ",".join(["time", *truth.CURRENTS, *truth.VOLTAGES])
    table = truth.random_voltage_run(3000)
    table = np.column_stack([np.arange(len(table)) * 1e-3, table])
    np.savetxt("log.csv", table, "%.9g", ",", header=header, comments="")
    Path("out").mkdir()
    monkeypatch.chdir("out")
    return Path.cwd()


def flags(*options):
    return [word for option in options for word in (option, FILES[option])]


def signal_after(monkeypatch, owner, method, calls, number):
    """Send ourselves a signal twice, as `timeout` does, when a method has run this many times."""
    original, count = getattr(owner, method), iter(range(1, 10**9))

    def counted(*arguments):
        result = original(*arguments)
        if next(count) == calls:
            try:
                signal.raise_signal(number)
            finally:
                signal.raise_signal(number)
        return result

    monkeypatch.setattr(owner, method, counted)


@pytest.mark.parametrize("half", [0, 1])
@pytest.mark.parametrize("command", COMMANDS)
def test_outputs_on_a_full_disk_are_named_and_the_others_are_written(mrarl, folder, command, half):
    options = COMMANDS[command].split()
    full = [FILES[option] for option in options[half::2]]
    with pytest.MonkeyPatch.context() as patch:
        # One device stands for several files.
        patch.setattr(outputs, "_same_file", lambda a, b: a == b)
        for name in full:
            Path(name).symlink_to("/dev/full")
        done = mrarl(*command.split(), *flags(*options))
    assert done.status == 2
    assert len(done.out) > 100
    assert {path.name for path in folder.iterdir()} == {FILES[option] for option in options}
    for path in folder.iterdir():
        complaint = f"{path.name} cannot be written: No space left on device"
        assert (complaint in done.err.splitlines()[-1]) == (path.name in full)
        assert (f"/{path.name}" in done.out) <= (path.name not in full)
        assert path.name in full or READERS[path.name](path)


def test_a_log_that_fills_the_disk_does_not_end_the_run(mrarl, folder):
    import resource

    Path("l.csv").write_text("the old log")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    command = ("simulate", "constant", "--duration", 5)
    whole = mrarl(*command, *flags("--summary")).summary
    Path("s.json").unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, before[1]))
    try:
        done = mrarl(*command, *flags("--log", "--summary"))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (done.status, done.summary) == (2, whole)
    assert Path("l.csv").read_text() == "the old log"
    assert {path.name for path in folder.iterdir()} == {"l.csv", "s.json"}


def test_a_defect_in_one_output_is_raised_after_the_others(mrarl, monkeypatch):
    monkeypatch.setattr("mrarl_ros.report.page.write", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mrarl("simulate", "constant", "--duration", 0.3, *flags("--report", "--plot"))
    assert READERS["p.svg"](Path("p.svg"))


def test_files_are_written_when_the_standard_streams_are_full(tmp_path):
    command = [sys.executable, "-m", "mrarl_ros", "simulate", "constant", "--duration", "0.1"]
    with Path("/dev/full").open("w") as full:
        status = subprocess.call(
            [*command, *flags("--summary")], stdout=full, stderr=full, cwd=tmp_path
        )
    assert (status, json.loads((tmp_path / "s.json").read_text())["time"]) == (2, 0.1)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_gives_the_outputs_of_a_shorter_simulation(mrarl, folder, monkeypatch, name):
    number = getattr(signal, name)
    before = signal.signal(number, signal.default_int_handler)  # we may run under nohup
    signal_after(monkeypatch, Evaluation, "add", 2, number)
    options = flags("--log", "--checkpoint", "--summary")
    try:
        done = mrarl("simulate", "constant", "--duration", 1e5, *options)
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    assert (done.status, done.summary["interrupted"]) == (128 + number, True)
    assert {path.name for path in folder.iterdir()} == {"l.csv", "c.json", "s.json"}

    kept = {name: Path(name).read_text() for name in ("l.csv", "c.json")}
    end = kept["l.csv"].splitlines()[-1].partition(",")[0]
    assert mrarl("simulate", "constant", "--duration", end, *options).status == 0
    assert kept == {name: Path(name).read_text() for name in kept}


def test_under_nohup_a_hangup_changes_nothing(mrarl, monkeypatch):
    signal_after(monkeypatch, Evaluation, "add", 1, signal.SIGHUP)
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        done = mrarl("simulate", "constant", "--duration", 3, *flags("--summary"))
    finally:
        signal.signal(signal.SIGHUP, before)
    assert (done.status, done.summary["time"], "interrupted" in done.summary) == (0, 3, False)


def test_a_later_signal_ends_a_command_that_is_stuck(mrarl, folder, monkeypatch):
    monkeypatch.setattr(interruption, "GRACE_PERIOD", -1.0)
    signal_after(monkeypatch, Evaluation, "add", 1, signal.SIGTERM)
    done = mrarl("simulate", "constant", *flags("--log", "--summary"))
    assert (done.status, list(folder.iterdir())) == (143, [])


def test_sigterm_keeps_the_controllers_that_compare_has_run(mrarl, monkeypatch):
    signal_after(monkeypatch, comparison._ComparisonRun, "result", 2, signal.SIGTERM)
    done = mrarl("compare", "constant", "--duration", 0.1, *flags("--summary", "--report"))
    assert (done.status, done.summary["interrupted"]) == (143, True)
    assert [row["name"] for row in done.summary["results"]] == [comparison.MR_ARL.name]
    assert "interrupted after 1 of" in Path("r.html").read_text("utf-8")


def test_sigterm_keeps_what_replay_has_learned(mrarl, folder, monkeypatch):
    monkeypatch.setattr("mrarl_ros.io.csv.reader.BLOCK_SIZE", 1000)
    signal_after(monkeypatch, Replay, "_feed", 2, signal.SIGTERM)
    done = mrarl("replay", "../log.csv", *flags("--summary", "--checkpoint"))
    assert (done.status, done.summary["samples"], done.summary["interrupted"]) == (143, 2000, True)
    assert done.summary["parameters"]["R1"] == pytest.approx(truth.TRUE[0], rel=0.05)
    assert READERS["c.json"](folder / "c.json")


@pytest.mark.parametrize("unnamed", [True, False], ids=["unnamed drafts", "named drafts"])
def test_sigkill_leaves_the_old_file_and_no_lasting_temporary_file(tmp_path, unnamed):
    if unnamed:
        try:
            os.close(os.open(tmp_path, os.O_TMPFILE | os.O_RDWR))
        except OSError:
            pytest.skip("this file system has no unnamed files")
    path = tmp_path / "a[1].csv"
    path.write_text("old")
    program = (
        f"import os\nfrom mrarl_ros import outputs\n{'' if unnamed else 'del os.O_TMPFILE'}\n"
        f"with outputs.writing({str(path)!r}) as file:\n"
        "    file.write(bytes(100_000))\n    os.kill(os.getpid(), 9)"
    )
    assert subprocess.call([sys.executable, "-c", program]) == -signal.SIGKILL
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("old", 1 if unnamed else 2)

    still_being_written = tmp_path / f".{path.name}.{os.getppid()}.tmp"
    still_being_written.touch()
    outputs.write(path, "new")
    assert (path.read_text(), set(tmp_path.iterdir())) == ("new", {path, still_being_written})
