"""Running the controller for one sample: its start, its reference, and the check of its outputs."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel, ControllerOutputs
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.drive import (
    echo,
    findings,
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
from mrarl_ros.drive.core import Core, note, trip
from mrarl_ros.numerics.limit import share_within
from mrarl_ros.numerics.linalg import finite, norm, squared


@kernel
def reinitialise(core: Core) -> None:
    """Rearm the soft start and the monitors, with `core.command` on the machine."""
    rampdown.clear(core.protection.ramp)
    reference.restart(core.reference)
    sensors.restart(core.current_sensors)
    timing.restart(core.timing)
    voltages.restart(core.voltages)
    echo.fill(core.echo, core.command)
    core.skipped = core.numerical_faults = 0.0


@kernel
def start_if_ready(core: Core, law: ControllerKernel) -> None:
    """Start control on a plausible measurement.

    After a timeout, or if a voltage still stands on the machine, this is a flying start: it goes
    on from the measured flux.
    """
    p, sample = core.protection, core.sample
    timed_out = protection.timed_out(p)
    if p.restart_delay > 0 or not protection.handle(p, protection.MEASURED):
        return
    harmless = thresholds.HARMLESS_VOLTAGE * core.voltages.rated_voltage
    checked = core.watching and sample.echoed and not (sample.passive or p.grid)
    energised = checked and not core.enable and norm(sample.applied) > harmless
    if energised:
        core.command = sample.applied
    if timed_out or energised:
        reinitialise(core)
        if core.watching:
            reference.take_up(core.reference, law.answer.L, core.sample.x)
        law.restart(core.command)
    plausibility.start(core, law)


@kernel
def run(core: Core, law: ControllerKernel) -> None:
    """Give the controller its reference, run it, and take its command."""
    p, sample = core.protection, core.sample
    sample.elapsed = core.clock.elapsed + core.skipped
    if core.skipped:
        plausibility.exclude_from_learning(core)
    core.skipped = 0.0
    reference.aim(core.reference, core.clock.time, law.answer, sample)
    if p.mode != protection.RUNNING:
        sample.by_currents, sample.currents = True, stopping_setpoint(core)

    law.step(sample)

    if _check_numerics(core, law):
        _take_command(core, law.answer)
    _check_model(core, law.answer)
    _note_diagnostics(core, law.answer)
    if law.answer.ready and scale.is_due(core.scale):
        _check_scale(core, law)


@kernel
def skip(core: Core) -> None:
    """Withhold a suspect measurement, as the controller's answer to it would be the surge."""
    core.counts.doubted_states += 1
    core.skipped += core.clock.elapsed
    core.command = core.protection.ramp.fallback.voltage


@kernel
def bridge(core: Core) -> None:
    """Keep the last command for a period with no valid measurement, unless it forces a step."""
    ramp = core.protection.ramp
    if core.watching and ramp.unsettled > thresholds.SETTLING_SAMPLES - thresholds.FORCING_SAMPLES:
        core.command = ramp.fallback.voltage


@kernel
def stopping_setpoint(core: Core) -> Vector:
    """Return the currents that a stop is passing through."""
    return protection.ramp_profile(core.protection)[0] * core.protection.ramp.start.current


@kernel
def _check_numerics(core: Core, law: ControllerKernel) -> bool:
    """Tell whether the controller's outputs can be used. If not, hold the fallback and restart it.

    A critic that finds no new gain is no such fault, as long as the last gain gives a command.
    """
    answer = law.answer
    on_last_gain = answer.no_gain and squared(answer.u) > 0.0
    numbers = finite(answer.u) and finite(answer.target) and finite(answer.L)
    if numbers and (on_last_gain or not answer.failed):
        core.numerical_faults = max(0.0, core.numerical_faults - thresholds.NUMERICAL_FAULT_DECAY)
        return True

    core.counts.faults += 1
    note(core, findings.FAULT, True)
    core.command = core.protection.ramp.fallback.voltage
    law.restart(core.command)
    core.numerical_faults += 1.0
    if core.numerical_faults >= thresholds.MAX_NUMERICAL_FAULTS:
        trip(core, protection.NUMERICAL_FAULT)
    return False


@kernel
def _take_command(core: Core, answer: ControllerOutputs) -> None:
    p = core.protection
    share = share_within(answer.u, p.ramp.voltage_limit, AXES)  # a user's controller may not limit
    core.command, core.setpoint = share * answer.u, answer.target
    core.control_error = norm(core.sample.x - answer.target)
    on_course = core.control_error < thresholds.FALLBACK_ERROR * p.rated_current
    if p.mode == protection.RUNNING:
        rampdown.detect_step(p.ramp, answer.target)
    trusted = on_course and not core.current_sensors.maybe_stuck
    rampdown.record(p.ramp, core.command, answer.target, answer.L @ answer.target, trusted)
    core.counts.saturated += answer.saturated
    core.counts.faults += answer.no_gain


@kernel
def _check_model(core: Core, answer: ControllerOutputs) -> None:
    """Trip on a model mismatch during self-commissioning, or when the currents run away."""
    p = core.protection
    note(core, findings.MISFIT, answer.misfit)
    if answer.misfit:
        core.tainted = thresholds.REVALIDATION_TIME
        runaway = core.control_error > thresholds.RUNAWAY_ERROR * p.current_limit
        if (runaway or not answer.ready) and core.watching and not core.sample.passive:
            trip(core, protection.MODEL_MISMATCH)
    elif norm(core.sample.x) > thresholds.NO_CURRENT * p.rated_current:
        core.tainted = max(0.0, core.tainted - p.h)


@kernel
def _note_diagnostics(core: Core, answer: ControllerOutputs) -> None:
    time, r = core.clock.time, core.reference
    note(core, findings.SPEED, answer.wrong_speed)
    note(core, findings.CRITIC, answer.no_gain)
    note(core, findings.BOUND, answer.on_bound and time > thresholds.CONVERGENCE_TIME)
    note(core, findings.VOLTAGE, answer.starved or r.voltage_limited)
    note(core, findings.WEAKENED, answer.weakened)
    note(core, findings.SATURATED, answer.saturated and not core.sample.passive)
    findings.note(core.log, time, findings.SETPOINT, r.limited, r.ceiling)


@kernel
def _check_scale(core: Core, law: ControllerKernel) -> None:
    law.describe(core.estimate)
    fluxes = law.answer.L @ core.sample.x
    if scale.check_machine(core.scale, core.estimate, norm(fluxes[:AXES])):
        findings.note(core.log, core.clock.time, findings.SCALE, True, core.scale.machine_ratio)
