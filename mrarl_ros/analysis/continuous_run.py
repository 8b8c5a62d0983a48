"""Run the paper's continuous-time controller on the drifting machine, with the usual report."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import AMBIENT, ESTIMATE, REPORT_PERIOD, TRUTH
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.assumptions import Assessment, check_assumptions
from mrarl_ros.mrarl.continuous import (
    ContinuousController,
    Diverged,
    Trajectory,
    paper_dither_frequencies,
)
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT, defaults
from mrarl_ros.sim import plant_step
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.simulation import Rows

# Parameters that the continuous-time controller does not support. They must keep their defaults.
SAMPLED_ONLY = {
    CONTROLLER: ("reference.", "checkpoint.", "noise_std", "actor", "learning"),
    PLANT: ("faults.", "noise_std"),
}


class ContinuousEvaluation(Evaluation):
    """An evaluation against K*, the optimal gain of the continuous-time problem."""

    OPTIMUM = "continuous"

    def optimum(self, A: Array, B: Array) -> Array:
        """Return K* = R⁻¹BᵀP for each row of flattened A and B."""
        Q, R = self.design.Q, self.design.R
        plants, which = np.unique(np.hstack([A, B]), axis=0, return_inverse=True)
        gains = [
            np.linalg.solve(R, b.T @ scipy.linalg.solve_continuous_are(a, b, Q, R))
            for a, b in plants.reshape(-1, 2, N_STATES, N_STATES)
        ]
        return np.reshape(gains, (-1, N_INPUTS * N_STATES))[which.ravel()]


class ContinuousRun:
    """The paper's Algorithm 1 on the simulated machine.

    The radius of the uncertainty set and the adaptation gains come from the controller's
    parameters.
    """

    def __init__(self, values: Values, plant: Plant) -> None:
        for node, node_values in ((CONTROLLER, values), (PLANT, plant.values)):
            for name, default in defaults(node).items():
                if name.startswith(SAMPLED_ONLY[node]) and node_values[name] != default:
                    raise UserError(f"--continuous has no use for {node}.{name}; leave it out")
        self.design = design = Design(values)
        if not np.allclose(design.B, plant.motor.B, rtol=1e-9, atol=0):
            raise UserError("--continuous needs the same inductances in controller and plant")
        self._plant, self._dithered = plant, values["dither.amplitude"] > 0
        self._controller = ContinuousController(
            design.A,
            design.B,
            design.Q,
            design.R,
            radius=design.radius,
            dither_amplitude=values["dither.amplitude"],
            lam=values["gains.lambda"],
            **{name: values[f"gains.{name}"] for name in ("gamma", "nu", "g", "mu", "critic")},
        )
        self._lam, self._samples, self._peak = values["gains.lambda"], 0, 0.0
        self._winding_peak = 0.0

    def assumptions(self, A_true: Array) -> Assessment:
        """Check the paper's assumptions.

        The paper's own dither violates one of them, because its inputs share frequencies.
        """
        design, frequencies = self.design, paper_dither_frequencies(N_INPUTS)
        return check_assumptions(
            design.A,
            design.B,
            design.Q,
            radius=design.radius,
            dither_frequencies=frequencies if self._dithered else frequencies[:, :0],
            A_true=A_true,
        )

    def rows(self) -> Iterator[Rows]:
        """Run to the end, or until the loop diverges, and yield the report rows block by block."""
        plant = self._plant
        blocks = self._controller.run(
            plant.A, plant.values["duration"], x0=plant.rig.x, output_period=self.design.h
        )
        rows = None
        try:
            for block in blocks:
                yield (rows := self._report_rows(block))
        except Diverged as diverged:
            assert rows is not None
            assert rows.truths is not None
            TRUTH.column(rows.truths, "run", "diverged")[-1] = 1
            yield Rows(np.array([diverged.time]), rows.estimates[-1:], rows.truths[-1:])

    def _report_rows(self, block: Trajectory) -> Rows:
        """Return the last sample of each report period, with the extremes over that period."""
        count = len(block.time)
        starts = np.arange(0, count, max(1, round(REPORT_PERIOD / 1e9 / self.design.h)))
        ends = np.append(starts[1:], count) - 1
        times, x, signals = block.time[ends], block.x[ends], np.hstack([block.x, block.u])
        peaks = np.maximum.accumulate(np.linalg.norm(block.x, axis=1)).clip(self._peak)[ends]
        samples, zeros = self._samples + ends + 1, np.zeros(len(ends))
        self._samples, self._peak = int(samples[-1]), float(peaks[-1])
        larger_winding = np.linalg.norm(block.x.reshape(count, -1, AXES), axis=2).max(axis=1)
        winding_peaks = np.maximum.accumulate(larger_winding).clip(self._winding_peak)[ends]
        self._winding_peak = float(winding_peaks[-1])

        A_hat, motor, drift = block.A_hat[ends], self._plant.motor, self._plant.rig.drift
        eps = np.einsum("kij,kj->ki", A_hat, block.xi[ends]) - x - block.zeta[ends]
        prediction_error = self._lam * np.linalg.norm(eps @ motor.L, axis=1)
        parameters = np.array([plant_step.parameters(drift, t) for t in times])
        temperature = np.array([AMBIENT + plant_step.warming(drift, t) for t in times])
        e_high = np.maximum.reduceat(np.linalg.norm(block.e, axis=1), starts)
        estimates = ESTIMATE.rows(
            parameters=self.design.motor.parameters(A_hat),
            A_hat=A_hat,
            gain=block.gain[ends],
            e=block.e[ends],
            signals=signals[ends],
            low=np.minimum.reduceat(signals, starts),
            high=np.maximum.reduceat(signals, starts),
            setpoint=0 * x,
            run=np.column_stack([samples, peaks, prediction_error, zeros - 1, e_high]),
        )
        truths = TRUTH.rows(
            parameters=parameters,
            motor=np.column_stack([temperature, motor.torque(x)]),
            currents=x,
            A=motor.A(parameters),
            B=np.tile(motor.B, (len(x), 1, 1)),
            run=np.column_stack([samples, peaks, zeros, zeros]),
            drive=np.column_stack([winding_peaks, np.nan * zeros]),
        )
        return Rows(times, estimates, truths)
