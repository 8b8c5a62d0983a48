"""The ramp-down of the voltage, and the recent operating points that it starts from.

Zero volts shorts a magnetised machine. So the flux ψ is taken down along g(t), which falls from 1
to 0 as half a cosine. With ū the mean command that held ψ, the voltage for that is

    u = g ū + g' ψ

It needs no measurement, so it also serves when the sensors have failed.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.drive import thresholds
from mrarl_ros.numerics.limit import share_within
from mrarl_ros.numerics.linalg import squared


class OperatingPoint(Struct):
    """A command in V, the currents in A that it aims at, and their flux in Wb."""

    voltage: Vector
    current: Vector
    flux: Vector

    def __init__(self) -> None:
        """Start at zero."""
        self.voltage = self.current = self.flux = np.zeros(N_STATES)


class RampDown(Struct):
    """The controller's latest operating points, and the one that is held or ramped down."""

    h: float
    duration: float  # s
    voltage_limit: float
    rated_current: float

    count: int  # operating points since the start
    voltages: Matrix  # these three are ring buffers
    currents: Matrix
    fluxes: Matrix
    unsettled: int  # periods until the last step of the setpoint has left the mean
    mean: OperatingPoint
    fallback: OperatingPoint  # the last mean with a small control error and no suspect reading
    fallback_age: float  # s
    start: OperatingPoint

    def __init__(self, values: Values) -> None:
        """Start with no operating point."""
        self.h, self.duration = values["sample_period"], values["stop_time"]
        self.voltage_limit, self.rated_current = values["voltage_limit"], values["state_scale"]
        self.voltages = self.currents = self.fluxes = np.zeros((thresholds.MEAN_SAMPLES, N_STATES))
        self.mean, self.fallback, self.start = OperatingPoint(), OperatingPoint(), OperatingPoint()


@kernel
def clear(ramp: RampDown) -> None:
    """Discard the operating points, as control starts again."""
    ramp.count = ramp.unsettled = 0
    ramp.mean.voltage = ramp.mean.current = ramp.mean.flux = np.zeros(N_STATES)
    _copy(ramp.mean, ramp.fallback)


@kernel
def record(ramp: RampDown, voltage: Vector, current: Vector, flux: Vector, trusted: bool) -> None:
    """Add the controller's operating point. A `trusted` one makes the mean the new fallback."""
    row = ramp.count % thresholds.MEAN_SAMPLES
    for i in range(N_STATES):
        ramp.voltages[row, i], ramp.currents[row, i] = voltage[i], current[i]
        ramp.fluxes[row, i] = flux[i]
    ramp.count += 1
    rows = min(ramp.count, thresholds.MEAN_SAMPLES)
    _average(ramp.voltages, rows, ramp.mean.voltage)
    _average(ramp.currents, rows, ramp.mean.current)
    _average(ramp.fluxes, rows, ramp.mean.flux)

    ramp.fallback_age += ramp.h
    if trusted or ramp.count == 1 or ramp.fallback_age > thresholds.FALLBACK_AGE:
        _copy(ramp.mean, ramp.fallback)
        ramp.fallback_age = 0.0


@kernel
def detect_step(ramp: RampDown, current: Vector) -> None:
    """Note whether this setpoint is a step from the last one that was recorded."""
    last = ramp.currents[(ramp.count - 1) % thresholds.MEAN_SAMPLES]
    for i in range(N_STATES):
        if ramp.count and abs(current[i] - last[i]) > thresholds.SETPOINT_STEP * ramp.rated_current:
            ramp.unsettled = thresholds.SETTLING_SAMPLES


@kernel
def start_from(ramp: RampDown, point: OperatingPoint) -> None:
    """Choose the operating point to hold or to ramp down."""
    _copy(point, ramp.start)


@kernel
def start_from_latest(ramp: RampDown) -> None:
    """Choose the latest operating point, whose setpoint the mean has not reached after a step."""
    row, start = (ramp.count - 1) % thresholds.MEAN_SAMPLES, ramp.start
    start.voltage, start.current = ramp.voltages[row], ramp.currents[row]
    start.flux = ramp.fluxes[row]


@kernel
def is_needed(ramp: RampDown) -> bool:
    """Tell whether there is a flux to ramp down, and time to do it in."""
    return ramp.duration > 0.0 and squared(ramp.start.flux) > 0.0


@kernel
def profile(ramp: RampDown, periods: int) -> tuple[float, float]:
    """Return g, and g' in 1/s, in the middle of this period of the ramp."""
    angle = math.pi * max(0.0, periods - 0.5) * ramp.h / ramp.duration
    return (1 + math.cos(angle)) / 2, -math.pi / 2 / ramp.duration * math.sin(angle)


@kernel
def voltage_at(ramp: RampDown, g: float, slope: float) -> Vector:
    """Return g ū + g' ψ, within the voltage limit."""
    u = g * ramp.start.voltage + slope * ramp.start.flux
    return share_within(u, ramp.voltage_limit, AXES) * u


@kernel
def _average(ring: Matrix, rows: int, mean: Vector) -> None:
    for i in range(N_STATES):
        total = 0.0
        for k in range(rows):
            total += ring[k, i]
        mean[i] = total / rows


@kernel
def _copy(source: OperatingPoint, target: OperatingPoint) -> None:
    target.voltage, target.current, target.flux = source.voltage, source.current, source.flux
