"""The change of the resistances and the speed with time, as in the paper's examples."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.signals import PARAMETERS

R1, R2, OMEGA_R = range(len(PARAMETERS))  # indices into a vector of parameters


class Drift(Struct):
    """The temperature and the speed each follow a sigmoid, with a centre and a time scale in s."""

    start: Vector  # (R1, R2, omega_r) before either change
    per_kelvin: Vector  # their temperature coefficients
    heating: float  # K
    heating_time: float
    heating_scale: float
    speed_change: float  # rad/s
    speed_time: float
    speed_scale: float


@kernel
def _sigmoid(t: float, centre: float, scale: float) -> float:
    """Return 1 / (1 + exp(-(t - centre) / scale)), in a form that cannot overflow."""
    return 0.5 + 0.5 * math.tanh(0.5 * (t - centre) / scale)


@kernel
def warming(drift: Drift, t: float) -> float:
    """Return the temperature rise of the windings at time t, in K."""
    return drift.heating * _sigmoid(t, drift.heating_time, drift.heating_scale)


@kernel
def parameters(drift: Drift, t: float) -> Vector:
    """Return (R1, R2, omega_r) at time t."""
    values = drift.start + warming(drift, t) * drift.per_kelvin
    values[OMEGA_R] += drift.speed_change * _sigmoid(t, drift.speed_time, drift.speed_scale)
    return values
