"""`Drive`: the Python interface to the kernels of `step`. It needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.codegen.jit import say_if_slow
from mrarl_ros.control import registry
from mrarl_ros.control.interface import CurrentController, Estimate
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Design, Values
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.dfim.signals import LEARNED, N_INPUTS, N_MEASUREMENTS, N_SIGNALS, N_STATES
from mrarl_ros.drive import (
    batch,
    checkpoint,
    diagnostics,
    protection,
    reference,
    setpoint_checks,
    step,
    thresholds,
)
from mrarl_ros.drive.checkpoint import Checkpoint
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.diagnostics import Diagnostic
from mrarl_ros.drive.step import Stamps
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.assumptions import Assessment
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, TABLES, checked, complete


class Drive:
    """Currents in, voltages out: a controller with its references, protection and diagnostics.

    Control starts with the first valid measurement. Units are SI, and speeds are electrical. A
    vector is (1u, 1v, 2u, 2v): the stator's d and q axes, and then the rotor's.

    Args:
        parameters: Those of `mrarl_controller`, by their dotted names.
        law: The controller. By default, the one that `controller` names.
        observing: Another controller runs the machine, and this drive's commands are not applied.
            Faults then only raise diagnostics, and identification continues.

    Raises:
        UserError: It names the parameter at fault.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        law: CurrentController | None = None,
        *,
        observing: bool = False,
    ) -> None:
        self.values: Values = complete(CONTROLLER, checked(CONTROLLER, parameters))
        self.design = Design(self.values)
        if not observing:
            nameplate.check(self.design)
        self.core = Core(self.design, observing=observing)
        say_if_slow()
        self.law: CurrentController = law or registry.make(self.values)
        self.core.needs_speed = getattr(self.law, "needs_speed", False) and not observing
        self.origin: Checkpoint | None = None
        if path := self.values["checkpoint.load"]:
            self.restore(checkpoint.read(path), path)
        self._signals = np.full(N_MEASUREMENTS, math.nan)

    @classmethod
    def from_file(cls, path: str | Path) -> Drive:
        """Return the drive that a ROS 2 parameter file describes.

        On the grid `hardware.enable` is true unless the file sets it, so the caller must block the
        pulses while `enable` is false.
        """
        settings = Settings()
        settings.add_file(path)
        if settings[CONTROLLER]["motor.stator"] == "grid":
            settings.suggest(CONTROLLER, {"hardware.enable": True})
        with settings.blaming(CONTROLLER) as values:
            return cls(values)

    # Control

    def set_reference(self, **setpoint: Any) -> None:
        """Set the setpoint: `torque` and `flux`, or `currents`.

        On the grid it is `torque` and `reactive_power`, which is 0 by default. This ends any
        schedule. A setpoint that is refused leaves the old one.
        """
        by_currents, values = setpoint_checks.parse(setpoint, grid=self.design.grid)
        reference.set_setpoint(self.core.reference, by_currents, np.array(values, dtype=float))

    def step(
        self,
        currents: ArrayLike | None,
        applied: ArrayLike | None = None,
        speed: float | None = None,
        elapsed: float | None = None,
    ) -> Array:
        """Take a measurement, and return the four voltages.

        Args:
            currents: The four measured currents. None stands for a period with no measurement.
            applied: The four voltages over the interval just ended.
            speed: The measured speed.
            elapsed: Seconds since the last call with currents. Default: a period for each call.
        """
        if currents is None:
            step.skip_period(self.core)
            return self.core.command.copy()
        signals = self._signals
        try:
            if len(currents) != N_STATES or (applied is not None and len(applied) != N_INPUTS):  # type: ignore[arg-type]
                raise ValueError
            signals[:N_STATES] = currents
            signals[N_STATES:N_SIGNALS] = 0.0 if applied is None else applied
            signals[N_SIGNALS] = math.nan if speed is None else speed
            seconds = math.nan if elapsed is None else float(elapsed)
            if elapsed is not None and not abs(1e9 * elapsed) < step.LAST_STAMP:
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise UserError(
                "step takes four currents, four applied voltages, a speed and finite seconds; "
                f"not {currents!r}, {applied!r}, {speed!r} and {elapsed!r}"
            ) from None
        step.sample_after(self.core, self.law.kernel, seconds, signals, applied is not None)
        return self.core.command.copy()

    def sample(self, stamp: int, signals: Array, echoed: bool = True) -> int:
        """`step` for a measurement with a stamp in ns. Return its outcome, as `step.sample` does.

        `signals` is the currents, the applied voltages and optionally the speed. `echoed` is False
        if the applied voltages were not measured. The outputs are `command` and `enable`.
        """
        if len(signals) < N_SIGNALS:
            raise UserError(f"a measurement has {N_SIGNALS} signals or more, not {len(signals)}")
        return step.sample(self.core, self.law.kernel, stamp, signals, echoed)

    def feed(self, stamps: Stamps, signals: Array, echoed: bool = True) -> tuple[Stamps, Array]:
        """Run `sample` on each row, and return the stamps and rows of the reports that were due."""
        return batch.feed(self.core, self.law.kernel, stamps, signals, echoed)

    def stop(self) -> None:
        """Begin a ramp-down, which further steps carry out."""
        step.stop(self.core)

    def block(self) -> None:
        """Switch off with no ramp-down. This is for a drive that has not yet sent a voltage."""
        step.block(self.core)

    def reset(self) -> None:
        """Leave `off` or `tripped`, with a soft start. In the other states it does nothing."""
        step.reset(self.core, self.law.kernel)

    def change(self, changes: Mapping[str, Any]) -> None:
        """Take new values of live parameters: all of them, or none."""
        changes = checked(CONTROLLER, changes)
        for name, value in changes.items():
            if not TABLES[CONTROLLER][name].live and value != self.values[name]:
                raise UserError(f"{name} cannot change while the drive runs")
        automatic = [name for name in self.values["automatic"].split() if name not in changes]
        values = self.values | changes | {"automatic": " ".join(automatic)}
        self.law.retune(values)
        self.values = values

    # State

    @property
    def state(self) -> str:
        """One of "running", "stopping", "off" and "tripped"."""
        return step.STATES[step.state(self.core)]

    @property
    def enable(self) -> bool:
        """False when the pulses must be blocked. Pass it on with the voltages of each `step`.

        Between two inverters it is also True from construction or `reset` until the first period,
        so that `while drive.enable:` can start. There is no command yet at that time: a caller
        that sends between periods must read `core.enable`, which is False then.
        """
        p = self.core.protection
        no_period_yet = p.mode == protection.STARTING and p.periods == self.core.clock.repeats == 0
        return self.core.enable or (no_period_yet and not p.grid)

    @property
    def tripped(self) -> bool:
        """Whether a fault has ended control. The state may still be "stopping"."""
        return protection.tripped(self.core.protection)

    @property
    def silent(self) -> bool:
        """Whether a timeout of the measurements has ended control, until they return."""
        return protection.timed_out(self.core.protection)

    @property
    def command(self) -> Array:
        """The four voltages that were last commanded."""
        return self.core.command.copy()

    @property
    def setpoint(self) -> Array:
        """The current reference, after ramps and limits."""
        return self.core.setpoint.copy()

    @property
    def currents(self) -> Array:
        """The currents of the last valid measurement."""
        return self.core.inputs.x.copy()

    @property
    def stamp(self) -> int:
        """The stamp of the last valid measurement, in ns; -1 if there is none."""
        return self.core.clock.stamp

    @property
    def time(self) -> float:
        """The running time in s, by the measurements' stamps."""
        return float(self.core.clock.time)

    # Estimates

    @property
    def parameters(self) -> dict[str, float]:
        """The estimated parameters of the machine, by the names of `signals.LEARNED`."""
        return dict(zip(LEARNED, self._estimate().parameters.tolist(), strict=True))

    @property
    def uncertainty(self) -> dict[str, float]:
        """A standard deviation for each of `parameters`: zero for a parameter that is given."""
        return dict(zip(LEARNED, self._estimate().uncertainty.tolist(), strict=True))

    @property
    def undetermined(self) -> list[str]:
        """The parameters that are not identifiable from the data so far."""
        return [LEARNED[i] for i in np.flatnonzero(self._estimate().open)]

    def report(self) -> Array:
        """Return a row of `records.ESTIMATE`, with the extremes since the last report."""
        row = np.empty(len(ESTIMATE))
        step.report(self.core, self.law.kernel, row)
        return row

    def checkpoint(self) -> Checkpoint:
        """Return what was learned. Raise a `UserError` if the estimate is missing or invalid."""
        if self.tripped or self.core.revalidation_time:
            raise UserError(
                "the estimate is not saved, as a trip or a model mismatch may have corrupted it; "
                f"saving needs {thresholds.REVALIDATION_TIME:g} s of fault-free running first"
            )
        if (learned := self.law.capture()) is None:
            raise UserError("nothing is saved, as nothing was learned")
        return checkpoint.create(self.design.motor, learned)

    def save(self, path: str | Path) -> None:
        """Write `checkpoint` to a file, atomically."""
        checkpoint.write(str(path), self.checkpoint())

    def restore(self, saved: Checkpoint, name: str) -> None:
        """Start from a checkpoint of the same machine. Errors call it by `name`."""
        with checkpoint.checked_against_motor(saved, self.design.motor, name):
            self.law.restore(saved)
        self.origin = saved

    def _estimate(self) -> Estimate:
        self.law.kernel.describe(self.core.estimate)
        return self.core.estimate

    # Diagnostics

    @property
    def findings(self) -> dict[str, str]:
        """The message of each active diagnostic, by its key. It is empty on a healthy drive."""
        return {event.key: event.text for event in self.findings_now()}

    def findings_now(self) -> list[Diagnostic]:
        """Return the active diagnostics with their levels and times, the most severe first."""
        return diagnostics.active(self.core.diagnostics, self.values, self.time)

    @property
    def history(self) -> list[Diagnostic]:
        """Every diagnostic of the run, with the time at which it was first raised."""
        return diagnostics.history(self.core.diagnostics, self.values)

    def figures(self) -> dict[str, object]:
        """Return figures for diagnostics, by name. Counts run from the start."""
        period, counts = self.core.clock.period(), self.core.counts
        return {
            "rate": f"{1 / period:.1f}" if period else "unknown",
            "expected_rate": f"{1 / self.design.h:.1f}",
            "delay_steps_seen": self.core.commands.displayed_delay(),
            **{name: getattr(counts, name) for name in counts.fields},
            **self.law.figures(),
            "estimate_on_bound": self.law.kernel.answer.on_bound,
            "learning": self.values["learning"],
            "tripped": self.tripped,
        }

    def assumptions(self, A_true: Array | None = None) -> Assessment | None:
        """Check the paper's assumptions. None for a controller that its theorems do not cover."""
        return self.law.assumptions(A_true, loaded=bool(self.core.reference.schedule[:, 1:].any()))
