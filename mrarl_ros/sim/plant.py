"""The simulated machine, converters and sensors, as the parameters of `dfim_plant` set them."""

from __future__ import annotations

import dataclasses
import math
import secrets

import numpy as np

from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import CURRENTS, ENABLE, HEARTBEAT, MEASUREMENTS, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.plant import TERMINALS
from mrarl_ros.settings.tables import PLANT, complete
from mrarl_ros.sim import plant_step
from mrarl_ros.sim.builder import build_rig, initialise_flux
from mrarl_ros.sim.faults import SensorFaults
from mrarl_ros.sim.phases.builder import build_phase_rig
from mrarl_ros.sim.rig import DROP
from mrarl_ros.sim.windings import mutual_inductance

BLOCK = 4096  # samples whose random numbers are drawn at once
MAX_HEARTBEAT_AGE = 0.1  # s, where there is no watchdog; it equals the default watchdog time


class Plant:
    """Takes voltage commands and gives measurements.

    By default the machine is ideal. Any parameter of `settings.plant.NONIDEAL`, or a stator on the
    grid, selects the non-ideal model instead: see `machine_model`.

    Attributes:
        motor: The machine without saturation.
        rig: The state at the present sample.
        sensor_faults: Applied here and not in `plant_step`, since they are not kernels.
        state_names: The state interfaces that this hardware has.
        command_names: Its command interfaces.
    """

    def __init__(self, values: Values) -> None:
        self.values = values = complete(PLANT, values)
        _refuse_terminals(values)
        # Separate streams, so that switching on one effect leaves the others' draws unchanged.
        self._random = np.random.default_rng(values["seed"])
        self._timing_and_speed_random = np.random.default_rng([values["seed"], 1])
        self.motor, self.rig = build_rig(values, self._timing_and_speed_random)
        self.sensor_faults = SensorFaults(values)

        heartbeat = (HEARTBEAT,) * values["hardware.heartbeat"]
        measured = (*VOLTAGES * values["sensors.echo"], *(SPEED,) * values["sensors.speed"])
        driven = VOLTAGES[self.rig.first_driven_axis :]
        self.state_names = (*CURRENTS, *measured, *heartbeat)
        self.command_names = (*driven, *(ENABLE,) * values["hardware.enable"], *heartbeat)
        self._published = [(*MEASUREMENTS, HEARTBEAT).index(name) for name in self.state_names]
        # Not seeded, so that the commands of a recorded run are never accepted.
        self._first_heartbeat = secrets.randbits(40)

        self._draw_random_numbers()
        if not self.rig.ideal:
            initialise_flux(self.rig, values["grid.magnetised"])
        plant_step.measure(self.rig)
        self.sensor_faults.apply(self.rig)

    def A(self, t: float) -> Array:
        """Return the true state matrix at time t, and at the present flux."""
        return plant_step.state_matrix(self.rig, float(t))

    def linear(self) -> Motor:
        """Return the linear machine that has the same currents at the present flux."""
        if self.rig.ideal:
            return self.motor
        windings, Lm = self.rig.windings, mutual_inductance(self.rig.windings)
        L1, L2 = Lm + windings.leakage1, Lm + windings.leakage2
        return dataclasses.replace(self.motor, L1=L1, L2=L2, Lm=Lm, omega_0=windings.omega_0)

    @property
    def heartbeat(self) -> int:
        """The cycle counter at the present sample."""
        return self._first_heartbeat + self.rig.k

    def state(self) -> Array:
        """Return the values of `state_names`."""
        return np.append(self.rig.readings, self.heartbeat)[self._published]

    def receive(
        self, stamp: int, u: Array, enable: bool = True, heartbeat: float | None = None
    ) -> bool:
        """Take the command that was computed from the measurement with this stamp, in ns.

        `enable` and `heartbeat` have an effect only if the hardware has those interfaces. The
        heartbeat then gives the command's age in place of the stamp, also for the watchdog.

        Returns:
            False if the command is ignored because its heartbeat was not sent recently.
        """
        rig, has_heartbeat = self.rig, self.values["hardware.heartbeat"]
        if has_heartbeat:
            age = math.nan if heartbeat is None else float(self.heartbeat - heartbeat)
            max_age = min(rig.k, (rig.watchdog or MAX_HEARTBEAT_AGE) / rig.h)
            if not (age.is_integer() and 0 <= age <= max_age):
                return False
            stamp = rig.stamp - round(age * rig.h * 1e9)
        if plant_step.receive(rig, self._sample_at(stamp), u, bool(enable)) and has_heartbeat:
            rig.commanded_at = stamp
        return True

    def advance(self) -> None:
        """Step to the next sample."""
        if (self.rig.k + 1) % BLOCK == 0:
            self._draw_random_numbers()
        plant_step.advance(self.rig)
        self.sensor_faults.apply(self.rig)

    def report(self) -> Array:
        """Return a row of `records.TRUTH`."""
        row = np.empty(len(TRUTH))
        plant_step.report(self.rig, row)
        return row

    def _sample_at(self, stamp: int) -> int:
        """Return the number of the sample with this stamp, and at most that of the present one."""
        rig = self.rig
        if stamp >= rig.stamp:
            return rig.k
        if self.values["timing"]:  # recorded stamps are not near multiples of the period
            return max(0, rig.k - max(1, round((rig.stamp - stamp) / 1e9 / rig.h)))
        return max(0, round(stamp / 1e9 / rig.h))

    def _draw_random_numbers(self) -> None:
        normal = self._random.standard_normal((BLOCK, DROP))
        self.rig.luck = np.hstack([normal, self._random.random((BLOCK, 2))])
        speed_noise = self._timing_and_speed_random.standard_normal(BLOCK)
        self.rig.speed_noise = self.values["sensors.speed_noise"] * speed_noise


def check(values: Values) -> None:
    """Raise the `UserError` that building the plant would raise, without running a kernel."""
    values = complete(PLANT, values)
    if values["hardware.phases"]:
        build_phase_rig(values, np.random.default_rng(0))
        return
    _refuse_terminals(values)
    build_rig(values, np.random.default_rng(0))
    SensorFaults(values)


def _refuse_terminals(values: Values) -> None:
    names = [p.name for p in TERMINALS if values[p.name] != p.default]
    if names := ["hardware.phases"] * values["hardware.phases"] + names:
        raise UserError(
            f"{names[0]} is for the plant at its terminals, which needs a controller with a "
            "nameplate, as in the scenarios generator and speed_control"
        )
