"""A simulated run as the CSV log that its drive would have written."""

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
    """Give a function that logs the states that this plant sent. The file appears at the end."""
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
    """Carry out a run, and log it."""
    running = Run(settings, law)
    with csv_log(path, running.plant) as add:
        for rows in running:
            add(rows)
    return running
