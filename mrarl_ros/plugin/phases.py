"""A `PhaseDrive` behind the interfaces of a drive that gives phase signals."""

from __future__ import annotations

from mrarl_ros.dfim.phase_signals import (
    PHASE_COMMANDS,
    PHASE_MEASUREMENTS,
    ROTOR_DUTIES,
    SETPOINT_MODES,
    STATOR_DUTIES,
)
from mrarl_ros.plugin.dq import DqContract

SIGNALS = PHASE_MEASUREMENTS
BLOCKED = {name: 0.5 * (name in STATOR_DUTIES + ROTOR_DUTIES) for name in PHASE_COMMANDS}
REFERENCES = (*SETPOINT_MODES, "flux", "reactive_power")
PhaseContract = DqContract
