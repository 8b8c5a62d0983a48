"""All that decides a verification, and the parameters that it gives each run."""

from __future__ import annotations

import cmath
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.analysis.verify import ranges
from mrarl_ros.analysis.verify.ranges import Range
from mrarl_ros.dfim.model import Array
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import machines
from mrarl_ros.sim.machines import Machine

PEAK = 2.0  # rated currents
UNKNOWN_FLUX = 0.7  # share of voltage_limit that the flux takes, where no rated one is given
AFTER_STOP = 0.3  # s that a run goes on after the fade


class Rig(NamedTuple):
    """One run's draw, and the parameters of controller and plant that follow from it."""

    drawn: dict[str, float]
    values: dict[str, Values]


@dataclass(frozen=True)
class Study:
    """A rig depends on this and on its number, and on nothing else.

    Attributes:
        controller: All parameters of the controller.
        plant: The plant's parameters that are the same on every rig, unless they are drawn.
        torque_tolerance: The settled error that fails a run, as a share of the rated torque.
        files: The text of `checkpoint.load` and `timing`, for workers that share no disk with us.
    """

    controller: Values
    plant: Values
    ranges: dict[str, Range]
    seed: int = 0
    torque_tolerance: float = 0.15
    files: dict[tuple[str, str], bytes] = dataclasses.field(default_factory=dict)

    @property
    def grid(self) -> bool:
        """Whether the stator is on the grid."""
        return bool(self.controller["motor.stator"] == "grid")

    @property
    def nameplate(self) -> Machine:
        """The machine as the controller is told it."""
        values = self.controller
        stand_in = UNKNOWN_FLUX * values["voltage_limit"] / (abs(values["motor.omega_0"]) or 1.0)
        flux = values["motor.rated_flux"] or _short(stand_in)
        return Machine.from_settings(values | {"motor.rated_flux": flux})

    def rig(self, number: int) -> Rig:
        """Return the rig with this number. The controller is the user's, but for its schedule."""
        random = np.random.default_rng([self.seed, number])
        seed, turns = int(random.integers(2**31)), random.random(2)
        drawn = ranges.draw(self.ranges, random)
        told = self.nameplate
        wait = max(0.0, self.controller["soft_start"] - 1.0)  # or it would hide the first steps
        asked = dataclasses.replace(
            told,
            torque=_short(drawn["load"] * told.torque),
            flux=_short(drawn.get("flux", 1.0) * told.flux),
        )
        duty = {name: _tidy(value) for name, value in machines.duty(asked, self.grid).items()}
        duty["reference.times"] = [t + wait * (t > 1.0) for t in duty["reference.times"]]

        scenario = machines.plant_values(told)
        stop, corners = scenario["duration"] + wait, [t + wait for t in scenario["profile.times"]]
        own = self._machine(drawn) | self._sensors(drawn, turns) | self._course(drawn, corners)
        own |= {"stop_at": stop, "duration": stop + self.controller["stop_time"] + AFTER_STOP}
        plant = self.plant | {name: _tidy(value) for name, value in own.items()} | {"seed": seed}
        controller = self.controller | duty | {"checkpoint.save": ""}
        return Rig(drawn, {CONTROLLER: controller, PLANT: plant})

    def _machine(self, drawn: dict[str, float]) -> Values:
        told = self.nameplate
        true = told.misjudged(drawn["leakage"], drawn["Lm"], 1.0)
        true = dataclasses.replace(true, R1=drawn["R1"] * told.R1, R2=drawn["R2"] * told.R2)
        return true.values() | {
            "motor.model": "physical",
            "motor.saturation": drawn["saturation"] / 100,
            "inverter.dead_time": drawn["dead_time"] / 100 * told.voltage,
            "inverter.dead_band": told.current / 60,
            "faults.late_commands": drawn["late"] / 100,
        }

    def _sensors(self, drawn: dict[str, float], turns: Array) -> Values:
        current = self.controller["state_scale"]
        offsets = [cmath.rect(drawn["offset"] / 100 * current, math.tau * turn) for turn in turns]
        return {
            "noise_std": drawn["noise"] * (self.controller["noise_std"] or current / 600),
            "sensors.offset": [part for z in offsets for part in (z.real, z.imag)],
            "sensors.rotor_angle": math.radians(drawn["angle"]),
            "sensors.rotor_gain": 1 + drawn["gain"] / 100,
        }

    def _course(self, drawn: dict[str, float], corners: list[float]) -> Values:
        """Return how speed, heat and grid go."""
        first, other = (
            drawn[n] * self.controller["motor.omega_0"] for n in ("speed", "other_speed")
        )
        course = {
            "motor.omega_r": first,
            "profile.times": corners,
            "profile.omega_r": [first, other, other, first],
            "drift.heating": drawn["heating"],
            "drift.resistance_law": "copper",
        }
        if self.grid:
            course |= {f"grid.{name}": drawn[f"grid_{name}"] for name in ("voltage", "frequency")}
        return course


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _tidy(value: Any) -> Any:
    """Drop the digits that nobody would type. Enough stay for a leakage of 1 % of Lm."""
    if isinstance(value, list):
        return [_tidy(entry) for entry in value]
    return float(f"{value:.6g}") + 0.0 if isinstance(value, float) else value
