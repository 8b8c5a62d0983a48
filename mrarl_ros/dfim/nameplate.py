"""Plausibility checks of the nameplate data, made before any voltage is applied."""

from __future__ import annotations

from mrarl_ros.dfim.design import Design
from mrarl_ros.errors import UserError

MIN_MAGNETISING_CURRENT = 0.005  # of the rated current; real machines take 15 % and more
MIN_FLUX = 0.3  # Wb, assumed of a machine with a large inductance and no rated_flux
LARGE_INDUCTANCE = 0.5  # H; with no rated_flux, only a larger one is suspected of being in mH


def check(design: Design) -> None:
    """Raise a `UserError` that names the parameter at fault. The usual cause is a wrong unit."""
    values, rated = design.values, design.values["state_scale"]
    has_rated_flux = values["motor.rated_flux"] > 0
    flux = design.rated_flux if has_rated_flux else max(design.rated_flux, MIN_FLUX)
    for name in ("motor.Lm", "motor.L1", "motor.L2"):
        inductance = values[name]
        testable = has_rated_flux or inductance > LARGE_INDUCTANCE
        if testable and flux / inductance < MIN_MAGNETISING_CURRENT * rated:
            raise UserError(
                f"{name} = {inductance:g} H is too large: {flux / inductance:.2g} A would "
                f"magnetise a machine rated at state_scale = {rated:g} A. "
                "Inductances are in H, not mH"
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
