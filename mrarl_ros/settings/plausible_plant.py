"""The parameters of `dfim_plant` for a plausible machine and bench, from a nameplate alone."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.settings.parameter import Values

# The machine, in pu. These differ from the controller's first guesses, as a real machine does.
MUTUAL_INDUCTANCE_AT_1_KVA, MUTUAL_INDUCTANCE_EXPONENT = 2.1, 0.07  # 3.6 at 2 MVA, unsaturated
STATOR_LEAKAGE, ROTOR_LEAKAGE = 0.11, 0.13
R1_OVER_GUESS, R2_OVER_GUESS = 0.8, 1.15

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

_CIRCUIT = ("R1", "R2", "L1", "L2", "Lm")
_SHARED = ("sample_period", "delay_steps", "motor.stator")


def plant(controller: Values, stated: Values, seed: int) -> Values:
    """Return a plant for a controller's complete values. It agrees with those that are `stated`."""
    plate, wiring = Nameplate.from_settings(controller), controller["motor.stator"]
    values = machine(controller, stated) | bench(plate, wiring, seed)
    values |= {name: controller[name] for name in _SHARED}
    if controller["converter.watchdog"]:
        values["converter.watchdog"] = controller["converter.watchdog"]
    if stated.get("mechanics.inertia") and wiring != "grid":
        values["mechanics.inertia"] = stated["mechanics.inertia"]
    low, high = (controller[f"converter.{end}_dc_voltage"] for end in ("min", "max"))
    usual = max(values["converter.dc_voltage"], DC_MARGIN * low)
    if high and usual > high / DC_MARGIN:
        usual = max(high / DC_MARGIN, (low + high) / 2)
    return values | {"converter.dc_voltage": usual}


def machine(controller: Values, stated: Values) -> Values:
    """Return a machine with this nameplate, and with any inductances and resistances `stated`."""
    plate = Nameplate.from_settings(controller)
    R1, R2, L1, L2, Lm = (controller[f"motor.{name}"] for name in _CIRCUIT)
    R1 *= 1.0 if "motor.R1" in stated else R1_OVER_GUESS
    R2 *= 1.0 if "motor.R2" in stated else R2_OVER_GUESS
    if stated.keys() & {"motor.L1", "motor.L2", "motor.Lm"}:
        referral = math.sqrt(L1 / L2)  # which makes the two leakages equal, and so both positive
        R2, Lm, turns_ratio = referral**2 * R2, referral * Lm, referral * plate.turns_ratio
        leakage1 = leakage2 = L1 - Lm
        Lm *= 1 + SATURATION  # a stated value is that at rated flux
    else:
        size = (plate.base_power / 1e3) ** MUTUAL_INDUCTANCE_EXPONENT
        Lm = MUTUAL_INDUCTANCE_AT_1_KVA * size * plate.base_inductance
        leakage1, leakage2 = (pu * plate.base_inductance for pu in (STATOR_LEAKAGE, ROTOR_LEAKAGE))
        turns_ratio = Lm / (Lm + leakage1) * plate.voltage / plate.rotor_voltage
    circuit = zip(_CIRCUIT, (R1, R2, Lm + leakage1, Lm + leakage2, Lm), strict=True)
    return {f"motor.{name}": value for name, value in circuit} | {
        "motor.turns_ratio": turns_ratio,
        "motor.omega_0": plate.base_speed,
        "motor.pole_pairs": plate.pole_pairs,
        "motor.rated_flux": plate.base_flux,
    }


def bench(plate: Nameplate, wiring: str, seed: int) -> Values:
    """Return the converters, sensors, grid and shaft around a machine. The seed draws errors."""
    random = np.random.default_rng([seed, 3])
    amperes, volts, on_grid = plate.base_current, plate.base_voltage, wiring == "grid"

    def six(largest: float, around: float = 0.0) -> list[float]:
        return list(map(float, around + random.uniform(-largest, largest, 6)))

    line_voltage = max(plate.voltage, plate.rotor_voltage * (MAX_SLIP if on_grid else 1.0))
    synchronous_speed = plate.base_speed / plate.pole_pairs
    return {
        "hardware.phases": True,
        "motor.saturation": SATURATION,
        "motor.omega_r": STARTING_SPEED * plate.base_speed * on_grid,
        "drift.resistance_law": "copper",
        "converter.dc_voltage": DC_MARGIN * math.sqrt(2) * line_voltage,
        "converter.dead_time": DEAD_TIME,
        "inverter.dead_band": DEAD_BAND * amperes,
        **line(plate, LINE_IMPEDANCE),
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


def line(plate: Nameplate, impedance: float) -> Values:
    """Return the resistance and the inductance of a line with this impedance in pu."""
    ohms = impedance * plate.base_impedance / math.hypot(1, LINE_X_OVER_R)
    return {"grid.resistance": ohms, "grid.inductance": LINE_X_OVER_R * ohms / plate.base_speed}


def inertia(plate: Nameplate) -> float:
    """Return a plausible inertia of the machine with its load, in kg m²."""
    return STARTING_TIME * plate.base_torque * plate.pole_pairs / plate.base_speed
