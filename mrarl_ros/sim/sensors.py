"""The errors of working current sensors: offset, gain, noise and quantisation."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.sim.windings import Windings

MAX_COUNTS = 1e15  # quantisation steps; a float cannot resolve one step of a larger reading


class CurrentSensors(Struct):
    """The three phase-current sensors of each winding."""

    offset: Vector  # A: α and β of the stator, then of the rotor
    offset_drift: Vector  # A/s
    rotor_gain: float
    phase_gain: Matrix  # a row of a, b and c for each winding
    resolution: float  # A, or 0 for no quantisation
    per_phase: bool  # whether `phase_gain` or `resolution` has any effect


@kernel
def measure_currents(
    sensors: CurrentSensors, windings: Windings, i1: complex, i2: complex, noise: Vector, t: float
) -> Vector:
    """Return the measured currents in the dq frame, from the true ones in each winding's frame."""
    stator_to_dq = cmath.rect(1.0, -windings.frame_angle)
    rotor_to_dq = cmath.rect(
        1.0, windings.rotor_angle - windings.frame_angle - windings.angle_offset
    )
    offset1, offset2 = split(sensors.offset + t * sensors.offset_drift)
    i2 = sensors.rotor_gain * (i2.conjugate() if windings.reversed_rotor else i2)
    measured = noise + join((i1 + offset1) * stator_to_dq, (i2 + offset2) * rotor_to_dq)
    if not sensors.per_phase:
        return measured
    i1, i2 = split(measured)
    return join(
        stator_to_dq * _measure_phases(sensors, 0, i1 * stator_to_dq.conjugate()),
        rotor_to_dq * _measure_phases(sensors, 1, i2 * rotor_to_dq.conjugate()),
    )


@kernel
def _measure_phases(sensors: CurrentSensors, winding: int, current: complex) -> complex:
    """Scale and quantise each phase of a space vector, which is in the winding's own frame."""
    total, step = 0j, sensors.resolution
    for phase in range(3):
        axis = cmath.rect(1.0, phase * math.tau / 3)
        reading = sensors.phase_gain[winding, phase] * (current * axis.conjugate()).real
        if abs(reading) < MAX_COUNTS * step:
            reading = step * math.floor(reading / step + 0.5)
        total += reading * axis
    return 2 / 3 * total
