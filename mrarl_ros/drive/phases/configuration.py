"""Check that the parameters describe a phase drive, before any voltage is applied."""

from __future__ import annotations

import math
from collections.abc import Mapping

from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.rated import NAMEPLATE, Nameplate, has_nameplate
from mrarl_ros.drive.checkpoint import MOTOR_TOLERANCE
from mrarl_ros.drive.phases import thresholds
from mrarl_ros.drive.phases.bases import watchdog_time
from mrarl_ros.errors import UserError

MIN_SAMPLES_PER_CYCLE = (
    30  # at the rated frequency; the start's tests and the sixth harmonic need it
)
MIN_TRIP_CURRENT = 0.5  # pu: the start and the magnetising current need that much


def check(values: Values) -> None:
    """Raise a `UserError` that names the parameter at fault."""
    if not has_nameplate(values):
        raise UserError(f"a phase drive needs a nameplate: {', '.join(NAMEPLATE)}")
    h, longest = (
        values["sample_period"],
        1 / (MIN_SAMPLES_PER_CYCLE * values["nameplate.frequency"]),
    )
    if h > longest:
        raise UserError(
            f"sample_period = {h:g} s is too long for a phase drive at "
            f"{values['nameplate.frequency']:g} Hz: it must be at most {longest:.3g} s"
        )
    if watchdog_time(values) < thresholds.MIN_WATCHDOG_PERIODS * h:
        raise UserError(
            f"converter.watchdog = {values['converter.watchdog']:g} s must be at least "
            f"{thresholds.MIN_WATCHDOG_PERIODS:g} times sample_period, or jitter blocks the pulses"
        )
    if 0 < values["converter.max_dc_voltage"] <= values["converter.min_dc_voltage"]:
        raise UserError("converter.max_dc_voltage must be above converter.min_dc_voltage")
    if not values["hardware.enable"]:
        raise UserError("a phase drive needs the `enable` command (hardware.enable)")
    _check_current_limits(values)


def check_same_nameplate(saved: Mapping[str, float], values: Values) -> None:
    """Refuse the nameplate in a checkpoint, unless it is the present one."""
    for name in NAMEPLATE:
        theirs = saved[name.removeprefix("nameplate.")]
        if not math.isclose(theirs, values[name], rel_tol=MOTOR_TOLERANCE):
            raise UserError(
                f"it is for another machine: its {name} is {theirs}, not {values[name]}"
            )


def _check_current_limits(values: Values) -> None:
    plate = Nameplate.from_settings(values)
    for name, rated in (
        ("current_limit", plate.base_current),
        ("converter.stator_current_limit", plate.base_current),
        ("converter.rotor_current_limit", plate.base_current * plate.turns_ratio),
    ):
        if 0 < values[name] < MIN_TRIP_CURRENT * rated:
            raise UserError(
                f"{name} = {values[name]:g} A is too low to start this machine: it is a peak "
                f"value, and must be at least {MIN_TRIP_CURRENT * rated:.3g} A"
            )
