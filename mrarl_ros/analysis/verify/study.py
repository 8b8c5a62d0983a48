"""The settings of a verification, and the parameters that follow from them for each random rig.

The test cycle has two parts. Each is a simulation of its rig_values, on the same rig:

- `LOAD`: the torque steps and speed changes of `rough_drive`, and a stop under load.
- `IDLING`: a short load, then no torque at the least slip, where the data say least about the
  machine. A step to full load follows, then on the grid a voltage dip, and a stop.
"""

from __future__ import annotations

import cmath
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mrarl_ros.analysis.verify import ranges
from mrarl_ros.analysis.verify.ranges import QUANTITIES, Range, Variable
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.scaling import MachineRatings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import machines

PEAK_CURRENT_LIMIT = (
    2.0  # rated currents: a higher peak fails a run, as converters are seldom sized for more
)
ASSUMED_FLUX = 0.7  # share of voltage_limit that the flux takes, if no rated flux is stated
AFTER_STOP = 0.3  # s that a run goes on after the ramp-down, to show any surge that follows
DEAD_BAND_DIVISOR = 60  # the dead time's edge is rounded over the rated current divided by this
FLUX_START = 1.0  # s at which the flux setpoint begins. A longer soft start delays the rest.

LOAD, IDLING = "load", "idling"
# The second part, in s. The dip is as long as that of `grid_tied`.
FIRST_LOAD, IDLING_START = 3.0, 4.0
LOADED_FOR = 2.0  # after the idling, until the dip or the stop
SPEED_CHANGE_START, SPEED_CHANGE_END = 0.5, 1.5  # after the idling
DIP_LENGTH = 0.15
DIP_RECOVERY = 1.5  # for the stator flux's natural response to die away
RECOVERED_FOR = 0.5  # after that, until the stop


class RandomRig(NamedTuple):
    """The values drawn for one rig, and the resulting parameters of controller and plant."""

    drawn: dict[str, float]
    values: dict[str, Values]


@dataclass(frozen=True)
class Study:
    """The settings of a verification. They and a rig's number determine that rig completely.

    Attributes:
        controller: All parameters of the controller.
        plant: The plant's parameters that are the same on every rig, unless they are drawn.
        torque_tolerance: The settled error that fails a run, as a share of the rated torque.
        files: The text of `checkpoint.load` and `timing`, for workers on other computers.
    """

    controller: Values
    plant: Values
    ranges: dict[str, Range]
    seed: int = 0
    torque_tolerance: float = 0.15
    files: dict[tuple[str, str], bytes] = dataclasses.field(default_factory=dict)

    quantities: ClassVar[dict[str, Variable]] = QUANTITIES

    @property
    def scenario(self) -> str:
        """The scenario from which the command that repeats a run starts."""
        return "grid_tied" if self.grid else "rough_drive"

    @property
    def grid(self) -> bool:
        """Whether the stator is on the grid."""
        return bool(self.controller["motor.stator"] == "grid")

    @property
    def nameplate(self) -> MachineRatings:
        """The machine as the controller's parameters describe it."""
        values = self.controller
        assumed_flux = (
            ASSUMED_FLUX * values["voltage_limit"] / (abs(values["motor.omega_0"]) or 1.0)
        )
        flux = values["motor.rated_flux"] or _four_digits(assumed_flux)
        return MachineRatings.from_settings(values | {"motor.rated_flux": flux})

    def rig(self, number: int, part: str = LOAD) -> RandomRig:
        """Return the rig with this number, set up for a part of the test cycle.

        The controller has the user's parameters, except for its schedule of setpoints.
        """
        random = np.random.default_rng([self.seed, number])
        seed, turns = int(random.integers(2**31)), random.random(2)
        drawn = ranges.draw(self.ranges, random)
        nameplate = self.nameplate
        delay = max(0.0, self.controller["soft_start"] - FLUX_START)
        demand = dataclasses.replace(
            nameplate,
            torque=_four_digits(drawn["load"] * nameplate.torque),
            flux=_four_digits(drawn.get("flux", 1.0) * nameplate.flux),
        )
        cycle = self._load_cycle if part == LOAD else self._idling_cycle
        schedule, rig_values = cycle(drawn, demand, delay)
        rig_values["duration"] = rig_values["stop_at"] + self.controller["stop_time"] + AFTER_STOP
        rig_values |= self._machine(drawn) | self._conditions(drawn) | _voltage_errors(drawn)
        rig_values |= self._sensors(drawn, turns, seed, rig_values["duration"])
        plant = self.plant | six_digits(rig_values) | {"seed": seed}
        controller = self.controller | six_digits(schedule) | {"checkpoint.save": ""}
        return RandomRig(drawn, {CONTROLLER: controller, PLANT: plant})

    def _load_cycle(
        self, drawn: dict[str, float], demand: MachineRatings, delay: float
    ) -> tuple[Values, Values]:
        """Return the controller's schedule, and the plant's speed profile and time of the stop."""
        schedule, scenario = (
            machines.cycle_setpoints(demand, self.grid),
            machines.plant_values(demand),
        )
        schedule["reference.times"] = [
            t + delay * (t > FLUX_START) for t in schedule["reference.times"]
        ]
        first, other = (drawn[name] * demand.omega_0 for name in ("speed", "other_speed"))
        return schedule, {
            "profile.times": [t + delay for t in scenario["profile.times"]],
            "profile.omega_r": [first, other, other, first],
            "stop_at": scenario["duration"] + delay,
            "grid.dip": 0.0,
        }

    def _idling_cycle(
        self, drawn: dict[str, float], demand: MachineRatings, delay: float
    ) -> tuple[Values, Values]:
        """Return the same for the second part. It idles as near to no slip as the ranges allow."""
        start, end = IDLING_START + delay, IDLING_START + delay + drawn["idle"]
        torque = -demand.torque if self.grid else demand.torque
        schedule = {
            "reference.times": [0.0, FLUX_START, FIRST_LOAD + delay, start, end],
            "reference.torque": [0.0, 0.0, torque / 2, 0.0, torque],
            "reference.flux": [0.0] if self.grid else [0.0] + 4 * [demand.flux],
        }
        allowed = (*self.ranges["speed"], *self.ranges["other_speed"])
        idling = min(max(1.0, min(allowed)), max(allowed))
        speeds = drawn["speed"], idling, idling, drawn["other_speed"]
        plant: Values = {
            "profile.times": [
                FIRST_LOAD + delay,
                start,
                end + SPEED_CHANGE_START,
                end + SPEED_CHANGE_END,
            ],
            "profile.omega_r": [share * demand.omega_0 for share in speeds],
            "stop_at": end + LOADED_FOR,
            "grid.dip": 0.0,
        }
        if drawn.get("dip"):
            plant |= {
                "grid.dip": drawn["dip"] / 100,
                "grid.dip_time": end + LOADED_FOR,
                "grid.dip_length": DIP_LENGTH,
                "stop_at": end + LOADED_FOR + DIP_LENGTH + DIP_RECOVERY + RECOVERED_FOR,
            }
        return schedule, plant

    def _machine(self, drawn: dict[str, float]) -> Values:
        """Return the true machine, and the converters' dead time and late commands."""
        nameplate = self.nameplate
        true = nameplate.with_parameter_errors(drawn["leakage"], drawn["Lm"], 1.0)
        true = dataclasses.replace(
            true, R1=drawn["R1"] * nameplate.R1, R2=drawn["R2"] * nameplate.R2
        )
        return true.values() | {
            "motor.model": "physical",
            "motor.saturation": drawn["saturation"] / 100,
            "inverter.dead_time": drawn["dead_time"] / 100 * nameplate.voltage,
            "inverter.dead_band": nameplate.current / DEAD_BAND_DIVISOR,
            "faults.late_commands": drawn["late"] / 100,
        }

    def _sensors(self, drawn: dict[str, float], turns: Array, seed: int, duration: float) -> Values:
        """Return the current sensors' errors. `turns` are the directions of the two offsets."""
        percent, random = self.controller["state_scale"] / 100, np.random.default_rng(seed)
        drift = _vectors(drawn["offset_drift"] * percent / duration, random.random(2))
        gain_errors = drawn["phase_gain"] / 100 * random.uniform(-1, 1, 6)
        return {
            "noise_std": drawn["noise"] * ranges.stated_noise(self.controller),
            "sensors.offset": _vectors(drawn["offset"] * percent, turns),
            "sensors.offset_drift": drift,
            "sensors.phase_gain": (1 + gain_errors).tolist(),
            "sensors.resolution": drawn["resolution"] * percent,
            "sensors.rotor_angle": math.radians(drawn["angle"]),
            "sensors.rotor_gain": 1 + drawn["gain"] / 100,
        }

    def _conditions(self, drawn: dict[str, float]) -> Values:
        """Return the first speed, the heating, and the grid's voltage and frequency."""
        values = {
            "motor.omega_r": drawn["speed"] * self.controller["motor.omega_0"],
            "drift.heating": drawn["heating"],
            "drift.resistance_law": "copper",
        }
        if self.grid:
            values |= {f"grid.{name}": drawn[f"grid_{name}"] for name in ("voltage", "frequency")}
        return values


def _voltage_errors(drawn: dict[str, float]) -> Values:
    """Return how far each converter's voltage is off its command. The grid has no such error."""
    angles, gains = (
        [drawn.get(f"{winding}_voltage_{error}", 0.0) for winding in ("stator", "rotor")]
        for error in ("angle", "gain")
    )
    return {
        "faults.voltage_angle": [math.radians(angle) for angle in angles],
        "faults.voltage_gain": [1 + gain / 100 for gain in gains for _ in range(AXES)],
    }


def _vectors(length: float, turns: Array) -> list[float]:
    """Return α and β of a vector of this length in each direction, which is given in turns."""
    vectors = [cmath.rect(length, math.tau * turn) for turn in turns]
    return [part for z in vectors for part in (z.real, z.imag)]


def _four_digits(value: float) -> float:
    return float(f"{value:.4g}")


def six_digits(value: Any) -> Any:
    """Round for the command that repeats a run. Six digits resolve a leakage of 1 % of Lm."""
    if isinstance(value, dict):
        return {name: six_digits(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [six_digits(entry) for entry in value]
    return float(f"{value:.6g}") + 0.0 if isinstance(value, float) else value
