"""Run another project's program so that it ends after our controller, and with the launch.

`controller_manager` stops taking commands at its first SIGINT, and a terminal sends that to a whole
process group. So it runs in a session of its own, under a wrapper process that receives the signals
and detects the launcher's exit. The controller holds a file lock until it exits, which is after its
ramp-down. The wrapper forwards the stop once that lock is free.
"""

from __future__ import annotations

import ctypes
import fcntl
import functools
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, NoReturn

from mrarl_ros import process

POLL = 0.05  # s
LONGEST_RAMP_DOWN = 15.0  # s; a controller that takes longer hangs
LAST_COMMAND = 0.1  # s for the controller's last message to reach the drive
GRACE = 10.0  # s for the program to end
_PR_SET_PDEATHSIG = 1


def controller_prefix(folder: Path) -> list[str]:
    """Return the command prefix that makes the controller hold the lock."""
    return [sys.executable, "-m", __name__, "hold", str(folder / "controller.lock")]


def after_controller_prefix(folder: Path, *, in_the_loop: bool = False) -> list[str]:
    """Return the command prefix of a program that must end after the controller.

    A program that is `in_the_loop` gets the controller's real-time priority. The manager itself
    raises only its cycle's thread, and not those that carry measurements and commands.
    """
    role = "realtime" if in_the_loop else "outlive"
    return [sys.executable, "-m", __name__, role, str(folder / "controller.lock")]


def signal_on_parent_exit(number: int) -> Callable[[], object] | None:
    """Return a `preexec_fn` after which Linux signals the child when we die, by SIGKILL too."""
    if sys.platform != "linux":
        return None
    return functools.partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, number)


def catch_stop_signals() -> list[int]:
    """Return a list that gains each signal that asks us to stop."""
    caught: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda which, _: caught.append(which))
    return caught


def _hold(lock: IO[str], command: list[str]) -> NoReturn:
    fcntl.flock(lock, fcntl.LOCK_EX)
    os.set_inheritable(lock.fileno(), True)
    os.execv(command[0], command)


def _outlive(lock: IO[str], command: list[str]) -> NoReturn:
    caught, launcher = catch_stop_signals(), process.Launcher()
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        restore_signals=False,  # or logging to a launcher that has exited would raise SIGPIPE
        preexec_fn=signal_on_parent_exit(signal.SIGINT),  # noqa: PLW1509
    )
    while child.poll() is None and not (caught or launcher.has_exited()):
        time.sleep(POLL)
    if child.poll() is None:
        deadline = time.monotonic() + LONGEST_RAMP_DOWN
        while _is_held(lock) and child.poll() is None and time.monotonic() < deadline:
            time.sleep(POLL)
        time.sleep(LAST_COMMAND)
        child.send_signal(signal.SIGINT)
        try:
            child.wait(GRACE)
        except subprocess.TimeoutExpired:
            child.kill()
    _end_as(child.wait())


def _outlive_in_real_time(lock: IO[str], command: list[str]) -> NoReturn:
    process.set_realtime_priority()
    _outlive(lock, command)


def _is_held(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    fcntl.flock(lock, fcntl.LOCK_UN)
    return False


def _end_as(status: int) -> NoReturn:
    """Let the launcher see how the program ended."""
    if status < 0:
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    sys.exit(status)


if __name__ == "__main__":
    _, role, path, *words = sys.argv
    with Path(path).open("a") as file:
        {"hold": _hold, "outlive": _outlive, "realtime": _outlive_in_real_time}[role](file, words)
