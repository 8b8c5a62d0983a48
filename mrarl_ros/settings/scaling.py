"""A machine's ratings, and the per-unit scaling of a scenario to another machine."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import TABLES

_CIRCUIT = ("R1", "R2", "L1", "L2", "Lm", "omega_0", "pole_pairs")
_RATED_LOAD = 0.97  # pu of current at the rated torque, as in the paper's machine


@dataclass(frozen=True)
class MachineRatings:
    """A nameplate in SI units. Flux and current are rated peak values."""

    R1: float
    R2: float
    L1: float
    L2: float
    Lm: float
    omega_0: float
    pole_pairs: int
    flux: float
    current: float
    torque: float

    @classmethod
    def from_settings(cls, values: Mapping[str, Any]) -> MachineRatings:
        """Take a controller's parameters. The rated torque follows from flux and current."""
        circuit = {name: values[f"motor.{name}"] for name in _CIRCUIT}
        L1, Lm, current = circuit["L1"], circuit["Lm"], values["state_scale"]
        if not circuit["omega_0"]:
            raise UserError("motor.omega_0 is 0, so the machine's rated voltage cannot be derived")
        flux = values["motor.rated_flux"] or values["voltage_limit"] / abs(circuit["omega_0"])
        magnetising = flux / Lm if values["motor.stator"] == "grid" else flux / (L1 + Lm)
        if magnetising >= _RATED_LOAD * current:
            raise UserError(
                f"a flux of {flux:g} Wb needs {magnetising:.3g} A in a winding, which leaves "
                f"no torque within state_scale = {current:g} A: check that and motor.rated_flux"
            )
        torque_current = math.sqrt((_RATED_LOAD * current) ** 2 - magnetising**2) * min(
            1.0, Lm / L1
        )
        torque = 1.5 * circuit["pole_pairs"] * flux * torque_current
        return cls(**circuit, flux=flux, current=current, torque=torque)

    @property
    def voltage(self) -> float:
        """The stator's rated voltage, as the peak of a phase."""
        return abs(self.omega_0) * self.flux

    @property
    def power(self) -> float:
        """The rated torque at synchronous speed, in W."""
        return self.torque * abs(self.omega_0) / self.pole_pairs

    def with_parameter_errors(self, leakage: float, Lm: float, R: float) -> MachineRatings:
        """Return the nameplate with its leakages, Lm and resistances scaled by these factors."""
        return dataclasses.replace(
            self,
            R1=R * self.R1,
            R2=R * self.R2,
            L1=Lm * self.Lm + leakage * (self.L1 - self.Lm),
            L2=Lm * self.Lm + leakage * (self.L2 - self.Lm),
            Lm=Lm * self.Lm,
        )

    def values(self) -> Values:
        """Return the `motor.*` parameters of either node."""
        circuit = {f"motor.{name}": getattr(self, name) for name in _CIRCUIT}
        return circuit | {"motor.rated_flux": self.flux}


PAPER = MachineRatings(0.036, 0.038, 0.02645, 0.0264, 0.0257, math.tau * 70.8, 3, 0.5, 30.0, 60.0)


def scaled(node: str, values: Values, machine: MachineRatings) -> Values:
    """Scale values for the paper's machine so that they have the same per-unit size on another."""
    factors = {
        "A": machine.current / PAPER.current,
        "V": machine.voltage / PAPER.voltage,
        "Wb": machine.flux / PAPER.flux,
        "N m": machine.torque / PAPER.torque,
        "var": machine.power / PAPER.power,
        "rad/s": machine.omega_0 / PAPER.omega_0,
    }
    result = dict(values)
    for name, value in values.items():
        parameter = TABLES[node][name]
        if (factor := factors.get(parameter.unit)) is not None:
            factor = abs(factor) if parameter.least == 0 else factor  # a magnitude stays positive
            result[name] = np.multiply(value, factor).tolist()
    return result
