"""The machine law as `Drive` is handed it: built from the parameters, retuned, saved, restored."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.control.interface import ControllerOutputs, CurrentController
from mrarl_ros.control.machine import checkpoint as saving
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.command import Command, input_weight, retune
from mrarl_ros.control.machine.estimate import Readout
from mrarl_ros.control.machine.fit import Fit
from mrarl_ros.control.machine.identifier import Identifier
from mrarl_ros.control.machine.leakage_test import LeakageTest
from mrarl_ros.control.machine.noise import Noise
from mrarl_ros.control.machine.observer import Observer
from mrarl_ros.control.machine.prior import Prior
from mrarl_ros.control.machine.probe import Probe
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.control.machine.setpoint import Setpoint
from mrarl_ros.control.machine.speed import Encoder
from mrarl_ros.control.machine.step import MachineKernel
from mrarl_ros.dfim.design import Values, weight_matrix
from mrarl_ros.dfim.model import Motor
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl import critic
from mrarl_ros.mrarl.dither import Dither


class Loop(NamedTuple):
    """The learned model x' = Ax + Bu, and the gain of u = -Kx that is optimal for Q and R.

    On the grid, u is the rotor's two voltages. x is the observer's, predicted over the delay.
    """

    A: Matrix
    B: Matrix
    K: Matrix
    Q: Matrix
    R: Matrix


class MachineController(CurrentController):
    """Learns resistances, inductances, saturation, dead time and the sensors' errors."""

    title = "MR-ARL"
    learns_inductances = True

    kernel: MachineKernel

    def __init__(self, values: Values) -> None:
        Motor.from_settings(values)  # refuses a machine with no leakage
        if values["motor.model"] != "physical":
            raise UserError("identifier: machine needs motor.model: physical")
        rating = Rating(values)
        if rating.grid and abs(values["motor.omega_0"]) < 1.0:
            raise UserError("motor.stator: grid needs the grid's frequency as motor.omega_0")
        prior = Prior(values, rating)
        model = m.Model(rating, prior.theta)
        m.linearise(model)
        self.kernel = MachineKernel(
            answer=ControllerOutputs(model.L, model.Z),
            model=model,
            identifier=Identifier(rating, prior),
            encoder=Encoder(reading=math.nan),
            observer=Observer(actor=values["actor"]),
            fit=Fit(),
            probe=Probe(rating, prior.theta[m.LEAKAGE]),
            leakage_test=LeakageTest(),
            setpoint=Setpoint(prior.theta[m.LM]),
            command=Command(values["delay_steps"], grid=rating.grid),
            dither=Dither(N_STATES, N_INPUTS, 0.0),
            readout=Readout(prior.deviation),
            noise=Noise(rating),
            previous=np.zeros(N_STATES),
            found=np.zeros(N_STATES),
        )
        self._weights: list[Any] = []
        self.retune(values)

    def retune(self, values: Values) -> None:
        law, automatic = self.kernel, values["automatic"].split()
        weights = [None if name in automatic else list(values[name]) for name in ("Q", "R")]
        if weights != self._weights:
            self._solve(*weights)
            self._weights = weights
        law.dither.amplitude = 0 if "dither.amplitude" in automatic else values["dither.amplitude"]
        law.learning = values["learning"]

    def loop(self) -> Loop:
        """Return the loop as it is now, about the present flux."""
        model, command = self.kernel.model, self.kernel.command
        solved = copy.deepcopy(command.critic)
        return Loop(model.A.copy(), model.B @ command.driven.T, solved.K, solved.Q, solved.R)

    def capture(self) -> dict[str, Any] | None:
        return saving.capture(self.kernel) if self.kernel.identifier.age > 0.0 else None

    def restore(self, checkpoint: dict[str, Any]) -> None:
        saving.restore(self.kernel, checkpoint)
        self._solve(*self._weights)

    def _solve(self, Q_given: list[float] | None, R_given: list[float] | None) -> None:
        """Start the critic from the Riccati solution, with the user's weights or our own."""
        model, command = self.kernel.model, self.kernel.command
        Q = np.eye(N_STATES) if Q_given is None else weight_matrix(Q_given)
        if R_given is None:
            R = input_weight(command, self.kernel.identifier)
        else:
            R = command.driven @ weight_matrix(R_given) @ command.driven.T
        critic.require_stable(retune(command, model, Q, R, R_given is None), model.rating.h)
