"""A `Drive` behind the interfaces of a drive that gives dq signals."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.dfim.signals import CURRENTS, DEMANDS, ENABLE, MEASUREMENTS, N_INPUTS, VOLTAGES
from mrarl_ros.drive import extremes, protection, step
from mrarl_ros.drive.core import Core
from mrarl_ros.export import interface
from mrarl_ros.numerics.linalg import finite

SIGNALS = MEASUREMENTS
BLOCKED = dict.fromkeys((*VOLTAGES, ENABLE), 0.0)  # the commands, and their values with no pulses
REFERENCES = (*DEMANDS, *CURRENTS)
_TORQUE, _FLUX, _REACTIVE_POWER, _CURRENTS = range(4)  # places in `REFERENCES`


class DqContract(Struct):
    """The members are those of `cycle.ContractKernel`.

    The node's answer reaches the drive one cycle after the measurement, and `delay_steps` counts
    that cycle. So that one parameter file serves both, each voltage is held back for as long.
    """

    core: Core
    echoed: bool  # the drive has states for the applied voltages
    held_command: Vector
    held_enable: bool

    def __init__(self, core: Core, *, echoed: bool) -> None:
        """Start with no command."""
        self.core, self.echoed, self.held_command = core, echoed, np.zeros(N_INPUTS)

    @kernel
    def sample(self, controller: ControllerKernel, stamp: int, signals: Vector) -> None:
        """A stall of the manager that outlasts `timeout` is a timeout, as it is for the node."""
        core, p = self.core, self.core.protection
        skipped = round((stamp - core.clock.stamp) / (1e9 * p.h)) - 1
        if core.clock.stamp >= 0 and p.missed == 0 and 0.0 < p.timeout <= skipped * p.h:
            p.missed = skipped
            step.run_without_measurement(core)
        self.held_command, self.held_enable = core.command, core.enable
        step.sample(core, controller, stamp, signals, self.echoed)

    @kernel
    def run_without_measurement(self) -> None:
        step.run_without_measurement(self.core)

    @kernel
    def set_references(self, references: Vector) -> bool:
        """Take all four currents. Otherwise a value that is NaN stays as it is."""
        r = self.core.reference
        if finite(references[_CURRENTS:]):
            return interface.set_reference(self.core, True, references[_CURRENTS:])
        torque, second = references[_TORQUE], references[_REACTIVE_POWER if r.grid else _FLUX]
        if math.isnan(torque) and math.isnan(second):
            return False
        setpoint = np.zeros(len(r.setpoint)) if r.by_currents else r.setpoint.copy()
        if not math.isnan(torque):
            setpoint[0] = torque
        if not math.isnan(second):
            setpoint[1] = second
        elif not r.grid and setpoint[1] == 0.0:
            setpoint[1] = r.rated_flux
        return interface.set_reference(self.core, False, setpoint)

    @kernel
    def stop(self) -> None:
        step.stop(self.core)

    @kernel
    def block(self) -> None:
        step.block(self.core)

    @kernel
    def trip_for_internal_fault(self) -> None:
        interface.trip_for_internal_fault(self.core)

    @kernel
    def reset(self, controller: ControllerKernel) -> None:
        step.reset(self.core, controller)

    @kernel
    def restart_report(self) -> None:
        extremes.restart(self.core.extremes)

    @kernel
    def outputs(self, commands: Vector) -> tuple[int, bool]:
        self.held_enable = self.held_enable and self.core.enable  # blocking is never held back
        commands[:N_INPUTS] = self.held_command if self.held_enable else np.zeros(N_INPUTS)
        commands[N_INPUTS] = float(self.held_enable)
        return step.state(self.core), protection.tripped(self.core.protection)

    def as_measurement(self, signals: Vector) -> tuple[tuple[float, ...], bool]:
        """Return a row as `signals.MEASUREMENTS`, and whether it has the applied voltages."""
        return tuple(signals.tolist()), self.echoed
