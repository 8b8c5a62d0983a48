"""Our nodes over DDS, beside two bare rclpy nodes on either executor."""

import contextlib
import json
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.figures import show
from benchmarks.timing import MRARL
from mrarl_ros.dfim.model import Array
from mrarl_ros.ros.toolchain.ros import require_ros

BARE = (sys.executable, "-m", "benchmarks.bare")
EXECUTORS = {"single": "SingleThreadedExecutor", "events": "EventsExecutor"}
ROUNDS = 3


def nodes() -> None:
    """Measure the rate in lockstep, and the latency from measurement to command in real time."""
    require_ros()
    rates: dict[str, list[float]] = {name: [] for name in ("ours", *EXECUTORS)}
    for _ in range(ROUNDS):
        rates["ours"].append(_our_lockstep())
        for kind in EXECUTORS:
            rates[kind].append(_drive([*BARE, "echo", kind], kind, 0, 20_000)[1])
    ours = statistics.median(rates["ours"])
    show("lockstep through our three nodes", ours, "1/s")
    for kind, name in EXECUTORS.items():
        show(
            f"  ours / bare echo on {name}",
            ours / statistics.median(rates[kind]),
            "times",
            least=0.6,
        )
    for rate in (500, 1000):
        _realtime(rate)


def _realtime(rate: int) -> None:
    settings = ("autostart:=true", "timeout:=0", f"sample_period:={1 / rate}")
    ours = [sys.executable, "-m", "mrarl_ros.ros.nodes", "mrarl_controller", "--ros-args"]
    ours += [word for setting in settings for word in ("-p", setting)]
    servers = {"ours": ours, "ours, MRARL_EXECUTOR=single": ["env", "MRARL_EXECUTOR=single", *ours]}
    servers |= {name: [*BARE, "echo", kind] for kind, name in EXECUTORS.items()}
    found: dict[str, list[Array]] = {name: [] for name in servers}
    for _ in range(ROUNDS):
        for name, server in servers.items():
            found[name].append(_drive(server, "events", rate, 4 * rate)[0])
    for name, parts in found.items():
        times = np.concatenate(parts).clip(max=1.0)
        median, p99 = np.percentile(times, [50, 99]) * 1e6
        late = 100 * np.mean(times > 1 / rate)
        print(f"{rate} Hz, {name}: median {median:.0f} µs, p99 {p99:.0f} µs, {late:.2f} % late")
        if not name.startswith("ours"):
            ratio = float(np.median(found["ours"]) * 1e6 / median)
            show(f"  median, ours / bare echo on {name}", ratio, "times", most=1.3)


def _our_lockstep() -> float:
    """Return samples per second, between the monitor's first and last line of progress."""
    command = [*MRARL, "launch", "dfim_sim", "duration:=60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as graph:
        assert graph.stdout
        marks = [
            (float(line.split()[2]), time.perf_counter())
            for line in graph.stdout
            if b"mrarl_monitor" in line and b"gain error" in line
        ]
    return 1000 * (marks[-1][0] - marks[0][0]) / (marks[-1][1] - marks[0][1])


def _drive(server: list[str], kind: str, rate: int, samples: int) -> tuple[Array, float]:
    with _serving(server):
        command = [*BARE, "drive", kind, str(rate), str(samples)]
        output = subprocess.run(command, check=True, capture_output=True, timeout=120).stdout
    times, per_second = json.loads(output)
    return np.array(times), per_second


@contextlib.contextmanager
def _serving(command: list[str]) -> Iterator[None]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            yield
        finally:
            server.send_signal(signal.SIGINT)
