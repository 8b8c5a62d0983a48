"""What the tests on a real `controller_manager` share: finding it, and pausing its processes."""

import contextlib
import importlib.util
import os
import signal
import time
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch/dfim_hardware.launch.py"
PREFIXES = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
HAS_EXAMPLE = any(Path(prefix, "share/dfim_example").is_dir() for prefix in PREFIXES)
needs_manager = pytest.mark.skipif(
    not (HAS_EXAMPLE and importlib.util.find_spec("launch_ros")),
    reason="needs ros2_control and examples/dfim_example",
)


def pause(pid, seconds):
    """Stop a process for this long, and return for how long it was."""
    with contextlib.suppress(PermissionError):  # or a busy computer would lengthen the pause
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(60))
    start = time.monotonic()
    os.kill(pid, signal.SIGSTOP)
    try:
        time.sleep(seconds)
        return time.monotonic() - start
    finally:
        os.kill(pid, signal.SIGCONT)
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def descendants(pid):
    with contextlib.suppress(FileNotFoundError):  # the spawner ends meanwhile
        for task in Path(f"/proc/{pid}/task").iterdir():
            for child in (task / "children").read_text().split():
                yield int(child)
                yield from descendants(child)


def words(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_text().split("\0")
    except OSError:
        return [""]
