"""Refuse parameters that describe no machine, before they put a voltage on one."""

from __future__ import annotations

from mrarl_ros.dfim.design import Design
from mrarl_ros.errors import UserError

LEAST_MAGNETISING = 0.005  # of the rated current; real machines take 15 % and more
LEAST_FLUX = 0.3  # Wb, assumed of a machine with henries of inductance and no rated_flux


def check(design: Design) -> None:
    """Raise a `UserError` that names the parameter at fault. Most are a wrong unit."""
    values, rated = design.values, design.values["state_scale"]
    known = values["motor.rated_flux"] > 0
    flux = design.rated_flux if known else max(design.rated_flux, LEAST_FLUX)
    for name in ("motor.Lm", "motor.L1", "motor.L2"):
        henries = values[name]
        if flux / henries < LEAST_MAGNETISING * rated and (known or henries > 0.5):
            raise UserError(
                f"{name} = {henries:g} H is too large: {flux / henries:.2g} A would magnetise a "
                f"machine rated at state_scale = {rated:g} A. Inductances are in H, not mH"
            )
    for name in ("motor.R1", "motor.R2"):
        if known and values[name] * rated > design.volts > 0:
            raise UserError(
                f"{name} = {values[name]:g} ohm is too large: at state_scale = {rated:g} A it "
                f"takes more than the rated {design.volts:.3g} V. Resistances are in ohm, not mohm"
            )
    if design.grid and not values["hardware.enable"]:
        raise UserError(
            "motor.stator: grid needs a drive with the `enable` command (hardware.enable), as "
            "zero volts is no safe state on the grid"
        )
