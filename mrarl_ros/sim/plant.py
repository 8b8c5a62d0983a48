"""The simulated motor and its drive, built from the parameters of `dfim_plant`."""

from __future__ import annotations

import dataclasses
import math
import secrets

import numpy as np

from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import (
    AXES,
    CURRENTS,
    ENABLE,
    HEARTBEAT,
    MEASUREMENTS,
    N_INPUTS,
    N_MEASUREMENTS,
    N_SIGNALS,
    PARAMETERS,
    SPEED,
    VOLTAGES,
)
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import PLANT, complete
from mrarl_ros.sim import plant_step, rough_truth
from mrarl_ros.sim.rough import Rough, roughness

COPPER = 4.041e-3  # 1/K
BLOCK = 4096  # samples whose random numbers are drawn at once
LATELY = 0.1  # s for which a heartbeat's count is good, in a drive with no watchdog
NEAR_TERMINALS = 0.05  # share of voltage_limit, as in examples/dfim_example


class Plant:
    """Voltages in, states out.

    The ideal plant is the controller's own model, solved exactly. Any of `settings.plant.ROUGH`, or
    the grid, puts the machine of `windings` in its place. With no roughness the two agree.

    Attributes:
        motor: The unsaturated machine.
        rig: The present sample, under either plant.
        rough: The rough plant, or None.
        state_names: The state interfaces that this drive has.
        command_names: Its command interfaces.
    """

    def __init__(self, values: Values) -> None:
        self.values = values = complete(PLANT, values)
        beat = (HEARTBEAT,) * values["hardware.heartbeat"]
        measured = (*VOLTAGES * values["sensors.echo"], *(SPEED,) * values["sensors.speed"])
        driven = VOLTAGES[AXES:] if values["motor.stator"] == "grid" else VOLTAGES
        self.state_names = (*CURRENTS, *measured, *beat)
        self.command_names = (*driven, *(ENABLE,) * values["hardware.enable"], *beat)
        self._published = [(*MEASUREMENTS, HEARTBEAT).index(name) for name in self.state_names]
        self._first_beat = secrets.randbits(40)  # not of the seed, or a recording would match

        self._random = np.random.default_rng(self.values["seed"])
        self.motor, self.rig, self.rough = _build(self.values)
        self._draw()
        if self.rough:
            self.rough.start()
        else:
            plant_step.measure(self.rig)

    def A(self, t: float) -> Array:
        """Return the true state matrix at time t, and at the present flux."""
        if self.rough:
            return self.rough.A(float(t))
        return plant_step.state_matrix(self.rig, float(t))

    @property
    def heartbeat(self) -> int:
        """The count of the present cycle."""
        return self._first_beat + self.rig.k

    def state(self) -> Array:
        """Return the values of `state_names`."""
        return np.append(self.rig.readings, self.heartbeat)[self._published]

    def receive(
        self, stamp: int, u: Array, enable: bool = True, heartbeat: float | None = None
    ) -> bool:
        """Take the command that answers the state with this stamp. Return False if it is ignored.

        `enable` and `heartbeat` count where the drive has them. A count tells the command's true
        age in place of the stamp, and the watchdog goes by that.
        """
        rig, counted = self.rig, self.values["hardware.heartbeat"]
        if counted:
            age = math.nan if heartbeat is None else float(self.heartbeat - heartbeat)
            if not (age.is_integer() and 0 <= age <= min(rig.k, (rig.watchdog or LATELY) / rig.h)):
                return False
            stamp = rig.stamp - round(age * rig.h * 1e9)
        if self.rough:
            taken = self.rough.receive(stamp, u, enable)
        else:
            plant_step.receive(rig, min(round(stamp / 1e9 / rig.h), rig.k), u)
            taken = True
        if counted and taken:
            rig.commanded_at = stamp
        return True

    def advance(self) -> None:
        """Step to the next sample."""
        if (self.rig.k + 1) % BLOCK == 0:
            self._draw()
        if self.rough:
            self.rough.advance()
        else:
            plant_step.advance(self.rig)

    def report(self) -> Array:
        """Return a row of `records.TRUTH`."""
        row = np.empty(len(TRUTH))
        if self.rough:
            rough_truth.report(self.rough.bench, row)
        else:
            plant_step.report(self.rig, row)
        return row

    def _draw(self) -> None:
        normal = self._random.standard_normal((BLOCK, plant_step.DROP))
        self.rig.luck = np.hstack([normal, self._random.random((BLOCK, 2))])
        if self.rough:
            self.rough.draw()


def check(values: Values) -> None:
    """Refuse values that `Plant` would refuse."""
    _build(complete(PLANT, values))


def _build(values: Values) -> tuple[Motor, plant_step.Rig, Rough | None]:
    motor, leakage = Motor.from_settings(values), values["faults.leakage"]
    motor = dataclasses.replace(
        motor,
        L1=motor.L1 + (leakage - 1) * (motor.L1 - motor.Lm),
        L2=motor.L2 + (leakage - 1) * (motor.L2 - motor.Lm),
    )
    rig = plant_step.Rig(drift=_drift(values))
    rig.A_offset, rig.basis, rig.B = (
        motor.offset,
        motor.basis.reshape(len(PARAMETERS), -1).T,
        motor.B,
    )
    rig.torque_constant = motor.torque_constant
    rig.machine = np.array(
        [motor.L1, motor.L2, motor.Lm, motor.L1 + motor.L2 - 2 * motor.Lm, 0, 1, 0, 0]
    )
    rig.h, rig.delay_steps = values["sample_period"], values["delay_steps"]
    rig.watchdog, rig.noise_std = values["watchdog"], values["noise_std"]
    locks = values["hardware.enable"] and values["hardware.heartbeat"]
    rig.unlock_voltage = locks * NEAR_TERMINALS * values["voltage_limit"]
    rig.first_driven = AXES * (values["motor.stator"] == "grid")
    rig.encoder, rig.echoed = values["sensors.speed"], values["sensors.echo"]
    rig.last_sample = max(1, round(values["duration"] / rig.h))
    for name in ("late_commands", "dropped_states", "jitter", "voltage_offset"):
        setattr(rig, name, values[f"faults.{name}"])
    rig.x, rig.u, rig.enabled = values["initial_state"], np.zeros(N_INPUTS), True
    rig.signals, rig.readings = np.zeros(N_SIGNALS), np.zeros(N_MEASUREMENTS)
    rig.torques, rig.reactive_power, rig.report_slot = np.zeros(5), math.nan, -1

    rough = Rough(values, motor, rig) if roughness(values) else None
    if not rough:
        rig.lags = np.zeros(1)
    pending = rig.delay_steps + 2 + max(0, int(rig.lags.max()))
    rig.queue, rig.enables = np.full((pending, N_INPUTS), np.nan), np.ones(pending)
    return motor, rig, rough


def _drift(values: Values) -> plant_step.Drift:
    drift = plant_step.Drift()
    drift.start = np.array([values[f"motor.{name}"] for name in PARAMETERS])
    as_in_paper = values["drift.resistance_law"] == "paper"
    drift.per_kelvin = COPPER * np.array([1, 1, 0]) * (1 if as_in_paper else drift.start)
    for name, field in drift.fields.items():
        if field.kind is float:
            setattr(drift, name, values[f"drift.{name}"])
    return drift
