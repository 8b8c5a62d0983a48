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


class Grid(Struct):
    """A stiff grid with one symmetrical dip. Its voltage lies along the q axis."""

    voltage: float  # V, peak phase value
    dip: float  # the share of the voltage that is lost
    dip_time: float  # s
    dip_length: float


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
