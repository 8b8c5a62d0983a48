"""Record samples of a phase drive's simulated run, for `make check` to replay.

The run is compiled, and is cut into excerpts. Those in which something happens are then computed
again as NumPy, from the same state and the same measurements.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from mrarl_ros.codegen import jit
from mrarl_ros.control.interface import PhaseControllerKernel
from mrarl_ros.dfim.phase_signals import AT_I_R
from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.drive.protection import STATES
from mrarl_ros.export import phase_interface
from mrarl_ros.export.image import ImageReader
from mrarl_ros.export.recording import (
    LOAD,
    NOTHING,
    RESET,
    SET_TORQUE,
    STOP,
    Event,
    Excerpt,
    RecordedPhaseStep,
    roots,
    state_image,
)
from mrarl_ros.sim.phases.plant import PhasePlant

STALL = 0.002  # s, which is longer than the watchdog's time


class _Input(NamedTuple):
    action: int
    torque: float
    measured: bool
    readings: list[float]


def record(drive: PhaseDrive, plant: PhasePlant, length: int) -> list[Excerpt]:
    """Take a drive through each stage of a start, a load, bad samples, a stop and a trip."""
    h, limit = drive.design.h, drive.phases.limits.rotor_current
    torque = LOAD * Nameplate.from_settings(drive.values).base_torque
    events = [
        Event(0.0, "the start", SET_TORQUE),
        Event(1.8, "a step of the torque", SET_TORQUE, torque),
        Event(2.0, "a reading that is NaN", current_offset=math.nan),
        Event(2.1, "a stall", missed=min(round(STALL / h), length // 2)),
        Event(2.3, "a stop", STOP),
        Event(3.1, "a restart", RESET),
        Event(3.3, "an over-current", current_offset=3 * limit),
    ]
    chosen, time = [], 0.0
    while events and not plant.rig.diverged:
        event = events.pop(0) if time >= events[0].time else Event(time, "")
        start, stage, inputs = state_image(drive)[0], drive.stage, []
        for k in range(length):
            readings = plant.readings.copy()
            readings[AT_I_R] += 0.0 if k else event.current_offset
            action = NOTHING if k else event.action
            inputs.append(_Input(action, event.torque, k >= event.missed, readings.tolist()))
            _step(drive, inputs[-1])
            if inputs[-1].measured:
                plant.receive(drive.command)
            plant.advance()
        time += length * h
        if event.title or drive.stage != stage:
            chosen.append((event.title or f"the stage {drive.stage}", start, inputs))

    excerpts, reader = [], ImageReader(roots(drive))
    with jit.as_numpy(), np.errstate(all="ignore"):
        for title, start, inputs in chosen:
            reader.read(start)
            excerpts.append(Excerpt(title, start, [_step(drive, one) for one in inputs]))
    return excerpts


def _step(drive: PhaseDrive, given: _Input) -> RecordedPhaseStep:
    if given.action == SET_TORQUE:
        drive.set_reference(torque=given.torque)
    elif given.action == STOP:
        drive.stop()
    elif given.action == RESET:
        drive.reset()
    if given.measured:
        controller = cast(PhaseControllerKernel, drive.law.kernel)
        phase_interface.sample_after(drive.phases, controller, math.nan, np.array(given.readings))
    else:
        phase_interface.skip_period(drive.phases)
    outputs = drive.command.tolist(), STATES.index(drive.state), drive.stage
    setpoint = (given.torque, 0.0)
    return RecordedPhaseStep(given.action, setpoint, given.measured, given.readings, *outputs)
