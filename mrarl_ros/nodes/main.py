"""The nodes' executables: start, spin, and stop on purpose."""

from __future__ import annotations

import contextlib
import gc
import importlib.metadata
import os
import signal
import sys
import time
from typing import TYPE_CHECKING, Any

from mrarl_ros import process
from mrarl_ros.errors import UserError

if TYPE_CHECKING:
    from mrarl_ros.nodes.base import Base

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
LONGEST_LINGER = 3.0  # s


def controller() -> int:
    """Run `mrarl_controller`."""
    return _run("mrarl_controller", "controller", "ControllerNode")


def plant() -> int:
    """Run `dfim_plant`."""
    return _run("dfim_plant", "plant", "PlantNode")


def monitor() -> int:
    """Run `mrarl_monitor`."""
    return _run("mrarl_monitor", "monitor", "MonitorNode")


def recorder() -> int:
    """Run `mrarl_recorder`."""
    return _run("mrarl_recorder", "recorder", "RecorderNode")


def player() -> int:
    """Run `mrarl_player`."""
    return _run("mrarl_player", "player", "PlayerNode")


class _Stop:
    """Catches the signals. rclpy's own handler would close the context before we send zero."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self.gently = False  # until a node exists, there is nothing to finish
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._catch)

    def _catch(self, number: int, _frame: object) -> None:
        self.signal = self.signal or number
        if not self.gently:
            os._exit(self.status)

    @property
    def status(self) -> int:
        """A launcher must be able to tell a node that was terminated from one that is done."""
        killed = self.signal not in (None, signal.SIGINT) and process.SUPERVISED in os.environ
        return 128 + (self.signal or 0) if killed else 0


def _run(name: str, module: str, node_class: str) -> int:
    stop = _Stop()
    process.prepare(name)
    if {"-h", "--help"} & set(sys.argv):
        print(f"usage: {name} [--ros-args [--params-file FILE] [-p NAME:=VALUE] ...]")
        return 0
    try:
        from mrarl_ros.nodes import arguments
        from mrarl_ros.toolchain.ros import require_ros

        settings, ros_arguments = arguments.parse(name, sys.argv[1:])
        require_ros()
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        try:
            rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise UserError(f"ROS 2 cannot start: {error}") from None
        try:
            build = getattr(importlib.import_module(f"mrarl_ros.nodes.{module}"), node_class)
            with settings.blaming(name) as values:
                node = build(values, settings.files)
            return _spin(node, stop)
        finally:
            rclpy.try_shutdown()
    except UserError as error:
        print(f"{name}: error: {str(error).removeprefix(name + ': ')}", file=sys.stderr)
        return 2


def _spin(node: Base, stop: _Stop) -> int:
    executor = _executor()
    executor.add_node(node)
    gc.collect()
    gc.freeze()  # a full collection of what was imported would stall the loop for 50 ms
    gc.set_threshold(700)  # and small collections are short
    stop.gently = True
    try:
        while not stop.signal:
            pause = node.tick(time.monotonic())
            if node.status is not None:
                break
            executor.spin_once(timeout_sec=max(0.0, pause))
        node.heard_at = stopped_at = time.monotonic()
        while stop.signal and (now := time.monotonic()) < min(
            node.heard_at + node.LINGER, stopped_at + LONGEST_LINGER
        ):
            executor.spin_once(timeout_sec=min(node.tick(now), 0.02))
        node.status = node.status or stop.status
    finally:
        node.finish()
        executor.shutdown()
        node.destroy_node()
    return node.status or 0


def _executor() -> Any:
    """Return the faster `EventsExecutor` where it serves. Only its `spin_once` stops reliably.

    Humble has none, and Jazzy's (rclpy 7) dies on a service that is a coroutine.
    """
    if os.environ.get("MRARL_EXECUTOR") != "single":
        with contextlib.suppress(ImportError):  # also for a missing version
            if int(importlib.metadata.version("rclpy").partition(".")[0]) >= 9:
                from rclpy.experimental import EventsExecutor

                return EventsExecutor()
    from rclpy.executors import SingleThreadedExecutor

    return SingleThreadedExecutor()
