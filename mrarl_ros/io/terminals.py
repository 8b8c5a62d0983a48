"""The signals that a phase log may hold, and how each set of them gives a space vector.

A signal's name is its group, such as `u_s`, and a part: a phase (`u_sa`), a pair of lines
(`u_sab`), or an axis of the winding's own frame (`u_salpha`).
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Collection, Iterator

from mrarl_ros.dfim.phase_signals import (
    ANGLE,
    BREAKER,
    BREAKER_CLOSED,
    DC_VOLTAGE,
    FAULT,
    PHASES,
)
from mrarl_ros.dfim.signals import ENABLE, SPEED

LINES, AXIS_NAMES = ("ab", "bc", "ca"), ("alpha", "beta")
PARTS = {  # of each group
    **dict.fromkeys(("i_s", "i_r"), (*PHASES, *AXIS_NAMES)),
    **dict.fromkeys(("u_s", "u_g", "u_r"), (*PHASES, *LINES, *AXIS_NAMES)),
    **dict.fromkeys(("d_s", "d_r"), tuple(PHASES)),
}
# The groups that can give each of the machine's four space vectors, the best first.
SOURCES = {"i1": ("i_s",), "i2": ("i_r",), "u1": ("u_s", "u_g", "d_s"), "u2": ("u_r", "d_r")}
FLAGS = (ENABLE, BREAKER, BREAKER_CLOSED, FAULT)
PHASE_SIGNALS = (
    *(group + part for group, parts in PARTS.items() for part in parts),
    *(ANGLE, SPEED, DC_VOLTAGE, *FLAGS),
)

Weights = dict[str, complex]  # a space vector is the sum of these signals, each times its weight

_LINE_OVER_PHASE = cmath.rect(math.sqrt(3), math.pi / 6)  # the ratio of their space vectors


def members(*groups: str) -> tuple[str, ...]:
    """Return the names of all signals in these groups."""
    return tuple(group + part for group in groups for part in PARTS[group])


def weights(group: str, available: Collection[str]) -> Weights:
    """Return the best way to a group's space vector, or no weights if it has too few signals."""
    return next((way for way in _ways(group) if all(name in available for name in way)), {})


def source(vector: str, available: Collection[str]) -> str | None:
    """Return the group that gives `i1`, `i2`, `u1` or `u2`, if one does."""
    return next((group for group in SOURCES[vector] if weights(group, available)), None)


def missing(found: Collection[str]) -> list[str]:
    """Return the fewest signals that would complete a phase log."""
    absent = []
    for vector, groups in SOURCES.items():
        if not (group := source(vector, found)):
            begun = next((g for g in groups if {*members(g)} & {*found}), groups[0])
            needed = members(begun)[: 3 if is_duty(begun) else 2]
            absent += [signal for signal in needed if signal not in found]
        elif is_duty(group) and DC_VOLTAGE not in (*found, *absent):
            absent.append(DC_VOLTAGE)
    return absent + [ANGLE] * (ANGLE not in found and SPEED not in found)


def is_duty(name: str) -> bool:
    """Return whether a group or a signal is a duty ratio."""
    return name.startswith("d_")


def _ways(group: str) -> Iterator[Weights]:
    axes = [cmath.rect(2 / 3, k * math.tau / 3) for k in range(len(PHASES))]  # Clarke's transform
    phases = {group + phase: axis for phase, axis in zip(PHASES, axes, strict=True)}
    lines = {group + line: axis / _LINE_OVER_PHASE for line, axis in zip(LINES, axes, strict=True)}
    yield phases
    if not is_duty(group):  # duty ratios have a zero sequence, so all three are needed
        yield lines
        yield {group + AXIS_NAMES[0]: 1, group + AXIS_NAMES[1]: 1j}
        for three, absent in itertools.product((lines, phases), (2, 1, 0)):
            name, weight = list(three.items())[absent]  # it is minus the sum of the other two
            yield {other: three[other] - weight for other in three if other != name}
