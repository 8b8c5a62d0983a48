"""What `Drive` and `PhaseDrive` share: parameters, estimates, checkpoints and diagnostics."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mrarl_ros.control.interface import CurrentController, Estimate
from mrarl_ros.dfim.design import Design, Values
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import LEARNED
from mrarl_ros.drive import (
    checkpoint,
    diagnostics,
    thresholds,
)
from mrarl_ros.drive.checkpoint import Checkpoint
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.diagnostics import Diagnostic
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.assumptions import Assessment
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, TABLES, checked

_Drive = TypeVar("_Drive", bound="BaseDrive")


class BaseDrive(abc.ABC):
    """The members that do not depend on a drive's signals."""

    values: Values
    design: Design
    core: Core
    law: CurrentController
    origin: Checkpoint | None = None  # the checkpoint that it started from

    @abc.abstractmethod
    def __init__(self, parameters: Mapping[str, Any]) -> None:
        """Take the parameters of `mrarl_controller`, by their dotted names."""

    @classmethod
    def from_file(cls: type[_Drive], path: str | Path) -> _Drive:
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
    @abc.abstractmethod
    def tripped(self) -> bool:
        """Whether a fault has ended control."""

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

    def checkpoint(self) -> Checkpoint:
        """Return what was learned. Raise a `UserError` if the estimate is missing or invalid."""
        if self.tripped or self.core.revalidation_time:
            raise UserError(
                "the estimate is not saved, as a trip or a model mismatch may have corrupted it; "
                f"saving needs {thresholds.REVALIDATION_TIME:g} s of fault-free running first"
            )
        if (learned := self._learned()) is None:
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

    def _learned(self) -> dict[str, Any] | None:
        return self.law.capture()

    def _load_checkpoint(self) -> None:
        if path := self.values["checkpoint.load"]:
            self.restore(checkpoint.read(path), path)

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
