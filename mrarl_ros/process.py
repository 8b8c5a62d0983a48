"""Process set-up for the package's programs: logging, threads, priority and the parent process.

Importing the package as a library changes none of these.
"""

from __future__ import annotations

import contextlib
import gc
import io
import logging
import os
import sys
from pathlib import Path

SUPERVISED = "MRARL_SUPERVISED"  # set for the nodes of a launch, to the launcher's process id
MANAGER_PRIORITY = 50  # of the controller manager's loop, and of interrupt threads
PRIORITY = 20  # SCHED_RR; below those
GC_THRESHOLD = 100_000  # allocations between collections; imports allocate much, free nothing
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def prepare(program: str) -> None:
    """Log to stderr, and keep BLAS to one thread unless the user chose otherwise.

    More threads only waste CPU time on matrices this small. NumPy must not have been imported yet.
    """
    if not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ° or ±
    gc.set_threshold(GC_THRESHOLD)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{program}: %(message)s"))
    log = logging.getLogger("mrarl_ros")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)


def set_realtime_priority() -> bool:
    """Give all present and future threads real-time priority. Return False if it is denied.

    Any busy program would otherwise make half of the commands late. A policy that the user
    chose with `chrt` or `nice` is kept.
    """
    if sys.platform != "linux" or os.sched_getscheduler(0) != os.SCHED_OTHER or os.nice(0):
        return True
    try:
        for thread in Path("/proc/self/task").iterdir():  # the middleware's threads count too
            with contextlib.suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread.name), os.SCHED_RR, os.sched_param(PRIORITY))
    except OSError:
        return False
    return True


class Launcher:
    """The parent process, if this process must end with it: a launch, or `ros2`.

    A shell does not count, so that `nohup` keeps working.
    """

    def __init__(self) -> None:
        self._parent = os.getppid()
        self._watched = SUPERVISED in os.environ or _is_ros2(self._parent)
        named = os.environ.get(SUPERVISED, "")
        self._died_early = named.isdecimal() and not is_running(int(named))

    def has_exited(self) -> bool:
        """Return whether the launcher has exited, for any reason."""
        return self._died_early or (self._watched and os.getppid() != self._parent)


def _is_ros2(pid: int) -> bool:
    return any(Path(word).name == "ros2" for word in _command_line(pid)[:2])


def is_running(pid: int) -> bool:
    """Return whether a process is alive, judged by its command line. True without /proc."""
    return pid == 1 or any(_command_line(pid)) or not Path("/proc/self").exists()


def _command_line(pid: int) -> list[str]:
    try:
        return os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")
    except OSError:
        return []
