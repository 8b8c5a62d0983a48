"""A `PhaseDrive` behind the interfaces of a drive that gives phase signals."""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import PhaseControllerKernel
from mrarl_ros.dfim import phase_signals as at
from mrarl_ros.dfim.signals import N_MEASUREMENTS, N_STATES
from mrarl_ros.drive import extremes
from mrarl_ros.drive.phases import faults, step
from mrarl_ros.drive.phases.core import PhaseCore
from mrarl_ros.drive.phases.modulator import ZERO_VOLTAGE
from mrarl_ros.export import phase_interface

SIGNALS = at.PHASE_MEASUREMENTS
# The commands, and their values with no pulses
BLOCKED = {name: ZERO_VOLTAGE * (k < at.AT_ENABLE) for k, name in enumerate(at.PHASE_COMMANDS)}
REFERENCES = (*at.SETPOINT_MODES, "flux", "reactive_power")
_FLUX, _REACTIVE_POWER = map(REFERENCES.index, ("flux", "reactive_power"))


class PhaseContract(Struct):
    """The members are those of `cycle.ContractKernel`."""

    phases: PhaseCore

    @kernel
    def sample(self, controller: PhaseControllerKernel, stamp: int, signals: Vector) -> None:
        step.sample(self.phases, controller, stamp, signals)

    @kernel
    def run_without_measurement(self) -> None:
        step.run_without_measurement(self.phases)

    @kernel
    def set_references(self, references: Vector) -> bool:
        """Take at most one of torque, power and speed. A value that is NaN stays as it is."""
        p, modes = self.phases, 0
        mode, value = p.setpoint.mode, p.setpoint.requested
        for k in range(_FLUX):
            if not math.isnan(references[k]):
                mode, value, modes = k, references[k], modes + 1
        second = references[_REACTIVE_POWER if p.bases.grid else _FLUX]
        if modes > 1 or (modes == 0 and math.isnan(second)):
            return False
        return step.set_setpoint(
            p, mode, value, p.setpoint.second if math.isnan(second) else second
        )

    @kernel
    def stop(self) -> None:
        step.stop(self.phases)

    @kernel
    def block(self) -> None:
        step.block(self.phases)

    @kernel
    def trip_for_internal_fault(self) -> None:
        phase_interface.trip_for_internal_fault(self.phases)

    @kernel
    def reset(self, controller: PhaseControllerKernel) -> None:
        step.reset(self.phases, controller)

    @kernel
    def restart_report(self) -> None:
        extremes.restart(self.phases.core.extremes)

    @kernel
    def outputs(self, commands: Vector) -> tuple[int, bool]:
        commands[:] = self.phases.command
        return step.state(self.phases), self.phases.faults.latched != faults.NO_FAULT

    def as_measurement(self, signals: Vector) -> tuple[tuple[float, ...], bool]:
        """Return a row's currents as those of `signals.MEASUREMENTS`, in the windings' own axes."""
        stator, rotor = (
            _space_vector(*signals[k : k + at.N_PHASES]) for k in (at.AT_I_S, at.AT_I_R)
        )
        rotor /= self.phases.bases.turns_ratio
        others = (math.nan,) * (N_MEASUREMENTS - N_STATES)
        return (stator.real, stator.imag, rotor.real, rotor.imag, *others), False


def _space_vector(a: float, b: float, c: float) -> complex:
    return at.clarke(a, b, -a - b if math.isnan(c) else c)
