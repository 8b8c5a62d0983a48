"""Plausibility checks of the nameplate data, made before any voltage is applied."""

from __future__ import annotations

import math
from typing import NamedTuple

from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.errors import UserError

MIN_MAGNETISING_CURRENT = 0.005  # of the rated current; real machines take 15 % and more
MIN_WITH_NAMEPLATE = 0.06  # the same where the rated current is surely this machine's
MIN_FLUX = 0.3  # Wb, assumed of a machine with a large inductance and no rated_flux
LARGE_INDUCTANCE = 0.5  # H; with no rated_flux, only a larger one is suspected of being in mH
USUAL_MAGNETISING_CURRENT = 0.5  # of the rated current, to tell which wrong unit is the likeliest


class WrongUnit(NamedTuple):
    """A unit that a datasheet gives inductances in, and the factors that convert such a circuit."""

    conversion: str
    to_henry: float
    to_ohm: float = 1.0


def likely_unit(given: float, henries: float, speed: float, impedance: float) -> WrongUnit:
    """Return the unit in which an inductance of `given` is nearest to `henries`.

    `speed` is the rated frequency in rad/s, and `impedance` the base in ohm. Either may be 0.
    """
    units = [WrongUnit("in mH. Inductances are in H, not mH: divide them by 1000", 1e-3)]
    if speed:
        text = f"reactances in ohm. Inductances are in H: divide them by {speed:.5g} rad/s"
        units.append(WrongUnit(text, 1 / speed))
    if speed and impedance:
        text = (
            f"in per unit. Multiply inductances by {impedance / speed:.4g} H, and resistances by "
            f"{impedance:.4g} ohm"
        )
        units.append(WrongUnit(text, impedance / speed, impedance))
    return min(units, key=lambda unit: abs(math.log(given * unit.to_henry / henries)))


def check(design: Design) -> None:
    """Raise a `UserError` that names the parameter at fault. The usual cause is a wrong unit."""
    values, rated = design.values, design.values["state_scale"]
    has_rated_flux = values["motor.rated_flux"] > 0
    flux = design.rated_flux if has_rated_flux else max(design.rated_flux, MIN_FLUX)
    least = MIN_WITH_NAMEPLATE if has_nameplate(values) else MIN_MAGNETISING_CURRENT
    for name in ("motor.Lm", "motor.L1", "motor.L2"):
        inductance = values[name]
        testable = has_rated_flux or inductance > LARGE_INDUCTANCE
        if testable and flux / inductance < least * rated:
            speed, usual = abs(design.motor.omega_0), flux / (USUAL_MAGNETISING_CURRENT * rated)
            advice = "Inductances are in H, not mH; divide a reactance by motor.omega_0"
            if has_rated_flux:
                unit = likely_unit(inductance, usual, speed, speed * flux / rated)
                advice = f"Most likely the values are {unit.conversion}"
            raise UserError(
                f"{name} = {inductance:g} H is too large: {flux / inductance:.2g} A would "
                f"magnetise a machine rated at state_scale = {rated:g} A. {advice}"
            )
    for name in ("motor.R1", "motor.R2"):
        if has_rated_flux and values[name] * rated > design.rated_voltage > 0:
            raise UserError(
                f"{name} = {values[name]:g} ohm is too large: at state_scale = {rated:g} A it "
                f"takes more than the rated {design.rated_voltage:.3g} V. "
                "Resistances are in ohm, not mohm"
            )
    if design.grid and not values["hardware.enable"]:
        raise UserError(
            "motor.stator: grid needs a drive with the `enable` command (hardware.enable), as "
            "zero volts is no safe state on the grid"
        )
