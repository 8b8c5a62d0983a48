"""The voltage sources: three-phase bridges and the grid. Space vectors are complex numbers."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.space_vectors import join, split

PHASE_B = cmath.rect(1.0, math.tau / 3)  # the axis of phase b; that of phase a is 1
PHASE_C = PHASE_B.conjugate()
FUNDAMENTAL = 4 / math.pi  # of a unit square wave, such as the dead time's voltage error
_SECTOR = math.tau / 6  # rad, of the voltage hexagon
_TANH_SATURATED = 19.0  # beyond this, tanh is 1 to double precision

# Which phases of a winding are open
NO_PHASE, THREE_PHASES = 0, 4
PHASE_NUMBERS = (1, 2, 3)  # a, b and c


class Grid(Struct):
    """The grid's source, with one symmetrical dip. In the dq frame it lies along the q axis."""

    voltage: float  # V, peak phase value
    dip: float  # the share of the voltage that is lost
    dip_time: float  # s
    dip_length: float
    # Only the plant at its terminals has these. The first three are shares of `voltage`.
    unbalance: float
    fifth: float
    seventh: float
    distortion_time: float  # s
    distortion_length: float  # s, or 0 for no end


class ConverterFaults(Struct):
    """Errors of the true voltages, which the reported voltages do not show."""

    start: float  # s
    voltage_gain: Vector  # for each axis
    voltage_angle: Vector  # rad by which the voltages of stator and rotor lead their commands
    reversed_rotor: bool  # two rotor leads are swapped


@kernel
def grid_voltage(grid: Grid, t: float) -> float:
    """Return the magnitude of the grid voltage at time t."""
    return grid.voltage * (1 - grid.dip * (grid.dip_time <= t < grid.dip_time + grid.dip_length))


@kernel
def is_within(t: float, start: float, length: float) -> bool:
    """Return whether t is in the interval that begins at `start`. A length of 0 has no end."""
    return t >= start and (length == 0.0 or t < start + length)


@kernel
def is_distorted(grid: Grid, t: float) -> bool:
    """Return whether the grid has unbalance or harmonics at time t."""
    has_any = grid.unbalance + grid.fifth + grid.seventh > 0.0
    return has_any and is_within(t, grid.distortion_time, grid.distortion_length)


@kernel
def grid_vector(grid: Grid, t: float, fundamental: complex) -> complex:
    """Return the source's voltage at time t, where `fundamental` is its positive sequence's e^jθ.

    Unbalance and the fifth harmonic are negative sequences, and the seventh is a positive one.
    """
    shape = fundamental
    if is_distorted(grid, t):
        second = fundamental * fundamental
        fifth = second * second * fundamental
        shape += (grid.unbalance * fundamental + grid.fifth * fifth).conjugate()
        shape += grid.seventh * fifth * second
    return grid_voltage(grid, t) * shape


@kernel
def faulty_voltages(faults: ConverterFaults, command: Vector) -> Vector:
    """Return the command with the gain errors and the angle errors."""
    (u1, u2), angle = split(faults.voltage_gain * command), faults.voltage_angle
    return join(u1 * cmath.rect(1.0, angle[0]), u2 * cmath.rect(1.0, angle[1]))


@kernel
def dead_time_error(current: complex, volts: float, band: float) -> complex:
    """Return the voltage lost, in the winding's frame, if each phase loses volts·tanh(i / band)."""
    if volts == 0.0:
        return 0j
    a, b, c = current.real, (current * PHASE_C).real, (current * PHASE_B).real
    signs = _tanh(a / band) + PHASE_B * _tanh(b / band) + PHASE_C * _tanh(c / band)
    return 2 / 3 * volts * signs


@kernel
def _tanh(x: float) -> float:
    """Return tanh x, within 1e-15. The C library's would take a fifth of a simulation's time."""
    return math.copysign(1.0, x) if abs(x) > _TANH_SATURATED else 1 - 2 / (math.exp(2 * x) + 1)


@kernel
def limit_to_hexagon(v: complex, limit: float) -> complex:
    """Return the nearest voltage at which no two phases differ by more than the DC link, √3 limit.

    Those voltages fill a hexagon in the winding's frame. Within it every diode blocks; on an edge
    two phases conduct, and at a corner all three.
    """
    normal = cmath.rect(1.0, (math.floor(math.atan2(v.imag, v.real) / _SECTOR) + 0.5) * _SECTOR)
    rotated, half_edge = v * normal.conjugate(), limit / math.sqrt(3)
    if rotated.real <= limit:
        return v
    return complex(limit, min(max(rotated.imag, -half_edge), half_edge)) * normal


@kernel
def phase_axis(number: int) -> complex:
    """Return the unit vector along one of the `PHASE_NUMBERS`."""
    return cmath.rect(1.0, (number - 1) * math.tau / 3)


@kernel
def floating_voltage(v: complex, open_phase: int, diodes: bool, limit: float) -> complex:
    """Return the voltage nearest to v that an open phase and a blocked bridge can take up.

    An open phase takes up any voltage along its axis. The two other phases then have the diodes
    of a blocked bridge between them, or else a source, which takes up none.
    """
    if open_phase == NO_PHASE:
        return limit_to_hexagon(v, limit) if diodes else 0j
    axis = phase_axis(open_phase)
    rotated = v * axis.conjugate()
    return complex(rotated.real, min(max(rotated.imag, -limit), limit) if diodes else 0.0) * axis
