"""The control problem that the controller's parameters describe."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.signals import N_STATES, PARAMETERS

Values = dict[str, Any]  # checked values of parameters, by their dotted names


def weight_matrix(entries: Sequence[float]) -> Array:
    """Return Q or R from its diagonal, or from its rows."""
    return np.diag(entries) if len(entries) == N_STATES else np.reshape(entries, (N_STATES, -1))


class Design:
    """The nominal machine, the set around it, the weights and the period."""

    def __init__(self, values: Values) -> None:
        self.values = dict(values)
        self.motor = Motor.from_settings(values)
        self.nominal = np.array([values[f"motor.{name}"] for name in PARAMETERS])
        self.bounds = np.array([values[f"bounds.{name}"] for name in PARAMETERS])
        self.A, self.B = self.motor.A(self.nominal), self.motor.B
        self.Q, self.R = weight_matrix(values["Q"]), weight_matrix(values["R"])
        self.h: float = values["sample_period"]
        self.radius: float = values["radius"] or self.motor.radius(self.bounds)
        self.region: dict[str, Any] = (
            {"radius": self.radius}
            if values["uncertainty"] == "ball"
            else {"basis": self.motor.basis, "bounds": self.bounds}
        )
        self.grid: bool = values["motor.stator"] == "grid"
        self.rated_flux: float = values["motor.rated_flux"] or values["voltage_limit"] / max(
            abs(self.motor.omega_0), 1.0
        )
        self.volts = abs(self.motor.omega_0) * self.rated_flux  # the scale of the machine's voltage
        if not values["motor.rated_flux"]:  # a first activation has its voltage_limit far lower
            magnetised = abs(self.motor.omega_0) * self.motor.Lm * values["state_scale"] / 2
            self.volts = max(values["voltage_limit"], min(magnetised, 20 * values["voltage_limit"]))
