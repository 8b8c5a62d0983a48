"""The paper's controller for the machine. Given the inductances, it learns R1, R2 and ω_r."""

from __future__ import annotations

from typing import Any

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control import paper_mismatch
from mrarl_ros.control.interface import (
    ControllerInputs,
    ControllerOutputs,
    CurrentController,
    Estimate,
    Interval,
)
from mrarl_ros.dfim.design import Design, Values, weight_matrix
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import put
from mrarl_ros.dfim.setpoints import smallest_currents
from mrarl_ros.dfim.signals import (
    AXES,
    MACHINE,
    N_INPUTS,
    N_PARAMETERS,
    N_STATES,
    PARAMETERS,
    SPEED,
)
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl import step as law_step
from mrarl_ros.mrarl.assumptions import Assessment, check_assumptions
from mrarl_ros.mrarl.controller import Controller
from mrarl_ros.mrarl.identifier import GradientGains, is_on_bound, move_by, relative_uncertainty
from mrarl_ros.numerics import checks, command_queue
from mrarl_ros.numerics.limit import VectorLimit, longest
from mrarl_ros.numerics.linalg import finite, norm

VERSION = 1  # of its checkpoints
MAX_RELATIVE_UNCERTAINTY = (
    0.7  # of its bound; a parameter with a larger uncertainty is not identifiable
)
# After a pause, the old speed estimate is discarded if it is more than this fraction of its bound
# from the nominal speed, unless its prediction error is this many times smaller.
SPEED_DEVIATION, ERROR_RATIO = 0.1, 2
_SPEED = PARAMETERS.index(SPEED)


class PaperKernel(Struct):
    """The MR-ARL control law, and the maps between its matrices and the machine's parameters."""

    answer: ControllerOutputs
    law: law_step.Law
    detector: paper_mismatch.MismatchDetector
    pole_pairs: int
    to_parameters: Matrix  # (R1, R2, omega_r) = to_parameters (A - A_offset), flattened
    A_offset: Matrix
    bounds: Vector
    current_reference: Vector  # the setpoint, before the voltage limit
    given_parameters: Vector  # ordered as `signals.MACHINE`
    dA_dspeed: Matrix
    checks_speed: bool  # whether the speed estimate is checked after a pause
    speed_unconfirmed: bool  # the estimate is from before a pause, and has not been checked yet

    @kernel
    def step(self, sample: ControllerInputs) -> None:
        """Update the estimates from the interval just ended, and compute the command."""
        law, answer = self.law, self.answer
        if law.started and law_step.is_regular(sample.elapsed, law.h) and finite(sample.applied):
            paper_mismatch.update(
                self.detector, law.x_previous, sample.x, sample.applied, sample.echoed
            )
        wanted = self.current_reference
        if sample.by_currents:
            self.current_reference = sample.currents
        else:
            self.current_reference = smallest_currents(
                answer.L, self.pole_pairs, sample.torque, sample.flux
            )
        law.failed = False  # `law_step` clears this only after a regular interval
        law_step.step(law, sample.x, sample.applied, wanted, sample.elapsed)
        if self.speed_unconfirmed and law.identifier.enabled and norm(law.identifier.xi) > 0.0:
            _check_old_speed(self)

        answer.u, answer.target, answer.tracking_error = law.u, law.target, norm(law.actor.e)
        if law.critic.age == 0:  # the critic has just been updated
            answer.Z = -1.0 * (answer.L @ law.critic.A)
            answer.on_bound = is_on_bound(law.identifier)
        answer.exciting, answer.misfit = law.dither.amplitude > 0.0, self.detector.mismatch
        answer.starved = norm(law.target) < norm(wanted)
        answer.saturated, answer.failed = law.saturated, law.failed
        answer.no_gain = law.critic.failing

    @kernel
    def needed(self, interval: Interval) -> Vector:
        """Return L x' + Z x."""
        answer, before, x, u = self.answer, interval.before, interval.x, np.zeros(N_INPUTS)
        for i in range(N_INPUTS):
            for j in range(N_STATES):
                u[i] += answer.L[i, j] * (x[j] - before[j]) / interval.length
                u[i] += answer.Z[i, j] * (x[j] + before[j]) / 2
        return u

    @kernel
    def restart(self, acting: Vector) -> None:
        """Reset the dynamic state, and keep the estimates."""
        law = self.law
        has_estimate = self.speed_unconfirmed or law.identifier.updates > 0
        self.speed_unconfirmed = self.checks_speed and has_estimate
        law.target = law.actor.e = law.identifier.eps = np.zeros(N_INPUTS)
        command_queue.fill(law.predictor.sent, acting)
        law.started = False

    @kernel
    def describe(self, estimate: Estimate) -> None:
        """Write the estimates. A parameter's uncertainty is a fraction of its bound."""
        law, identifier = self.law, self.law.identifier
        offset = identifier.A_hat - self.A_offset
        put(estimate.parameters, 0, self.to_parameters @ offset.reshape(offset.size))
        put(estimate.parameters, N_PARAMETERS, self.given_parameters)
        shares = relative_uncertainty(identifier)
        for i in range(N_PARAMETERS):
            share = shares[i] if identifier.box else longest(shares, 1)
            estimate.uncertainty[i] = share * self.bounds[i]
            estimate.open[i] = not identifier.updates or (
                share > MAX_RELATIVE_UNCERTAINTY and self.bounds[i] > 0.0
            )
        estimate.A_hat, estimate.gain, estimate.e = identifier.A_hat, law.gain, law.actor.e
        estimate.prediction_error = norm(identifier.eps)


@kernel
def _check_old_speed(paper: PaperKernel) -> None:
    """Keep the old speed estimate only if it fits the first data far better than the nominal speed.

    The shaft may have reached the other end of its speed range during the pause. The statistics
    are reset with the estimate, since they would slow the identification of the new speed.
    """
    identifier = paper.law.identifier
    offset = identifier.A_nominal - identifier.A_hat
    to_nominal = (paper.to_parameters @ offset.reshape(offset.size))[_SPEED]
    sensitivity = paper.law.B_pinv @ (paper.dA_dspeed @ identifier.xi)
    nominal_error = identifier.eps + to_nominal * sensitivity
    paper.speed_unconfirmed = norm(identifier.xi) <= identifier.rest
    far_from_nominal = abs(to_nominal) > SPEED_DEVIATION * paper.bounds[_SPEED]
    if far_from_nominal and ERROR_RATIO * norm(identifier.eps) > norm(nominal_error):
        move_by(identifier, to_nominal * paper.dA_dspeed)
        identifier.S, identifier.sigma = np.zeros(identifier.S.shape), 0.0
        paper.speed_unconfirmed = False


class PaperController(CurrentController):
    """`controller: paper`, with the identifier `least_squares` or `gradient`.

    Attributes:
        controller: The MR-ARL controller, which is not specific to the machine.
    """

    title = "The paper's law"
    solves_papers_problem = True

    kernel: PaperKernel

    def __init__(self, values: Values) -> None:
        self._values, self._design = dict(values), Design(values)
        design, motor = self._design, self._design.motor
        if design.grid:
            raise UserError("motor.stator: grid needs controller: machine (or identifier: machine)")
        self.controller = Controller(
            design.A,
            design.B,
            design.Q,
            design.R,
            **design.region,
            sample_period=design.h,
            state_scale=values["state_scale"],
            dither_amplitude=values["dither.amplitude"],
            delay_steps=values["delay_steps"],
            input_limit=VectorLimit(values["voltage_limit"], AXES),
            noise_std=values["noise_std"],
            identifier=values["identifier"],
            gradient_gains=GradientGains(
                *(values[f"gains.{g}"] for g in ("lambda", "gamma", "nu"))
            ),
            actor=values["actor"],
        )
        self.controller.learning = values["learning"]
        given = {"L1": motor.L1, "L2": motor.L2, "Lm": motor.Lm, "rotor_current_gain": 1.0}
        given["leakage"] = motor.L1 + motor.L2 - 2 * motor.Lm
        self.kernel = PaperKernel(
            answer=ControllerOutputs(motor.L, -motor.L @ design.A),
            law=self.controller.law,
            detector=paper_mismatch.MismatchDetector(design),
            pole_pairs=motor.pole_pairs,
            to_parameters=motor.basis_pinv.T,
            A_offset=motor.offset,
            bounds=design.bounds,
            current_reference=np.zeros(N_STATES),
            given_parameters=[given.get(name, 0.0) for name in MACHINE],
            dA_dspeed=motor.basis[_SPEED],
            checks_speed=True,
        )
        self.kernel.answer.ready, self.kernel.answer.exciting = True, values["dither.amplitude"] > 0

    def retune(self, values: Values) -> None:
        """Take new weights, dither and `learning`."""
        weights = {k: weight_matrix(values[k]) for k in ("Q", "R") if values[k] != self._values[k]}
        self.controller.retune(**weights, dither_amplitude=values["dither.amplitude"])
        self.controller.learning = values["learning"]
        self.kernel.answer.exciting = values["dither.amplitude"] > 0
        self._values = dict(values)

    def figures(self) -> dict[str, object]:
        """Return how well the data identify the least excited parameter, from 0 to 1."""
        return {"excitation": f"{self.controller.excitation:.3f}"}

    def assumptions(self, A_true: Array | None = None, *, loaded: bool) -> Assessment:
        """Check the paper's assumptions. The three parameters need no dither under load."""
        design, dither = self._design, self.controller.law.dither
        frequencies: Array | None = dither.frequencies / design.h
        if not dither.amplitude:
            frequencies = None if loaded and "basis" in design.region else np.empty((N_INPUTS, 0))
        return check_assumptions(
            design.A,
            design.B,
            design.Q,
            **design.region,
            dither_frequencies=frequencies,
            A_true=A_true,
        )

    def capture(self) -> dict[str, Any] | None:
        """Return the estimate and its statistics, or None if it was never updated."""
        return self.state() if self.controller.law.identifier.updates else None

    def state(self) -> dict[str, Any]:
        """Return the estimate and its statistics."""
        identifier = self.controller.law.identifier
        parameters = self._design.motor.parameters(identifier.A_hat).tolist()
        return {
            "version": VERSION,
            "parameters": dict(zip(PARAMETERS, parameters, strict=True)),
            "A_hat": identifier.A_hat.tolist(),
            "set": self._uncertainty_set(),
            "S": identifier.S.tolist(),
            "sigma": float(identifier.sigma),
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Start from the saved machine. Its speed is checked against the first data."""
        if checkpoint["version"] == VERSION:
            A = checks.array("A_hat", checkpoint["A_hat"], *self._design.A.shape)
        else:
            A = self._design.motor.A([checkpoint["parameters"][name] for name in PARAMETERS])
        self.controller.warm_start(A)
        self.kernel.speed_unconfirmed = True

    def resume(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a `state`, including its speed. The set and the rate may differ."""
        identifier = self.controller.law.identifier
        self.controller.warm_start(checkpoint["A_hat"])
        self.kernel.speed_unconfirmed = False
        if checkpoint["set"] == self._uncertainty_set():  # the statistics are in units of the set
            identifier.S = checks.array("S", checkpoint["S"], *identifier.S.shape)
            identifier.sigma = checks.number("sigma", checkpoint["sigma"], zero=True)

    def _uncertainty_set(self) -> dict[str, Any]:
        region = self._design.region
        return {k: np.asarray(region[k]).tolist() for k in ("radius", "bounds") if k in region}
