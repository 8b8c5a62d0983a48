"""The unit of time, and how a figure is shown."""

import statistics
import sys
import timeit
from collections.abc import Callable

import numpy as np

MRARL = (sys.executable, "-m", "mrarl_ros")


def unit() -> float:
    """Return the seconds that one NumPy `-K @ x` takes on 4 x 4."""
    names = {"K": np.ones((4, 4)), "x": np.ones(4)}
    return statistics.median(timeit.repeat("-K @ x", number=10_000, repeat=9, globals=names)) / 1e4


def in_units(measure: Callable[[], float], rounds: int = 5) -> float:
    """Return the median ratio of the seconds that `measure` gives to the unit, timed after it."""
    return statistics.median(measure() / unit() for _ in range(rounds))


def show(label: str, value: float, what: str, target: str = "") -> None:
    """Print one figure."""
    print(f"{label:58}{value:10.3g} {what:10}{target and f'target: {target}'}".rstrip(), flush=True)
