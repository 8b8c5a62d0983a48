"""The two forms in which a setpoint reaches the controller."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.errors import UserError

PARAMETER = "setpoint"
FORM = '"torque=20 flux=0.5"'

Setpoint = dict[str, float]  # the arguments of `Drive.set_reference`


def example(values: Values) -> str:
    """Return a value of the parameter that a controller with these parameters takes."""
    if values["motor.stator"] == "grid":
        return '"torque=20 reactive_power=0"'
    return '"torque=20"' if has_nameplate(values) else FORM


def from_names(names: Sequence[str], values: Sequence[float]) -> Setpoint:
    """Read a message on the reference topic."""
    if len(set(names)) != len(names) or len(names) != len(values):
        raise UserError(f"it has {len(values)} values for the names {list(names)}")
    return dict(zip(names, values, strict=True))


def from_text(text: object, form: str = FORM) -> Setpoint:
    """Read a value of the parameter. An error shows `form` as an example."""
    words = re.split(r"[\s,]+", re.sub(r"\s*=\s*", "=", str(text).strip()))
    pairs = [word.partition("=") for word in words]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        raise UserError(f"{PARAMETER} must read like {form}, not {text!r}") from None
    return from_names([name for name, _, _ in pairs], values)
