"""`PhaseDrive`: the Python interface to the kernels of `step`. It needs no ROS."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.codegen.jit import say_if_slow
from mrarl_ros.control import registry
from mrarl_ros.control.interface import CurrentController, PhaseControllerKernel
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim import phase_signals as at
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import N_PHASE_MEASUREMENTS, N_PHASES
from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.dfim.signals import N_INPUTS
from mrarl_ros.drive import batch, checkpoint
from mrarl_ros.drive.base import BaseDrive
from mrarl_ros.drive.checkpoint import Checkpoint
from mrarl_ros.drive.diagnostics import Diagnostic
from mrarl_ros.drive.phases import configuration, fault_log, faults, sequence, setpoint_checks, step
from mrarl_ros.drive.phases.core import PhaseCore
from mrarl_ros.drive.protection import STATES
from mrarl_ros.drive.step import Stamps, generate_stamp
from mrarl_ros.errors import UserError
from mrarl_ros.numerics import checks
from mrarl_ros.settings.from_nameplate import is_guessed
from mrarl_ros.settings.tables import CONTROLLER, checked, complete

CHECKPOINT_VERSION = 3
_SAVED = ("Lm", "leakage", "stator_dead_time", "rotor_dead_time")  # of the `MeasuredMachine`

# The dq drive's messages name `voltage_limit`. Here the DC link sets that limit.
_MESSAGES = {
    "voltage": "the DC link cannot hold the setpoint, which is scaled down: the torque falls short",
    "weakened": "the DC link is too low for this speed, so the field is weakened, or on the grid "
    "the stator draws reactive power",
    "saturated": "commands are being limited to the voltage that the DC link gives",
    "setpoint": "the setpoint needs more current than the converter's limits leave room for, and "
    "is scaled down",
    "misfit": "the data do not fit the machine that was measured at the start: check the current "
    "sensors, the encoder and u_dc",
}


class PhaseCommand(NamedTuple):
    """What the converter and the contactor must do.

    Attributes:
        duty_s: The stator inverter's three duty ratios, from 0 to 1. On the grid they are 0.5.
        duty_r: The rotor inverter's.
        enable: False blocks the pulses of both.
        breaker: True closes the stator's contactor.
    """

    duty_s: Array
    duty_r: Array
    enable: bool
    breaker: bool


class PhaseDrive(BaseDrive):
    """Phase currents in, duty ratios out: a whole drive, from the nameplate alone.

    With its first measurement it begins to commission and, on the grid, to connect the machine.
    Units are SI, speeds are mechanical, and signs are a motor's. The estimates and `report` are in
    the dq frame, with the rotor referred to the stator.

    Args:
        parameters: Those of `mrarl_controller`, by their dotted names. `nameplate.*` is needed.
        law: The controller. By default, the one that `controller` names.

    Raises:
        UserError: It names the parameter at fault.
    """

    def __init__(self, parameters: Mapping[str, Any], law: CurrentController | None = None) -> None:
        self.values = complete(CONTROLLER, checked(CONTROLLER, parameters))
        configuration.check(self.values)
        self.design = Design(self.values)
        nameplate.check(self.design)
        self.phases = PhaseCore(self.values, *setpoint_checks.parse_schedule(self.values))
        self.core = self.phases.core
        self.phases.machine.inductances_given = not is_guessed(self.values, "motor.Lm")
        say_if_slow()
        self.law = law or registry.make(self.values)
        if not hasattr(self.law.kernel, "take_over"):
            raise UserError("a phase drive needs `controller: machine` or `controller: pi`")
        self._load_checkpoint()
        self._signals = np.full(N_PHASE_MEASUREMENTS, math.nan)

    @property
    def _kernel(self) -> PhaseControllerKernel:
        return cast(PhaseControllerKernel, self.law.kernel)

    # Control

    def set_reference(self, **setpoint: float) -> None:
        """Set `torque` in N m, the stator's `power` in W, or `speed` in mechanical rad/s.

        On the grid `reactive_power` may go with it, which is 0 by default. With two inverters
        `flux` may, which is the rated one by default. This ends any schedule. A setpoint that is
        refused leaves the old one.
        """
        step.set_setpoint(self.phases, *setpoint_checks.parse(setpoint, self.values))

    def step(
        self,
        i_s: ArrayLike | None,
        i_r: ArrayLike | None = None,
        angle: float | None = None,
        u_dc: float | None = None,
        u_s: ArrayLike | None = None,
        u_g: ArrayLike | None = None,
        elapsed: float | None = None,
        breaker_closed: bool | None = None,
        fault: bool | None = None,
    ) -> PhaseCommand:
        """Take a measurement, and return the command for the period after the next begins.

        Args:
            i_s: The stator's three phase currents, or the first two. None stands for a period with
                no measurement.
            i_r: The same for the rotor, in its own amperes.
            angle: The encoder's, in mechanical rad, with any offset.
            u_dc: The DC link's voltage.
            u_s: On the grid, the phase voltages on the stator's side of the contactor.
            u_g: Those on the grid's side.
            elapsed: Seconds since the last call with currents. Default: a period for each call.
            breaker_closed: The contactor's auxiliary contact.
            fault: True while the converter or its crowbar blocks the pulses.
        """
        if i_s is None:
            self.core.clock.skipped_periods += 1
            step.run_without_measurement(self.phases)
            return self.outputs
        self._signals[:] = math.nan
        for name, first, given in (("i_s", at.AT_I_S, i_s), ("i_r", at.AT_I_R, i_r)):
            self._put_phases(name, first, given)
        if self.design.grid:
            for name, first, given in (("u_s", at.AT_U_S, u_s), ("u_g", at.AT_U_G, u_g)):
                self._put_phases(name, first, given)
        try:
            self._signals[[at.AT_ANGLE, at.AT_U_DC]] = float(angle), float(u_dc)  # type: ignore[arg-type]
            self._signals[[at.AT_BREAKER_CLOSED, at.AT_FAULT]] = breaker_closed, fault
            seconds = math.nan if elapsed is None else float(elapsed)
            if elapsed is not None and not math.isfinite(1e9 * seconds):
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise UserError(
                "step takes a number each as angle and u_dc, finite seconds as elapsed, and flags; "
                f"not {angle!r}, {u_dc!r}, {elapsed!r}, {breaker_closed!r} and {fault!r}"
            ) from None
        self.sample(generate_stamp(self.core, seconds), self._signals)
        return self.outputs

    def _put_phases(self, name: str, first: int, given: Any) -> None:
        try:
            if len(given) not in (N_PHASES - 1, N_PHASES):
                raise ValueError
            self._signals[first : first + len(given)] = given
        except (TypeError, ValueError, OverflowError):
            raise UserError(f"{name} takes three phases or the first two, not {given!r}") from None

    def sample(self, stamp: int, signals: Array) -> int:
        """`step` for a row of `PHASE_MEASUREMENTS` with a stamp in ns. The output is `command`."""
        if len(signals) != N_PHASE_MEASUREMENTS:
            raise UserError(f"a measurement has {N_PHASE_MEASUREMENTS} signals, not {len(signals)}")
        return step.sample(self.phases, self._kernel, stamp, signals)

    def feed(self, stamps: Stamps, signals: Array) -> tuple[Stamps, Array]:
        """Run `sample` on each row, and return the stamps and rows of the reports that were due."""
        return batch.feed_phases(self.phases, self._kernel, stamps, signals)

    def stop(self) -> None:
        """Begin to unload, disconnect and demagnetise the machine. Further steps carry it out."""
        step.stop(self.phases)

    def block(self) -> None:
        """Block the pulses and open the contactor at once."""
        step.block(self.phases)

    def reset(self) -> None:
        """Leave `off` or `tripped`, and start again. In the other states it does nothing."""
        step.reset(self.phases, self._kernel)

    # State

    @property
    def state(self) -> str:
        """One of "running", "stopping", "off" and "tripped". A start counts as running."""
        return STATES[step.state(self.phases)]

    @property
    def stage(self) -> str:
        """The step of the sequence. Setpoints are followed in the stage "running"."""
        return sequence.STAGES[self.phases.sequence.stage]

    @property
    def enable(self) -> bool:
        """False when the pulses must be blocked, as they are at the beginning of each start."""
        return self.core.enable

    @property
    def tripped(self) -> bool:
        """Whether a fault has ended control. The state may still be "stopping"."""
        return self.phases.faults.latched != faults.NO_FAULT

    @property
    def silent(self) -> bool:
        """Whether the pulses are blocked for lack of measurements, until they return."""
        return self.phases.monitors.missed * self.design.h > self.phases.bases.watchdog

    @property
    def command(self) -> Array:
        """The last command, as a row of `PHASE_COMMANDS`."""
        return self.phases.command.copy()

    @property
    def outputs(self) -> PhaseCommand:
        """The last command, by name."""
        row = self.command
        duty_s, duty_r = (row[first : first + N_PHASES] for first in (at.AT_D_S, at.AT_D_R))
        return PhaseCommand(duty_s, duty_r, bool(row[at.AT_ENABLE]), bool(row[at.AT_BREAKER]))

    # Estimates

    def report(self) -> Array:
        """Return a row of `records.ESTIMATE`, with the extremes since the last report."""
        row = np.empty(len(ESTIMATE))
        step.report(self.phases, self._kernel, row)
        return row

    def _learned(self) -> dict[str, Any] | None:
        if (learned := self.law.capture()) is None:
            return None
        return learned | {
            "version": CHECKPOINT_VERSION,
            "nameplate": dataclasses.asdict(Nameplate.from_settings(self.values)),
            "measured": {name: float(getattr(self.phases.machine, name)) for name in _SAVED},
        }

    def restore(self, saved: Checkpoint, name: str) -> None:
        """Start from a checkpoint of the same machine. Errors call it by `name`.

        The start still measures the machine, and discards a checkpoint that it contradicts.
        """
        if self.phases.controlling:
            raise UserError(f"checkpoint {name} cannot be loaded while the controller runs")
        machine, motor = self.phases.machine, self.design.motor
        with checkpoint.checked_against_motor(saved, motor, name):
            measured = {"Lm": motor.Lm, "leakage": motor.L1 + motor.L2 - 2 * motor.Lm}
            if saved["version"] >= CHECKPOINT_VERSION:
                configuration.check_same_nameplate(saved["nameplate"], self.values)
                measured = {key: saved["measured"][key] for key in _SAVED}
            for key, value in measured.items():
                positive = key in ("Lm", "leakage")
                setattr(machine, key, checks.number(key, value) if positive else abs(float(value)))
            self._kernel.take_over(machine, np.zeros(N_INPUTS))
            self.law.restore(saved)
        machine.inductances_given, self.origin = True, saved

    # Diagnostics

    def findings_now(self) -> list[Diagnostic]:
        """Return the active diagnostics with their levels and times, the most severe first."""
        found = fault_log.active(self.phases.faults, self.time) + _reworded(super().findings_now())
        return sorted(found, key=lambda event: -event.level)

    @property
    def history(self) -> list[Diagnostic]:
        """Every diagnostic of the run, with the time at which it was first raised."""
        events = fault_log.history(self.phases.faults) + _reworded(super().history)
        return sorted(events, key=lambda event: event.time)

    def figures(self) -> dict[str, object]:
        """Return figures for diagnostics, by name. Counts run from the start."""
        figures = super().figures()
        for name in ("delay_steps_seen", "bad_echoes", "unechoed", "late_commands"):
            del figures[name]  # these need measured converter voltages
        return figures | {"stage": self.stage, "flying_restarts": self.phases.flying_restarts}


def _reworded(events: list[Diagnostic]) -> list[Diagnostic]:
    return [event._replace(text=_MESSAGES.get(event.key, event.text)) for event in events]
