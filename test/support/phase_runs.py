"""Short runs of `PhaseDrive` on the non-ideal bench, with the true values in per unit."""

import numpy as np

from mrarl_ros.control.pi import PiController
from mrarl_ros.drive.phases.sequence import STAGES
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.phases.benches import phase_settings
from mrarl_ros.sim.run import run

OMEGA = 100 * np.pi


def named(values):
    return {name.replace("__", "."): value for name, value in values.items()}


class PhaseRun:
    """A run at an imposed 0.85 of synchronous speed, loaded to -80 % as soon as it may be.

    Further keywords are the plant's parameters, with `__` for the dot.
    """

    def __init__(
        self,
        seconds,
        wiring="grid",
        machine="24kW",
        controller=None,
        *,
        rate=4e3,
        pi=False,
        **plant,
    ):
        self.rated = rated = MACHINES[machine]
        load = {"soft_start": 0.05, "reference.torque": [-0.8 * rated.torque]}
        shaft = {"duration": seconds, "mechanics.inertia": 0.0, "motor.omega_r": 0.85 * OMEGA}
        self.settings = settings = phase_settings(
            machine, wiring, rate, controller=load | (controller or {}), plant=shaft | named(plant)
        )
        law = PiController(settings[CONTROLLER], settings[PLANT]) if pi else None
        outcome = run(settings, law, keep=True)
        self.drive, self.plant, self.samples = outcome.drive, outcome.plant, outcome.samples
        self.figures, self.times = outcome.score.phases.summary(), self.samples.times
        self.keys = [event.key for event in self.drive.history]
        self.torque = self["torque"] / rated.torque
        self.stator_current = self["stator_current"] / rated.current
        ratio = settings[PLANT]["motor.turns_ratio"]
        self.rotor_current = self["rotor_current"] / ratio / rated.current
        self.peak_current = max(self.stator_current.max(), self.rotor_current.max())

    def __getitem__(self, name):
        return self.samples.terminal(name)

    def between(self, start, end=np.inf):
        return (start <= self.times) & (self.times < end)

    def during(self, stage):
        return self["stage"] == STAGES.index(stage)

    @property
    def stages(self):
        stage = self["stage"]
        return [STAGES[int(k)] for k in stage[np.r_[True, np.diff(stage) != 0]]]

    def torque_error(self, start, end=np.inf, setpoint=-0.8):
        return rms(self.torque[self.between(start, end)] - setpoint)


def rms(values):
    assert len(values)
    return float(np.sqrt(np.mean(np.square(values))))
