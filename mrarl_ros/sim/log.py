"""Write a simulation's measurements as a CSV log, as a real drive would."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mrarl_ros import outputs
from mrarl_ros.control.interface import CurrentController
from mrarl_ros.dfim.phase_signals import PHASE_MEASUREMENTS
from mrarl_ros.dfim.signals import MEASUREMENTS
from mrarl_ros.settings.layers import Settings
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import Run
from mrarl_ros.sim.simulation import Rows


@contextlib.contextmanager
def csv_log(path: str | Path, plant: Plant | PhasePlant) -> Iterator[Callable[[Rows], None]]:
    """Yield a function that logs the measurements in `Rows`. The file appears on exit.

    At the terminals, each row also has the command that answers its measurement.
    """
    at_terminals = isinstance(plant, PhasePlant)
    signals = PHASE_MEASUREMENTS if at_terminals else MEASUREMENTS
    names = [name for name in signals if name in plant.state_names]
    columns = [signals.index(name) for name in names]
    commands = plant.command_names if at_terminals else ()
    with outputs.writing(path) as file:
        file.write(",".join(["time", *names, *commands]).encode() + b"\n")

        def add(rows: Rows) -> None:
            samples = rows.samples
            assert samples is not None
            assert samples.readings is not None
            measured, sent = samples.readings[:, columns], ~np.isnan(samples.readings).all(axis=1)
            table = np.column_stack([samples.times, measured, *map(samples.terminal, commands)])
            np.savetxt(file, table[sent], ["%.9f"] + ["%.9g"] * (table.shape[1] - 1), ",")

        yield add


def write_csv(path: str | Path, settings: Settings, law: CurrentController | None = None) -> Run:
    """Simulate to the end, and log the measurements."""
    simulation = Run(settings, law)
    with csv_log(path, simulation.plant) as add:
        for rows in simulation:
            add(rows)
    return simulation
