"""The sensors of the phase currents and voltages: their errors, wiring and failures."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.phase_signals import N_PHASE_MEASUREMENTS
from mrarl_ros.sim.sensors import MAX_COUNTS

FAILURES = ("none", "zero", "frozen", "clipped", "noise", "nan", "spike")
_NONE, _ZERO, _FROZEN, _CLIPPED, _NOISE, _NAN, _SPIKE = range(len(FAILURES))


class TerminalSensors(Struct):
    """Each vector has an entry for each of `PHASE_MEASUREMENTS`, in that signal's unit."""

    gain: Vector  # NaN for a signal that is not measured
    offset: Vector
    noise_std: Vector
    resolution: Vector  # 0 for no quantisation
    draws: Matrix  # standard normal; sample k uses row k modulo their number

    miswired: bool
    wiring: Matrix  # it multiplies the true signals while the faults last
    failure: int  # an index into FAILURES
    failed: Vector  # 1 for each sensor that fails
    failure_level: float  # the limit of a clipped sensor, the noise of a noisy one, or the spike
    has_failed: bool  # the failure began before this sample


@kernel
def read_sensors(
    sensors: TerminalSensors, true: Vector, k: int, faulty: bool, readings: Vector
) -> None:
    """Replace the last readings by those of the true signals at sample k."""
    signals = sensors.wiring @ true if faulty and sensors.miswired else true.copy()
    draws, failing = sensors.draws[k % len(sensors.draws)], faulty and sensors.failure != _NONE
    for n in range(N_PHASE_MEASUREMENTS):
        reading = sensors.gain[n] * signals[n] + sensors.offset[n] + sensors.noise_std[n] * draws[n]
        step = sensors.resolution[n]
        if abs(reading) < MAX_COUNTS * step:
            reading = step * math.floor(reading / step + 0.5)
        if failing and sensors.failed[n]:
            reading = _failed_reading(sensors, reading, readings[n], draws[n])
        readings[n] = reading
    sensors.has_failed = failing


@kernel
def _failed_reading(sensors: TerminalSensors, healthy: float, last: float, draw: float) -> float:
    level = sensors.failure_level
    if sensors.failure == _FROZEN:
        return last if sensors.has_failed else healthy
    if sensors.failure == _CLIPPED:
        return min(max(healthy, -level), level)
    if sensors.failure == _SPIKE:
        return healthy if sensors.has_failed else level
    if sensors.failure == _NOISE:
        return level * draw
    return math.nan if sensors.failure == _NAN else 0.0
