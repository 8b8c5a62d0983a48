"""Print measured figures beside their targets, and keep the list of the targets that are missed.

A figure that is NaN, such as that of a failed run, misses its target.
"""

from collections.abc import Iterable

import numpy as np

missed: list[str] = []


def show(
    label: str, value: float, unit: str = "", most: float | None = None, least: float | None = None
) -> None:
    """Print one figure. Its target, if it has one, is an upper or a lower bound."""
    bounds = {"at most": most, "at least": least}
    target = " and ".join(f"{side} {n:g}" for side, n in bounds.items() if n is not None)
    met = (most is None or value <= most) and (least is None or value >= least)
    line = f"{label:58}{value:10.3g} {unit:10}{target and f'target: {target}'}".rstrip()
    print(line if met else f"{line}  MISSED", flush=True)
    if not met:
        missed.append(line)


def check(label: str, values: Iterable[float], most: float | None = None) -> None:
    """Print the largest magnitude among these, and whether it is within its target."""
    show(f"  {label}", float(np.max(np.abs(list(values)))), most=most)


def exit_status() -> int:
    """List the targets that were missed, and return 1 if there are any."""
    if missed:
        print(f"\n{len(missed)} MISSED:", *missed, sep="\n")
    return int(bool(missed))
