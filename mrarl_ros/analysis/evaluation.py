"""Evaluate a run: its errors against the true machine, its summary and its report's traces."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from mrarl_ros.analysis.event_log import EventLog
from mrarl_ros.analysis.history import BINS, FINE_BINS, Tally, Traces
from mrarl_ros.analysis.load_evaluation import LoadEvaluation
from mrarl_ros.analysis.terminals import TerminalEvaluation
from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.control import registry
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.records import ERRORS, ESTIMATE, TRUTH, Layout, put
from mrarl_ros.dfim.signals import LEARNED, N_INPUTS, N_STATES, PARAMETERS
from mrarl_ros.numerics.sampling import optimal_gain
from mrarl_ros.sim.phases.figures import PhaseFigures
from mrarl_ros.sim.simulation import Rows
from mrarl_ros.sim.tracking import StepResponse

Source = Literal["simulated", "live", "recorded", "replayed"]

SETTLING_TIME = 2.0  # s of initial convergence, left out of the median and the worst gain error
BAND_DEVIATIONS = 3  # standard deviations on either side of an estimate, in its plotted band
_COUNTS = ("late_commands", "gaps")


class Evaluation:
    """Accumulates the report rows of a live, simulated or recorded run, in the order of time.

    Attributes:
        design: The controller's design problem. Replace it when the weights change.
        source: Where the rows come from.
        setpoints_acted: Whether the machine was really driven to the setpoints in the rows. In a
            replay that holds only if they follow those of the recorded controller.
        timing: Counts and rates by name, as `Drive.figures` gives them, for the report.
        traces: By name: `errors` (the group of `records.ERRORS`), `estimates`, `bands` and `truth`
            (by `signals.LEARNED`), `temperature`, `signals` (four currents and four voltages),
            `counts` (late commands and gaps), and those of `LoadEvaluation`. A quantity that is not
            available is absent or NaN.
    """

    OPTIMUM = "sampled"  # the problem that K* solves

    def __init__(self, design: Design, source: Source = "simulated") -> None:
        self.design, self.source = design, source
        self.setpoints_applied = source != "replayed"
        self.timing: Mapping[str, object] = {}
        self.traces = Traces()
        self._load, self._events = LoadEvaluation(self.traces), EventLog()
        self._terminals = TerminalEvaluation(self.traces)
        self._gain_error, self._fixed_gain_error = Tally(), Tally()
        self._phases: PhaseFigures | None = None  # of a simulation at the terminals
        self._last: dict[str, Any] = {}
        self._before_stop: dict[str, Any] | None = None  # of the last row under control
        self._stopped = False
        self._measurement_summary: dict[str, Any] = {}  # for a recording that has no rows

    @property
    def reports_whole_machine(self) -> bool:
        """Whether the controller reports all machine parameters, and has no LQR gain to assess."""
        return not registry.selected(self.design.values).solves_papers_problem

    @property
    def steps(self) -> tuple[StepResponse, ...]:
        """The steps of the torque setpoint, each with its step response."""
        return self._load.steps.steps

    def optimum(self, A: Array, B: Array) -> Array:
        """Return the optimal gain of each row of flattened A and B."""
        design = self.design
        return _optimal_gains(A.copy(), B.copy(), design.Q, design.R, design.h)

    def add(self, rows: Rows) -> Array:
        """Add rows, and return their `records.ERRORS`. Errors are NaN without the true values."""
        times, estimates, truths = rows
        errors = self._errors(estimates, truths)
        settled = errors[times >= SETTLING_TIME]
        self._gain_error.add(ERRORS.column(settled, "errors", "gain_error"))
        self._fixed_gain_error.add(ERRORS.column(settled, "errors", "fixed_gain_error"))
        self._events.add(times, estimates)
        self._load.add(rows, self.design, applied=self.setpoints_applied)
        self._terminals.add(rows, self.design)
        if rows.samples is not None and rows.samples.terminals is not None:
            self._phases = self._phases or PhaseFigures()
            self._phases.add(rows.samples)

        worst = errors.copy()
        e_high = ESTIMATE.column(estimates, "run", "e_high")
        ERRORS.column(worst, "errors", "tracking_error")[:] = e_high
        self.trace("errors", times, ERRORS.group(errors, "errors"), ERRORS.group(worst, "errors"))
        parameters = _parameter_columns(ESTIMATE, estimates)
        half_width = BAND_DEVIATIONS * ESTIMATE.group(estimates, "uncertainty")
        self.trace("estimates", times, parameters)
        self.trace("bands", times, parameters - half_width, parameters + half_width)
        counts = [ESTIMATE.column(estimates, "drive", name) for name in _COUNTS]
        self.trace("counts", times, np.column_stack(counts))
        if not self._measurement_summary:
            self.trace("signals", times, *(ESTIMATE.group(estimates, e) for e in ("low", "high")))
        if truths is not None:
            self.trace("truth", times, _parameter_columns(TRUTH, truths))
            self.trace("temperature", times, TRUTH.column(truths, "motor", "temperature"))
        stopped = ESTIMATE.column(estimates, "drive", "state") > 0
        self._stopped = bool(stopped[-1])
        for k in np.flatnonzero(~stopped)[-1:]:
            self._before_stop = {"time": known(times[k]), "true_parameters": self._truth(truths, k)}
            if has_nameplate(self.design.values):  # its estimates follow the flux through a stop
                self._before_stop |= self._estimates(estimates[k])
        self._last = self._describe_last_row(times[-1], estimates[-1], truths, errors[-1])
        return errors

    def add_measurements(self, times: Array, signals: Array) -> None:
        """Add recorded currents and any applied voltages, before the rows of the same interval.

        They resolve peaks and rise times to one sample, and are plotted in place of the commands.
        """
        if not len(times):
            return
        padded = np.full((len(times), N_STATES + N_INPUTS), np.nan)
        padded[:, : signals.shape[1]] = signals[:, : N_STATES + N_INPUTS]
        currents, before = padded[:, :N_STATES], self._measurement_summary
        self.trace("signals", times, padded)
        self._load.add_measurements(times, currents)
        peak = np.fmax.reduce(
            np.linalg.norm(currents, axis=1), initial=before.get("peak_state") or 0
        )
        self._measurement_summary = {
            "time": known(times[-1]),
            "samples": before.get("samples", 0) + len(times),
            "x": known(currents[-1]),
            "peak_state": known(peak),
        }

    def add_events(self, events: Iterable[Any]) -> None:
        """Add diagnostic events: `Drive.history`, or its entries as mappings. Repeats merge."""
        self._events.add_events(events)

    def trace(self, name: str, times: Array, low: Array, high: Array | None = None) -> None:
        """Add rows to the trace of this name."""
        self.traces.add(name, times, low, high, FINE_BINS if name == "signals" else BINS)

    def summary(self) -> dict[str, Any]:
        """Return the summary of the last sample, ready for JSON. What is unknown is None."""
        blank = math.nan, np.full(len(ESTIMATE), math.nan), None, np.full(len(ERRORS), math.nan)
        return {
            **(self._last or self._describe_last_row(*blank) | self._measurement_summary),
            "median_gain_error": self._gain_error.median,
            "worst_gain_error": self._gain_error.worst,
            "median_fixed_gain_error": self._fixed_gain_error.median,
            **self._load.summary(),
            **self._terminals.summary(),
            **self._events.summary(),
            **({"phases": self._phases.summary()} if self._phases else {}),
            "before_stop": self._before_stop if self._stopped else None,
            "source": self.source,
            "optimum": None if self.reports_whole_machine else self.OPTIMUM,
            "nameplate": self._nameplate(),
            "rated": self._rated(),
            "pole_pairs": self.design.motor.pole_pairs,
            "stator": self.design.values["motor.stator"],
        }

    def _rated(self) -> dict[str, float]:
        """Return the rated current and, if the rated flux is given, apparent power and torque."""
        values = self.design.values
        current = values["state_scale"]
        rated = {"current": current, "power": 1.5 * self.design.rated_voltage * current}
        rated["torque"] = 1.5 * self.design.motor.pole_pairs * self.design.rated_flux * current
        return rated if values["motor.rated_flux"] else {"current": current}

    def _nameplate(self) -> dict[str, float]:
        motor = self.design.motor
        nominal = dict(zip(PARAMETERS, self.design.nominal.tolist(), strict=True))
        if not self.reports_whole_machine:
            return nominal
        inductances = {name: getattr(motor, name) for name in ("L1", "L2", "Lm")}
        return nominal | inductances | {"leakage": motor.L1 + motor.L2 - 2 * motor.Lm}

    @property
    def _names(self) -> tuple[str, ...]:
        return LEARNED if self.reports_whole_machine else PARAMETERS

    def _by_name(self, values: Array) -> dict[str, float | None] | None:
        """Return the parameters by name, or None if a resistance or the speed is unknown."""
        found = dict(zip(self._names, map(known, values), strict=False))
        return found if known(values[: len(PARAMETERS)]) else None

    def _estimates(self, row: Array) -> dict[str, Any]:
        return {
            "parameters": self._by_name(_parameter_columns(ESTIMATE, row)),
            "uncertainty": self._by_name(ESTIMATE.group(row, "uncertainty")),
        }

    def _truth(self, truths: Array | None, row: int) -> dict[str, float | None] | None:
        return None if truths is None else self._by_name(_parameter_columns(TRUTH, truths[row]))

    def _describe_last_row(
        self, time: float, estimate: Array, truths: Array | None, errors: Array
    ) -> dict[str, Any]:
        """Return the entries of the summary that describe the last row."""
        layout, row = (ESTIMATE, estimate) if truths is None else (TRUTH, truths[-1])
        measured = ESTIMATE.group(estimate, "signals")[:N_STATES]
        diverged = truths is not None and TRUTH.column(row, "run", "diverged")
        undetermined = dict(zip(LEARNED, ESTIMATE.group(estimate, "open") > 0, strict=True))
        return {
            "time": known(time),
            "samples": int(known(layout.column(row, "run", "samples")) or 0),
            "x": known(measured if truths is None else TRUTH.group(row, "currents")),
            "A_hat": known(ESTIMATE.group(estimate, "A_hat").reshape(N_STATES, -1)),
            "gain": known(ESTIMATE.group(estimate, "gain").reshape(N_INPUTS, -1)),
            **self._estimates(estimate),
            "undetermined": [name for name in self._names if undetermined[name]],
            "true_parameters": self._truth(truths, -1),
            **{e: known(ERRORS.column(errors, "errors", e)) for e in ERRORS.groups["errors"]},
            "peak_state": known(layout.column(row, "run", "peak_state")),
            **{name: known(ESTIMATE.column(estimate, "drive", name)) for name in _COUNTS},
            "diverged_at": known(time) if diverged else None,
        }

    def _errors(self, estimates: Array, truths: Array | None) -> Array:
        def distance(a: Array, b: Array | float = 0.0) -> Array:
            return np.asarray(np.linalg.norm(a - b, axis=1))

        errors = np.full((len(estimates), len(ERRORS)), np.nan)
        found = {
            "tracking_error": distance(ESTIMATE.group(estimates, "e")),
            "prediction_error": ESTIMATE.column(estimates, "run", "prediction_error"),
        }
        # Only the paper's controller has fixed weights, and hence an optimum to compare with.
        if truths is not None and not self.reports_whole_machine:
            A = TRUTH.group(truths, "A")
            optimum = self.optimum(A, TRUTH.group(truths, "B"))
            fixed = self.optimum(self.design.A.reshape(1, -1), self.design.B.reshape(1, -1))
            scale = np.where(distance(optimum) > 0, distance(optimum), np.nan)
            found["model_error"] = distance(ESTIMATE.group(estimates, "A_hat"), A)
            found["gain_error"] = distance(ESTIMATE.group(estimates, "gain"), optimum) / scale
            found["fixed_gain_error"] = distance(fixed, optimum) / scale
        if truths is not None:
            offsets = ESTIMATE.group(estimates, "parameters") - TRUTH.group(truths, "parameters")
            ERRORS.group(errors, "parameters")[:] = offsets
        for name, values in found.items():
            ERRORS.column(errors, "errors", name)[:] = values
        return errors


@kernel
def _optimal_gains(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> Matrix:
    gains = np.empty(B.shape)
    for k in range(len(A)):
        a, b = A[k].reshape(N_STATES, N_STATES), B[k].reshape(N_STATES, N_INPUTS)
        put(gains[k], 0, optimal_gain(a, b, Q, R, h))
    return gains


def _parameter_columns(layout: Layout, rows: Array) -> Array:
    """Return the columns of `signals.LEARNED`."""
    return np.concatenate([layout.group(rows, name) for name in ("parameters", "machine")], axis=-1)


def known(value: Array | float) -> Any:
    """Return a number or an array as plain Python, or None if any entry is not finite."""
    return np.asarray(value).tolist() if np.isfinite(value).all() else None
