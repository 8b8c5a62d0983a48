"""Write a simulation's measurements as a CSV log, as a real drive would."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mrarl_ros import outputs
from mrarl_ros.control.interface import CurrentController
from mrarl_ros.dfim.signals import MEASUREMENTS
from mrarl_ros.settings.layers import Settings
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import Run
from mrarl_ros.sim.simulation import Rows


@contextlib.contextmanager
def csv_log(path: str | Path, plant: Plant) -> Iterator[Callable[[Rows], None]]:
    """Yield a function that logs the measurements in `Rows`. The file appears on exit."""
    names = [name for name in MEASUREMENTS if name in plant.state_names]
    columns = [MEASUREMENTS.index(name) for name in names]
    with outputs.writing(path) as file:
        file.write(",".join(["time", *names]).encode() + b"\n")

        def add(rows: Rows) -> None:
            assert rows.samples is not None
            assert rows.samples.readings is not None
            readings = rows.samples.readings
            table = np.column_stack([rows.samples.times, readings[:, columns]])
            sent = ~np.isnan(readings).all(axis=1)
            np.savetxt(file, table[sent], ["%.9f"] + ["%.9g"] * len(names), ",")

        yield add


def write_csv(path: str | Path, settings: Settings, law: CurrentController | None = None) -> Run:
    """Simulate to the end, and log the measurements."""
    simulation = Run(settings, law)
    with csv_log(path, simulation.plant) as add:
        for rows in simulation:
            add(rows)
    return simulation
