"""The random benches of a controller that has a nameplate.

Each bench runs `generator` or `speed_control`, whichever suits the wiring, with a machine that is
drawn around the plausible one for that nameplate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mrarl_ros.analysis.verify import ranges
from mrarl_ros.analysis.verify.ranges import Variable
from mrarl_ros.analysis.verify.study import LOAD, RandomRig, Study, six_digits
from mrarl_ros.dfim.rated import NAMEPLATE, Nameplate
from mrarl_ros.settings import plausible_plant
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.scaling import MachineRatings
from mrarl_ros.settings.tables import CONTROLLER, PLANT

_TYPICAL, _FACTORS = "× typical", (0.01, 100.0)
_OF_CURRENT, _OF_VOLTAGE = "% of rated current", "% of rated voltage"
# fmt: off
PHASE_QUANTITIES = {  # A new one goes last, so that a seed keeps what it draws for the rest.
    "leakage": Variable((0.6, 1.6), _FACTORS, "True leakage", _TYPICAL, factor=True),
    "Lm": Variable((0.8, 1.4), _FACTORS, "True Lm, unsaturated", _TYPICAL, factor=True),
    "R1": Variable((0.5, 2), _FACTORS, "True R1, cold", _TYPICAL, factor=True),
    "R2": Variable((0.5, 2), _FACTORS, "True R2, cold", _TYPICAL, factor=True),
    "rotor_voltage": Variable((0.9, 1.1), (0.2, 5), "True rotor voltage", "× nameplate"),
    "heating": Variable((0, 60), (0, 500), "Heating in the run", "K"),
    "saturation": Variable((0, 25), (0, 1000), "Extra magnetising current at rated flux", "%"),
    "dc_voltage": Variable((0.95, 1.05), (0.1, 10), "DC link", _TYPICAL),
    "dead_time": Variable((0.5, 3), (0, 10), "Dead time", "µs"),
    "noise": Variable((0.05, 0.5), (0.001, 100), "Current noise", _OF_CURRENT, factor=True),
    "offset": Variable((0, 2), (0, 100), "Offset of each current sensor, up to", _OF_CURRENT),
    "phase_gain": Variable((0, 1), (0, 50), "Gain error of each current sensor, up to", "%"),
    "gain": Variable((-3, 3), (-90, 900), "Gain error of the rotor's sensors", "%"),
    "resolution": Variable((0, 0.25), (0, 100), "Resolution of the current sensors", _OF_CURRENT),
    "encoder_offset": Variable((0, 360), (-360, 360), "Offset of the encoder", "°"),
    "encoder_counts": Variable((4096, 65536), (16, 2**30), "Counts of the encoder", "a revolution",
                               factor=True),
    "late": Variable((0, 0), (0, 100), "Commands that are late", "%"),
    "skipped": Variable((0, 0), (0, 100), "Cycles that the controller skips", "%"),
    "load": Variable((0.8, 0.8), (0.01, 10), "Largest torque", "× rated"),
    "inertia": Variable((0.67, 2), _FACTORS, "True inertia", "× stated", True, "inverter"),
    **{name: variable._replace(stator="grid") for name, variable in {
        "speed": Variable((0.8, 1.2), (0, 2), "Speed at the start", "× synchronous"),
        "other_speed": Variable((0.8, 1.2), (0, 2), "Speed at the end", "× synchronous"),
        "voltage_gain": Variable((0, 1), (0, 50), "Gain error of each voltage sensor, up to", "%"),
        "voltage_offset": Variable((0, 0.5), (0, 100), "Offset of each voltage sensor, up to",
                                   _OF_VOLTAGE),
        "contactor_time": Variable((15, 80), (0, 1000), "Closing time of the contactor", "ms"),
        "line": Variable((1, 8), (0, 100), "Impedance of the line", "%"),
        "grid_voltage": ranges.QUANTITIES["grid_voltage"],
        "grid_frequency": ranges.QUANTITIES["grid_frequency"],
        "unbalance": Variable((0, 2), (0, 100), "Unbalance of the grid", "%"),
        "fifth": Variable((0, 3), (0, 100), "Fifth harmonic of the grid", "%"),
        "seventh": Variable((0, 2), (0, 100), "Seventh harmonic of the grid", "%"),
        "dip": ranges.QUANTITIES["dip"],
    }.items()},
}
# fmt: on
_SCHEDULE = ("times", "torque", "power", "speed", "flux", "reactive_power", "currents")
_EVENTS = ("duration", "stop_at", "load.times", "load.torque", "profile.times", "grid.dip_time")


def default_ranges(controller: Values) -> dict[str, ranges.Range]:
    """Return the default ranges for a controller with these parameters."""
    wirings = ("", controller["motor.stator"])
    return {name: q.default for name, q in PHASE_QUANTITIES.items() if q.stator in wirings}


@dataclass(frozen=True)
class PhaseStudy(Study):
    """A `Study` whose `plant` is the plausible one for the controller's nameplate."""

    quantities = PHASE_QUANTITIES

    @property
    def plate(self) -> Nameplate:
        """The controller's nameplate."""
        return Nameplate.from_settings(self.controller)

    @property
    def nameplate(self) -> MachineRatings:
        """The typical machine, rated at the nameplate's per-unit bases."""
        plate, names = self.plate, ("R1", "R2", "L1", "L2", "Lm", "omega_0", "pole_pairs")
        circuit = {name: self.plant[f"motor.{name}"] for name in names}
        return MachineRatings(
            **circuit, flux=plate.base_flux, current=plate.base_current, torque=plate.base_torque
        )

    @property
    def scenario(self) -> str:
        """The scenario that each bench runs."""
        return "generator" if self.grid else "speed_control"

    def rig(self, number: int, part: str = LOAD) -> RandomRig:
        """Return the bench with this number."""
        random = np.random.default_rng([self.seed, number])
        seed = int(random.integers(2**31))
        drawn = ranges.draw(self.ranges, random, self.quantities)
        schedule, bench = self._cycle(drawn)
        bench |= self._true_machine(drawn) | self._drive(drawn, np.random.default_rng(seed))
        plant = self.plant | six_digits(bench) | {"seed": seed}
        controller = self.controller | six_digits(schedule) | {"checkpoint.save": ""}
        return RandomRig(drawn, {CONTROLLER: controller, PLANT: plant})

    def _cycle(self, drawn: dict[str, float]) -> tuple[Values, Values]:
        """Return the controller's schedule and the plant's events: the scenario's, at this load."""
        settings = Settings.of({name: self.controller[name] for name in NAMEPLATE}, {})
        settings.add_scenario(self.scenario)
        controller, plant = settings[CONTROLLER], settings[PLANT]
        schedule = {f"reference.{name}": controller[f"reference.{name}"] for name in _SCHEDULE}
        events, torque = {name: plant[name] for name in _EVENTS}, self.plate.base_torque
        if self.grid:
            speeds = [drawn[name] * self.plate.base_speed for name in ("speed", "other_speed")]
            events |= {"motor.omega_r": speeds[0], "profile.omega_r": speeds}
            loads, name = schedule, "reference.torque"
        else:
            typical = plausible_plant.inertia(self.plate)
            stated = schedule["mechanics.inertia"] = self.controller["mechanics.inertia"] or typical
            events["mechanics.inertia"] = drawn["inertia"] * stated
            stretch = max(1.0, stated / typical)  # a heavy shaft takes longer to reach each speed
            schedule["reference.times"] = [stretch * t for t in schedule["reference.times"]]
            for name in ("duration", "stop_at", "load.times"):
                events[name] = np.multiply(events[name], stretch).tolist()
            loads, name = events, "load.torque"
        largest = max(map(abs, loads[name]))
        loads[name] = [value * drawn["load"] * torque / largest for value in loads[name]]
        events["duration"] += self.controller["stop_time"]
        return schedule, events

    def _true_machine(self, drawn: dict[str, float]) -> Values:
        typical = self.nameplate
        true = typical.with_parameter_errors(drawn["leakage"], drawn["Lm"], 1.0)
        coupling = (true.Lm / true.L1) / (typical.Lm / typical.L1)
        return true.values() | {
            "motor.R1": drawn["R1"] * typical.R1,
            "motor.R2": drawn["R2"] * typical.R2,
            "motor.turns_ratio": self.plant["motor.turns_ratio"]
            * coupling
            / drawn["rotor_voltage"],
            "motor.saturation": drawn["saturation"] / 100,
            "drift.heating": drawn["heating"],
        }

    def _drive(self, drawn: dict[str, float], random: np.random.Generator) -> Values:
        """Return the converters and the sensors, and any grid and contactor."""
        amperes, volts = self.plate.base_current / 100, self.plate.base_voltage / 100

        def six(largest: float, around: float = 0.0) -> list[float]:
            return list(map(float, around + largest * random.uniform(-1, 1, 6)))

        values = {
            "converter.dc_voltage": drawn["dc_voltage"] * self.plant["converter.dc_voltage"],
            "converter.dead_time": drawn["dead_time"] * 1e-6,
            "noise_std": drawn["noise"] * amperes,
            "sensors.phase_offset": six(drawn["offset"] * amperes),
            "sensors.phase_gain": six(drawn["phase_gain"] / 100, around=1.0),
            "sensors.rotor_gain": 1 + drawn["gain"] / 100,
            "sensors.resolution": drawn["resolution"] * amperes,
            "encoder.offset": math.radians(drawn["encoder_offset"]),
            "encoder.counts": round(drawn["encoder_counts"]),
            "faults.late_commands": drawn["late"] / 100,
            "faults.dropped_states": drawn["skipped"] / 100,
        }
        if not self.grid:
            return values
        shares = {f"grid.{n}": drawn[n] / 100 for n in ("unbalance", "fifth", "seventh", "dip")}
        return {
            **values,
            **shares,
            **plausible_plant.line(self.plate, drawn["line"] / 100),
            "sensors.voltage_gain": six(drawn["voltage_gain"] / 100, around=1.0),
            "sensors.voltage_offset": six(drawn["voltage_offset"] * volts),
            "contactor.closing_time": drawn["contactor_time"] / 1e3,
            "grid.voltage": drawn["grid_voltage"],
            "grid.frequency": drawn["grid_frequency"],
            "grid.phase": random.uniform(0, math.tau),
        }
