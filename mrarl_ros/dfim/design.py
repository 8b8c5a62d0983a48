"""The control problem that the controller's parameters describe."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.signals import N_STATES, PARAMETERS

Values = dict[str, Any]  # checked values of parameters, by their dotted names

MIN_FRAME_SPEED = 1.0  # rad/s; in a slower frame a voltage says nothing about the flux
# With no rated flux, the rated voltage is estimated from this magnetising current, in pu.
# It is capped at a multiple of voltage_limit, which a first activation sets far below rated.
MAGNETISING_CURRENT, MAX_VOLTAGE_RATIO = 0.5, 20


def rated_flux(values: Values) -> float:
    """Return `motor.rated_flux` in Wb, or if it is unset, the flux that `voltage_limit` allows."""
    frame_speed = max(abs(values["motor.omega_0"]), MIN_FRAME_SPEED)
    return float(values["motor.rated_flux"] or values["voltage_limit"] / frame_speed)


def weight_matrix(entries: Sequence[float]) -> Array:
    """Return Q or R from its diagonal, or from its rows."""
    return np.diag(entries) if len(entries) == N_STATES else np.reshape(entries, (N_STATES, -1))


class Design:
    """The nominal machine, its uncertainty set, the weights and the sample period."""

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
        self.rated_flux = rated_flux(values)
        self.rated_voltage = (
            abs(self.motor.omega_0) * self.rated_flux
        )  # the rated phase voltage, peak
        if not values["motor.rated_flux"]:
            reactance, limit = abs(self.motor.omega_0) * self.motor.Lm, values["voltage_limit"]
            no_load_voltage = reactance * values["state_scale"] * MAGNETISING_CURRENT
            self.rated_voltage = max(limit, min(no_load_voltage, MAX_VOLTAGE_RATIO * limit))
