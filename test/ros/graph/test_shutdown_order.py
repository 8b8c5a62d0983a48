"""However a launch ends, the manager outlives the controller, and nothing outlives both."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mrarl_ros.ros.graph import shutdown_order

# A program that notes when it starts and ends, takes some time to stop, and then logs.
PROGRAM = """
import os, signal, sys, time
name, fade = sys.argv[1:]
stops = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
signal.pthread_sigmask(signal.SIG_BLOCK, stops)
signal.alarm(30)
def note(what): open("notes", "a").write(f"{name} {what} {os.getpid()}\\n")
note("started")
signal.sigwait(stops)
time.sleep(float(fade))
note("ended")
"""
LAUNCHER = f"""
import sys
from pathlib import Path
from mrarl_ros.ros.graph import shutdown_order, supervisor
from mrarl_ros.ros.graph.description import Process
run = [sys.executable, "-S", "-c", {PROGRAM!r}]
after, held = shutdown_order.after_controller_prefix, shutdown_order.controller_prefix
sys.exit(supervisor.supervise([
    Process("manager", [*run, "manager", "0"], prefix=after(Path())),
    Process("controller", [*run, "controller", "0.4"], prefix=held(Path())),
]))
"""


def notes(folder, count):
    path, deadline = folder / "notes", time.monotonic() + 30
    while not path.exists() or path.read_text().count("\n") < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return [line.split() for line in path.read_text().splitlines()]


@pytest.fixture
def launcher(tmp_path):
    command = [sys.executable, "-c", LAUNCHER]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, text=True,
                          stderr=subprocess.PIPE) as child:  # fmt: skip
        yield child
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("send", "number"),
    [
        (os.killpg, signal.SIGINT),  # Ctrl-C
        (os.killpg, signal.SIGHUP),  # the terminal closes
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGKILL),
    ],
)
def test_the_manager_ends_after_the_controller(launcher, tmp_path, send, number):
    notes(tmp_path, 2)
    send(launcher.pid, number)
    ends = [name for name, what, _ in notes(tmp_path, 4) if what == "ended"]
    assert ends == ["controller", "manager"]
    assert launcher.wait(10) == (-number if number == signal.SIGKILL else 0)


def test_the_managers_death_is_seen_through_its_wrapper(launcher, tmp_path):
    pids = {name: int(pid) for name, _, pid in notes(tmp_path, 2)}
    os.kill(pids["manager"], signal.SIGKILL)
    assert launcher.wait(10) == 1
    assert "manager was killed by signal 9" in launcher.stderr.read()


def test_the_wrapper_stops_its_program_when_the_launcher_is_killed(tmp_path):
    """As `ros2 launch` does on SIGTERM. It also leaves the program's output a broken pipe."""
    script = "trap 'echo bye; echo ended >> notes; exit' INT; echo started >> notes; "
    script += "for i in $(seq 300); do sleep 0.1; done"
    command = [*shutdown_order.after_controller_prefix(Path()), "sh", "-c", script]
    parent = f"import subprocess, sys; subprocess.Popen({command}); sys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", parent],
        cwd=tmp_path,
        env=os.environ | {"MRARL_SUPERVISED": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as launcher:
        notes(tmp_path, 1)
        launcher.kill()
    assert notes(tmp_path, 2)[-1] == ["ended"]
