"""The stages in which the controller runs: its takeover, its setpoint and its flying restart."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.control.interface import UNKNOWN_OFFSET, PhaseControllerKernel
from mrarl_ros.dfim.setpoints import stator_flux, torque_of
from mrarl_ros.dfim.space_vectors import abs_squared, clip, join, split
from mrarl_ros.drive import (
    control,
    plausibility,
    protection,
    rampdown,
    reference,
    sensor_errors,
    sensor_thresholds,
)
from mrarl_ros.drive.phases import (
    frame,
    grid_distortion,
    model_checks,
    sequence,
    setpoint,
)
from mrarl_ros.drive.phases.core import PhaseCore, voltage_limits

CALIBRATED_OFFSET = 0.002  # pu of current that a sensor's offset may have after its calibration
IDENTIFYING_TIME = 0.6  # s: the controller's test current lasts that long
# s from zero to rated flux, between two inverters: while the model is rough, and after that. The
# second is also how long a flying restart takes.
FIRST_FLUX_RISE_TIME, FLUX_RISE_TIME = 0.3, 0.05
SETTLING_TIME = 0.02  # s that a stop waits after each of its ramps
LEAST_FLUX = 0.1  # pu. At a flying restart, a smaller flux has no direction worth keeping.
# pu by which the setpoint rises in the watchdog's time, after a flying restart. Stalls come in
# clusters, and the next one freezes the voltage that forces this rise.
RESTART_RISE = 0.2
TORQUE_MARGIN = 0.01  # pu by which the speed loop may exceed a limit, so that it stays there


@kernel
def run(p: PhaseCore, controller: PhaseControllerKernel, plausible: bool) -> None:
    """Run one period, and leave the voltages in the two modulators."""
    core = p.core
    _set_converter(p, controller)
    if not p.controlling:
        _take_over(p, controller)
    elif p.blocked:
        _restart_on_the_fly(p)
    if p.restart_samples > 0:
        _continue_from_measurement(p, controller)
    if p.unknown_intervals > 0:
        p.unknown_intervals -= 1
        plausibility.exclude_from_learning(core)

    plausible = plausible and model_checks.check_measurement(p, controller)
    has_fallback = core.protection.ramp.count > 0
    if plausible or not has_fallback:
        _write_setpoint(p, controller)
        control.run(core, controller)
        model_checks.check_controller(p, controller.answer)
    else:
        control.withhold_suspect_measurement(core)
    p.stator.voltage, p.rotor.voltage = split(core.command)
    p.stator.current, p.rotor.current = split(core.setpoint)
    _, p.stator.dead_time, p.rotor.dead_time = controller.losses()
    if _is_done(p):
        sequence.handle(p.sequence, sequence.DONE)


@kernel
def _set_converter(p: PhaseCore, controller: PhaseControllerKernel) -> None:
    converter, (stator, rotor) = p.converter, voltage_limits(p)
    converter.frame_speed = p.frame.speed
    converter.voltage_limit = rotor if p.bases.grid else stator
    converter.rotor_voltage_ratio = rotor / converter.voltage_limit
    controller.set_converter(converter)


@kernel
def _take_over(p: PhaseCore, controller: PhaseControllerKernel) -> None:
    core, machine = p.core, p.machine
    calibrated = p.start.stator_impedance == 0
    machine.offset_deviation = CALIBRATED_OFFSET if calibrated else UNKNOWN_OFFSET
    core.command = join(p.stator.voltage, p.rotor.voltage)
    if p.bases.grid:  # the controller takes these for a steady state, so they must have no ripple
        core.command = join(0j, p.start.mean_u2)
        core.inputs.applied = join(p.pll.positive, p.start.mean_u2)
    controller.take_over(machine, core.command)
    sensor_errors.set_machine(
        core.current_sensors.errors, p.bases.speed, machine.Lm, machine.leakage, p.bases.h
    )
    dead_time = max(machine.stator_dead_time, machine.rotor_dead_time)  # the model leaves it out
    usual = sensor_thresholds.VOLTAGE_TOLERANCE * p.bases.voltage
    core.current_sensors.voltage_tolerance = usual + 2 * dead_time
    protection.reset(core.protection)
    core.protection.mode = protection.RUNNING
    control.reinitialise(core)
    model_checks.restart(p)
    setpoint.hold_at_zero(p.setpoint, p.encoder.speed / p.bases.pole_pairs)
    flux_d, flux_q = stator_flux(controller.answer.L, core.inputs.x)
    grid_distortion.restart(p.distortion, complex(flux_d, flux_q), p.pll.positive)
    _follow_flux(p, controller)
    p.controlling, p.blocked, p.unknown_intervals, p.restart_limit = True, False, 0, math.inf


@kernel
def _restart_on_the_fly(p: PhaseCore) -> None:
    rampdown.clear(p.core.protection.ramp)
    model_checks.restart(p)
    p.blocked, p.unknown_intervals = False, p.bases.delay_steps + 1
    p.restart_samples, p.flying_restarts = p.unknown_intervals, p.flying_restarts + 1


@kernel
def _continue_from_measurement(p: PhaseCore, controller: PhaseControllerKernel) -> None:
    """Until its first command acts, the currents go on falling, and the controller follows them."""
    p.restart_samples -= 1
    _follow_flux(p, controller)
    controller.resume(p.core.inputs)
    torque = torque_of(controller.answer.L, p.bases.pole_pairs, p.core.inputs.x)
    p.restart_limit = abs(torque) / p.bases.torque


@kernel
def _follow_flux(p: PhaseCore, controller: PhaseControllerKernel) -> None:
    """With two inverters, turn the frame to the flux that is left, and raise it from there."""
    if p.bases.grid:
        return
    core = p.core
    flux_d, flux_q = stator_flux(controller.answer.L, core.inputs.x)
    flux = complex(flux_d, flux_q)
    if abs(flux) > LEAST_FLUX * p.bases.flux:
        turn = cmath.rect(1.0, -cmath.phase(flux))
        frame.turn_by(p.frame, cmath.phase(flux))
        (u1, u2), (v1, v2) = split(core.command), split(core.inputs.applied)
        core.command, core.inputs.applied = join(turn * u1, turn * u2), join(turn * v1, turn * v2)
        core.inputs.x = join(p.frame.i1, p.frame.i2)
    core.reference.flux_d, core.reference.flux_q = abs(flux), 0.0


@kernel
def _write_setpoint(p: PhaseCore, controller: PhaseControllerKernel) -> None:
    """Turn the user's setpoint into the dq reference's: torque, and flux or reactive power."""
    user, bases, r, model = p.setpoint, p.bases, p.core.reference, controller.answer
    stage, speed = p.sequence.stage, p.encoder.speed / bases.pole_pairs
    if stage == sequence.RUNNING:
        available = math.inf
        if r.current_limited or model.starved:
            given = torque_of(model.L, bases.pole_pairs, model.target)
            available = abs(given) + TORQUE_MARGIN * bases.torque
        copper_loss = 1.5 * controller.losses()[0] * abs_squared(split(model.target)[0])
        setpoint.update(user, bases, speed, p.frame.speed, copper_loss, available)
    elif stage == sequence.UNLOADING:
        setpoint.unload(user, bases)
    else:
        setpoint.hold_at_zero(user, speed)

    p.restart_limit += RESTART_RISE * bases.h / bases.watchdog
    most = p.restart_limit * bases.torque
    torque = clip(user.torque, -most, most)
    if bases.grid:
        most *= bases.speed / bases.pole_pairs
        second = clip(user.ramp * user.second, -most, most)
        _add_for_distortion(p, controller)
    else:
        rise_time = FIRST_FLUX_RISE_TIME if stage == sequence.IDENTIFYING else FLUX_RISE_TIME
        r.max_flux_step = bases.flux * bases.h / rise_time
        second = 0.0 if stage == sequence.DEMAGNETISING else user.second or bases.flux
    reference.set_setpoint(r, False, join(complex(torque, second), 0j))


@kernel
def _add_for_distortion(p: PhaseCore, controller: PhaseControllerKernel) -> None:
    r, inputs, angle, i1 = p.core.reference, p.core.inputs, p.frame.stator_angle, p.frame.i1
    emf = split(inputs.applied)[0] - controller.losses()[0] * i1
    elapsed, asked = p.core.clock.elapsed + p.core.withheld_time, inputs.torque - r.added_torque
    torque = grid_distortion.estimate_torque(p.distortion, p.bases, emf, i1, p.frame.speed, elapsed)
    r.added_torque = grid_distortion.cancelling_torque(p.distortion, p.bases, angle, asked, torque)
    flux_d, flux_q = stator_flux(controller.answer.L, inputs.x)
    r.added_reactive_power = grid_distortion.damping_reactive_power(
        p.distortion, p.bases, angle, p.pll.positive, complex(flux_d, flux_q)
    )


@kernel
def _is_done(p: PhaseCore) -> bool:
    s = p.sequence
    if s.stage == sequence.UNLOADING:
        return s.time > p.setpoint.stop_time + SETTLING_TIME
    if s.stage == sequence.DEMAGNETISING:
        return p.core.reference.flux_d == 0.0 and s.time > SETTLING_TIME
    return s.stage == sequence.IDENTIFYING and s.time > IDENTIFYING_TIME
