"""The non-ideal bench at its terminals, for each of the published machines."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import unknown
from mrarl_ros.settings.scaling import MachineRatings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import MACHINES

# The turns ratio and the PWM rate in Hz of each machine. Their sources give neither.
BENCHES = {"3kW": (3.5, 10e3), "24kW": (1.0, 8e3), "1.5MW": (0.4, 5e3), "2MW": (1 / 3, 4e3)}
WIRINGS = ("grid", "inverter")


def nameplate_of(machine: MachineRatings, turns_ratio: float) -> Nameplate:
    """Return the nameplate that the maker of a machine would measure."""
    voltage = machine.voltage * math.sqrt(3 / 2)
    return Nameplate(
        voltage=voltage,
        current=machine.current / math.sqrt(2),
        frequency=machine.omega_0 / math.tau,
        pole_pairs=machine.pole_pairs,
        rotor_voltage=voltage * machine.Lm / machine.L1 / turns_ratio,
    )


def phase_settings(
    machine: str = "3kW",
    wiring: str = "grid",
    rate: float | None = None,
    seed: int = 0,
    *,
    scenario: bool = False,
    controller: Mapping[str, Any] | None = None,
    plant: Mapping[str, Any] | None = None,
) -> Settings:
    """Return the settings of a published machine on the non-ideal bench.

    The controller gets only the nameplate.

    Args:
        machine: One of `BENCHES`.
        wiring: What feeds the stator: one of `WIRINGS`.
        rate: Of the PWM and the controller, in Hz. By default it is that of `BENCHES`.
        seed: It draws the encoder's offset, the grid's phase, and the sensors' errors and noise.
        scenario: Run `generator` or `speed_control`, whichever suits the wiring. Its torques are
            scaled to the machine's rated torque. Otherwise the run is 5 s with no setpoint.
        controller: Values that override the controller's.
        plant: Values that override the plant's.
    """
    for kind, name, known in (("machine", machine, tuple(BENCHES)), ("wiring", wiring, WIRINGS)):
        if name not in known:
            raise unknown(kind, name, known)
    ratings, (turns_ratio, usual_rate) = MACHINES[machine], BENCHES[machine]
    plate = nameplate_of(ratings, turns_ratio)
    shared = {"motor.stator": wiring, "sample_period": 1 / (rate or usual_rate)}
    assumed = {f"nameplate.{name}": value for name, value in vars(plate).items()} | shared
    true = ratings.values() | {"motor.turns_ratio": turns_ratio, "seed": seed}
    settings = Settings.of(assumed | dict(controller or {}), true | dict(plant or {}))
    if scenario:
        settings.add_scenario(settings.default_scenario())
        for node, name in ((CONTROLLER, "reference.torque"), (PLANT, "load.torque")):
            if any(torques := settings[node][name]):
                scaled = np.multiply(torques, ratings.torque / plate.base_torque)
                settings.suggest(node, {name: scaled.tolist()})
    else:
        settings.suggest(CONTROLLER, {"autostart": True})
        settings.suggest(PLANT, {"duration": 5.0})
    return settings
