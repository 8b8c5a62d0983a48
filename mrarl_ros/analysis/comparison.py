"""Run MR-ARL and what one would use instead on the same motor, and measure each the same way."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.evaluation import SETTLING, Evaluation, known
from mrarl_ros.analysis.history import Tally
from mrarl_ros.analysis.pi_tuning import best_pi
from mrarl_ros.control import registry
from mrarl_ros.control.pi import PiController
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.drive.drive import Drive
from mrarl_ros.numerics.sampling import sampled_problem
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import history
from mrarl_ros.sim.simulation import Referee, Rows, simulate

UNBOUNDED = 1e8  # an excess cost from here on counts as that of a gain that does not stabilise


class Contender(NamedTuple):
    """A controller, as what it changes in the scenario's."""

    name: str
    learning: bool = False
    actor: bool = False
    identifier: str = "least_squares"
    told_truth: bool = False
    dithered: bool = True
    law: str = "paper"  # the name in `control.registry`

    @property
    def tuned_pi(self) -> bool:
        """Whether it is a PI that is told the true machine, and tuned for this very run."""
        return self.law == "pi" and self.told_truth

    @property
    def rival(self) -> bool:
        """Whether it runs on equal terms: with the scenario's dither, and without the truth."""
        return self.dithered and not self.told_truth


MR_ARL = Contender("MR-ARL, least squares", learning=True, actor=True)
GRADIENT = Contender("MR-ARL, gradient", learning=True, actor=True, identifier="gradient")
INDIRECT = Contender("Indirect adaptive LQR", learning=True)
FIXED = Contender("Fixed nominal LQR")
TOLD = Contender("LQR told the truth", told_truth=True)
QUIET_FIXED = Contender("Fixed, no dither", dithered=False)
QUIET_TOLD = Contender("Told, no dither", told_truth=True, dithered=False)
CONTENDERS = (MR_ARL, GRADIENT, INDIRECT, FIXED, TOLD, QUIET_FIXED, QUIET_TOLD)

PI, FILTERED_PI, ROTOR_PI = (
    Contender(name, identifier="none", told_truth=True, dithered=False, law="pi")
    for name in ("PI with flux observer", "PI with low-pass", "Rotor PI")
)


@dataclass(frozen=True)
class Result:
    """How a contender did.

    Attributes:
        contender: Who ran.
        cost: The measured ∫ xᵀQx + uᵀRu. None after a trip or divergence, which ends control,
            and for any law but the paper's.
        excess_cost: The median of `excess_costs` after `SETTLING`: infinite if the gain mostly
            did not stabilise, and None if the run failed or was too short.
        evaluation: The run's summary and traces.
    """

    contender: Contender
    cost: float | None
    excess_cost: float | None
    evaluation: Evaluation


def contenders(controller: Values, plant: Values) -> list[Contender]:
    """Return who runs. The first is the one on trial.

    Where the scenario has no dither, those without it would repeat others. A PI needs a setpoint,
    a physical machine and its speed.
    """
    selected = registry.selected(controller)
    identifier, name = controller["identifier"], registry.name_of(controller)
    field = [Contender(selected.title, learning=True, actor=True, identifier=identifier, law=name)]
    if selected.solves_papers_problem:
        field = [c for c in CONTENDERS if c.dithered or controller["dither.amplitude"] > 0]
    grid = controller["motor.stator"] == "grid"
    loaded = grid or any(any(controller[f"reference.{name}"]) for name in ("flux", "currents"))
    if loaded and plant["sensors.speed"] and plant["motor.model"] == "physical":
        field += [ROTOR_PI] if grid else [PI, FILTERED_PI]
    return field


def compare(
    controller_values: Values,
    plant_values: Values,
    progress: Callable[[float], object] | None = None,
) -> list[Result]:
    """Run every contender, with the same noise and faults.

    `progress` gets the simulated seconds so far, which end at `len(CONTENDERS)` durations however
    many run.
    """
    return list(run_contenders(controller_values, plant_values, progress))


def run_contenders(
    controller_values: Values,
    plant_values: Values,
    progress: Callable[[float], object] | None = None,
) -> Iterator[Result]:
    """Yield the results of `compare`, each as soon as its run has ended."""
    settings = Settings.of(controller_values, plant_values)
    field = contenders(settings[CONTROLLER], settings[PLANT])
    duration, weight = settings[PLANT]["duration"], len(CONTENDERS) / len(field)
    progress = progress or (lambda _: None)
    for k, contender in enumerate(field):
        trial = _Trial(contender, settings)
        for rows in simulate(trial.drive, trial.plant, trial.referee):
            trial.add(rows)
            progress(weight * (k * duration + min(float(rows.times[-1]), duration)))
        yield trial.result()
    progress(len(CONTENDERS) * duration)


def excess_costs(evaluation: Evaluation, A: Array, B: Array, gains: Array) -> Array:
    """Return tr P(gain) / tr P(optimum) - 1 for each row of flattened A, B and gains.

    xᵀP(K)x is what u = -Kx costs from the state x on that motor, if the motor stopped drifting
    and had no dither, delay or limit. So no gain scores below zero; an unstable loop scores inf.
    """
    design = evaluation.design
    problems = [
        sampled_problem(
            a.reshape(N_STATES, -1).copy(),
            b.reshape(N_STATES, -1).copy(),
            design.Q,
            design.R,
            design.h,
        )
        for a, b in zip(A, B, strict=True)
    ]
    F, C = (np.array(part) for part in zip(*problems, strict=True))
    with np.errstate(all="ignore"):
        ratio = _value(F, C, gains) / _value(F, C, evaluation.optimum(A, B))
    return np.asarray(np.maximum(ratio - 1, 0.0))


def _value(F: Array, C: Array, gains: Array) -> Array:
    """Return tr P for each gain, where P = ΦᵀPΦ + W is the Lyapunov equation of its loop."""
    K = gains.reshape(-1, N_INPUTS, N_STATES)
    closing = np.concatenate(
        [np.broadcast_to(np.eye(N_STATES), K.shape), -K], axis=1
    )  # x to (x, u)
    Phi, P = F @ closing, closing.swapaxes(1, 2) @ C @ closing
    for _ in range(40):  # pass k sums the cost of 2ᵏ samples
        P, Phi = P + Phi.swapaxes(1, 2) @ P @ Phi, Phi @ Phi
    stable = np.abs(Phi).max(axis=(1, 2)) < 1e-6
    return np.where(stable, np.trace(P, axis1=1, axis2=2), np.inf)


class _Trial:
    """One contender's drive and plant, and the score that they run up."""

    def __init__(self, contender: Contender, settings: Settings) -> None:
        values, law = settings[CONTROLLER], None
        if contender.tuned_pi:
            tuned = best_pi(settings, observer=contender is not FILTERED_PI).drive.law
            assert isinstance(tuned, PiController)
            law = PiController(values, settings[PLANT], tuned.tuning)
        elif contender.law == "paper":
            values |= {
                name: getattr(contender, name) for name in ("learning", "actor", "identifier")
            }
            if not contender.dithered:
                values["dither.amplitude"] = 0.0
        self.drive, self.plant = Drive(values, law), Plant(settings[PLANT])
        self.referee = Referee(tell_truth=contender.told_truth, count_cost=True)
        self._contender, self._evaluation = contender, Evaluation(self.drive.design)
        self._excess = Tally()

    def add(self, rows: Rows) -> None:
        assert rows.truths is not None
        self._evaluation.add(rows)
        if self._contender.law != "paper":
            return
        A, B = (TRUTH.group(rows.truths, name) for name in "AB")
        excess = excess_costs(self._evaluation, A, B, ESTIMATE.group(rows.estimates, "gain"))
        self._evaluation.trace("excess_cost", rows.times, excess)
        self._excess.add(np.minimum(excess[rows.times >= SETTLING], UNBOUNDED))

    def result(self) -> Result:
        self._evaluation.note(history(self.drive, self.plant))
        self._evaluation.timing = self.drive.figures()
        excess = self._excess.median
        if self.drive.tripped or self.plant.rig.diverged or self._contender.law != "paper":
            return Result(self._contender, None, None, self._evaluation)
        if excess is not None and excess >= UNBOUNDED:
            excess = np.inf
        return Result(self._contender, known(self.referee.cost), excess, self._evaluation)
