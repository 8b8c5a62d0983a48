"""The nodes' executables: start-up, the executor's loop, and an orderly shutdown."""

from __future__ import annotations

import gc
import importlib
import os
import signal
import sys
import time
from typing import TYPE_CHECKING

from mrarl_ros import process
from mrarl_ros.errors import UserError

if TYPE_CHECKING:
    from mrarl_ros.ros.nodes.base import Base
    from mrarl_ros.ros.nodes.executors import Spinner

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
LONGEST_LINGER = 3.0  # s for which a node keeps receiving after a signal, at most
LONGEST_WAIT = 0.05  # s before a signal is noticed


def controller() -> int:
    """Run `mrarl_controller`."""
    return _run("mrarl_controller", "controller", "ControllerNode")


def companion() -> int:
    """Run `mrarl_controller` as the companion of the plugin."""
    return _run("mrarl_controller", "companion", "CompanionNode")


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
    """Catches the signals. rclpy's own handler would close the context before the ramp-down."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self.orderly = False  # until a node exists, there is nothing to finish
        self._launcher = process.Launcher()
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._catch)

    def asked(self) -> bool:
        """Tell whether it is time to stop. The launcher's death counts as a SIGTERM."""
        if self.signal is None and self._launcher.has_exited():
            self.signal = signal.SIGTERM
        return self.signal is not None

    def _catch(self, number: int, _frame: object) -> None:
        self.signal = self.signal or number
        if not self.orderly:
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
        from mrarl_ros.ros.nodes import arguments
        from mrarl_ros.ros.toolchain.ros import require_ros

        settings, ros_arguments = arguments.parse(name, sys.argv[1:])
        require_ros()
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        try:
            rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise UserError(f"ROS 2 cannot start: {error}") from None
        try:
            build = getattr(importlib.import_module(f"mrarl_ros.ros.nodes.{module}"), node_class)
            with settings.blaming(name) as values:
                node = build(values, settings.files)
            return _spin(node, stop)
        finally:
            rclpy.try_shutdown()
    except UserError as error:
        print(f"{name}: error: {str(error).removeprefix(name + ': ')}", file=sys.stderr)
        return 2


def _spin(node: Base, stop: _Stop) -> int:
    from mrarl_ros.ros.nodes.executors import Spinner

    spinner = Spinner(node)
    gc.collect()
    gc.freeze()  # a full collection of what was imported would stall the loop for 50 ms
    gc.set_threshold(700)  # and small collections are short
    stop.orderly = True
    try:
        while node.status is None and not stop.asked():
            _spin_once(node, spinner, LONGEST_WAIT)
        node.heard_at = stopped_at = time.monotonic()
        while node.status is None and time.monotonic() < min(
            node.heard_at + node.LINGER, stopped_at + LONGEST_LINGER
        ):
            _spin_once(node, spinner, 0.02)
        node.status = node.status or stop.status
    finally:
        node.finish()
        spinner.close()
        node.destroy_node()
    return node.status or 0


def _spin_once(node: Base, spinner: Spinner, longest: float) -> None:
    pause = node.tick(time.monotonic())
    if node.status is None:
        spinner.spin(min(pause, longest))
