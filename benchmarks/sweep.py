"""The speed-up of `mrarl verify` with a second worker, start-up included, and its memory."""

import contextlib
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.figures import show
from benchmarks.timing import MRARL
from mrarl_ros.settings.layers import config_file

FEW, MANY = 100, 1000  # runs


class Cost(NamedTuple):
    """The throughput of one command, and its peak resident memory in MB."""

    runs_per_second: float
    command: float  # the process that is also the scheduler
    worker: float  # the largest


def sweep() -> None:
    """Time 100 runs on one worker and on two, and compare their memory with that of 1000 runs."""
    _verify(1, workers=1)  # fills the cache
    one, two = _verify(FEW, workers=1), _verify(FEW, workers=2)
    show("mrarl verify on one worker", one.runs_per_second, "runs/s")
    show("mrarl verify on two workers", two.runs_per_second, "runs/s")
    show("two / one", two.runs_per_second / one.runs_per_second, "times", least=1.6)
    many = _verify(MANY, workers=2)
    for label, before, after in (
        ("the command", two.command, many.command),
        ("a worker", two.worker, many.worker),
    ):
        show(f"{label}, peak in {FEW} runs", before, "MB")
        show(f"{label}, peak in {MANY} runs / in {FEW}", after / before, "times", most=1.1)


def _verify(runs: int, workers: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        summary = Path(folder, "summary.json")
        command = [*MRARL, "verify", "--params-file", str(config_file("my_machine.yaml"))]
        command += ["--runs", str(runs), "--workers", str(workers), "--summary", str(summary)]
        start, peaks = time.perf_counter(), dict[int, float]()
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
            while child.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    for process in (child, *child.children()):
                        size = process.memory_info().rss / 1e6
                        peaks[process.pid] = max(size, peaks.get(process.pid, 0.0))
                time.sleep(0.2)
            seconds = time.perf_counter() - start
            if not summary.exists() or json.loads(summary.read_text())["runs"] != runs:
                raise RuntimeError(child.stderr.read().decode())
    own = peaks.pop(child.pid)
    return Cost(runs / seconds, own, max(peaks.values()))
