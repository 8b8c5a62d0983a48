"""Run a drive against its plant, from settings to a score."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mrarl_ros.control.interface import CurrentController
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.findings import WARN, Event
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.disagreement import disagreements
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.score import Samples, Score
from mrarl_ros.sim.simulation import Rows, simulate

Hook = Callable[[Drive, Plant], object]


class Run:
    """One run. Iterating carries it out, in blocks of `Rows` with their `samples`.

    Args:
        settings: Of the controller and the plant.
        law: In place of the one that `controller` names.
        before_stop: Called when the plant's `stop_at` has come, just before the drive is stopped.

    Raises:
        UserError: It names the node and the parameter at fault.
    """

    def __init__(
        self,
        settings: Settings,
        law: CurrentController | None = None,
        before_stop: Hook | None = None,
    ) -> None:
        with settings.blaming(PLANT) as values:
            self.plant = Plant(values)
        with settings.blaming(CONTROLLER) as values:
            self.drive = Drive(values, law)
        self._before_stop = before_stop

    def __iter__(self) -> Iterator[Rows]:
        return simulate(self.drive, self.plant, before_stop=self._before_stop)

    @property
    def history(self) -> list[Event]:
        """Every finding so far: where controller and plant disagree, then the drive's own."""
        return history(self.drive, self.plant)


def history(drive: Drive, plant: Plant) -> list[Event]:
    """Return the findings of a simulation."""
    found = disagreements(drive.values, plant.values)
    return [*(Event(0.0, WARN, key, text) for key, text in found.items()), *drive.history]


@dataclass(frozen=True)
class Outcome:
    """A run that has ended.

    Attributes:
        drive: With its state, findings and learned parameters.
        plant: `plant.report()` is the last row of `records.TRUTH`.
        score: Torque errors and peak currents, from the truth at every sample.
        samples: All of them, if they were to be kept.
    """

    drive: Drive
    plant: Plant
    score: Score
    samples: Samples | None

    @property
    def failed(self) -> bool:
        """Whether the drive tripped, or the currents diverged."""
        return self.drive.tripped or self.plant.rig.diverged

    @property
    def findings(self) -> dict[str, str]:
        """All that was found at any time of the run, by key."""
        return {event.key: event.text for event in history(self.drive, self.plant)}


def run(
    settings: Settings,
    law: CurrentController | None = None,
    *,
    keep: bool = False,
    before_stop: Hook | None = None,
) -> Outcome:
    """Carry out a `Run`. Its memory is constant, unless it is to `keep` the samples."""
    running, score, kept = Run(settings, law, before_stop), Score(), []
    for rows in running:
        assert rows.samples is not None
        score.add(rows.samples)
        if keep:
            kept.append(rows.samples)
    samples = Samples(*map(np.concatenate, zip(*kept, strict=True))) if keep else None
    return Outcome(running.drive, running.plant, score, samples)
