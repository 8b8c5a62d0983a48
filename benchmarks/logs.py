"""`mrarl replay` on the phase log of a PI: its accuracy, and its memory in each format.

The logs come from the tests' model of a machine, which shares no code with the package.
"""

import importlib
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.figures import show
from benchmarks.memory import peak_of
from benchmarks.timing import MRARL

SEEDS = range(5)  # each draws the sensors' gains, offsets and noise
CASES: dict[str, dict[str, Any]] = {
    "on the grid, at 0.85 to 0.9 of synchronous speed": {},
    "from 0.8 to 1.2, with a turns ratio of 1/3": {"speeds": (0.8, 1.2), "ratio": 1 / 3},
    "at synchronous speed throughout": {"speeds": (1.0, 1.0)},
    "two inverters, from 25 to 50 Hz": {"inverter": True, "hertz": 25.0, "last_hertz": 50.0},
}
RATE, RUN_TIME, PAUSE = 1000, 59.0, 1.0  # Hz and s: a long log repeats one run after each pause
READ = """
import sys
from mrarl_ros.io.channels.reader import ChannelLog
print(sum(len(block.stamps) for block in ChannelLog(sys.argv[1]).blocks(1)))
"""


def logs() -> None:
    """Replay 5 s at 5 kHz with the nameplate alone, and show the worst of the seeds."""
    machine = _support("phase_log")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, case in CASES.items():
            errors = []
            for seed in SEEDS:
                log = machine.save(folder / "log.csv", machine.under_a_pi(seed=seed, **case)[0])
                options = _nameplate(folder, case.get("ratio", 2.0))
                peak_of([*MRARL, "replay", str(log), *options, "--summary", f"{folder}/s.json"])
                found = json.loads((folder / "s.json").read_text())
                estimate = {"SIGMA": found["circuit"]["leakage_factor"], **found["parameters"]}
                shares = [
                    estimate[n] / getattr(machine, n) - 1 for n in ("L1", "SIGMA", "R1", "R2")
                ]
                errors.append([*shares, found["prediction"]["error"]])
            print(title)
            labels = {"L1": 5, "leakage factor": 10, "R1": None, "R2": None, "prediction": None}
            for (label, most), worst in zip(
                labels.items(), np.abs(errors).max(axis=0), strict=True
            ):
                show(f"  {label}", 100 * worst, "%", most=most)


def log_memory() -> None:
    """Compare 10 minutes with 100. CSV is replayed; the others differ only in how they are read."""
    machine, files = _support("phase_log"), _support("log_files")
    run = machine.under_a_pi(RUN_TIME, RATE, steps=10 * machine.STEPS)[0]
    writers = {"csv": machine.save, "mat": files.mat73, "tdms": files.tdms, "mf4": files.mdf}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for suffix, write in writers.items():
            peaks = []
            for minutes in (10, 100):
                log = {signal: np.tile(values, minutes) for signal, values in run.items()}
                log["time"] += np.repeat((RUN_TIME + PAUSE) * np.arange(minutes), len(run["time"]))
                path = write(folder / f"log.{suffix}", log)
                replay = [*MRARL, "replay", str(path), *_nameplate(folder, 2.0)]
                read = [sys.executable, "-c", READ, str(path)]
                peaks.append(peak_of(replay if suffix == "csv" else read)[1])
                path.unlink()
            show(f"{suffix}, ten minutes at 1 kHz", peaks[0], "MB", most=300)
            show(f"{suffix}, ten times as much / that", peaks[1] / peaks[0], "times", most=1.1)


def _support(name: str) -> Any:
    sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
    return importlib.import_module(f"support.{name}")  # it is not type-checked


def _nameplate(folder: Path, ratio: float) -> list[str]:
    values = {"nameplate": _support("phase_log").nameplate(ratio)}
    path = folder / "nameplate.yaml"
    path.write_text(json.dumps({"mrarl_controller": {"ros__parameters": values}}))
    return ["--params-file", str(path)]
