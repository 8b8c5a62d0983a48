"""The two forms in which a setpoint reaches the controller."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mrarl_ros.errors import UserError

PARAMETER = "setpoint"
FORM = '"torque=20 flux=0.5"'

Setpoint = dict[str, float]  # the arguments of `Drive.set_reference`


def from_names(names: Sequence[str], values: Sequence[float]) -> Setpoint:
    """Read a message on the reference topic."""
    if len(set(names)) != len(names) or len(names) != len(values):
        raise UserError(f"it has {len(values)} values for the names {list(names)}")
    return dict(zip(names, values, strict=True))


def from_text(text: object) -> Setpoint:
    """Read a value of the parameter."""
    words = re.split(r"[\s,]+", re.sub(r"\s*=\s*", "=", str(text).strip()))
    pairs = [word.partition("=") for word in words]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        raise UserError(f"{PARAMETER} must read like {FORM}, not {text!r}") from None
    return from_names([name for name, _, _ in pairs], values)
