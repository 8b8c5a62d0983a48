"""Published machines, and the non-ideal scenarios scaled to any of them."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

from mrarl_ros.settings import files
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.parameter import Values, unknown
from mrarl_ros.settings.scaling import PAPER, MachineRatings, scaled
from mrarl_ros.settings.tables import CONTROLLER, PLANT

__all__ = [
    "MACHINES",
    "NAMEPLATES",
    "controller_values",
    "cycle_setpoints",
    "nonideal_settings",
    "plant_values",
]

NAMEPLATES = {  # nameplate errors: factors on the leakage, Lm and the resistances
    "true": (1.0, 1.0, 1.0),
    "high": (1.5, 0.8, 2.0),
    "low": (0.6, 1.2, 0.5),
}


def _at_50_hz(
    R: tuple[float, float], leak: tuple[float, float], Lm: float, volts: float, *rated: float
) -> MachineRatings:
    """Return a machine of two pole pairs, from its rms line voltage, peak current and torque."""
    omega_0 = math.tau * 50
    flux = volts * math.sqrt(2 / 3) / omega_0
    return MachineRatings(*R, Lm + leak[0], Lm + leak[1], Lm, omega_0, 2, flux, *rated)


# Where a source gives no voltage or torque, the voltage is the usual one for that size, and the
# torque follows from the rated current.
MACHINES = {
    "paper": PAPER,
    # The default of gym-electric-motor 3, which credits doi:10.1016/j.jestch.2016.01.015.
    "3kW": _at_50_hz((4.42, 3.51), (25.71e-3, 25.71e-3), 297.5e-3, 400.0, 7.5, 19.0),
    # The default of IM_SlipRing in the Modelica Standard Library: 100 V and 100 A in each phase.
    "24kW": _at_50_hz((0.03, 0.04), (0.324e-3, 0.324e-3), 9.225e-3, 173.2, 141.4, 161.4),
    # The default of gym-electric-motor's first doubly fed machine.
    "1.5MW": _at_50_hz((12e-3, 21e-3), (0.2e-3, 0.1e-3), 13.5e-3, 690.0, 1900.0, 9550.0),
    # Newabccoordparam.m of github.com/cia157/DFIM_simplemodel: 1760 A rms.
    "2MW": _at_50_hz((2.6e-3, 2.9e-3), (87e-6, 87e-6), 2.5e-3, 690.0, 2489.0, 12732.0),
}


def plant_values(
    machine: MachineRatings, grid: bool = False, scenario: str = "rough_drive"
) -> Values:
    """Return the non-ideal plant with this machine, and the test cycle's speed and heating."""
    values = scaled(PLANT, _scenario(scenario)[PLANT], machine) | machine.values()
    values["motor.omega_r"] = values["profile.omega_r"][0]
    return values | {"motor.stator": "grid" if grid else "inverter"}


def cycle_setpoints(
    machine: MachineRatings, grid: bool = False, scenario: str = "rough_drive"
) -> Values:
    """Return the setpoints of the test cycle, scaled to this machine."""
    given = _scenario(scenario)[CONTROLLER]
    schedule = {name: value for name, value in given.items() if name.startswith("reference.")}
    return scaled(CONTROLLER, schedule, machine) | ({"reference.flux": [0.0]} if grid else {})


def controller_values(nameplate: MachineRatings, grid: bool = False) -> Values:
    """Return the parameters of `controller: machine` for a nameplate, with generous limits."""
    given = _scenario("rough_drive")[CONTROLLER]
    assumed = {name: value for name, value in given.items() if not name.startswith("reference.")}
    wiring = {"motor.stator": "grid" if grid else "inverter", "hardware.enable": grid}
    return scaled(CONTROLLER, assumed, nameplate) | nameplate.values() | wiring


def nonideal_settings(
    machine: MachineRatings | str = "paper",
    nameplate: str = "high",
    grid: bool = False,
    controller: Mapping[str, Any] | None = None,
    plant: Mapping[str, Any] | None = None,
    scenario: str = "rough_drive",
) -> Settings:
    """Return `rough_drive` or `grid_tied` for a machine, with one of the `NAMEPLATES` errors.

    `grid` puts the stator of `rough_drive` on the grid. `controller` and `plant` override values.
    """
    for kind, name, known in (
        ("machine", machine, tuple(MACHINES)),
        ("nameplate", nameplate, tuple(NAMEPLATES)),
        ("scenario", scenario, ("rough_drive", "grid_tied")),
    ):
        if isinstance(name, str) and name not in known:
            raise unknown(kind, name, known)
    machine = MACHINES[machine] if isinstance(machine, str) else machine
    assumed, grid = (
        machine.with_parameter_errors(*NAMEPLATES[nameplate]),
        grid or scenario == "grid_tied",
    )
    settings = Settings()
    settings.suggest(
        CONTROLLER, controller_values(assumed, grid) | cycle_setpoints(machine, grid, scenario)
    )
    settings.suggest(PLANT, plant_values(machine, grid, scenario))
    for node, values in ((CONTROLLER, controller), (PLANT, plant)):
        for name, value in (values or {}).items():
            settings.set(node, name, value)
    return settings


@functools.cache
def _scenario(name: str) -> dict[str, Values]:
    return files.read(config_file(f"{name}.yaml"))
