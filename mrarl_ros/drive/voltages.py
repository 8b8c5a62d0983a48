"""The plausibility monitor of the measured voltages: the applied ones, and the grid's.

Each has an expected value that does not depend on the reading: a converter's is one of the latest
commands, and the grid's is its last accepted value. Where reading and expectation differ, the
currents decide, by the voltage that the controller's model needs for them. So of three sources,
two must agree. A rejected reading is replaced by the expected value.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import AXES, N_INPUTS
from mrarl_ros.drive import command_history, thresholds
from mrarl_ros.drive.command_history import CommandHistory
from mrarl_ros.numerics.linalg import norm


class VoltageMonitor(Struct):
    """The last readings, and what was left of the voltage equation with the accepted ones."""

    first_driven: int  # the first axis that a converter drives: the rotor's on the grid
    rated_voltage: float
    # The inverse of the inductance matrix, normalised. It weighs a voltage by the current that it
    # drives, and so leaves out the magnetising branch, where the sensors' noise is largest.
    weight: Matrix

    last_reading: Vector  # NaN before the first
    rotor_steps: int  # in a row, while the pulses are off
    repeats: Vector  # of each axis
    frozen: Vector  # 1 for an axis that has been found frozen, until it changes
    not_applied: int  # samples in a row whose accepted voltage was far from the command
    grid_voltage: Vector  # the last accepted one; NaN before the first
    grid_rejections: int  # in a row
    residual: Vector  # accepted less needed voltage
    has_residual: bool

    def __init__(self, design: Design, rated_voltage: float) -> None:
        """Start with nothing measured."""
        self.first_driven, self.rated_voltage = AXES * design.grid, rated_voltage
        self.weight = design.B / np.linalg.norm(design.B, 2)
        self.repeats = self.frozen = self.residual = np.zeros(N_INPUTS)
        self.last_reading, self.grid_voltage = np.full(N_INPUTS, math.nan), np.full(AXES, math.nan)


@kernel
def restart(monitor: VoltageMonitor) -> None:
    """Discard the past, as control starts again."""
    monitor.repeats = monitor.frozen = np.zeros(N_INPUTS)
    monitor.not_applied, monitor.grid_rejections, monitor.has_residual = 0, 0, False


@kernel
def is_frozen(monitor: VoltageMonitor, reading: Vector, command: Vector, flowing: bool) -> bool:
    """Tell whether an applied voltage repeats exactly, though the command has moved away.

    A converter that is off reports a constant zero too, so that counts only if current is
    `flowing`.
    """
    frozen = False
    for i in range(monitor.first_driven, N_INPUTS):
        if reading[i] != monitor.last_reading[i]:
            monitor.repeats[i] = monitor.frozen[i] = 0.0
        monitor.last_reading[i], monitor.repeats[i] = reading[i], monitor.repeats[i] + 1
        apart = abs(reading[i] - command[i]) > thresholds.FROZEN_VOLTAGE * monitor.rated_voltage
        if monitor.repeats[i] > thresholds.MAX_HELD and apart and (flowing or reading[i] != 0.0):
            monitor.frozen[i] = 1.0
        frozen = frozen or monitor.frozen[i] > 0.0
    return frozen


@kernel
def is_missing(monitor: VoltageMonitor, reading: Vector, command: Vector) -> bool:
    """Tell whether the applied voltage is exactly zero, though the command is not small.

    Just after a start, such a reading would pass for a late command.
    """
    first, tolerance = monitor.first_driven, thresholds.VOLTAGE_TOLERANCE * monitor.rated_voltage
    return norm(reading[first:]) == 0.0 and norm(command[first:]) > tolerance


@kernel
def differs_from_commands(
    monitor: VoltageMonitor, reading: Vector, commands: CommandHistory
) -> bool:
    """Tell whether the applied voltage is none of the latest commands."""
    distance = command_history.distance_to_nearest(commands, reading, monitor.first_driven)
    return distance > thresholds.VOLTAGE_TOLERANCE * monitor.rated_voltage


@kernel
def grid_has_stepped(monitor: VoltageMonitor, reading: Vector) -> bool:
    """Tell whether the grid's voltage differs from its last accepted value."""
    step = math.hypot(reading[0] - monitor.grid_voltage[0], reading[1] - monitor.grid_voltage[1])
    return step > thresholds.VOLTAGE_TOLERANCE * monitor.rated_voltage


@kernel
def are_steady(monitor: VoltageMonitor, reading: Vector) -> bool:
    """Take the voltages on the grid while the pulses are off, and tell whether they are steady.

    A rotor's voltage that keeps changing, as when its diodes conduct, is not waited for for ever.
    """
    rotor_step = norm(reading[AXES:] - monitor.last_reading[AXES:])
    stepped = rotor_step > thresholds.VOLTAGE_TOLERANCE * monitor.rated_voltage
    monitor.rotor_steps = monitor.rotor_steps + 1 if stepped else 0
    waiting = 0 < monitor.rotor_steps <= thresholds.MAX_HELD or grid_has_stepped(monitor, reading)
    monitor.last_reading, monitor.grid_voltage = reading, reading[:AXES]
    return not waiting


@kernel
def is_contradicted(
    monitor: VoltageMonitor, reading: Vector, expected: Vector, needed: Vector, noise: float
) -> bool:
    """Tell whether the currents fit the expected voltage clearly better than the reading.

    The last residual is taken off both, so that a constant error of the model does not count.
    Nor does a difference below `noise`, the voltage that the current sensors' errors can cause.
    """
    if norm(monitor.weight @ (reading - expected)) <= noise:
        return False
    by_currents = needed + monitor.residual
    expected_residual = norm(monitor.weight @ (expected - by_currents))
    reading_residual = norm(monitor.weight @ (reading - by_currents))
    clearly_better = expected_residual < thresholds.MAX_RESIDUAL_RATIO * reading_residual
    return monitor.has_residual and clearly_better


@kernel
def with_commanded(monitor: VoltageMonitor, reading: Vector, command: Vector) -> Vector:
    """Return the reading, with the command in place of each converter's voltage."""
    voltages = reading.copy()
    for i in range(monitor.first_driven, N_INPUTS):
        voltages[i] = command[i]
    return voltages


@kernel
def with_last_grid_voltage(monitor: VoltageMonitor, reading: Vector) -> Vector:
    """Return the reading, with the grid's last accepted voltage in place of the stator's."""
    voltages = reading.copy()
    voltages[0], voltages[1] = monitor.grid_voltage[0], monitor.grid_voltage[1]
    return voltages
