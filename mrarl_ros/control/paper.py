"""The paper's law on the motor: it is told the inductances, and learns R1, R2 and the speed."""

from __future__ import annotations

import math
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
from mrarl_ros.mrarl.identifier import GradientGains, Identifier, move_by, regularisation
from mrarl_ros.numerics import checks
from mrarl_ros.numerics.limit import VectorLimit
from mrarl_ros.numerics.linalg import finite, norm, shifted, solve

VERSION = 1  # of its checkpoints
OPEN = 0.7  # a parameter is open if the data leave this share of its range
FAR = 0.1  # share of its range by which an old speed must be off the nominal one to be questioned
_SPEED = PARAMETERS.index(SPEED)


class PaperKernel(Struct):
    """The law, and what turns its matrices into a motor's terms."""

    answer: ControllerOutputs
    law: law_step.Law
    fit: paper_mismatch.Fit
    pole_pairs: int
    to_parameters: Matrix  # (R1, R2, omega_r) = to_parameters (A - A_offset), flattened
    A_offset: Matrix
    bounds: Vector
    wanted: Vector  # the setpoint, before the voltage limit
    told: Vector  # by `signals.MACHINE`
    per_speed: Matrix  # the slope of A
    wary: bool  # whether the speed is questioned after a pause
    stale: bool  # it is from before one, and no data have confirmed it yet

    @kernel
    def step(self, sample: ControllerInputs) -> None:
        """Learn from the interval just ended, and fill `answer`."""
        law, answer = self.law, self.answer
        if law.started and law_step.regular(sample.elapsed, law.h) and finite(sample.applied):
            paper_mismatch.add(self.fit, law.x_previous, sample.x, sample.applied, sample.echoed)
        wanted = self.wanted
        if sample.by_currents:
            self.wanted = sample.currents
        else:
            self.wanted = smallest_currents(answer.L, self.pole_pairs, sample.torque, sample.flux)
        law.failed = False  # the law itself clears this only after a regular interval
        law_step.step(law, sample.x, sample.applied, wanted, sample.elapsed)
        if self.stale and law.identifier.enabled and norm(law.identifier.xi) > 0.0:
            _question_speed(self)

        answer.u, answer.target, answer.tracking_error = law.u, law.target, norm(law.actor.e)
        if law.critic.age == 0:  # it has just taken the estimate
            answer.Z = -1.0 * (answer.L @ law.critic.A)
            answer.on_bound = _on_bound(law.identifier)
        answer.exciting, answer.misfit = law.dither.amplitude > 0.0, self.fit.misfit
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
        """Forget the last state, and keep what was learned."""
        law = self.law
        learned = self.stale or law.identifier.updates > 0  # else this is no pause, but the start
        self.stale = self.wary and learned
        law.target = law.actor.e = law.identifier.eps = np.zeros(N_INPUTS)
        for pending in law.predictor.sent:
            put(pending, 0, acting)
        law.started = False

    @kernel
    def describe(self, estimate: Estimate) -> None:
        """Fill in what is known. The uncertainty is the part of each bound that is left open."""
        law, identifier = self.law, self.law.identifier
        offset = identifier.A_hat - self.A_offset
        put(estimate.parameters, 0, self.to_parameters @ offset.reshape(offset.size))
        put(estimate.parameters, N_PARAMETERS, self.told)
        known = shifted(identifier.S / regularisation(identifier), 1.0)
        ignorance = solve(known, shifted(np.zeros(known.shape), 1.0))
        worst = 0.0
        for i in range(len(known)):
            worst = max(worst, abs(ignorance[i, i]))
        for i in range(N_PARAMETERS):
            share = math.sqrt(abs(ignorance[i, i]) if identifier.box else worst)
            estimate.uncertainty[i] = share * self.bounds[i]
            estimate.open[i] = not identifier.updates or (share > OPEN and self.bounds[i] > 0.0)
        estimate.A_hat, estimate.gain, estimate.e = identifier.A_hat, law.gain, law.actor.e
        estimate.prediction_error = norm(identifier.eps)


@kernel
def _question_speed(paper: PaperKernel) -> None:
    """Keep an old speed only if it explains the first data far better than the nominal one.

    The shaft may have gone to the other end of its range. The statistics go with the speed, as
    they would say that it is known, and slow its learning.
    """
    identifier = paper.law.identifier
    offset = identifier.A_nominal - identifier.A_hat
    back = (paper.to_parameters @ offset.reshape(offset.size))[_SPEED]
    nominal_error = identifier.eps + back * (paper.law.B_pinv @ (paper.per_speed @ identifier.xi))
    paper.stale = norm(identifier.xi) <= identifier.rest
    if abs(back) > FAR * paper.bounds[_SPEED] and 2 * norm(identifier.eps) > norm(nominal_error):
        move_by(identifier, back * paper.per_speed)
        identifier.S, identifier.sigma, paper.stale = np.zeros(identifier.S.shape), 0.0, False


@kernel
def _on_bound(identifier: Identifier) -> bool:
    if not identifier.box:
        return norm(identifier.A_hat - identifier.A_nominal) > identifier.radius * (1 - 1e-9)
    largest = 0.0
    for t in identifier.t:
        largest = max(largest, abs(t))
    return largest >= 1.0


class PaperController(CurrentController):
    """`controller: paper`, with the identifier `least_squares` or `gradient`.

    Attributes:
        controller: The law itself, which knows no motor.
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
        told = {"L1": motor.L1, "L2": motor.L2, "Lm": motor.Lm, "rotor_current_gain": 1.0}
        told["leakage"] = motor.L1 + motor.L2 - 2 * motor.Lm
        self.kernel = PaperKernel(
            answer=ControllerOutputs(motor.L, -motor.L @ design.A),
            law=self.controller.law,
            fit=paper_mismatch.Fit(design),
            pole_pairs=motor.pole_pairs,
            to_parameters=motor.basis_pinv.T,
            A_offset=motor.offset,
            bounds=design.bounds,
            wanted=np.zeros(N_STATES),
            told=[told.get(name, 0.0) for name in MACHINE],
            per_speed=motor.basis[_SPEED],
            wary=True,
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
        """Return how far the data pin down the least known parameter."""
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
        """Return the estimate and its statistics, unless it has never moved."""
        return self.state() if self.controller.law.identifier.updates else None

    def state(self) -> dict[str, Any]:
        """Return the estimate and its statistics."""
        identifier = self.controller.law.identifier
        parameters = self._design.motor.parameters(identifier.A_hat).tolist()
        return {
            "version": VERSION,
            "parameters": dict(zip(PARAMETERS, parameters, strict=True)),
            "A_hat": identifier.A_hat.tolist(),
            "set": self._set(),
            "S": identifier.S.tolist(),
            "sigma": float(identifier.sigma),
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Start from the saved machine. Its speed is long past, so the first data may undo it."""
        if checkpoint["version"] == VERSION:
            A = checks.array("A_hat", checkpoint["A_hat"], *self._design.A.shape)
        else:
            A = self._design.motor.A([checkpoint["parameters"][name] for name in PARAMETERS])
        self.controller.warm_start(A)
        self.kernel.stale = True

    def resume(self, checkpoint: dict[str, Any]) -> None:
        """Go on exactly where `state` was taken, speed and all. The set and the rate may differ."""
        identifier = self.controller.law.identifier
        self.controller.warm_start(checkpoint["A_hat"])
        self.kernel.stale = False
        if checkpoint["set"] == self._set():  # the statistics are in units of the set
            identifier.S = checks.array("S", checkpoint["S"], *identifier.S.shape)
            identifier.sigma = checks.number("sigma", checkpoint["sigma"], zero=True)

    def _set(self) -> dict[str, Any]:
        region = self._design.region
        return {k: np.asarray(region[k]).tolist() for k in ("radius", "bounds") if k in region}
