"""The translated C beside release 9ebd01f, which numba compiled. It needs the git history.

Both versions are cloned and set up afresh, which takes minutes. Times are CPU times, but for that
of the first report.
"""

import importlib
import os
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from benchmarks.figures import show
from benchmarks.offline import write_bag
from mrarl_ros import Drive
from mrarl_ros.export import folder, recording

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "9ebd01f"

# Prints the µs of a sample in a compiled loop over `rough_drive`, with its share of the reports.
SAMPLE = """
import time, numpy as np
from mrarl_ros import Drive
from mrarl_ros.sim import machines
from mrarl_ros.sim.run import run
settings = (getattr(machines, "nonideal_settings", None) or machines.rough_settings)()
samples = run(settings, keep=True).samples
stamps, readings = np.round(1e9 * samples.times).astype(np.int64), samples.readings.copy()
try:
    import numba
    from mrarl_ros.drive.step import REPORT_DUE, report, sample
    @numba.njit
    def loop(core, law, stamps, readings, row):
        for k in range(len(stamps)):
            if sample(core, law, stamps[k], readings[k], True) == REPORT_DUE:
                report(core, law, row)
    def feed(drive): loop(drive.core, drive.law.kernel, stamps, readings, drive.report())
except ImportError:
    def feed(drive): drive.feed(stamps, readings)
times = []
for _ in range(20):
    drive, start = Drive(settings["mrarl_controller"], observing=True), time.process_time()
    feed(drive)
    times.append(time.process_time() - start)
print(1e6 * min(times) / len(stamps))
"""


def translation() -> None:
    """Compare the two versions, turn by turn."""
    with tempfile.TemporaryDirectory() as work:
        old, new = (Checkout(Path(work, name), name) for name in (RELEASE, "HEAD"))
        _ratio(
            "fresh clone to the first report", "s", [(old.first_report(), new.first_report())], 0.5
        )
        sample = [(old.sample(), new.sample()) for _ in range(2)]
        _ratio("a sample of the machine controller", "µs", sample, 0.5)

        bag = str(write_bag(Path(work, "bag"), 120))
        verify = ("--params-file", str(old.root / "config/my_machine.yaml"), "--runs", "20")
        for command in (("simulate", "paper_example_2"), ("replay", bag), ("verify", *verify)):
            old.seconds(*command)  # numba compiles
            turns = [(old.seconds(*command), new.seconds(*command)) for _ in range(2)]
            _ratio(f"mrarl {command[0]}", "s", turns, 1 / 1.3)
        _ratio("the controller node's memory", "MB", [(old.node_memory(), new.node_memory())], 0.6)


def embedded() -> None:
    """Count instructions, memory and allocations of the exported machine controller."""
    sys.path.append(str(ROOT / "test"))
    cortex_m7 = importlib.import_module("support.cortex_m7")  # it is not type-checked

    if not (cortex_m7.AVAILABLE and shutil.which("valgrind")):
        print(f"This needs {', '.join(cortex_m7.TOOLS)} and valgrind.")
        return
    for name in ("my_machine", "my_grid_machine"):
        drive = Drive.from_file(ROOT / f"config/{name}.yaml")
        with tempfile.TemporaryDirectory() as work:
            folder.write(work, folder.files_of(drive, recording.plant_for(drive), excerpt=96))
            measured = cortex_m7.measure(Path(work))
            command = "make -s clean libmrarl.a check.o recording.o CFLAGS=-O1"
            command += " && cc check.o recording.o libmrarl.a -lm -o replay"
            subprocess.run(command, shell=True, cwd=work, check=True)
            heap = subprocess.run(
                ["valgrind", "./replay"], cwd=work, capture_output=True, check=True
            )
        mean, worst = measured.instructions.mean(), measured.instructions.max()
        print(f"{name}.yaml on a Cortex-M7:")
        show("  its check passes", measured.passed, least=1)
        show("  code and constants", measured.code / 1000, "kB")
        show("  mrarl_drive", measured.drive / 1000, "kB")
        show("  stack", measured.stack / 1000, "kB")
        show("  instructions in a sample: mean", mean / 1000, "thousand")
        show("  the most", worst / 1000, "thousand")
        show("  the most, over the mean", worst / mean, most=2)
        allocations = int(re.findall(rb"usage: (\d+) allocs", heap.stderr)[0])
        show("  heap allocations, beside stdout's buffer", allocations - 1, most=0)


class Checkout:
    """A fresh clone of one commit, with a cache of its own."""

    def __init__(self, root: Path, commit: str) -> None:
        self.root = root
        self.variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        self.variables["NUMBA_CACHE_DIR"] = str(root / "cache")
        if self.variables.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None):
            self.variables.pop("LD_LIBRARY_PATH", None)
        subprocess.run(["git", "clone", "--quiet", ROOT, root], check=True)
        self._run("git", "checkout", "--quiet", commit)

    def first_report(self) -> float:
        """Return the seconds from the clone to a report, with all that is installed on the way."""
        start = time.perf_counter()
        self._run("scripts/run", "simulate", "rough_drive", "--report", "report.html")
        return time.perf_counter() - start

    def sample(self) -> float:
        """Return the µs of a sample in compiled code."""
        return float(self._run(".venv/bin/python", "-c", SAMPLE))

    def seconds(self, *arguments: str) -> float:
        """Return the CPU time of `mrarl`, with its workers."""
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        self._run(".venv/bin/mrarl", *arguments, statuses=(0, 1))
        return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)

    def node_memory(self) -> float:
        """Return the most MB that the controller node holds during a launch of `rough_drive`."""
        command = [".venv/bin/mrarl", "launch", "dfim_sim", "scenario:=rough_drive", "duration:=10"]
        quiet, largest = subprocess.DEVNULL, 0
        with psutil.Popen(
            command, cwd=self.root, env=self.variables, stdout=quiet, stderr=quiet
        ) as launch:
            while launch.poll() is None:
                try:
                    for child in launch.children():
                        if "mrarl_controller" in child.cmdline()[:4]:
                            largest = max(largest, child.memory_info().rss)
                except psutil.Error:  # it has just ended
                    pass
                time.sleep(0.2)
        return largest / 1e6 or float("nan")

    def _run(self, *command: str, statuses: Sequence[int] = (0,)) -> str:
        done = subprocess.run(
            command, cwd=self.root, env=self.variables, capture_output=True, text=True, check=False
        )
        if done.returncode not in statuses:
            raise RuntimeError(f"{command} failed:\n{done.stderr}")
        return done.stdout


def _ratio(label: str, unit: str, turns: list[tuple[float, float]], most: float) -> None:
    old, new = map(statistics.median, zip(*turns, strict=True))
    show(f"{label}: {RELEASE}", old, unit)
    show("  now", new, unit)
    show("  now, over then", new / old, most=most)
