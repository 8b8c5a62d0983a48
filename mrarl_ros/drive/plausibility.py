"""The checks that compare signals: commands, measured voltages and currents.

No signal is checked against one that is itself unchecked. The commands are known exactly. The
voltages are checked against them, and replaced if they fail. The currents are then checked against
the resulting voltages, so that check never lapses.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerKernel, ControllerOutputs
from mrarl_ros.dfim.signals import AXES, N_INPUTS
from mrarl_ros.drive import (
    command_history,
    diagnostics,
    protection,
    scale,
    sensors,
    speed,
    thresholds,
    timing,
    voltages,
)
from mrarl_ros.drive.core import Core, note, note_with_detail, reject_applied_voltages, trip
from mrarl_ros.numerics.linalg import finite, norm


@kernel
def check(core: Core, controller: ControllerKernel) -> bool:
    """Check `core.inputs`, trip on a fault, and tell whether the controller may use the sample."""
    p, plausible = core.protection, True
    controlled = protection.output(p) == protection.CLOSED_LOOP or p.mode == protection.HOLDING
    just_tripped = p.fault == protection.OVER_CURRENT and p.tripped_at == core.clock.time
    if core.monitoring and (controlled or just_tripped):
        needed = controller.needed(core.current_sensors.interval)
        plausible = _compare(core, controller.answer, needed, just_tripped)
    elif core.monitoring and not core.inputs.passive:
        plausible = _check_before_start(core, controller.answer)

    if (core.applied_rejected or core.grid_rejected) and (controlled or not core.monitoring):
        exclude_from_learning(core)
    elif core.applied_rejected:
        _set_converter_voltages(core, 0.0)  # a start then takes the pulses to have been off
    return plausible


@kernel
def start(core: Core, controller: ControllerKernel) -> None:
    """Give the monitor of the current sensors the sample at which control starts."""
    if core.monitoring:
        needed = controller.needed(core.current_sensors.interval)
        sensors.check(
            core.current_sensors, core.inputs, controller.answer, needed, core.clock.elapsed
        )


@kernel
def exclude_from_learning(core: Core) -> None:
    """Tell the controller that the voltage over this interval is unknown."""
    _set_converter_voltages(core, math.nan)


@kernel
def _set_converter_voltages(core: Core, value: float) -> None:
    for i in range(core.voltages.first_driven, N_INPUTS):
        core.inputs.applied[i] = value


@kernel
def _compare(core: Core, model: ControllerOutputs, needed: Vector, just_tripped: bool) -> bool:
    """Run the checks of a machine that is under control. `needed` is the voltage by the model."""
    checkable = timing.is_checkable(core.timing)
    if core.inputs.passive:
        if core.applied_rejected:
            return True  # the commands are not ours, so they cannot replace the reading
        return _check_currents(core, model, needed, just_tripped)

    core.speed.untested = False
    if core.needs_speed and core.speed.rejections >= thresholds.MAX_HELD:
        note(core, diagnostics.WRONG_SPEED, True)
        trip(core, protection.SPEED_FAULT)
    if _check_pulses_blocked(core, model):
        return False
    _check_applied_voltages(core, needed, checkable)
    if _check_commands_ignored(core):
        return False
    if core.protection.grid:
        _check_grid_voltage(core, needed, checkable)
    if checkable and finite(needed):
        core.voltages.residual, core.voltages.has_residual = core.inputs.applied - needed, True

    plausible = _check_currents(core, model, needed, just_tripped)
    if plausible and not checkable:
        margin = thresholds.UNCHECKED_ERROR * core.protection.rated_current
        expected = (
            norm(core.inputs.x - model.target)
            < thresholds.UNCHECKED_GROWTH * core.control_error + margin
        )
        return expected and core.timing.unchecked <= thresholds.MAX_UNCHECKED_IN_LOOP
    return plausible


@kernel
def _is_not_applied(core: Core) -> bool:
    """Tell whether a converter reports a voltage far from a command that could do harm."""
    if core.applied_rejected or core.protection.grid or not core.inputs.echoed:
        return False
    command = norm(core.protection.ramp.mean.voltage)
    distance = command_history.distance_to_nearest(core.commands, core.inputs.applied, 0)
    harmless = thresholds.HARMLESS_VOLTAGE * core.voltages.rated_voltage
    return command > harmless and distance > thresholds.NOT_APPLIED * command


@kernel
def _check_pulses_blocked(core: Core, model: ControllerOutputs) -> bool:
    """Tell whether the drive has blocked its pulses, which has demagnetised the machine.

    Dead current sensors look alike. The applied voltage tells the two apart; where it cannot, only
    a drive with `enable` is safe in both cases.
    """
    p, sample, first = core.protection, core.inputs, core.voltages.first_driven
    if not norm(sample.x[first:]) < thresholds.COLLAPSED_CURRENT * norm(model.target[first:]):
        return False
    not_applied = _is_not_applied(core)
    after_gap = core.since_gap < thresholds.WATCHDOG_WINDOW
    if (after_gap and not_applied) or (core.since_gap == 0.0 and p.has_enable):
        protection.handle(p, protection.DRIVE_BLOCKED)
        return True
    if not_applied:
        note(core, diagnostics.SENSORS, True)  # all sensors dead, those of the voltages too
        trip(core, protection.NOT_APPLIED)
    return not_applied


@kernel
def _check_applied_voltages(core: Core, needed: Vector, checkable: bool) -> None:
    """Replace the converters' reported voltages by the command if they are implausible."""
    monitor, sample, command = (
        core.voltages,
        core.inputs,
        command_history.expected_voltage(core.commands),
    )
    if not sample.echoed:
        return
    no_current = thresholds.NO_CURRENT * core.protection.rated_current
    flowing = norm(sample.x[monitor.first_driven :]) > no_current
    differs = voltages.differs_from_commands(monitor, sample.applied, core.commands)
    expected = voltages.with_commanded(monitor, sample.applied, command)
    frozen = voltages.is_frozen(monitor, sample.applied, command, flowing)
    contradicted = differs and checkable and _is_contradicted(core, expected, needed)
    if (frozen or contradicted) and not core.applied_rejected:
        reject_applied_voltages(core)
    if (differs and not checkable) or voltages.is_missing(monitor, sample.applied, command):
        core.applied_rejected = True  # with no diagnostic, as the reading may be right
    if core.applied_rejected:
        sample.applied, sample.echoed = expected, False
    else:
        _check_voltage_scale(core, command, differs)


@kernel
def _check_voltage_scale(core: Core, command: Vector, differs: bool) -> None:
    """Trip if the applied voltages have another scale than the commands.

    The controller would learn the machine in the one unit, and command it in the other.
    """
    first, rated = core.voltages.first_driven, core.voltages.rated_voltage
    applied = norm(core.inputs.applied[first:])
    if scale.check_applied(core.scale, applied / rated, norm(command[first:]) / rated, differs):
        note_with_detail(core, diagnostics.APPLIED_SCALE, True, core.scale.applied_ratio)
        trip(core, protection.NOT_APPLIED)


@kernel
def _check_commands_ignored(core: Core) -> bool:
    """Tell whether an applied voltage is far from the command, though the currents confirm it.

    Then either the drive does not follow the commands, or both kinds of sensor have failed.
    """
    monitor = core.voltages
    monitor.not_applied = monitor.not_applied + 1 if _is_not_applied(core) else 0
    if monitor.not_applied >= thresholds.MAX_NOT_APPLIED:
        note(core, diagnostics.SENSORS, True)
        trip(core, protection.NOT_APPLIED)
    return monitor.not_applied > 0


@kernel
def _check_grid_voltage(core: Core, needed: Vector, checkable: bool) -> None:
    """Bridge a step of the grid's voltage that the currents do not show, and trip if it stays.

    A real dip may show in the currents only a sample later, so one rejection is no diagnostic yet.
    """
    monitor, sample = core.voltages, core.inputs
    stepped = voltages.grid_has_stepped(monitor, sample.applied)
    if stepped:
        expected = voltages.with_last_grid_voltage(monitor, sample.applied)
        contradicted = checkable and _is_contradicted(core, expected, needed)
        monitor.grid_rejections += contradicted
        core.grid_rejected = contradicted or not checkable
        if core.grid_rejected:
            sample.applied = expected

    was_spike = monitor.grid_rejections > 0 and not stepped
    failed = monitor.grid_rejections > thresholds.MAX_HELD
    note(core, diagnostics.GRID_VOLTAGE, was_spike or failed)
    if failed:
        trip(core, protection.GRID_VOLTAGE_FAULT)
    if not core.grid_rejected:
        monitor.grid_voltage, monitor.grid_rejections = sample.applied[:AXES], 0


@kernel
def _is_contradicted(core: Core, expected: Vector, needed: Vector) -> bool:
    noise = sensors.leakage_noise_limit(core.current_sensors)
    return voltages.is_contradicted(core.voltages, core.inputs.applied, expected, needed, noise)


@kernel
def _check_currents(
    core: Core, model: ControllerOutputs, needed: Vector, just_tripped: bool
) -> bool:
    """Run the monitor of the current sensors. It also says if they caused an over-current."""
    monitor = core.current_sensors
    verdict = sensors.check(monitor, core.inputs, model, needed, core.clock.elapsed)
    if verdict == sensors.FAILED or (just_tripped and monitor.fault_counter > 0.0):
        note(core, diagnostics.SENSORS, True)
        note(
            core, diagnostics.MODEL_MISMATCH, not monitor.no_signal
        )  # it may as well be the voltages
        trip(core, protection.SENSOR_FAULT)
    return verdict != sensors.SUSPECT


@kernel
def _check_before_start(core: Core, model: ControllerOutputs) -> bool:
    """Tell whether control could start from this measurement.

    A flying start continues the applied voltage, so a reading far above what these currents need
    is set to zero. The speed must be steady. On the grid so must the voltages, whose ratio the
    controller takes for the slip.
    """
    monitor, sample = core.voltages, core.inputs
    steady = core.speed.rejections == 0
    if core.protection.grid:
        steady = voltages.are_steady(monitor, sample.applied) and steady
    starting = core.protection.mode in (protection.STARTING, protection.TIMED_OUT)
    tolerance = thresholds.VOLTAGE_TOLERANCE * monitor.rated_voltage
    largest = thresholds.MAX_START_VOLTAGE * norm(model.Z @ sample.x) + tolerance
    if starting and norm(sample.applied[monitor.first_driven :]) > largest:
        _set_converter_voltages(core, 0.0)
    if starting and core.speed.untested and not (core.needs_speed or core.protection.grid):
        sample.speed = math.nan  # the controller then finds it before it magnetises the machine
    checks_slip = starting and steady and core.needs_speed and core.protection.grid
    if checks_slip and core.protection.restart_delay == 0 and not core.applied_rejected:
        steady = not speed.contradicts_slip(core.speed, sample.applied)
        note(core, diagnostics.WRONG_SPEED, not steady)
    return steady
