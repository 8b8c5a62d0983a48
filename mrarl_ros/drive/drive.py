"""`Drive`: the Python interface to the kernels of `step`. It needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.codegen.jit import say_if_slow
from mrarl_ros.control import registry
from mrarl_ros.control.interface import CurrentController
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Design, Values
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.dfim.signals import N_INPUTS, N_MEASUREMENTS, N_SIGNALS, N_STATES
from mrarl_ros.drive import (
    batch,
    protection,
    reference,
    setpoint_checks,
    step,
)
from mrarl_ros.drive.base import BaseDrive
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.step import Stamps
from mrarl_ros.errors import UserError
from mrarl_ros.settings.from_nameplate import is_guessed
from mrarl_ros.settings.tables import CONTROLLER, checked, complete


class Drive(BaseDrive):
    """Currents in, voltages out: a controller with its references, protection and diagnostics.

    Control starts with the first valid measurement. Units are SI, and speeds are electrical. A
    vector is (1u, 1v, 2u, 2v): the stator's d and q axes, and then the rotor's.

    Args:
        parameters: Those of `mrarl_controller`, by their dotted names.
        law: The controller. By default, the one that `controller` names.
        observing: Another controller runs the machine, and this drive's commands are not applied.
            Faults then only raise diagnostics, and identification continues.

    Raises:
        UserError: It names the parameter at fault.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        law: CurrentController | None = None,
        *,
        observing: bool = False,
    ) -> None:
        self.values = complete(CONTROLLER, checked(CONTROLLER, parameters))
        self.design = Design(self.values)
        if not observing:
            _refuse_guessed_machine(self.values)
            nameplate.check(self.design)
        self.core = Core(self.design, observing=observing)
        say_if_slow()
        self.law = law or registry.make(self.values)
        self.core.needs_speed = getattr(self.law, "needs_speed", False) and not observing
        self._load_checkpoint()
        self._signals = np.full(N_MEASUREMENTS, math.nan)

    # Control

    def set_reference(self, **setpoint: Any) -> None:
        """Set the setpoint: `torque` and `flux`, or `currents`.

        On the grid it is `torque` and `reactive_power`, which is 0 by default. This ends any
        schedule. A setpoint that is refused leaves the old one.
        """
        by_currents, values = setpoint_checks.parse(setpoint, grid=self.design.grid)
        reference.set_setpoint(self.core.reference, by_currents, np.array(values, dtype=float))

    def step(
        self,
        currents: ArrayLike | None,
        applied: ArrayLike | None = None,
        speed: float | None = None,
        elapsed: float | None = None,
    ) -> Array:
        """Take a measurement, and return the four voltages.

        Args:
            currents: The four measured currents. None stands for a period with no measurement.
            applied: The four voltages over the interval just ended.
            speed: The measured speed.
            elapsed: Seconds since the last call with currents. Default: a period for each call.
        """
        if currents is None:
            step.skip_period(self.core)
            return self.core.command.copy()
        signals = self._signals
        try:
            if len(currents) != N_STATES or (applied is not None and len(applied) != N_INPUTS):  # type: ignore[arg-type]
                raise ValueError
            signals[:N_STATES] = currents
            signals[N_STATES:N_SIGNALS] = 0.0 if applied is None else applied
            signals[N_SIGNALS] = math.nan if speed is None else speed
            seconds = math.nan if elapsed is None else float(elapsed)
            if elapsed is not None and not abs(1e9 * elapsed) < step.LAST_STAMP:
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise UserError(
                "step takes four currents, four applied voltages, a speed and finite seconds; "
                f"not {currents!r}, {applied!r}, {speed!r} and {elapsed!r}"
            ) from None
        step.sample_after(self.core, self.law.kernel, seconds, signals, applied is not None)
        return self.core.command.copy()

    def sample(self, stamp: int, signals: Array, echoed: bool = True) -> int:
        """`step` for a measurement with a stamp in ns. Return its outcome, as `step.sample` does.

        `signals` is the currents, the applied voltages and optionally the speed. `echoed` is False
        if the applied voltages were not measured. The outputs are `command` and `enable`.
        """
        if len(signals) < N_SIGNALS:
            raise UserError(f"a measurement has {N_SIGNALS} signals or more, not {len(signals)}")
        return step.sample(self.core, self.law.kernel, stamp, signals, echoed)

    def feed(self, stamps: Stamps, signals: Array, echoed: bool = True) -> tuple[Stamps, Array]:
        """Run `sample` on each row, and return the stamps and rows of the reports that were due."""
        return batch.feed(self.core, self.law.kernel, stamps, signals, echoed)

    def stop(self) -> None:
        """Begin a ramp-down, which further steps carry out."""
        step.stop(self.core)

    def block(self) -> None:
        """Switch off with no ramp-down. This is for a drive that has not yet sent a voltage."""
        step.block(self.core)

    def reset(self) -> None:
        """Leave `off` or `tripped`, with a soft start. In the other states it does nothing."""
        step.reset(self.core, self.law.kernel)

    # State

    @property
    def state(self) -> str:
        """One of "running", "stopping", "off" and "tripped"."""
        return step.STATES[step.state(self.core)]

    @property
    def enable(self) -> bool:
        """False when the pulses must be blocked. Pass it on with the voltages of each `step`.

        Between two inverters it is also True from construction or `reset` until the first period,
        so that `while drive.enable:` can start. There is no command yet at that time: a caller
        that sends between periods must read `core.enable`, which is False then.
        """
        p = self.core.protection
        no_period_yet = p.mode == protection.STARTING and p.periods == self.core.clock.repeats == 0
        return self.core.enable or (no_period_yet and not p.grid)

    @property
    def tripped(self) -> bool:
        """Whether a fault has ended control. The state may still be "stopping"."""
        return protection.tripped(self.core.protection)

    @property
    def silent(self) -> bool:
        """Whether a timeout of the measurements has ended control, until they return."""
        return protection.timed_out(self.core.protection)

    @property
    def command(self) -> Array:
        """The four voltages that were last commanded."""
        return self.core.command.copy()

    # Estimates

    def report(self) -> Array:
        """Return a row of `records.ESTIMATE`, with the extremes since the last report."""
        row = np.empty(len(ESTIMATE))
        step.report(self.core, self.law.kernel, row)
        return row


def _refuse_guessed_machine(values: Values) -> None:
    if has_nameplate(values) and is_guessed(values, "motor.Lm"):
        raise UserError(
            "a nameplate alone is enough for a phase drive (PhaseDrive), which measures the "
            "machine. A dq drive also needs motor.L1, motor.L2 and motor.Lm"
        )
