"""Run several controllers on the same simulated machine, and evaluate each in the same way."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.evaluation import SETTLING_TIME, Evaluation, known
from mrarl_ros.analysis.history import Tally
from mrarl_ros.analysis.pi_tuning import best_pi
from mrarl_ros.control import registry
from mrarl_ros.control.pi import PiController
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.drive.drive import Drive
from mrarl_ros.numerics.sampling import sampled_problem
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT, defaults
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import Run, history
from mrarl_ros.sim.simulation import Referee, Rows, simulate

# A relative excess cost of at least this counts as unstable. It is the top of `Tally`'s range.
UNSTABLE_COST = 1e8
# Iterations of the Lyapunov solver. They cover 2⁴⁰ samples, in which any stable loop has decayed.
DOUBLINGS = 40
# A loop is stable if no entry of its transition matrix exceeds this after those samples.
DECAYED = 1e-6


class Contender(NamedTuple):
    """A controller in a comparison, given by how it differs from the scenario's controller.

    Attributes:
        name: Its label in tables and plots.
        learning: The parameter `learning`, for the paper's controller.
        actor: The parameter `actor`, likewise.
        identifier: The parameter `identifier`, likewise.
        told_truth: Whether it is given the true parameters of the machine.
        dithered: Whether it keeps the scenario's dither.
        law: The controller's name in `control.registry`.
    """

    name: str
    learning: bool = False
    actor: bool = False
    identifier: str = "least_squares"
    told_truth: bool = False
    dithered: bool = True
    law: str = "paper"

    @property
    def is_reference_pi(self) -> bool:
        """Whether it is a reference PI: given the true machine, and tuned for this run."""
        return self.law == "pi" and self.told_truth

    @property
    def rival(self) -> bool:
        """Whether it runs under equal conditions: with the dither, and without the true model."""
        return self.dithered and not self.told_truth


MR_ARL = Contender("MR-ARL, least squares", learning=True, actor=True)
GRADIENT = Contender("MR-ARL, gradient", learning=True, actor=True, identifier="gradient")
INDIRECT = Contender("Indirect adaptive LQR", learning=True)
FIXED = Contender("Fixed nominal LQR")
TRUE_MODEL = Contender("LQR told the truth", told_truth=True)
FIXED_NO_DITHER = Contender("Fixed, no dither", dithered=False)
TRUE_MODEL_NO_DITHER = Contender("Told, no dither", told_truth=True, dithered=False)
CONTENDERS = (MR_ARL, GRADIENT, INDIRECT, FIXED, TRUE_MODEL, FIXED_NO_DITHER, TRUE_MODEL_NO_DITHER)

PI, FILTERED_PI, ROTOR_PI, PHASE_PI = (
    Contender(name, identifier="none", told_truth=True, dithered=False, law="pi")
    for name in ("PI with flux observer", "PI with low-pass", "Rotor PI", "Reference PI")
)
# A phase drive's PI with the default tuning, and the machine that the start has measured.
COMMISSIONED_PI = Contender("Self-commissioned PI", identifier="none", law="pi")
CONFIGURED_PI = "PI as configured"  # the label of `controller: pi`, beside those reference PIs


@dataclass(frozen=True)
class Result:
    """The performance of one controller.

    Attributes:
        contender: The controller.
        cost: The measured ∫ xᵀQx + uᵀRu. It is None after a trip or divergence, and for any
            controller but the paper's.
        excess_cost: The median of `excess_costs` after `SETTLING_TIME`. It is infinite if the gain
            was mostly not stabilising, and None if the run failed or was too short.
        evaluation: The run's summary and traces.
    """

    contender: Contender
    cost: float | None
    excess_cost: float | None
    evaluation: Evaluation


def contenders(controller: Values, plant: Values) -> list[Contender]:
    """Return the controllers to compare. The first is the one under test.

    If the scenario has no dither, the variants without dither are duplicates and are left out. The
    reference PIs need a setpoint, a physical machine model and the measured speed.
    """
    selected = registry.selected(controller)
    identifier, name = controller["identifier"], registry.name_of(controller)
    title = CONFIGURED_PI if name == "pi" else selected.title
    compared = [Contender(title, learning=True, actor=True, identifier=identifier, law=name)]
    if has_nameplate(controller):
        return [*compared, *[COMMISSIONED_PI] * (name != "pi"), PHASE_PI]
    if selected.solves_papers_problem:
        compared = [c for c in CONTENDERS if c.dithered or controller["dither.amplitude"] > 0]
    grid = controller["motor.stator"] == "grid"
    loaded = grid or any(any(controller[f"reference.{name}"]) for name in ("flux", "currents"))
    if loaded and plant["sensors.speed"] and plant["motor.model"] == "physical":
        compared += [ROTOR_PI] if grid else [PI, FILTERED_PI]
    return compared


def compare(
    controller_values: Values,
    plant_values: Values,
    progress: Callable[[float], object] | None = None,
) -> list[Result]:
    """Run every controller, with the same noise and faults.

    `progress` is called with the simulated time in s, scaled so that it ends at `len(CONTENDERS)`
    times the duration, however many controllers run.
    """
    return list(run_contenders(controller_values, plant_values, progress))


def run_contenders(
    controller_values: Values,
    plant_values: Values,
    progress: Callable[[float], object] | None = None,
) -> Iterator[Result]:
    """Yield the results of `compare`, each as soon as its run has ended."""
    settings = Settings.of(controller_values, plant_values)
    compared = contenders(settings[CONTROLLER], settings[PLANT])
    duration, weight = settings[PLANT]["duration"], len(CONTENDERS) / len(compared)
    progress = progress or (lambda _: None)
    for k, contender in enumerate(compared):
        run = _ComparisonRun(contender, settings)
        for rows in run.rows:
            run.add(rows)
            progress(weight * (k * duration + min(float(rows.times[-1]), duration)))
        yield run.result()
    progress(len(CONTENDERS) * duration)


def excess_costs(evaluation: Evaluation, A: Array, B: Array, gains: Array) -> Array:
    """Return tr P(gain) / tr P(optimum) - 1 for each row of flattened A, B and gains.

    xᵀP(K)x is the infinite-horizon cost of u = -Kx from the state x, for a machine with constant
    parameters and no dither, delay or limit. The result is therefore never negative, and it is
    infinite for an unstable loop.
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
        ratio = _cost_trace(F, C, gains) / _cost_trace(F, C, evaluation.optimum(A, B))
    return np.asarray(np.maximum(ratio - 1, 0.0))


def _cost_trace(F: Array, C: Array, gains: Array) -> Array:
    """Return tr P for each gain, where P solves the closed loop's Lyapunov equation.

    P = ΦᵀPΦ + W is solved by doubling: iteration k sums the cost of 2ᵏ samples.
    """
    K = gains.reshape(-1, N_INPUTS, N_STATES)
    to_x_and_u = np.concatenate([np.broadcast_to(np.eye(N_STATES), K.shape), -K], axis=1)
    Phi, P = F @ to_x_and_u, to_x_and_u.swapaxes(1, 2) @ C @ to_x_and_u
    for _ in range(DOUBLINGS):
        P, Phi = P + Phi.swapaxes(1, 2) @ P @ Phi, Phi @ Phi
    stable = np.abs(Phi).max(axis=(1, 2)) < DECAYED
    return np.where(stable, np.trace(P, axis1=1, axis2=2), np.inf)


class _ComparisonRun:
    """The drive and the plant of one controller's run, and its evaluation."""

    def __init__(self, contender: Contender, settings: Settings) -> None:
        values, controller = settings[CONTROLLER], None
        if contender.is_reference_pi:
            tuned = best_pi(settings, observer=contender is not FILTERED_PI).drive.law
            assert isinstance(tuned, PiController)
            controller = PiController(values, settings[PLANT], tuned.tuning)
        elif contender == COMMISSIONED_PI:
            values |= {"controller": "pi", "identifier": defaults(CONTROLLER)["identifier"]}
        elif contender.law == "paper":
            values |= {
                name: getattr(contender, name) for name in ("learning", "actor", "identifier")
            }
            if not contender.dithered:
                values["dither.amplitude"] = 0.0
        run = Run(Settings.of(values, settings[PLANT]), controller)
        self.drive, self.plant, self.rows = run.drive, run.plant, iter(run)
        self.referee = Referee(tell_truth=contender.told_truth, count_cost=True)
        if isinstance(run.drive, Drive) and isinstance(run.plant, Plant):
            self.rows = simulate(run.drive, run.plant, self.referee)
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
        self._excess.add(np.minimum(excess[rows.times >= SETTLING_TIME], UNSTABLE_COST))

    def result(self) -> Result:
        self._evaluation.add_events(history(self.drive, self.plant))
        self._evaluation.timing = self.drive.figures()
        excess = self._excess.median
        if self.drive.tripped or self.plant.rig.diverged or self._contender.law != "paper":
            return Result(self._contender, None, None, self._evaluation)
        if excess is not None and excess >= UNSTABLE_COST:
            excess = np.inf
        return Result(self._contender, known(self.referee.cost), excess, self._evaluation)
