"""The parameters of `dfim_plant` for a plausible machine and bench, from a nameplate alone."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.settings.parameter import Values

# The bench. Currents, voltages and impedances are in pu.
SATURATION = 0.15
DEAD_TIME, DEAD_BAND = 2e-6, 0.02  # s, and the current over which its edge is rounded
DC_MARGIN = 1.15  # the DC link over the peak of the line voltage that it must reach
MAX_SLIP = 1 / 3  # on the grid; the rotor's converter is sized for it
LINE_IMPEDANCE, LINE_X_OVER_R = 0.03, 5.0
ENCODER_COUNTS = 8192
CURRENT_NOISE, VOLTAGE_NOISE = 0.002, 0.002  # standard deviations
CURRENT_OFFSET, VOLTAGE_OFFSET, GAIN_ERROR = 0.004, 0.002, 0.003  # the largest of each sensor
ROTOR_GAIN = 1.02  # common to the rotor's three current sensors
STARTING_SPEED = 0.85  # of synchronous speed, on the grid
STARTING_TIME = 1.0  # s in which the base torque takes a free shaft to synchronous speed
FRICTION = 0.01  # of the base torque, at synchronous speed


def bench(plate: Nameplate, wiring: str, seed: int) -> Values:
    """Return the converters, sensors, grid and shaft around a machine. The seed draws errors."""
    random = np.random.default_rng([seed, 3])
    amperes, volts, on_grid = plate.base_current, plate.base_voltage, wiring == "grid"

    def six(largest: float, around: float = 0.0) -> list[float]:
        return list(map(float, around + random.uniform(-largest, largest, 6)))

    line_voltage = max(plate.voltage, plate.rotor_voltage * (MAX_SLIP if on_grid else 1.0))
    line_resistance = LINE_IMPEDANCE * plate.base_impedance / math.hypot(1, LINE_X_OVER_R)
    synchronous_speed = plate.base_speed / plate.pole_pairs
    return {
        "hardware.phases": True,
        "motor.saturation": SATURATION,
        "motor.omega_r": STARTING_SPEED * plate.base_speed * on_grid,
        "drift.resistance_law": "copper",
        "converter.dc_voltage": DC_MARGIN * math.sqrt(2) * line_voltage,
        "converter.dead_time": DEAD_TIME,
        "inverter.dead_band": DEAD_BAND * amperes,
        "grid.resistance": line_resistance,
        "grid.inductance": LINE_X_OVER_R * line_resistance / plate.base_speed,
        "grid.phase": random.uniform(0, math.tau),
        "mechanics.inertia": 0.0 if on_grid else inertia(plate),
        "mechanics.friction": 0.0 if on_grid else FRICTION * plate.base_torque / synchronous_speed,
        "encoder.counts": ENCODER_COUNTS,
        "encoder.offset": random.uniform(0, math.tau),
        "noise_std": CURRENT_NOISE * amperes,
        "sensors.rotor_gain": ROTOR_GAIN,
        "sensors.phase_gain": six(GAIN_ERROR, around=1.0),
        "sensors.phase_offset": six(CURRENT_OFFSET * amperes),
        "sensors.voltage_gain": six(GAIN_ERROR, around=1.0),
        "sensors.voltage_offset": six(VOLTAGE_OFFSET * volts),
        "sensors.voltage_noise": VOLTAGE_NOISE * volts,
    }


def inertia(plate: Nameplate) -> float:
    """Return a plausible inertia of the machine with its load, in kg m²."""
    return STARTING_TIME * plate.base_torque * plate.pole_pairs / plate.base_speed
