"""The constants that every part of a phase drive shares: the period and the per-unit bases."""

from __future__ import annotations

import math

from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.drive.phases import thresholds


def watchdog_time(values: Values) -> float:
    """Return `converter.watchdog` in s, or its default for this period."""
    default = max(thresholds.WATCHDOG, thresholds.WATCHDOG_PERIODS * values["sample_period"])
    return float(values["converter.watchdog"] or default)


class Bases(Struct):
    """Voltages and currents are peak values of a phase, and speeds are electrical."""

    h: float  # s
    delay_steps: int
    watchdog: float  # s
    grid: bool
    pole_pairs: int
    turns_ratio: float

    voltage: float
    current: float
    speed: float
    flux: float
    inductance: float
    torque: float
    cycle: float  # s, at the rated frequency
    R1: float  # ohm: these two are the user's, or typical of the machine's size
    R2: float

    def __init__(self, values: Values) -> None:
        """Take the parameters of `mrarl_controller`."""
        plate = Nameplate.from_settings(values)
        self.h, self.delay_steps = values["sample_period"], values["delay_steps"]
        self.watchdog, self.grid = watchdog_time(values), values["motor.stator"] == "grid"
        self.pole_pairs, self.turns_ratio = plate.pole_pairs, plate.turns_ratio
        self.voltage, self.current = plate.base_voltage, plate.base_current
        self.speed, self.flux = plate.base_speed, plate.base_flux
        self.inductance, self.torque = plate.base_inductance, plate.base_torque
        self.cycle = math.tau / plate.base_speed
        self.R1, self.R2 = values["motor.R1"], values["motor.R2"]
