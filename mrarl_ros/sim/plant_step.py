"""One sample of the ideal motor, and what the rough one shares with it: its drive's electronics."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.records import AMBIENT, REPORT_PERIOD, put
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_SIGNALS, N_STATES
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import norm
from mrarl_ros.numerics.sampling import hold

DIVERGED = 1e6  # A
MAX_JITTER = 0.45  # of a period, so that samples keep their order
JITTER, DROP, LATE = range(N_STATES, N_STATES + 3)  # columns of `luck`, after the sensors' noise


class Drift(Struct):
    """How (R1, R2, omega_r) move: two sigmoids."""

    start: Vector
    per_kelvin: Vector
    heating: float
    heating_time: float
    heating_scale: float
    speed_change: float
    speed_time: float
    speed_scale: float


class Rig(Struct):
    """The motor, its drive and their faults."""

    drift: Drift
    A_offset: Matrix
    basis: Matrix  # a column of A's entries for each parameter
    B: Matrix
    torque_constant: float
    h: float
    delay_steps: int
    watchdog: float
    last_sample: int
    machine: Vector  # the true values of `signals.MACHINE`
    encoder: bool  # the speed is measured
    echoed: bool

    noise_std: float
    late_commands: float
    dropped_states: float
    jitter: float
    voltage_offset: Vector
    luck: Matrix  # random numbers; sample k takes row k modulo their count
    lags: Vector  # the same, for the samples by which measured timing holds back each command

    k: int
    stamp: int  # ns
    x: Vector
    signals: Vector  # measured currents, and the voltages of the interval just ended
    readings: Vector  # the same, and the measured speed or NaN
    visible: bool  # false for a state that is dropped
    report_due: bool
    report_slot: int
    diverged: bool
    finished: bool
    peak: float
    peak_current: float  # of one winding
    torque: float
    torques: Vector  # since the last report: least, most, sum, sum of squares, count
    reactive_power: float  # that the stator draws from the grid, or NaN

    u: Vector
    enabled: bool  # what came with `u`
    queue: Matrix  # row j modulo their count: the command that acts from sample j, or NaN
    enables: Vector  # 1 or 0 with each of them
    commanded_at: int
    # A drive with `enable` and a heartbeat stays blocked after its watchdog has fired, until it is
    # told to block, or is given a voltage within this many volts of its terminals'. 0 is no lock.
    unlock_voltage: float
    first_driven: int  # the first axis that a converter drives
    locked: bool


@kernel
def _sigmoid(t: float, centre: float, scale: float) -> float:
    return 0.5 + 0.5 * math.tanh(0.5 * (t - centre) / scale)


@kernel
def warming(drift: Drift, t: float) -> float:
    """Return the rise in temperature at time t."""
    return drift.heating * _sigmoid(t, drift.heating_time, drift.heating_scale)


@kernel
def parameters(drift: Drift, t: float) -> Vector:
    """Return (R1, R2, omega_r) at time t."""
    now = drift.start + warming(drift, t) * drift.per_kelvin
    now[2] += drift.speed_change * _sigmoid(t, drift.speed_time, drift.speed_scale)
    return now


@kernel
def state_matrix(rig: Rig, t: float) -> Matrix:
    """Return the true A at time t."""
    return rig.A_offset + (rig.basis @ parameters(rig.drift, t)).reshape(N_STATES, N_STATES)


@kernel
def receive(rig: Rig, k: int, u: Vector) -> None:
    """Take the command that answers sample k."""
    command(rig, k, u, 1.0)


@kernel
def command(rig: Rig, k: int, u: Vector, enable: float) -> None:
    """The same, with `enable`. A command that comes too late acts from the next sample."""
    late = rig.luck[rig.k % len(rig.luck), LATE] < rig.late_commands
    start = k + max(0, rig.delay_steps + late + int(rig.lags[k % len(rig.lags)]))
    if k < rig.k:
        start = max(start, rig.k + 1)
    put(rig.queue[start % len(rig.queue)], 0, u)
    rig.enables[start % len(rig.queue)] = enable
    rig.commanded_at = rig.stamp


@kernel
def latch(rig: Rig) -> None:
    """Take up the command that is due, unless the watchdog has run out."""
    due = rig.queue[rig.k % len(rig.queue)]
    if not math.isnan(due[0]):
        rig.u, rig.enabled = due, rig.enables[rig.k % len(rig.queue)] > 0.0
        due[0] = math.nan
        if rig.locked:
            step = longest((rig.u - rig.signals[N_STATES:])[rig.first_driven :], AXES)
            rig.locked = rig.enabled and step > rig.unlock_voltage
    expired = 0.0 < rig.watchdog < (rig.stamp - rig.commanded_at) / 1e9
    if expired or rig.locked:
        rig.locked = rig.locked or (rig.enabled and rig.unlock_voltage > 0.0)
        rig.u, rig.enabled = np.zeros(N_INPUTS), False


@kernel
def jittered_stamp(rig: Rig) -> int:
    """Return the stamp of sample k."""
    shift = rig.jitter * rig.luck[rig.k % len(rig.luck), JITTER] * (rig.k < rig.last_sample)
    return round((rig.k + min(max(shift, -MAX_JITTER), MAX_JITTER)) * rig.h * 1e9)


@kernel
def advance(rig: Rig) -> None:
    """Step to the next sample: exactly, for the held voltage and the A of the interval's middle."""
    latch(rig)
    rig.k += 1
    before, rig.stamp = rig.stamp, jittered_stamp(rig)
    interval = (rig.stamp - before) / 1e9 if rig.jitter else rig.h
    Phi, Gamma = hold(state_matrix(rig, (before + rig.stamp) / 2e9), rig.B, interval)
    x = Phi @ rig.x + Gamma @ (rig.u + rig.voltage_offset)
    rig.diverged = not norm(x) < DIVERGED
    if norm(x) < 1e100:  # the last state of a diverged run must still be a number
        rig.x = x
    measure(rig)


@kernel
def measure(rig: Rig) -> None:
    """Read the sensors of the ideal motor."""
    x, speed = rig.x, parameters(rig.drift, rig.stamp / 1e9)[2]
    rig.torque = rig.torque_constant * (x[1] * x[2] - x[0] * x[3])
    send(rig, x + current_noise(rig), speed, 0.0)


@kernel
def current_noise(rig: Rig) -> Vector:
    """Return this sample's noise of the current sensors, in A."""
    return rig.noise_std * rig.luck[rig.k % len(rig.luck)][:N_STATES]  # type: ignore[no-any-return]


@kernel
def send(rig: Rig, currents: Vector, speed: float, silent_until: float) -> None:
    """Make a state of what the sensors see. The first and the last state are never lost."""
    luck = rig.luck[rig.k % len(rig.luck)]
    put(rig.signals, put(rig.signals, 0, currents), rig.u)
    put(rig.readings, 0, rig.signals)
    rig.readings[N_SIGNALS] = speed if rig.encoder else math.nan

    rig.peak = max(rig.peak, norm(rig.x))
    rig.peak_current = max(rig.peak_current, longest(rig.x, AXES))
    torques, torque = rig.torques, rig.torque
    if torques[4] == 0:
        torques[0], torques[1], torques[2], torques[3] = torque, torque, 0.0, 0.0
    torques[0], torques[1] = min(torques[0], torque), max(torques[1], torque)
    torques[2], torques[3], torques[4] = torques[2] + torque, torques[3] + torque**2, torques[4] + 1

    rig.finished = rig.diverged or rig.k >= rig.last_sample
    lost = luck[DROP] < rig.dropped_states or rig.stamp / 1e9 < silent_until
    rig.visible = rig.finished or rig.k == 0 or not lost
    slot = rig.stamp // REPORT_PERIOD
    rig.report_due = rig.visible and (rig.finished or slot != rig.report_slot)
    if rig.report_due:
        rig.report_slot = slot


@kernel
def report(rig: Rig, row: Vector) -> None:
    """Fill a row of `records.TRUTH`, and start the next row's extremes."""
    t, x = rig.stamp / 1e9, rig.x
    at = put(row, 0, parameters(rig.drift, t))
    row[at] = AMBIENT + warming(rig.drift, t)
    row[at + 1] = rig.torque
    at = put(row, put(row, put(row, at + 2, x), state_matrix(rig, t)), rig.B)
    row[at], row[at + 1] = rig.k + 1, rig.peak
    row[at + 2], row[at + 3] = rig.finished, rig.diverged
    at, torques, torque = put(row, at + 4, rig.machine), rig.torques, rig.torque
    row[at], row[at + 1], row[at + 2], row[at + 3] = torque, torque, torque, torque**2
    if torques[4] > 0:
        row[at], row[at + 1] = torques[0], torques[1]
        row[at + 2], row[at + 3], torques[4] = torques[2] / torques[4], torques[3] / torques[4], 0.0
    row[at + 4], row[at + 5] = rig.peak_current, rig.reactive_power
