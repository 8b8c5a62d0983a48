"""The five numbers on a nameplate, and the per-unit bases that follow from them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

# The open rotor's voltage is measured with the stator's leakage in the way. This is a typical
# Lm / L1. Any ratio near the true one gives an equivalent machine.
COUPLING = 0.97


def has_nameplate(values: Mapping[str, Any]) -> bool:
    """Return whether the controller's parameters hold any `nameplate.*`."""
    return any(values.get(name) for name in NAMEPLATE)


@dataclass(frozen=True)
class Nameplate:
    """The `nameplate.*` parameters. The bases are peak values of a phase of the stator."""

    voltage: float  # V, line to line, rms
    current: float  # A, rms
    frequency: float  # Hz
    pole_pairs: int
    rotor_voltage: float  # V, line to line, rms, with the rotor open and at standstill

    @classmethod
    def from_settings(cls, values: Mapping[str, Any]) -> Nameplate:
        """Take the controller's parameters."""
        return cls(*(values[name] for name in NAMEPLATE))

    @property
    def base_voltage(self) -> float:
        """In V."""
        return self.voltage * math.sqrt(2 / 3)

    @property
    def base_current(self) -> float:
        """In A."""
        return self.current * math.sqrt(2)

    @property
    def base_speed(self) -> float:
        """In electrical rad/s."""
        return math.tau * self.frequency

    @property
    def base_flux(self) -> float:
        """In Wb."""
        return self.base_voltage / self.base_speed

    @property
    def base_impedance(self) -> float:
        """In ohm."""
        return self.base_voltage / self.base_current

    @property
    def base_inductance(self) -> float:
        """In H."""
        return self.base_impedance / self.base_speed

    @property
    def base_power(self) -> float:
        """The stator's rated apparent power, in VA."""
        return 1.5 * self.base_voltage * self.base_current

    @property
    def base_torque(self) -> float:
        """In N m: the torque of `base_power` at synchronous speed."""
        return self.base_power * self.pole_pairs / self.base_speed

    @property
    def turns_ratio(self) -> float:
        """Stator over rotor. It multiplies the rotor's voltages, and divides its currents."""
        return COUPLING * self.voltage / self.rotor_voltage


NAMEPLATE = tuple(f"nameplate.{field.name}" for field in fields(Nameplate))
