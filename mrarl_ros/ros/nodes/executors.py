"""Run a node's callbacks one at a time, fairly, on the fastest executor that works."""

from __future__ import annotations

import contextlib
import importlib.metadata
import os
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor


class Spinner:
    """Uses `EventsExecutor` from Kilted on. Only its `spin_once` stops reliably.

    Humble has none, and Jazzy's (rclpy 7) dies on a service that is a coroutine.
    """

    def __init__(self, node: Any) -> None:
        self._executor, self._alarm = _events_executor(), None
        if self._executor is None:
            self._executor = SingleThreadedExecutor()
            steady = Clock(clock_type=ClockType.STEADY_TIME)
            self._alarm = node.create_timer(1.0, lambda: None, clock=steady)
        self._executor.add_node(node)

    def spin(self, seconds: float) -> None:
        """Run one callback, if one is ready within this time."""
        if self._alarm is None:
            self._executor.spin_once(timeout_sec=max(0.0, seconds))
            return
        # Given a timeout unlike the last, this executor starts over with its first ready callback,
        # and a flood of measurements starves the services. So a timer ends the wait.
        self._alarm.timer_period_ns = max(1, round(seconds * 1e9))
        self._alarm.reset()
        self._executor.spin_once()

    def close(self) -> None:
        """Shut the executor down."""
        self._executor.shutdown()


def _events_executor() -> Any:
    if os.environ.get("MRARL_EXECUTOR") != "single":
        with contextlib.suppress(ImportError):  # also for a missing version
            if int(importlib.metadata.version("rclpy").partition(".")[0]) >= 9:
                from rclpy.experimental import EventsExecutor

                return EventsExecutor()
    return None
