"""Running the controller for one sample: its start, its reference, and the check of its outputs."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel, ControllerOutputs
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.drive import (
    diagnostics,
    plausibility,
    protection,
    rampdown,
    reference,
    scale,
    sensors,
    thresholds,
    timing,
    voltages,
)
from mrarl_ros.drive.core import Core, note, note_with_detail, trip
from mrarl_ros.numerics import command_queue
from mrarl_ros.numerics.limit import share_within
from mrarl_ros.numerics.linalg import finite, norm, squared


@kernel
def reinitialise(core: Core) -> None:
    """Reset the soft start and the monitors, with `core.command` as the present voltage."""
    rampdown.clear(core.protection.ramp)
    reference.restart(core.reference)
    sensors.restart(core.current_sensors)
    timing.restart(core.timing)
    voltages.restart(core.voltages)
    command_queue.fill(core.commands.queue, core.command)
    core.withheld_time = core.numerical_faults = 0.0


@kernel
def start_if_ready(core: Core, controller: ControllerKernel) -> None:
    """Start control on a plausible measurement.

    After a timeout, or if the machine is still energised, this is a flying start, which continues
    from the measured flux.
    """
    p, inputs = core.protection, core.inputs
    timed_out = protection.timed_out(p)
    if p.restart_delay > 0 or not protection.handle(p, protection.MEASURED):
        return
    harmless = thresholds.HARMLESS_VOLTAGE * core.voltages.rated_voltage
    checked = core.monitoring and inputs.echoed and not (inputs.passive or p.grid)
    energised = checked and not core.enable and norm(inputs.applied) > harmless
    if energised:
        core.command = inputs.applied
    if timed_out or energised:
        reinitialise(core)
        if core.monitoring:
            reference.flying_start(core.reference, controller.answer.L, core.inputs.x)
        controller.restart(core.command)
    plausibility.start(core, controller)


@kernel
def run(core: Core, controller: ControllerKernel) -> None:
    """Give the controller its reference, run it, and take its command."""
    p, inputs = core.protection, core.inputs
    inputs.elapsed = core.clock.elapsed + core.withheld_time
    if core.withheld_time:
        plausibility.exclude_from_learning(core)
    core.withheld_time = 0.0
    reference.update(core.reference, core.clock.time, controller.answer, inputs)
    if p.mode != protection.RUNNING:
        inputs.by_currents, inputs.currents = True, stopping_setpoint(core)

    controller.step(inputs)

    if _check_numerics(core, controller):
        _take_command(core, controller.answer)
    _check_model(core, controller.answer)
    _note_diagnostics(core, controller.answer)
    if controller.answer.ready and scale.is_due(core.scale):
        _check_scale(core, controller)


@kernel
def withhold_suspect_measurement(core: Core) -> None:
    """Apply the fallback voltage, since feedback on a false current would cause a real surge."""
    core.counts.doubted_states += 1
    core.withheld_time += core.clock.elapsed
    core.command = core.protection.ramp.fallback.voltage


@kernel
def bridge_invalid_measurement(core: Core) -> None:
    """Hold the last command. Just after a step it is a forcing voltage, so use the fallback."""
    ramp = core.protection.ramp
    if (
        core.monitoring
        and ramp.unsettled > thresholds.SETTLING_SAMPLES - thresholds.FORCING_SAMPLES
    ):
        core.command = ramp.fallback.voltage


@kernel
def stopping_setpoint(core: Core) -> Vector:
    """Return the current reference at this point of a ramp-down."""
    return protection.ramp_profile(core.protection)[0] * core.protection.ramp.start.current


@kernel
def _check_numerics(core: Core, controller: ControllerKernel) -> bool:
    """Tell whether the controller's outputs can be used. If not, hold the fallback and restart it.

    A critic that finds no new gain is no such fault, as long as the last gain gives a command.
    """
    outputs = controller.answer
    on_last_gain = outputs.no_gain and squared(outputs.u) > 0.0
    all_finite = finite(outputs.u) and finite(outputs.target) and finite(outputs.L)
    if all_finite and (on_last_gain or not outputs.failed):
        core.numerical_faults = max(0.0, core.numerical_faults - thresholds.NUMERICAL_FAULT_DECAY)
        return True

    core.counts.faults += 1
    note(core, diagnostics.NUMERICAL_FAULT, True)
    core.command = core.protection.ramp.fallback.voltage
    controller.restart(core.command)
    core.numerical_faults += 1.0
    if core.numerical_faults >= thresholds.MAX_NUMERICAL_FAULTS:
        trip(core, protection.NUMERICAL_FAULT)
    return False


@kernel
def _take_command(core: Core, outputs: ControllerOutputs) -> None:
    p = core.protection
    share = share_within(outputs.u, p.ramp.voltage_limit, AXES)  # a user's controller may not limit
    core.command, core.setpoint = share * outputs.u, outputs.target
    core.control_error = norm(core.inputs.x - outputs.target)
    tracking = core.control_error < thresholds.FALLBACK_ERROR * p.rated_current
    if p.mode == protection.RUNNING:
        rampdown.detect_step(p.ramp, outputs.target)
    trusted = tracking and not core.current_sensors.maybe_stuck
    rampdown.record(p.ramp, core.command, outputs.target, outputs.L @ outputs.target, trusted)
    core.counts.saturated += outputs.saturated
    core.counts.faults += outputs.no_gain


@kernel
def _check_model(core: Core, outputs: ControllerOutputs) -> None:
    """Trip on a model mismatch during self-commissioning, or when the currents run away."""
    p = core.protection
    note(core, diagnostics.MODEL_MISMATCH, outputs.misfit)
    if outputs.misfit:
        core.revalidation_time = thresholds.REVALIDATION_TIME
        runaway = core.control_error > thresholds.RUNAWAY_ERROR * p.current_limit
        if (runaway or not outputs.ready) and core.monitoring and not core.inputs.passive:
            trip(core, protection.MODEL_MISMATCH)
    elif norm(core.inputs.x) > thresholds.NO_CURRENT * p.rated_current:
        core.revalidation_time = max(0.0, core.revalidation_time - p.h)


@kernel
def _note_diagnostics(core: Core, outputs: ControllerOutputs) -> None:
    r, converged = core.reference, core.clock.time > thresholds.CONVERGENCE_TIME
    note(core, diagnostics.WRONG_SPEED, outputs.wrong_speed)
    note(core, diagnostics.NO_GAIN, outputs.no_gain)
    note(core, diagnostics.ON_BOUND, outputs.on_bound and converged)
    note(core, diagnostics.VOLTAGE_LIMITED, outputs.starved or r.voltage_limited)
    note(core, diagnostics.FIELD_WEAKENING, outputs.weakened)
    note(core, diagnostics.SATURATED, outputs.saturated and not core.inputs.passive)
    note_with_detail(core, diagnostics.CURRENT_LIMITED, r.current_limited, r.max_current)


@kernel
def _check_scale(core: Core, controller: ControllerKernel) -> None:
    controller.describe(core.estimate)
    fluxes = controller.answer.L @ core.inputs.x
    if scale.check_machine(core.scale, core.estimate, norm(fluxes[:AXES])):
        note_with_detail(core, diagnostics.MACHINE_SCALE, True, core.scale.machine_ratio)
