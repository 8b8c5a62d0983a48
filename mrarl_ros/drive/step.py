"""One control period of a drive, and the user's commands to it.

The node, the simulation, replay and `Drive` all go through these kernels. `sample` has five stages:

1. `measurement` checks each signal by itself, and trips on an over-current.
2. `plausibility` compares commands, voltages and currents, and trips if they disagree.
3. `protection`, the state machine, decides between closed loop, open loop and pulses off.
4. In closed loop, `control` computes the reference, runs the controller and checks its command.
5. `write_outputs` sets the voltages and `enable` for the resulting mode.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel
from mrarl_ros.drive import (
    control,
    diagnostics,
    measurement,
    plausibility,
    protection,
    rampdown,
    telemetry,
)
from mrarl_ros.drive.core import Core, note
from mrarl_ros.drive.measurement import BACKWARD, GOOD, INVALID, REPEATED, REPORT_DUE
from mrarl_ros.drive.protection import STATES
from mrarl_ros.drive.telemetry import report, state
from mrarl_ros.numerics import command_queue

# fmt: off
__all__ = [
    "BACKWARD",
    "GOOD",
    "INVALID",
    "LAST_STAMP",
    "REPEATED",
    "REPORT_DUE",
    "STATES",
    "Stamps",
    "block",
    "generate_stamp",
    "report",
    "reset",
    "restart",
    "run_without_measurement",
    "sample",
    "sample_after",
    "skip_period",
    "state",
    "stop",
    "write_outputs",
]
# fmt: on

Stamps = NDArray[np.int64]
LAST_STAMP = 2**62  # ns; sums of two stamps still fit 64 bits


@kernel
def sample(
    core: Core, controller: ControllerKernel, stamp: int, signals: Vector, echoed: bool
) -> int:
    """Run one control period, and return the measurement's outcome.

    `signals` is `signals.MEASUREMENTS`, with or without the speed, and `stamp` is in ns. The
    flag `echoed` says that it has the applied voltages. The outputs are left in `core.command` and
    `core.enable`.
    """
    p, plausible = core.protection, False
    outcome = measurement.read(core, stamp, signals, echoed)
    if outcome == REPEATED:
        write_outputs(core)
        return outcome
    if outcome == GOOD:
        plausible = plausibility.check(core, controller)
        measurement.check_timing(core)
    if plausible:
        control.start_if_ready(core, controller)
    protection.advance(p)

    if protection.output(p) == protection.CLOSED_LOOP:
        if plausible:
            control.run(core, controller)
        elif outcome == GOOD:
            control.withhold_suspect_measurement(core)
        else:
            control.bridge_invalid_measurement(core)
    write_outputs(core)
    command_queue.push(core.commands.queue, core.command)
    report_due = outcome == GOOD and telemetry.add_sample(core, controller.answer)
    return REPORT_DUE if report_due else outcome


@kernel
def run_without_measurement(core: Core) -> None:
    """Run one control period with no measurement."""
    if not core.inputs.passive:
        protection.count_missed(core.protection, False)
    protection.advance(core.protection)
    write_outputs(core)


@kernel
def write_outputs(core: Core) -> None:
    """Set command, setpoint and `enable` for the mode, and note a trip or a timeout.

    In closed loop, `control` has already set the command and the setpoint.
    """
    p = core.protection
    output = protection.output(p)
    if output == protection.PULSES_OFF:
        core.command = core.setpoint = np.zeros(len(core.command))
    elif output == protection.OPEN_LOOP:
        g, slope = protection.ramp_profile(p)
        core.command = rampdown.voltage_at(p.ramp, g, slope)
        core.setpoint = control.stopping_setpoint(core)
    core.enable = protection.pulses_enabled(p)
    if not core.inputs.passive:
        tripped = protection.tripped(p)
        diagnostics.update(
            core.diagnostics, p.tripped_at, diagnostics.TRIP, tripped, float(p.fault)
        )
        note(core, diagnostics.TIMING, p.fault == protection.TIMING_FAULT)
        note(core, diagnostics.TIMEOUT, protection.timed_out(p))


# For callers that have no stamps


@kernel
def sample_after(
    core: Core, controller: ControllerKernel, elapsed: float, signals: Vector, echoed: bool
) -> int:
    """`sample`, this many seconds after the last measurement."""
    return sample(core, controller, generate_stamp(core, elapsed), signals, echoed)


@kernel
def generate_stamp(core: Core, elapsed: float) -> int:
    """Return the stamp of a measurement this many seconds after the last.

    NaN stands for one period, and one more for each `skip_period` since.
    """
    clock = core.clock
    if math.isnan(elapsed):
        elapsed = (1 + clock.skipped_periods) * clock.h
    nanoseconds = round(min(max(1e9 * elapsed, -float(LAST_STAMP)), LAST_STAMP / 2))
    clock.generated_stamp, clock.skipped_periods = (
        max(0, clock.generated_stamp + nanoseconds) % LAST_STAMP,
        0,
    )
    return clock.generated_stamp


@kernel
def skip_period(core: Core) -> None:
    """`run_without_measurement`, counted for the next `sample_after`."""
    core.clock.skipped_periods += 1
    run_without_measurement(core)


# The user's commands


@kernel
def stop(core: Core) -> None:
    """Begin a ramp-down. If a timeout had begun it, control no longer restarts by itself."""
    protection.handle(core.protection, protection.STOP)
    write_outputs(core)


@kernel
def block(core: Core) -> None:
    """Switch off at once. A trip stays."""
    protection.handle(core.protection, protection.BLOCK)
    write_outputs(core)


@kernel
def reset(core: Core, controller: ControllerKernel) -> None:
    """Clear any trip and start again, with a soft start. It does nothing until a stop has ended."""
    if protection.handle(core.protection, protection.RESET):
        restart(core)
        controller.restart(core.command)
        core.clock.stamp, core.clock.repeats = -1, 0  # the time in between is no part of the run
        write_outputs(core)


@kernel
def restart(core: Core) -> None:
    """Start again from `core.command`, whatever the mode. The caller restarts the controller."""
    protection.reset(core.protection)
    control.reinitialise(core)
