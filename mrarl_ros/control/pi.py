"""The baseline PI: how it is built, retuned and restored. `pi_step` has its design."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.control.interface import (
    ControllerOutputs,
    CurrentController,
)
from mrarl_ros.control.pi_step import PiKernel, WindingLoop, write_model
from mrarl_ros.dfim.design import MIN_FRAME_SPEED, Values, rated_flux
from mrarl_ros.dfim.rated import Nameplate, has_nameplate
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.numerics import checks

DEAD_BAND = 0.05  # pu of current below which the dead-time compensation tends to zero


class Tuning(NamedTuple):
    """The gains, each as a fraction per sample.

    Attributes:
        proportional: Of the flux error, that the command removes.
        integral: Of the voltage prediction error, that is added to the disturbance estimate.
        filter: Of the error of the filtered magnetising current, that the filter removes.
        observer: The filter predicts from the voltages, so it can be far slower without lag.
    """

    proportional: float = 0.7
    integral: float = 0.1
    filter: float = 0.02
    observer: bool = True


class PiController(CurrentController):
    """`controller: pi`. It learns nothing, and takes the machine from `motor.*` or a checkpoint.

    Args:
        values: The controller's parameters.
        plant: For a comparison, the simulator's parameters. The PI is then given that machine,
            with its saturation, dead time and sensor errors.
        tuning: In place of the parameters `pi.*`.
    """

    title = "PI"
    needs_speed = True

    kernel: PiKernel

    def __init__(
        self, values: Values, plant: Values | None = None, tuning: Tuning | None = None
    ) -> None:
        machine = plant or values
        if machine["motor.model"] != "physical" or not machine.get("sensors.speed", True):
            raise UserError("the PI needs a physical machine whose speed is measured")
        Lm, omega_0 = machine["motor.Lm"], machine["motor.omega_0"]
        grid = machine["motor.stator"] == "grid"
        if min(machine["motor.L1"], machine["motor.L2"]) <= Lm:
            raise UserError("the PI needs motor.L1 and motor.L2 above motor.Lm: refer the rotor")
        if grid and abs(omega_0) < MIN_FRAME_SPEED:
            raise UserError("motor.stator: grid needs the grid's frequency as motor.omega_0")
        answer = ControllerOutputs(np.zeros((N_STATES, N_STATES)), np.zeros((N_STATES, N_STATES)))
        answer.ready = True
        self.kernel = PiKernel(
            answer=answer,
            stator=WindingLoop(machine["motor.R1"], machine["motor.L1"] - Lm, is_rotor=False),
            rotor=WindingLoop(machine["motor.R2"], machine["motor.L2"] - Lm, is_rotor=True),
            dead_band=DEAD_BAND * values["state_scale"],
            Lm_unsaturated=Lm,
            rated_flux=rated_flux(machine),
            omega_0=omega_0,
            pole_pairs=machine["motor.pole_pairs"],
            rotor_gain=1.0,
            told=bool(plant),
            grid=grid,
            h=values["sample_period"],
            voltage_limit=values["voltage_limit"],
            rotor_voltage_ratio=1.0,
            speed=machine["motor.omega_r"],
            Lm=Lm,
            pending=np.zeros((values["delay_steps"], N_INPUTS)),
        )
        self._fixed_tuning = tuning
        self.retune(values)
        if plant:
            self._take_imperfections(plant)
            if has_nameplate(values):  # the drive refers the rotor by the nameplate's ratio
                ratio = plant["motor.turns_ratio"] / Nameplate.from_settings(values).turns_ratio
                self.kernel.rotor_gain *= ratio
        write_model(self.kernel)

    def retune(self, values: Values) -> None:
        """Take the parameters `pi.*`."""
        self.tuning = self._fixed_tuning or Tuning(*(values[f"pi.{n}"] for n in Tuning._fields))
        for name, value in self.tuning._asdict().items():
            setattr(self.kernel, name, value)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Take the machine that another controller has learned, at the flux it was saved at."""
        pi = self.kernel
        known = {name: float(checks.array(name, x)) for name, x in checkpoint["parameters"].items()}
        if "Lm" in known:  # the paper's controller learns only the resistances
            Lm = checks.number("Lm", known["Lm"])
            leakages = [checks.number(f"{name} - Lm", known[name] - Lm) for name in ("L1", "L2")]
            pi.rotor_gain = checks.number("rotor_current_gain", known["rotor_current_gain"])
            pi.Lm_unsaturated = pi.Lm = Lm
            pi.stator.leakage, pi.rotor.leakage = leakages
            pi.angle_offset, dead_times = known["rotor_angle_offset"], (known["dead_time2"],)
            dead_time = min(dead_times if pi.grid else (*dead_times, known["dead_time1"]))
            pi.stator.dead_time = pi.rotor.dead_time = dead_time
        pi.stator.R, pi.rotor.R = known["R1"], known["R2"]
        write_model(pi)

    def _take_imperfections(self, plant: Values) -> None:
        """Take the simulated plant's leakage error, dead time, saturation and sensor errors."""
        pi = self.kernel
        pi.stator.leakage *= plant["faults.leakage"]
        pi.rotor.leakage *= plant["faults.leakage"]
        fundamental = 4 / math.pi * plant["inverter.dead_time"]  # of the square wave
        pi.stator.dead_time = pi.rotor.dead_time = fundamental
        pi.saturation = plant["motor.saturation"]
        pi.omega_0 *= plant["grid.frequency"] if pi.grid else 1
        pi.angle_offset, pi.rotor_gain = plant["sensors.rotor_angle"], plant["sensors.rotor_gain"]
