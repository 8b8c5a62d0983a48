"""One program of a launch."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mrarl_ros.process import SUPERVISED

START_UP = 10.0  # s
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass(frozen=True)
class Process:
    """A program of the graph, and what its exit means."""

    name: str
    command: list[str]
    may_finish: bool = False  # status 0 is no death
    ends_run: bool = False  # and then the others are stopped
    expendable: bool = False  # once it has started well, the others go on without it
    born: float = field(default_factory=time.monotonic)
    start_up: float = START_UP  # s for which even an expendable one is needed
    prefix: Sequence[str] = ()  # from `shutdown_order`, to go before the command
    environment: Mapping[str, str] = field(default_factory=dict)
    successor: Process | None = None  # started in its place if it crashes

    @property
    def essential(self) -> bool:
        """Whether its death, now, stops the others. They would wait for one that never came up."""
        return not self.expendable or time.monotonic() < self.born + self.start_up

    def successor_after(self, status: int) -> Process | None:
        """Return what to start after this exit. A refusal, or a request to end, is no crash."""
        crashed = status == 1 or (status < 0 and -status not in _STOP_SIGNALS)
        return self.successor if crashed else None

    def added_variables(self) -> dict[str, str]:
        """Return what its launcher adds to its environment."""
        return {**self.environment, SUPERVISED: str(os.getpid())}

    def fault(self, status: int) -> str | None:
        """Return what to tell the user of an exit that nobody asked for, if it is a fault."""
        if self.may_finish and status == 0:
            return None
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if self.successor_after(status):
            return f"{self.name} {how}; control goes on, and it is started again"
        return (
            f"{self.name} {how}; {'stopping the others' if self.essential else 'control goes on'}"
        )
