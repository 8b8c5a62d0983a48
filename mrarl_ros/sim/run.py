"""Build a drive and its plant from settings, simulate them, and score the run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from mrarl_ros.control.interface import CurrentController
from mrarl_ros.drive.diagnostics import WARN, Diagnostic
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.mismatch import parameter_mismatches
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.phases.simulation import simulate_phases
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.score import Samples, Score
from mrarl_ros.sim.simulation import Rows, simulate

Hook = Callable[[Any, Any], object]  # it takes the drive and the plant


class Run:
    """One simulation. Iterating over it runs it, and yields `Rows` with their `samples`.

    With a nameplate it has a `PhaseDrive` and a `PhasePlant`, and else a `Drive` and a `Plant`.

    Args:
        settings: The parameters of the controller and the plant.
        law: A controller to use in place of the one that the parameter `controller` selects.
        before_stop: Called at the plant's `stop_at`, just before the drive is stopped.

    Raises:
        UserError: A parameter is invalid. The message names the node and the parameter.
    """

    def __init__(
        self,
        settings: Settings,
        law: CurrentController | None = None,
        before_stop: Hook | None = None,
    ) -> None:
        self.plant: Plant | PhasePlant
        self.drive: Drive | PhaseDrive
        with settings.blaming(PLANT) as values:
            if settings.has_nameplate and not values["hardware.phases"]:
                raise UserError("hardware.phases must be true, as the controller has a nameplate")
            self.plant = PhasePlant(values) if settings.has_nameplate else Plant(values)
        with settings.blaming(CONTROLLER) as values:
            self.drive = PhaseDrive(values, law) if settings.has_nameplate else Drive(values, law)
        self._before_stop = before_stop

    def __iter__(self) -> Iterator[Rows]:
        if isinstance(self.drive, PhaseDrive):
            assert isinstance(self.plant, PhasePlant)
            return simulate_phases(self.drive, self.plant, self._before_stop)
        assert isinstance(self.plant, Plant)
        return simulate(self.drive, self.plant, before_stop=self._before_stop)

    @property
    def history(self) -> list[Diagnostic]:
        """All diagnostic events so far."""
        return history(self.drive, self.plant)


def history(drive: Drive | PhaseDrive, plant: Plant | PhasePlant) -> list[Diagnostic]:
    """Return the parameter mismatches between controller and plant, then the drive's events."""
    found = parameter_mismatches(drive.values, plant.values)
    return [*(Diagnostic(0.0, WARN, key, text) for key, text in found.items()), *drive.history]


@dataclass(frozen=True)
class Outcome:
    """A run that has ended.

    Attributes:
        drive: In its final state, with its diagnostics and estimates.
        plant: `plant.report()` is the last row of `records.TRUTH`.
        score: Torque errors and peak currents, from the true values at every sample.
        samples: Every sample, if `keep` was set.
    """

    drive: Drive | PhaseDrive
    plant: Plant | PhasePlant
    score: Score
    samples: Samples | None

    @property
    def failed(self) -> bool:
        """Whether the drive tripped, or the currents diverged."""
        return self.drive.tripped or self.plant.rig.diverged

    @property
    def findings(self) -> dict[str, str]:
        """The text of each diagnostic that was raised during the run, by key."""
        return {event.key: event.text for event in history(self.drive, self.plant)}


def run(
    settings: Settings,
    law: CurrentController | None = None,
    *,
    keep: bool = False,
    before_stop: Hook | None = None,
) -> Outcome:
    """Simulate to the end. Memory use is constant, unless `keep` asks for all samples."""
    simulation, score, kept = Run(settings, law, before_stop), Score(), []
    for rows in simulation:
        assert rows.samples is not None
        score.add(rows.samples)
        if keep:
            kept.append(rows.samples)
    samples = Samples.joined(kept) if keep else None
    return Outcome(simulation.drive, simulation.plant, score, samples)
