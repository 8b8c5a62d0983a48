"""`mrarl launch`: start a graph's processes, and stop them all when one dies or the run ends."""

from __future__ import annotations

import logging
import os
import signal
import subprocess
import time
from collections.abc import Sequence

from mrarl_ros.ros.graph import shutdown_order
from mrarl_ros.ros.graph.program import Process

GRACE = 30.0  # s for the nodes to finish, as the monitor writes its report then
POLL = 0.02  # s

log = logging.getLogger("mrarl_ros")


def isolate() -> None:
    """Keep a simulation off the network and away from other graphs, unless the user chose."""
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ.setdefault("ROS_LOCALHOST_ONLY", "1")
    if not os.environ.get("ROS_DOMAIN_ID"):
        os.environ["ROS_DOMAIN_ID"] = domain = str(20 + os.getpid() % 80)
        log.info("running on this machine alone; to look in, export ROS_DOMAIN_ID=%s", domain)


def supervise(processes: Sequence[Process]) -> int:
    """Run until the end, a signal or a death. Return the exit status."""
    signals = shutdown_order.catch_stop_signals()
    running: list[tuple[Process, subprocess.Popen[bytes]]] = []
    try:
        running.extend((one, _start(one)) for one in processes)
        status = _watch(running, signals)
    finally:
        clean = _stop(running)
    return status or int(not clean)


def _start(one: Process) -> subprocess.Popen[bytes]:
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] {name}: {message}", **os.environ}
    return subprocess.Popen(
        [*one.prefix, *one.command],
        stdin=subprocess.DEVNULL,
        env=environment | one.added_variables(),
        # Even if we are killed, the controller must hear of it and stop the machine.
        preexec_fn=shutdown_order.signal_on_parent_exit(signal.SIGTERM),  # noqa: PLW1509
    )


def _watch(running: list[tuple[Process, subprocess.Popen[bytes]]], signals: list[int]) -> int:
    status = 0
    while not signals:
        for one, child in [entry for entry in running if entry[1].poll() is not None]:
            if signals:
                break
            running.remove((one, child))
            if one.ends_run and child.returncode == 0:
                return status
            if fault := one.fault(child.returncode):
                log.error(fault)
                if successor := one.successor_after(child.returncode):
                    running.append((successor, _start(successor)))
                    continue
                status = 2 if child.returncode == 2 else 1
                if one.essential:
                    return status
        time.sleep(POLL)
    return status


def _stop(running: list[tuple[Process, subprocess.Popen[bytes]]]) -> bool:
    """Interrupt all that still run, and tell whether they ended well."""
    for _, child in running:
        child.send_signal(signal.SIGINT)
    deadline, clean = time.monotonic() + GRACE, True
    for one, child in running:
        try:
            child.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            log.error("%s did not stop within %g s, and is killed", one.name, GRACE)
            child.kill()
            child.wait()
        clean &= child.returncode in (0, -signal.SIGINT, 128 + signal.SIGTERM, 128 + signal.SIGHUP)
    return clean
