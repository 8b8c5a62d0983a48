"""One inverter's duty ratios for a dq voltage, with delay and dead-time compensation."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.phase_signals import N_PHASES, SQRT3, clarke, inverse_clarke
from mrarl_ros.dfim.space_vectors import abs_squared, clip, limited, unit
from mrarl_ros.drive.phases.bases import Bases

ZERO_VOLTAGE = 0.5  # the duty ratio of each phase
# pu of current. Within the first of zero a phase's sign is uncertain. Below the second the whole
# current is too small for its phases' signs to be known.
SIGN_BAND, LEAST_CURRENT = 0.01, 0.03


class Modulator(Struct):
    """Voltages and currents are referred to the stator."""

    turns_ratio: float  # 1 for the stator's inverter
    voltage: complex  # V: the dq command, with the fundamental of the dead time in it
    current: complex  # A: the dq current that is expected while it acts
    dead_time: float  # V: that fundamental's magnitude
    sent_real: Vector  # the latest commands in the winding's frame, the newest first
    sent_imag: Vector

    def __init__(self, turns_ratio: float, delay_steps: int) -> None:
        """Start at zero volts."""
        self.turns_ratio = turns_ratio
        self.sent_real = self.sent_imag = np.zeros(delay_steps + 1)


@kernel
def voltage_limit(modulator: Modulator, dc_voltage: float) -> float:
    """Return the largest voltage that the inverter gives in every direction."""
    return modulator.turns_ratio * dc_voltage / SQRT3


@kernel
def set_in_winding_frame(
    modulator: Modulator, bases: Bases, voltage: complex, angle: float, speed: float
) -> None:
    """Take a voltage in the winding's own frame, with no compensation of the dead time."""
    modulator.voltage = voltage * _turn(bases, angle, speed).conjugate()
    modulator.current = 0j


@kernel
def modulate(
    modulator: Modulator,
    bases: Bases,
    angle: float,
    speed: float,
    dc_voltage: float,
    duties: Vector,
) -> None:
    """Write three duty ratios. `angle` and `speed` are the frame's, against this winding.

    The voltage is turned to the middle of the period in which it will act. Min-max injection of a
    zero sequence lets it reach `voltage_limit`.
    """
    turn = _turn(bases, angle, speed)
    voltage = turn * limited(modulator.voltage, voltage_limit(modulator, dc_voltage))
    _record(modulator, voltage)
    voltage += modulator.dead_time * _dead_time_harmonics(bases, turn * modulator.current, speed)
    a, b, c = inverse_clarke(voltage * (1 / (modulator.turns_ratio * dc_voltage)))
    centre = ZERO_VOLTAGE - (max(a, b, c) + min(a, b, c)) / 2
    duties[0], duties[1] = clip(centre + a, 0.0, 1.0), clip(centre + b, 0.0, 1.0)
    duties[2] = clip(centre + c, 0.0, 1.0)


@kernel
def idle(modulator: Modulator, duties: Vector) -> None:
    """Write the duty ratios of zero volts, for an inverter that is blocked or does not exist."""
    _record(modulator, 0j)
    modulator.voltage = modulator.current = 0j
    for k in range(N_PHASES):
        duties[k] = ZERO_VOLTAGE


@kernel
def applied_voltage(
    modulator: Modulator, bases: Bases, angle: float, speed: float, elapsed: float
) -> complex:
    """Return the mean dq voltage over the interval just ended. Call it before `modulate`.

    Where cycles were skipped, the next command has acted for all but one period of the interval.
    """
    due = bases.delay_steps
    voltage = complex(modulator.sent_real[due], modulator.sent_imag[due])
    if due > 0 and round(elapsed / bases.h) > 1:
        following = complex(modulator.sent_real[due - 1], modulator.sent_imag[due - 1])
        voltage = following + bases.h / elapsed * (voltage - following)
    return voltage * cmath.rect(1.0, speed * elapsed / 2 - angle)


@kernel
def _turn(bases: Bases, angle: float, speed: float) -> complex:
    return cmath.rect(1.0, angle + (bases.delay_steps + 0.5) * bases.h * speed)


@kernel
def _record(modulator: Modulator, voltage: complex) -> None:
    real, imag = modulator.sent_real, modulator.sent_imag
    for k in range(len(real) - 1, 0, -1):
        real[k], imag[k] = real[k - 1], imag[k - 1]
    real[0], imag[0] = voltage.real, voltage.imag


@kernel
def _dead_time_harmonics(bases: Bases, current: complex, speed: float) -> complex:
    """Return the three square waves of the dead time, less their fundamental of length 1."""
    band = max(SIGN_BAND * bases.current, abs(current) * abs(speed) * bases.h / 2)
    a, b, c = inverse_clarke(current * (1 / band))
    square = math.pi / 4 * clarke(clip(a, -1.0, 1.0), clip(b, -1.0, 1.0), clip(c, -1.0, 1.0))
    size = abs_squared(current)
    return (square - unit(current)) * (size / (size + (LEAST_CURRENT * bases.current) ** 2))
