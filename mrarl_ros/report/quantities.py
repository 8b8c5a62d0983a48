"""The names and units under which a machine's quantities are shown."""

from __future__ import annotations

import math
from typing import NamedTuple

from mrarl_ros.report.text import number


class DisplayUnit(NamedTuple):
    """How a machine parameter is displayed.

    `scale` converts its SI value to `unit`. Only a `signed` parameter can be negative.
    """

    title: str
    unit: str
    scale: float = 1.0
    signed: bool = False

    def format(self, value: float | None, digits: int = 4) -> str:
        """Return an SI value as text in this unit."""
        return number(None if value is None else self.scale * value, self.unit, digits)


QUANTITIES = {  # by `signals.LEARNED`
    "R1": DisplayUnit("Stator resistance R1", "ohm"),
    "R2": DisplayUnit("Rotor resistance R2", "ohm"),
    "leakage": DisplayUnit("Summed leakage", "mH", 1e3),
    "Lm": DisplayUnit("Mutual inductance Lm", "mH", 1e3),
    "L1": DisplayUnit("Stator inductance L1", "mH", 1e3),
    "L2": DisplayUnit("Rotor inductance L2", "mH", 1e3),
    "rotor_angle_offset": DisplayUnit("Rotor angle offset", "deg el.", 180 / math.pi, signed=True),
    "rotor_current_gain": DisplayUnit("Rotor current gain", "%", 100),
    "dead_time1": DisplayUnit("Stator dead time", "V", signed=True),
    "dead_time2": DisplayUnit("Rotor dead time", "V", signed=True),
    "omega_r": DisplayUnit("Electrical speed omega_r", "rad/s", signed=True),
}


def rpm_per_rad_s(pole_pairs: int) -> float:
    """Return the factor from electrical speed in rad/s to shaft speed in rpm."""
    return 60 / math.tau / pole_pairs
