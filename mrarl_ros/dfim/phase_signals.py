"""The signals at a machine's terminals, and the Clarke transform of three phases.

Currents and voltages are instantaneous values in each winding's own amperes and volts. Currents are
positive into the machine. A space vector's magnitude is the peak value of a phase.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.signals import ENABLE

PHASES = "abc"
N_PHASES = len(PHASES)
SQRT3 = math.sqrt(3)


def _three(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + phase for phase in PHASES)


STATOR_CURRENTS, ROTOR_CURRENTS = _three("i_s"), _three("i_r")  # A; phase c is optional
STATOR_VOLTAGES, GRID_VOLTAGES = _three("u_s"), _three("u_g")  # V, on either side of the contactor
STATOR_DUTIES, ROTOR_DUTIES = _three("d_s"), _three("d_r")  # from 0 to 1
ANGLE = "angle"  # the encoder's, in mechanical rad, with any offset
DC_VOLTAGE = "u_dc"  # V
BREAKER = "breaker"  # 1 asks for the stator's contactor to be closed
BREAKER_CLOSED = "breaker_closed"  # the contactor's auxiliary contact; optional
FAULT = "fault"  # not 0 while the converter or its crowbar blocks the pulses; optional

# The two rows of `PhaseDrive.sample`. NaN stands for a signal that is not measured.
PHASE_MEASUREMENTS = (
    *(*STATOR_CURRENTS, *ROTOR_CURRENTS, ANGLE, DC_VOLTAGE),
    *(*STATOR_VOLTAGES, *GRID_VOLTAGES, BREAKER_CLOSED, FAULT),
)
PHASE_COMMANDS = (*STATOR_DUTIES, *ROTOR_DUTIES, ENABLE, BREAKER)
N_PHASE_MEASUREMENTS, N_PHASE_COMMANDS = len(PHASE_MEASUREMENTS), len(PHASE_COMMANDS)

# Where each signal, or the first of its three phases, is in its row
AT_I_S, AT_I_R, AT_ANGLE, AT_U_DC, AT_U_S, AT_U_G, AT_BREAKER_CLOSED, AT_FAULT = map(
    PHASE_MEASUREMENTS.index,
    ("i_sa", "i_ra", ANGLE, DC_VOLTAGE, "u_sa", "u_ga", BREAKER_CLOSED, FAULT),
)
AT_D_S, AT_D_R, AT_ENABLE, AT_BREAKER = map(PHASE_COMMANDS.index, ("d_sa", "d_ra", ENABLE, BREAKER))

# What the first value of a setpoint is. The second is the flux, or on the grid the reactive power.
SETPOINT_MODES = ("torque", "power", "speed")
TORQUE_MODE, POWER_MODE, SPEED_MODE = range(len(SETPOINT_MODES))


@kernel
def clarke(a: float, b: float, c: float) -> complex:
    """Return the space vector α + jβ of three phases. Their zero sequence drops out."""
    return complex((2 * a - b - c) / 3, (b - c) / SQRT3)


@kernel
def inverse_clarke(vector: complex) -> tuple[float, float, float]:
    """Return the three phases of a space vector."""
    half, rest = -0.5 * vector.real, 0.5 * SQRT3 * vector.imag
    return vector.real, half + rest, half - rest
