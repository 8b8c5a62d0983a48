"""The memory of the nodes over ten simulated minutes, and of long bags and logs. Needs Linux."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.figures import show
from benchmarks.offline import write_bag
from benchmarks.timing import MRARL
from mrarl_ros.settings.layers import config_file


def memory() -> None:
    """Measure the nodes, the replay of bags and the replay of CSV logs."""
    with tempfile.TemporaryDirectory() as folder:
        _nodes(Path(folder))
        _bags(Path(folder))
        _logs(Path(folder))


def _megabytes(pid: int | str, field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def _nodes(folder: Path) -> None:
    """Sample the nodes' memory at the monitor's progress lines: from 67 s to the ninth at 603 s."""
    command = [*MRARL, "launch", "dfim_sim", "duration:=670", f"record:={folder / 'run'}"]
    resident: dict[str, list[float]] = {}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as graph:
        assert graph.stdout
        children = Path(f"/proc/{graph.pid}/task/{graph.pid}/children")
        lines = (line for line in graph.stdout if b"monitor" in line and b"gain error" in line)
        for _ in zip(range(9), lines, strict=False):
            for pid in children.read_text().split():
                name = Path(f"/proc/{pid}/cmdline").read_text().split("\0")[3]
                resident.setdefault(name, []).append(_megabytes(pid, "VmRSS"))
        graph.communicate()
    for name, sizes in resident.items():
        show(f"{name} after 603 s", sizes[-1], "MB", most=300)
        show(f"{name}, growth since 67 s", sizes[-1] - sizes[0], "MB", most=5)


def _bags(folder: Path) -> None:
    short, long = write_bag(folder / "short", 360), write_bag(folder / "long", 3600)
    for verb, option in (("replay", "--report"), ("report", "-o")):
        runs = [_run(verb, str(bag), option, str(folder / "r.html")) for bag in (short, long)]
        show(f"mrarl {verb}, an hour at 1 kHz", runs[1][1], "MB", most=300)
        show(
            f"mrarl {verb}, time of an hour / of six minutes",
            runs[1][0] / runs[0][0],
            "times",
            most=10,
        )


def _logs(folder: Path) -> None:
    """Replay ten minutes at 500 Hz, and then the same rows repeated ten times."""
    short, long = folder / "short.csv", folder / "long.csv"
    _run("simulate", "rough_drive", "--duration", "600", "--log", str(short))
    header, *rows = short.read_text().splitlines(keepends=True)
    with long.open("w") as file:
        file.write(header)
        for repeat in range(10):
            cells = (row.partition(",") for row in rows)
            file.writelines(f"{float(at) + 601 * repeat:.6f},{rest}" for at, _, rest in cells)
    nameplate = ("--params-file", str(config_file("my_machine.yaml")))
    (_, before), (_, after) = (_run("replay", str(log), *nameplate) for log in (short, long))
    show("mrarl replay, ten minutes of CSV at 500 Hz", before, "MB", most=300)
    show("mrarl replay, ten times as much / that", after / before, "times", most=1.1)


def _run(*arguments: str) -> tuple[float, float]:
    return peak_of([*MRARL, *arguments])


def peak_of(command: list[str]) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a command."""
    start, peak = time.perf_counter(), 0.0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as child:
        while child.poll() is None:
            peak = max(peak, _megabytes(child.pid, "VmHWM"))
            time.sleep(0.01)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return time.perf_counter() - start, peak
