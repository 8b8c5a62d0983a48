"""`mrarl verify`, on a real `dask scheduler` and `dask worker`, and on this computer's cores."""

import contextlib
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros.analysis.verify import cluster
from mrarl_ros.dfim.records import COMMAND, STATE
from mrarl_ros.io.bags.writer import BagWriter, TopicInfo
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.cdr import Packer
from mrarl_ros.settings.layers import config_file

pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

CORRECT_FILE = ("--params-file", str(config_file("my_machine.yaml")))
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextlib.contextmanager
def dask(*arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(address, folder):
    return dask("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", folder)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a scheduler with one worker."""
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", file) as process:
        while not (file.exists() and file.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with worker(address, folder):
            yield address


@pytest.fixture
def verify(mrarl, scheduler):
    return lambda *options: mrarl(
        "verify", "--scheduler", scheduler, "--summary", "s.json", "--runs", 1, *options
    )


def assert_repeats(mrarl, done):
    """The printed command, as a shell reads it, gives the worst run's figures to the last digit."""
    printed = done.out.partition("mrarl simulate")[2].partition("Report:")[0]
    words = shlex.split(printed.replace(" \\ ", " "))
    assert ["mrarl", "simulate", *words] == shlex.split(done.summary["repeat"])
    again = mrarl("simulate", *words, "--summary", "s.json").summary
    for figure in ("torque_error", "step_error", "peak_current"):
        assert again[figure] == pytest.approx(done.summary["worst_run"][figure], rel=1e-12)


def test_a_correct_file_passes(verify):
    done = verify(*CORRECT_FILE, "--runs", 2, "--report", "r.html")
    assert (done.status, done.summary["runs"], done.summary["failed"]) == (0, 2, 0)
    peaks = [run["peak_current"] for run in done.summary["results"]]
    assert 25 < min(peaks) < max(peaks) == done.summary["worst"]["peak_current"]
    for words in ("Passed", "Gain margin", "Delay margin", "evidence, not proof", "mrarl simulate"):
        assert words in done.out
        assert words in Path("r.html").read_text("utf-8")


def test_half_the_rated_voltage_fails_and_is_named(verify):
    Path("low.yaml").write_text(Path(CORRECT_FILE[1]).read_text().replace("400.0", "111.0"))
    done = verify("--params-file", "low.yaml")
    assert (done.status, done.summary["failed"], done.summary["failures"]["flux"]) == (1, 1, 1)
    assert "voltage_limit = 111 V is too low" in done.out


def test_a_grid_machine_runs_with_the_timing_of_a_bag_and_can_be_repeated(mrarl, verify):
    random = np.random.default_rng(0)
    stamps = np.cumsum(random.integers(1_900_000, 2_100_000, 300)).tolist()
    commands, ages = random.normal(size=(300, 4)), 2 + (np.arange(300) % 10 == 0)
    states, answers = (Packer.for_groups(layout.groups) for layout in (STATE, COMMAND))
    names = [f"/{topics.STATES}", f"/{topics.COMMANDS}"]
    with BagWriter(Path("bag"), dict.fromkeys(names, TopicInfo(topics.GROUP_VALUES))) as bag:
        for k, stamp in enumerate(stamps):
            bag.write(names[0], stamp, states.pack(stamp, np.r_[0, 0, 0, 0, commands[k - ages[k]]]))
            bag.write(names[1], stamp + 1, answers.pack(stamp, commands[k]))

    done = verify("--params-file", config_file("my_grid_machine.yaml"), "--timing", "bag")
    assert done.status == 0
    (kept,) = (word for word in shlex.split(done.summary["repeat"]) if ".timing=" in word)
    played = np.loadtxt(kept.partition("=")[2], delimiter=",", skiprows=1)[-250:]
    assert played[:, 0] == pytest.approx(np.diff(stamps)[-250:] / 1e3, abs=0.1)
    assert (played[:, 1] == ages[-250:]).all()
    assert_repeats(mrarl, done)


def test_no_result_is_lost_with_a_worker(scheduler, tmp_path):
    died = tmp_path / "died"

    def square(victim, number):
        if os.getpid() == victim and number > 5:
            died.touch()
            os._exit(1)
        time.sleep(0.02 if died.exists() or number <= 5 else 2)  # the victim may be slow to start
        return number**2

    with worker(scheduler, tmp_path) as victim, cluster.connected(scheduler, None, 1) as client:
        client.wait_for_workers(2, timeout=120)
        squares = sorted(cluster.results(client, square, victim.pid, 30))
        assert victim.wait(10) == 1
    assert squares == [number**2 for number in range(30)]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a terminal, and a look at sockets")
def test_a_local_cluster_stays_on_loopback_and_ctrl_c_keeps_its_runs(verify):
    import termios

    expected = verify(*CORRECT_FILE, "--seed", 3).summary["results"][0]
    command = [sys.executable, "-m", "mrarl_ros", "verify", *CORRECT_FILE, "--seed", "3"]
    command += ["--workers", "1", "--summary", "own.json"]
    (screen, terminal), shown = os.openpty(), ""
    getattr(termios, "tcsetwinsize", lambda *_: None)(terminal, (24, 80))
    options = {"env": os.environ | {"PYTHONUNBUFFERED": "1"}}
    with (
        Path("out").open("w") as out,
        psutil.Popen(
            command, stdout=out, stderr=terminal, start_new_session=True, **options
        ) as own,
    ):
        os.close(terminal)
        try:
            while not re.search(r"\| [1-9]\d*/100 runs", shown):
                shown += os.read(screen, 4096).decode(errors="replace")
            family = [own, *own.children(recursive=True)]
            sockets = [found for process in family for found in process.net_connections()]
            os.killpg(own.pid, signal.SIGINT)
            assert own.wait(60) == 130
            shown += os.read(screen, 65536).decode(errors="replace")
        finally:
            own.kill() if own.poll() is None else os.close(screen)

    assert sum(found.status == psutil.CONN_LISTEN for found in sockets) >= 3
    assert {found.laddr.ip for found in sockets} == {"127.0.0.1"}
    assert not psutil.wait_procs(family[1:], timeout=10)[1]
    assert "Traceback" not in shown
    kept, printed = json.loads(Path("own.json").read_text()), Path("out").read_text()
    assert 1 <= kept["runs"] < kept["planned"] == 100
    assert kept["results"][0] == expected
    assert "It ended early" in printed
    assert "compiling" not in shown


def test_after_sigkill_it_resumes_and_gives_the_same_summary(verify, scheduler):
    whole = verify(*CORRECT_FILE, "--runs", 3)
    folder = Path(os.environ["XDG_STATE_HOME"], "mrarl_ros", "verify")
    assert not list(folder.iterdir())
    command = [sys.executable, "-m", "mrarl_ros", "verify", *CORRECT_FILE, "--runs", "3"]
    with subprocess.Popen([*command, "--scheduler", scheduler]) as killed:
        while not any(path.stat().st_size for path in folder.iterdir()):
            assert killed.poll() is None
            time.sleep(0.005)
        killed.kill()
    resumed = verify(*CORRECT_FILE, "--runs", 3)
    assert re.search("resuming after [123] of 3 runs", resumed.err)
    assert (resumed.status, resumed.out) == (whole.status, whole.out)
    assert json.dumps(resumed.summary) == json.dumps(whole.summary)
    assert not list(folder.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_the_report_and_the_runs_survive_a_full_disk(verify, monkeypatch):
    full = verify(*CORRECT_FILE, "--summary", "/dev/full", "--report", "r.html")
    assert full.status == 2
    assert "/dev/full cannot be written: No space left on device" in full.err
    assert "Passed" in full.out
    assert "Passed" in Path("r.html").read_text("utf-8")
    monkeypatch.delattr(cluster, "connected")
    assert verify(*CORRECT_FILE).summary["runs"] == 1


def test_no_scheduler_gets_one_message(mrarl, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = mrarl(
            "verify", *CORRECT_FILE, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        )
    assert done.status == 2
    assert "no Dask scheduler answers" in done.err
    assert done.err.count("\n") == 1


def test_no_dask_gets_one_message(mrarl, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = mrarl("verify", *CORRECT_FILE)
    assert done.status == 2
    assert "pip install dask distributed" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "--params-file"),
        ((*CORRECT_FILE, "--runs", 0), "--runs"),
        ((*CORRECT_FILE, "--timing", "nowhere"), "nowhere"),
        ((*CORRECT_FILE, "--summary", CORRECT_FILE[1]), "would replace"),
        ((*CORRECT_FILE, "--set", "mrarl_controller.motor.R1=36"), "not mohm"),
        ((*CORRECT_FILE, "--set", "mrarl_controller.motor.model=printed"), "motor.model"),
    ],
)
def test_bad_input_is_refused_before_any_worker_starts(mrarl, monkeypatch, options, message):
    monkeypatch.delattr(cluster, "connected")
    done = mrarl("verify", *options)
    assert done.status == 2
    assert message in done.err


def test_a_nameplate_is_verified_with_progress_in_a_pipe_and_its_worst_run_repeats(mrarl, verify):
    slow = ("--set", "mrarl_controller.sample_period=5e-4")
    done = verify(config_file("nameplate.yaml"), *slow, "--runs", 2, "--report", "v.html")
    assert (done.status, done.summary["runs"]) == (0, 2)
    assert re.findall(r"(\d) of 2 runs after", done.err) == ["1", "2"]
    assert 0 < done.summary["worst"]["connected_at"] < 1
    assert "Offset of the encoder" in Path("v.html").read_text("utf-8")
    again = mrarl(*shlex.split(done.summary["repeat"])[1:], "--summary", "s.json").summary
    for figure in ("connecting_current", "torque_error", "dip_current"):
        assert again["phases"][figure] == pytest.approx(done.summary["worst_run"][figure], 1e-9)
