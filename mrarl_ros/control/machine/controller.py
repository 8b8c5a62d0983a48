"""The machine controller: how it is built from the parameters, retuned, saved and restored."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.control.interface import ControllerOutputs, CurrentController
from mrarl_ros.control.machine import checkpoint as saving
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.command import CurrentLoop, input_weight, retune
from mrarl_ros.control.machine.commissioning import CommissioningSignal
from mrarl_ros.control.machine.estimate import Readout
from mrarl_ros.control.machine.estimator import Estimator
from mrarl_ros.control.machine.leakage_test import FREQUENCY, LeakageTest
from mrarl_ros.control.machine.prior import Prior
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.control.machine.resistance_test import ResistanceTest
from mrarl_ros.control.machine.setpoint import Setpoint
from mrarl_ros.control.machine.step import MachineKernel
from mrarl_ros.dfim.design import Values, weight_matrix
from mrarl_ros.dfim.model import Motor
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl import critic
from mrarl_ros.mrarl.dither import Dither


class ClosedLoop(NamedTuple):
    """The learned model x' = Ax + Bu, and the gain of u = -Kx that is optimal for Q and R.

    On the grid, u is the rotor's two voltages. x is the observer's, predicted over the delay.
    """

    A: Matrix
    B: Matrix
    K: Matrix
    Q: Matrix
    R: Matrix


class MachineController(CurrentController):
    """Learns resistances, inductances, saturation, dead time, and sensor and voltage errors."""

    title = "MR-ARL"
    learns_inductances = True

    kernel: MachineKernel

    def __init__(self, values: Values) -> None:
        Motor.from_settings(values)  # refuses a machine with no leakage
        if values["motor.model"] != "physical":
            raise UserError("The machine controller needs motor.model: physical")
        rating = Rating(values)
        if rating.grid and abs(values["motor.omega_0"]) < 1.0:
            raise UserError("motor.stator: grid needs the grid's frequency as motor.omega_0")
        prior = Prior(values, rating)
        estimator = Estimator(rating, prior, actor=values["actor"])
        self.kernel = MachineKernel(
            answer=ControllerOutputs(estimator.model.L, estimator.model.Z),
            estimator=estimator,
            model=estimator.model,
            commissioning=CommissioningSignal(rating, prior.theta[m.LEAKAGE]),
            leakage_test=LeakageTest(frequency=FREQUENCY * rating.omega),
            resistance_test=ResistanceTest(),
            setpoint=Setpoint(prior.theta[m.LM]),
            current_loop=CurrentLoop(values["delay_steps"], grid=rating.grid),
            dither=Dither(N_STATES, N_INPUTS, 0.0),
            readout=Readout(prior.deviation),
            initial=np.zeros(N_STATES),
        )
        self._weights: list[Any] = []
        self.retune(values)

    def retune(self, values: Values) -> None:
        controller, automatic = self.kernel, values["automatic"].split()
        weights = [None if name in automatic else list(values[name]) for name in ("Q", "R")]
        if weights != self._weights:
            self._solve(*weights)
            self._weights = weights
        amplitude = 0 if "dither.amplitude" in automatic else values["dither.amplitude"]
        controller.dither.amplitude = amplitude
        controller.estimator.learning = values["learning"]

    def loop(self) -> ClosedLoop:
        """Return the loop as it is now, about the present flux."""
        model, loop = self.kernel.model, self.kernel.current_loop
        solved = copy.deepcopy(loop.critic)
        return ClosedLoop(
            model.A.copy(), model.B @ loop.input_selection.T, solved.K, solved.Q, solved.R
        )

    def capture(self) -> dict[str, Any] | None:
        return saving.capture(self.kernel) if self.kernel.estimator.identifier.age > 0.0 else None

    def restore(self, checkpoint: dict[str, Any]) -> None:
        saving.restore(self.kernel, checkpoint)
        self._solve(*self._weights)

    def _solve(self, Q_given: list[float] | None, R_given: list[float] | None) -> None:
        """Start the critic from the Riccati solution, with given or automatic weights."""
        model, loop = self.kernel.model, self.kernel.current_loop
        Q = np.eye(N_STATES) if Q_given is None else weight_matrix(Q_given)
        if R_given is None:
            R = input_weight(loop, self.kernel.estimator.identifier)
        else:
            R = loop.input_selection @ weight_matrix(R_given) @ loop.input_selection.T
        critic.require_stable(retune(loop, model, Q, R, R_given is None), model.rating.h)
