"""The controller's parameters that follow from a nameplate, in place of their defaults."""

from __future__ import annotations

import math

from mrarl_ros.dfim.rated import NAMEPLATE, Nameplate
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values

# First guesses in pu, typical of wound-rotor machines. Self-commissioning replaces the inductances.
MUTUAL_INDUCTANCE, LEAKAGE_INDUCTANCE = 2.5, 0.1  # the leakage is that of one winding
# The resistance in pu falls with the size: about 0.06 at 4 kVA, and 0.01 at 2 MVA.
RESISTANCE_AT_1_KVA, RESISTANCE_EXPONENT = 0.085, -0.28
TRIP_CURRENT = 2.5  # pu: above the peak in a dip of 30 %
MAX_VOLTAGE = 1.5  # pu; in each sample, the measured DC link sets the actual limit
SENSOR_NOISE = 1 / 600  # pu, until the noise has been measured
SAMPLE_PERIOD = 2e-4  # s

MIN_VOLTAGE = 22.0  # V; no stator is rated for less, and none for more in kV
MIN_TURNS_RATIO, MAX_TURNS_RATIO = 0.1, 25.0
GRID_FREQUENCIES = (50, 60)  # Hz

_WHERE_TO_FIND = {
    "nameplate.rotor_voltage": "It is the voltage between two slip rings with the rotor open and "
    "at standstill, often marked U2 or U20",
}


def derived(given: Values) -> Values:
    """Return the values that a nameplate implies. A `UserError` names a faulty entry of it."""
    plate = checked_nameplate(given)
    Lm = given.get("motor.Lm", MUTUAL_INDUCTANCE * plate.base_inductance)
    leakage = LEAKAGE_INDUCTANCE * plate.base_inductance
    if "motor.Lm" not in given and (windings := _given_inductances(given)):
        Lm = min(windings) * MUTUAL_INDUCTANCE / (MUTUAL_INDUCTANCE + LEAKAGE_INDUCTANCE)
    size = (plate.base_power / 1e3) ** RESISTANCE_EXPONENT
    resistance = RESISTANCE_AT_1_KVA * size * plate.base_impedance
    return {
        **({} if given.get("identifier") else {"controller": "machine"}),
        "sample_period": SAMPLE_PERIOD,
        "hardware.enable": True,
        "motor.L1": Lm + leakage,
        "motor.L2": Lm + leakage,
        "motor.Lm": Lm,
        "motor.R1": resistance,
        "motor.R2": resistance,
        "motor.omega_0": plate.base_speed,
        "motor.omega_r": plate.base_speed,
        "motor.pole_pairs": plate.pole_pairs,
        "motor.rated_flux": plate.base_flux,
        "bounds.R1": resistance,
        "bounds.R2": resistance,
        "bounds.omega_r": plate.base_speed / 2,
        "state_scale": plate.base_current,
        "noise_std": SENSOR_NOISE * plate.base_current,
        "voltage_limit": MAX_VOLTAGE * plate.base_voltage,
        "current_limit": TRIP_CURRENT * plate.base_current,
    }


def is_guessed(values: Values, name: str) -> bool:
    """Return whether a `motor.*` value is only the guess that the nameplate gives."""
    plate = {key: values[key] for key in NAMEPLATE}
    known = {} if name == "motor.Lm" else {"motor.Lm": values["motor.Lm"]}
    return math.isclose(values[name], derived(plate | known)[name])


def _given_inductances(given: Values) -> list[float]:
    return [given[name] for name in ("motor.L1", "motor.L2") if name in given]


def checked_nameplate(given: Values) -> Nameplate:
    """Return the nameplate in these values. A `UserError` names a faulty entry of it."""
    if missing := [name for name in NAMEPLATE if not given.get(name)]:
        hints = [_WHERE_TO_FIND[name] for name in missing if name in _WHERE_TO_FIND]
        raise UserError(". ".join([f"the nameplate lacks {' and '.join(missing)}", *hints]))
    plate = Nameplate.from_settings(given)
    if plate.voltage < MIN_VOLTAGE:
        raise UserError(f"nameplate.voltage = {plate.voltage:g} is too low: it is in V, not kV")
    if not MIN_TURNS_RATIO < plate.turns_ratio < MAX_TURNS_RATIO:
        raise UserError(
            f"nameplate.rotor_voltage = {plate.rotor_voltage:g} does not go with "
            f"nameplate.voltage = {plate.voltage:g}: both are in V, not kV"
        )
    if any(abs(plate.frequency - math.tau * hertz) < 1 for hertz in GRID_FREQUENCIES):
        raise UserError(f"nameplate.frequency = {plate.frequency:g} is in rad/s: give it in Hz")
    if given.get("motor.pole_pairs", plate.pole_pairs) != plate.pole_pairs:
        raise UserError(
            f"motor.pole_pairs = {given['motor.pole_pairs']} contradicts nameplate.pole_pairs = "
            f"{plate.pole_pairs}: leave the first out"
        )
    return plate
