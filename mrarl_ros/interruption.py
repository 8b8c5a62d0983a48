"""How a command ends on Ctrl-C, SIGTERM and SIGHUP without losing its results.

Within `catching`, each of them raises `KeyboardInterrupt`, so that temporary files are removed.
After `defer`, a signal is only recorded: the command polls `requested` at points where its results
are consistent, and then writes them without interruption.
"""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)
# Users, shells and `timeout` all send a signal twice, and the repeat must not discard the results.
# One that comes later than this after the first means that the command is stuck, and ends it.
GRACE_PERIOD = 10.0  # s


@dataclass
class _SignalState:
    number: int = 0  # of the first signal
    received_at: float = 0.0
    deferred: bool = False


_state = _SignalState()


@contextlib.contextmanager
def catching() -> Iterator[None]:
    """Handle the signals for one command. One that is ignored, as under `nohup`, stays so."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, _handle)
        for number in SIGNALS
        if in_main_thread and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    _state.deferred = False
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        _state.number = 0


def defer() -> None:
    """From now until the command ends, record a signal and raise nothing."""
    _state.deferred = True


def requested() -> bool:
    """Return whether a signal has been received."""
    return bool(_state.number)


def exit_status() -> int:
    """Return the status of an interrupted command: 128 plus the signal's number, as a shell's."""
    return 128 + (_state.number or signal.SIGINT)


def _handle(number: int, _frame: object) -> None:
    now = time.monotonic()
    if not _state.number:
        _state.number, _state.received_at = number, now
        if not _state.deferred:
            raise KeyboardInterrupt
    elif now > _state.received_at + GRACE_PERIOD:
        raise KeyboardInterrupt
