"""The simulated plant at its terminals, as the parameters of `dfim_plant` set it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import (
    AT_BREAKER,
    AT_D_R,
    N_PHASE_MEASUREMENTS,
    PHASE_COMMANDS,
)
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import PLANT, complete
from mrarl_ros.sim.phases import report, step
from mrarl_ros.sim.phases.builder import build_phase_rig, measured_signals, start_on_the_grid
from mrarl_ros.sim.phases.rig import TERMINAL_TRUTH
from mrarl_ros.sim.plant import BLOCK
from mrarl_ros.sim.rig import DROP


class PhasePlant:
    """Takes rows of `PHASE_COMMANDS`, and gives rows of `PHASE_MEASUREMENTS`.

    It keeps the contract of a phase drive. If no command comes for `converter.watchdog` it blocks
    the pulses, and after `watchdog` it opens the contactor.

    Attributes:
        motor: The machine without saturation, referred to the stator by its true turns ratio.
        bench: The state at the present sample.
        rig: The part of it that `Plant` has too, with `stamp`, `visible` and `finished`.
        state_names: The measurements that this hardware has. The others read NaN.
        command_names: The commands that have an effect.
    """

    def __init__(self, values: Values) -> None:
        self.values = values = complete(PLANT, values | {"hardware.phases": True})
        self._random = np.random.default_rng(values["seed"])
        self.motor, self.bench = build_phase_rig(values, np.random.default_rng([values["seed"], 1]))
        self.rig = self.bench.rig
        self.state_names = measured_signals(values)
        on_grid = self.rig.windings.on_grid
        self.command_names = PHASE_COMMANDS[AT_D_R:] if on_grid else PHASE_COMMANDS[:AT_BREAKER]
        self.rig.speed_noise = np.zeros(1)
        self._draw_random_numbers()
        if values["contactor.closed"]:
            start_on_the_grid(self.bench, values["grid.phase"])
        step.measure(self.bench)

    @property
    def readings(self) -> Array:
        """The present row of `PHASE_MEASUREMENTS`. The next sample overwrites it."""
        return self.bench.readings

    @property
    def truth(self) -> dict[str, float]:
        """The present values of `TERMINAL_TRUTH`."""
        return dict(zip(TERMINAL_TRUTH, self.bench.truth.tolist(), strict=True))

    def receive(self, command: ArrayLike, age: int = 0) -> None:
        """Take the row of `PHASE_COMMANDS` that was computed `age` samples ago."""
        step.receive(self.bench, max(0, self.rig.k - age), np.asarray(command, float))

    def advance(self) -> None:
        """Step to the next sample."""
        if (self.rig.k + 1) % BLOCK == 0:
            self._draw_random_numbers()
        step.advance(self.bench)

    def report(self) -> Array:
        """Return a row of `records.TRUTH`."""
        row = np.empty(len(TRUTH))
        report.report(self.bench, row)
        return row

    def _draw_random_numbers(self) -> None:
        normal = self._random.standard_normal((BLOCK, DROP))
        self.rig.luck = np.hstack([normal, self._random.random((BLOCK, 2))])
        self.bench.sensors.draws = self._random.standard_normal((BLOCK, N_PHASE_MEASUREMENTS))
