"""Record samples of a simulated run, for `make check` to replay.

A controller that is fed recorded currents runs in open loop, where differences of rounding grow.
So the recording is made of short excerpts, each with the state that it starts from. They are
computed as NumPy, so that the check compares two separate executions of the source.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mrarl_ros.codegen import jit
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.signals import N_SIGNALS, N_STATES
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.drive.step import STATES
from mrarl_ros.export.image import Words, image
from mrarl_ros.settings.tables import PLANT, TABLES
from mrarl_ros.sim.plant import Plant

EXCERPT = 24  # samples: two periods of the critic
MAX_SAMPLES = 100_000  # of the run; at a higher rate, its events come sooner
NOTHING, SET_TORQUE, STOP, RESET = range(4)  # `action` in c/check.h
NOISE = 1e-3  # share of the rated current, where the user states none
LOAD = 0.4  # share of the rated current that the torque takes


class RecordedStep(NamedTuple):
    """What the user does before one sample, its measurement, and the outputs."""

    action: int
    setpoint: tuple[float, float]
    measured: bool
    readings: list[float]  # by `signals.MEASUREMENTS`
    voltages: list[float]
    enable: bool
    state: int
    elapsed: float = 0.0  # as in `mrarl_measurement`


class RecordedPhaseStep(NamedTuple):
    """The same for a phase drive."""

    action: int
    setpoint: tuple[float, float]
    measured: bool
    readings: list[float]  # by `PHASE_MEASUREMENTS`
    command: list[float]  # by `PHASE_COMMANDS`
    state: int
    stage: str


class Excerpt(NamedTuple):
    """Consecutive samples, and the drive's state before the first."""

    title: str
    start: Words
    steps: Sequence[RecordedStep | RecordedPhaseStep]


class Event(NamedTuple):
    """What happens at the start of an excerpt."""

    time: float
    title: str
    action: int = NOTHING
    torque: float = 0.0
    current_offset: float = 0.0  # added to the reading of one current
    missed: int = 0  # samples with no measurement


def roots(drive: Drive | PhaseDrive) -> list[Struct]:
    """Return the two structs that hold all of a drive's state: its core and its controller."""
    assert isinstance(drive.law.kernel, Struct)
    return [drive.phases if isinstance(drive, PhaseDrive) else drive.core, drive.law.kernel]


def state_image(drive: Drive | PhaseDrive) -> tuple[Words, list[int]]:
    """Return the `image` of a drive's `roots`."""
    return image(roots(drive))


def plant_for(drive: Drive) -> Plant:
    """Return the machine that a drive's parameters describe, with a little sensor noise."""
    shared = (name for name in TABLES[PLANT] if not name.startswith(("converter.", "mechanics.")))
    values = {name: drive.values[name] for name in shared if name in drive.values}
    values["noise_std"] = values["noise_std"] or NOISE * drive.values["state_scale"]
    values["hardware.enable"] &= values["motor.Lm"] < min(values["motor.L1"], values["motor.L2"])
    values["hardware.enable"] &= values["motor.model"] == "physical"  # or it has no bridges
    return Plant(values | {"duration": 1e9, "watchdog": 0.0})


def record(drive: Drive, plant: Plant, length: int = EXCERPT) -> list[Excerpt]:
    """Take a drive through a start, a load, bad samples, a stop, a restart and a trip."""
    design, values = drive.design, drive.values
    magnetising = min(design.rated_flux / design.motor.Lm, values["state_scale"])
    flux = design.rated_flux if design.grid else design.motor.Lm * magnetising
    torque = LOAD * 1.5 * design.motor.pole_pairs * flux * values["state_scale"]
    events = [
        Event(0.0, "the start"),
        Event(0.5, "the first second"),
        Event(1.5, "magnetising", SET_TORQUE),
        Event(3.0, "a step of the torque", SET_TORQUE, torque),
        Event(3.5, "a steady load"),
        Event(3.7, "a reading that is NaN", current_offset=math.nan),
        Event(3.9, "missing measurements", missed=3),
        Event(4.1, "a stop", STOP),
        Event(4.6, "a restart", RESET),
        Event(5.0, "an over-current", current_offset=3 * values["current_limit"]),
    ]
    period = max(design.h, events[-1].time / MAX_SAMPLES)
    excerpts, done = [], 0
    for event in events:
        while done * period < event.time and not plant.rig.diverged:
            _step(drive, plant, Event(0.0, ""), flux)
            done += 1
        start = state_image(drive)[0]
        with jit.as_numpy(), np.errstate(all="ignore"):
            later = (event._replace(action=NOTHING, current_offset=0.0) for _ in range(length - 1))
            steps = [_step(drive, plant, one, flux, k) for k, one in enumerate([event, *later])]
        excerpts.append(Excerpt(event.title, start, steps))
        done += length
    return excerpts


def _step(drive: Drive, plant: Plant, event: Event, flux: float, k: int = 0) -> RecordedStep:
    """Run sample k after an event."""
    setpoint = {"torque": event.torque}
    setpoint |= {"reactive_power": 0.0} if drive.design.grid else {"flux": flux}
    actions: dict[int, Callable[[], None]] = {
        SET_TORQUE: lambda: drive.set_reference(**setpoint),
        STOP: drive.stop,
        RESET: drive.reset,
    }
    if event.action in actions:
        actions[event.action]()
    readings, measured = plant.rig.readings.copy(), k >= event.missed
    readings[0] += event.current_offset
    currents = readings[:N_STATES] if measured else None
    u = drive.step(currents, readings[N_STATES:N_SIGNALS], readings[N_SIGNALS])
    plant.receive(plant.rig.stamp, u, drive.enable)
    plant.advance()
    torque, second = setpoint.values()
    outputs = u.tolist(), drive.enable, STATES.index(drive.state)
    return RecordedStep(event.action, (torque, second), measured, readings.tolist(), *outputs)
