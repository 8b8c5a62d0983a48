"""Turn a row of phase measurements into space vectors, less the sensors' offsets."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim import phase_signals as at
from mrarl_ros.dfim.phase_signals import N_PHASES, clarke
from mrarl_ros.dfim.space_vectors import clip
from mrarl_ros.drive.phases import thresholds
from mrarl_ros.drive.phases.bases import Bases

ABSURD = 1e12  # in SI units; a larger reading counts as missing
ABSURD_VOLTAGE = 3.0  # pu, the same for a phase voltage


class ThreePhaseSensor(Struct):
    """The sensors of three phases. The third may be missing, and is then inferred."""

    value: complex  # the space vector, in the winding's own frame and units
    total: float  # the sum of the phases
    peak: float  # the largest magnitude of a phase or of the space vector
    offset: complex
    total_offset: float
    has_third: bool


class Terminals(Struct):
    """The last valid measurement."""

    stator_current: ThreePhaseSensor
    rotor_current: ThreePhaseSensor
    stator_voltage: ThreePhaseSensor
    grid_voltage: ThreePhaseSensor
    angle: float  # the encoder's, in electrical rad
    dc_voltage: float  # V
    contact_closed: bool  # both are False without an auxiliary contact
    contact_open: bool
    converter_fault: bool

    def __init__(self) -> None:
        """Start with no offsets."""
        self.stator_current, self.rotor_current = ThreePhaseSensor(), ThreePhaseSensor()
        self.stator_voltage, self.grid_voltage = ThreePhaseSensor(), ThreePhaseSensor()


@kernel
def first_missing(bases: Bases, signals: Vector) -> int:
    """Return the index of the first signal that is needed and missing, or -1."""
    highest = ABSURD_VOLTAGE * bases.voltage
    for first in (at.AT_I_S, at.AT_I_R, at.AT_U_S, at.AT_U_G):
        is_voltage = first in (at.AT_U_S, at.AT_U_G)
        for k in range(first, first + N_PHASES - 1):
            needed = bases.grid or not is_voltage
            if needed and not abs(signals[k]) < (highest if is_voltage else ABSURD):
                return k
    for k in (at.AT_ANGLE, at.AT_U_DC):
        if not abs(signals[k]) < ABSURD:
            return k
    return -1


@kernel
def read(terminals: Terminals, bases: Bases, signals: Vector, slew: float) -> None:
    """Take a row with no signal missing. The DC link may have changed by the share `slew`."""
    _read_phases(terminals.stator_current, signals, at.AT_I_S, ABSURD)
    _read_phases(terminals.rotor_current, signals, at.AT_I_R, ABSURD)
    if bases.grid:
        _read_phases(terminals.stator_voltage, signals, at.AT_U_S, ABSURD_VOLTAGE * bases.voltage)
        _read_phases(terminals.grid_voltage, signals, at.AT_U_G, ABSURD_VOLTAGE * bases.voltage)
    terminals.angle = bases.pole_pairs * signals[at.AT_ANGLE] % math.tau
    last, reading = terminals.dc_voltage, max(signals[at.AT_U_DC], 0.0)
    terminals.dc_voltage = clip(reading, last / (1 + slew), last * (1 + slew)) if slew else reading
    contact, fault = signals[at.AT_BREAKER_CLOSED], signals[at.AT_FAULT]
    terminals.contact_closed, terminals.contact_open = contact > 0.5, contact <= 0.5
    terminals.converter_fault = abs(fault) > 0.0


@kernel
def calibrate(sensor: ThreePhaseSensor, gain: float) -> None:
    """Move the offsets towards the last reading, of phases that are known to be at zero."""
    sensor.offset += gain * sensor.value
    calibrate_sum(sensor, gain)


@kernel
def calibrate_sum(sensor: ThreePhaseSensor, gain: float) -> None:
    """The same for their sum alone, which is zero in any winding with no neutral."""
    sensor.total_offset += gain * sensor.total * sensor.has_third


@kernel
def adds_up(sensor: ThreePhaseSensor, rated: float) -> bool:
    """Tell whether three currents add up to zero, within the errors of healthy sensors."""
    tolerance = thresholds.MAX_SUM * rated + thresholds.MAX_SUM_SHARE * abs(sensor.value)
    return abs(sensor.total) <= tolerance


@kernel
def _read_phases(sensor: ThreePhaseSensor, signals: Vector, first: int, largest: float) -> None:
    a, b, c = signals[first], signals[first + 1], signals[first + 2]
    sensor.has_third = abs(c) < largest
    if not sensor.has_third:
        c = -a - b
    sensor.value = clarke(a, b, c) - sensor.offset
    sensor.total = a + b + c - sensor.total_offset if sensor.has_third else 0.0
    sensor.peak = max(abs(a), abs(b), abs(c), abs(sensor.value))
