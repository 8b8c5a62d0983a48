"""One sample of the simulated plant: commands, timing, converters, measurements and reports."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.dfim.records import AMBIENT, REPORT_PERIOD, TRUTH, put
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_SIGNALS, N_STATES
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import norm
from mrarl_ros.sim import machine_model
from mrarl_ros.sim.drift import OMEGA_R, Drift, parameters, warming
from mrarl_ros.sim.inverter import faulty_voltages, grid_voltage
from mrarl_ros.sim.rig import DROP, JITTER, LATE, Rig
from mrarl_ros.sim.sensors import measure_currents
from mrarl_ros.sim.windings import mean_terminal_voltages

# Released under this module's name, like the public functions below.
__all__ = ["Drift", "Rig", "parameters", "warming"]

MAX_JITTER = 0.45  # periods; less than a half, so that the samples keep their order

# The columns of a report.
_PARAMETERS, _CURRENTS, _A, _B = map(TRUTH.start, ("parameters", "currents", "A", "B"))
_MACHINE = TRUTH.start("machine")
_COLUMN = {name: column for column, (_, name) in enumerate(TRUTH.columns)}
_TEMPERATURE, _TORQUE = map(_COLUMN.__getitem__, TRUTH.groups["motor"])
_SAMPLES, _PEAK_STATE, _LAST, _DIVERGED = map(_COLUMN.__getitem__, TRUTH.groups["run"])
_LOW, _HIGH, _MEAN, _MEAN_SQUARE = map(_COLUMN.__getitem__, TRUTH.groups["torque"])
_PEAK_CURRENT, _REACTIVE_POWER = map(_COLUMN.__getitem__, TRUTH.groups["drive"])


@kernel
def receive(rig: Rig, k: int, u: Vector, enable: bool = True) -> bool:
    """Queue the command that was computed from sample k. Return False if a stall holds it up.

    A command whose time has already passed takes effect at the next sample.
    """
    enable = enable or not rig.has_enable
    if rig.stall_blocks_commands and _is_stalled(rig):
        if rig.stall_pauses_manager:
            rig.waiting_command, rig.waiting_enable = u, enable
        return False
    late = rig.luck[rig.k % len(rig.luck), LATE] < rig.late_commands
    due = k + max(0, rig.delay_steps + late + int(rig.extra_delays[k % len(rig.extra_delays)]))
    _enqueue(rig, max(due, rig.k + 1) if k < rig.k else due, u, enable)
    rig.commanded_at = rig.stamp
    return True


@kernel
def advance(rig: Rig) -> None:
    """Simulate the interval to the next sample, and take that sample's measurements."""
    windings, start = rig.windings, rig.stamp
    if rig.stall_pauses_manager:
        _update_paused_manager(rig)
    _dequeue(rig)
    _check_watchdog(rig)
    advance_clock(rig)
    midpoint, interval = (start + rig.stamp) / 2e9, (rig.stamp - start) / 1e9
    u = _converter_voltages(rig, start / 1e9, midpoint)
    flux_before = windings.flux.copy()
    machine_model.apply_voltage(rig, u, midpoint, interval)
    measure(rig)
    if windings.blocked:
        terminals = mean_terminal_voltages(windings, windings.flux - flux_before, rig.x, interval)
        _set_reported_voltages(rig, rig.first_driven_axis, terminals)
    if rig.stall_pauses_manager and (_is_stalled(rig) or rig.pause_length > 0.0):
        _average_voltages_over_pause(rig, interval)


@kernel
def _is_stalled(rig: Rig) -> bool:
    return rig.stall_start <= rig.stamp / 1e9 < rig.stall_end


@kernel
def _enqueue(rig: Rig, due: int, u: Vector, enable: bool) -> None:
    put(rig.queue[due % len(rig.queue)], 0, u)
    rig.queued_enable[due % len(rig.queue)] = enable


@kernel
def _update_paused_manager(rig: Rig) -> None:
    """Simulate a pause of the controller_manager, which resumes with the latest command.

    A converter with a pulse enable has a watchdog of its own. In any other the watchdog runs in
    the manager and is paused with it, so the last voltage stays applied.
    """
    if _is_stalled(rig):
        if not rig.has_enable:
            rig.commanded_at = rig.stamp
    elif not math.isnan(rig.waiting_command[0]):
        if math.isnan(rig.queue[rig.k % len(rig.queue), 0]):
            _enqueue(rig, rig.k, rig.waiting_command, rig.waiting_enable)
        rig.waiting_command[0], rig.commanded_at = math.nan, rig.stamp


@kernel
def _dequeue(rig: Rig) -> None:
    """Apply the command that is due. If there is none, the previous one is held."""
    command = rig.queue[rig.k % len(rig.queue)]
    if not math.isnan(command[0]):
        rig.u, rig.enabled = command, rig.queued_enable[rig.k % len(rig.queue)] > 0.0
        command[0] = math.nan
        if rig.watchdog_latched:
            jump = longest((rig.u - rig.signals[N_STATES:])[rig.first_driven_axis :], AXES)
            rig.watchdog_latched = rig.enabled and jump > rig.unlock_voltage


@kernel
def _check_watchdog(rig: Rig) -> None:
    """Replace the command by zero volts and `enable` = 0 while the watchdog is tripped."""
    expired = 0.0 < rig.watchdog < (rig.stamp - rig.commanded_at) / 1e9
    if expired or rig.watchdog_latched:
        rig.watchdog_latched = rig.watchdog_latched or (rig.enabled and rig.unlock_voltage > 0.0)
        rig.u, rig.enabled = np.zeros(N_INPUTS), False


@kernel
def advance_clock(rig: Rig) -> None:
    """Go to the next sampling instant. The last one has no jitter, so the duration is exact."""
    recorded = int(rig.recorded_intervals[rig.k % len(rig.recorded_intervals)])
    rig.k += 1
    if recorded > 0:
        rig.stamp = rig.stamp + recorded if rig.k < rig.last_sample else rig.last_stamp
    else:
        shift = rig.jitter * rig.luck[rig.k % len(rig.luck), JITTER] * (rig.k < rig.last_sample)
        rig.stamp = round((rig.k + min(max(shift, -MAX_JITTER), MAX_JITTER)) * rig.h * 1e9)


@kernel
def _converter_voltages(rig: Rig, start: float, midpoint: float) -> Vector:
    """Block or release the pulses, and return the voltages that converters and grid apply."""
    windings = rig.windings
    # Without a pulse enable, a converter that starts blocked is released by its first command.
    windings.blocked = not rig.enabled and (rig.has_enable or windings.blocked)
    if windings.blocked:
        rig.u = 0.0 * rig.u
    u = rig.u.copy()
    if start >= rig.faults.start:
        u, windings.reversed_rotor = faulty_voltages(rig.faults, u), rig.faults.reversed_rotor
    u = rig.voltage_offset + u
    if windings.on_grid:
        u[0] = rig.u[0] = 0.0
        u[1] = rig.u[1] = grid_voltage(rig.grid, midpoint)
    return u


@kernel
def measure(rig: Rig) -> None:
    """Read the sensors, and decide whether this sample is sent and reported."""
    t, draws = rig.stamp / 1e9, rig.luck[rig.k % len(rig.luck)]
    i1, i2 = machine_model.update_outputs(rig)
    if rig.windings.on_grid:
        rig.reactive_power = 1.5 * grid_voltage(rig.grid, t) * rig.x[0]
    update_statistics(rig)

    noise = rig.noise_std * draws[:N_STATES]
    put(rig.signals, 0, measure_currents(rig.current_sensors, rig.windings, i1, i2, noise, t))
    put(rig.signals, N_STATES, rig.u)
    put(rig.readings, 0, rig.signals)
    speed = machine_model.true_parameters(rig, t)[OMEGA_R]
    speed += rig.speed_noise[rig.k % len(rig.speed_noise)]
    rig.readings[N_SIGNALS] = speed if rig.has_encoder else math.nan

    schedule_report(rig, draws[DROP] < rig.dropped_states or _is_stalled(rig))


@kernel
def schedule_report(rig: Rig, lost: bool) -> None:
    """Decide whether this sample is sent and reported. A run's first and last are never lost."""
    rig.finished = rig.diverged or rig.k >= rig.last_sample
    rig.visible = rig.finished or rig.k == 0 or not lost
    slot = rig.stamp // REPORT_PERIOD
    rig.report_due = rig.visible and (rig.finished or slot != rig.report_slot)
    if rig.report_due:
        rig.report_slot = slot


@kernel
def _set_reported_voltages(rig: Rig, first_axis: int, voltages: Vector) -> None:
    for axis in range(first_axis, N_INPUTS):
        rig.signals[N_STATES + axis] = rig.readings[N_STATES + axis] = voltages[axis]


@kernel
def _average_voltages_over_pause(rig: Rig, interval: float) -> None:
    """Report the mean voltages of the whole pause with the first measurement after it."""
    rig.pause_volt_seconds = rig.pause_volt_seconds + interval * rig.signals[N_STATES:]
    rig.pause_length += interval
    if not _is_stalled(rig):
        _set_reported_voltages(rig, 0, rig.pause_volt_seconds / rig.pause_length)
        rig.pause_volt_seconds, rig.pause_length = np.zeros(N_INPUTS), 0.0


@kernel
def update_statistics(rig: Rig) -> None:
    rig.peak = max(rig.peak, norm(rig.x))
    rig.peak_current = max(rig.peak_current, longest(rig.x, AXES))
    if rig.torque_count == 0:
        rig.torque_low = rig.torque_high = rig.torque
        rig.torque_sum = rig.torque_square_sum = 0.0
    rig.torque_low = min(rig.torque_low, rig.torque)
    rig.torque_high = max(rig.torque_high, rig.torque)
    rig.torque_sum += rig.torque
    rig.torque_square_sum += rig.torque**2
    rig.torque_count += 1


@kernel
def state_matrix(rig: Rig, t: float) -> Matrix:
    """Return the true A at time t, and at the present flux."""
    return machine_model.state_space(rig, t)[0]


@kernel
def report(rig: Rig, row: Vector) -> None:
    """Fill a row of `records.TRUTH`, and restart the torque's statistics."""
    t = rig.stamp / 1e9
    A, B = machine_model.state_space(rig, t)
    put(row, _A, A)
    put(row, _B, B)
    put(row, _PARAMETERS, machine_model.true_parameters(rig, t))
    put(row, _MACHINE, machine_model.machine_parameters(rig))
    put(row, _CURRENTS, rig.x)
    row[_TEMPERATURE], row[_TORQUE] = AMBIENT + warming(rig.drift, t), rig.torque
    row[_SAMPLES], row[_LAST], row[_DIVERGED] = rig.k + 1, rig.finished, rig.diverged
    row[_PEAK_STATE], row[_PEAK_CURRENT] = rig.peak, rig.peak_current
    row[_REACTIVE_POWER] = rig.reactive_power
    if rig.torque_count == 0:  # a second report of the same sample
        update_statistics(rig)
    row[_LOW], row[_HIGH] = rig.torque_low, rig.torque_high
    row[_MEAN] = rig.torque_sum / rig.torque_count
    row[_MEAN_SQUARE] = rig.torque_square_sum / rig.torque_count
    rig.torque_count = 0
