"""The shaft with its load, and the encoder on it. Angles and speeds are mechanical."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct


class LoadedShaft(Struct):
    """A rigid shaft. With no inertia, a prime mover imposes its speed."""

    inertia: float  # kg m²
    friction: float  # N m s
    load: Matrix  # rows of a time and the load torque from then on
    speed: float  # rad/s

    counts: int  # of the encoder in one revolution, or 0 for no quantisation
    encoder_angle: float  # rad, with its offset


@kernel
def load_torque(shaft: LoadedShaft, t: float) -> float:
    """Return the load's torque at time t, without the friction."""
    load = 0.0
    for k in range(len(shaft.load)):
        if t >= shaft.load[k, 0]:
            load = shaft.load[k, 1]
    return load


@kernel
def acceleration(shaft: LoadedShaft, torque: float, t: float) -> float:
    """Return the acceleration at time t under the machine's torque, in rad/s²."""
    return (torque - load_torque(shaft, t) - shaft.friction * shaft.speed) / shaft.inertia


@kernel
def read_encoder(shaft: LoadedShaft) -> float:
    """Return the encoder's angle, from 0 to 2π."""
    if shaft.counts == 0 or not math.isfinite(shaft.encoder_angle):
        return shaft.encoder_angle
    step = math.tau / shaft.counts
    return step * math.floor(shaft.encoder_angle / step)
