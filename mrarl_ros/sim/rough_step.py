"""One sample of the rough plant: its timing, what its bridges apply, and what its sensors see."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.numerics.linalg import norm
from mrarl_ros.sim import plant_step
from mrarl_ros.sim.windings import Windings, currents, integrate


class Grid(Struct):
    """A stiff grid. Its voltage lies along v."""

    voltage: float
    dip: float
    dip_start: float
    dip_end: float


class Bench(Struct):
    """What the rough plant has beyond a `Rig`."""

    rig: plant_step.Rig
    windings: Windings
    grid: Grid
    pole_pairs: int
    profile: Matrix  # rows of a time and a speed; a single row stands for no profile
    obeys_enable: bool
    voltage_gain: Vector
    voltage_angle: Vector  # rad by which the true voltages of stator and rotor lead the commands

    offset: Vector
    offset_drift: Vector  # A/s
    rotor_gain: float
    phase_gain: Vector  # a, b and c of the stator, then of the rotor
    resolution: float  # A, or 0 for no rounding
    per_phase: bool  # whether either of those two has any effect
    speed_noise: Vector  # sample k takes entry k modulo their count
    intervals: Vector  # ns after sample k, the same way; zeros where the timing is not measured
    end: int  # ns
    stall_start: float
    stall_end: float


@kernel
def speed(bench: Bench, t: float) -> float:
    """Return the rotor's speed at time t."""
    profile, drift = bench.profile, bench.rig.drift
    level = profile[0, 1]
    for k in range(1, len(profile)):
        share = (t - profile[k - 1, 0]) / (profile[k, 0] - profile[k - 1, 0])
        level += min(max(share, 0.0), 1.0) * (profile[k, 1] - profile[k - 1, 1])
    return float(level + plant_step.parameters(drift, t)[2] - drift.start[2])


@kernel
def grid_voltage(grid: Grid, t: float) -> float:
    """Return the length of the grid's voltage at time t."""
    return grid.voltage * (1 - grid.dip * (grid.dip_start <= t < grid.dip_end))


@kernel
def advance(bench: Bench) -> None:
    """Step to the next sample, with the speed, heat and grid of the interval's middle."""
    rig, m = bench.rig, bench.windings
    plant_step.latch(rig)
    before, measured = rig.stamp, int(bench.intervals[rig.k % len(bench.intervals)])
    rig.k += 1
    if measured == 0:
        rig.stamp = plant_step.jittered_stamp(rig)
    else:
        rig.stamp = before + measured if rig.k < rig.last_sample else bench.end
    t = (before + rig.stamp) / 2e9

    now = plant_step.parameters(rig.drift, t)
    m.R1, m.R2, m.omega_r = now[0], now[1], speed(bench, t)
    m.blocked = not rig.enabled and (bench.obeys_enable or m.blocked)
    if m.blocked:
        rig.u = 0.0 * rig.u
    scaled = bench.voltage_gain * rig.u
    u = rig.voltage_offset + _vector(
        complex(scaled[0], scaled[1]) * cmath.rect(1.0, bench.voltage_angle[0]),
        complex(scaled[2], scaled[3]) * cmath.rect(1.0, bench.voltage_angle[1]),
    )
    if m.grid:
        u[0] = rig.u[0] = 0.0
        u[1] = rig.u[1] = grid_voltage(bench.grid, t)
    interval, flux = (rig.stamp - before) / 1e9, m.flux.copy()
    integrate(m, u, interval)
    measure(bench)
    if m.blocked:
        _report_diode_voltages(bench, m.flux - flux, interval)


@kernel
def _report_diode_voltages(bench: Bench, flux_change: Vector, interval: float) -> None:
    """Report the mean voltage at a blocked bridge's terminals as applied: v = Δψ / T + R i.

    It is turned into the drive's frame by the angles in the middle of the interval.
    """
    rig, m = bench.rig, bench.windings
    frame = m.frame_angle - m.omega_0 * interval / 2
    slip = frame - (m.rotor_angle - m.omega_r * interval / 2)
    v1 = complex(flux_change[0], flux_change[1]) * cmath.rect(1 / interval, -frame)
    v2 = complex(flux_change[2], flux_change[3]) * cmath.rect(1 / interval, -slip)
    v1 += m.R1 * complex(rig.x[0], rig.x[1])
    v2 += m.R2 * complex(rig.x[2], rig.x[3])
    terminals = _vector(v1, v2 * cmath.rect(1.0, -m.angle_offset))
    for i in range(AXES * m.grid, N_INPUTS):
        rig.signals[N_STATES + i] = rig.readings[N_STATES + i] = terminals[i]


@kernel
def measure(bench: Bench) -> None:
    """Find the true currents and torque, and what the sensors make of them."""
    rig, m, t = bench.rig, bench.windings, bench.rig.stamp / 1e9
    psi1, psi2 = complex(m.flux[0], m.flux[1]), complex(m.flux[2], m.flux[3])
    i1, i2 = currents(m, psi1, psi2, cmath.rect(1.0, m.rotor_angle))
    stator, slip = cmath.rect(1.0, -m.frame_angle), m.rotor_angle - m.frame_angle
    x = _vector(i1 * stator, i2 * cmath.rect(1.0, slip))
    rig.diverged = not norm(x) < plant_step.DIVERGED
    if norm(x) < 1e100:  # the last state of a diverged run must still be a number
        rig.x, rig.torque = x, 1.5 * bench.pole_pairs * (psi1.conjugate() * i1).imag
    if m.grid:
        rig.reactive_power = 1.5 * grid_voltage(bench.grid, t) * rig.x[0]

    i2 = bench.rotor_gain * (i2.conjugate() if m.reversed_rotor else i2)
    offset, rotor = bench.offset + t * bench.offset_drift, cmath.rect(1.0, slip - m.angle_offset)
    seen = plant_step.current_noise(rig) + _vector(
        (i1 + complex(offset[0], offset[1])) * stator, (i2 + complex(offset[2], offset[3])) * rotor
    )
    if bench.per_phase:
        seen = _vector(
            stator * _phase_sensors(bench, 0, complex(seen[0], seen[1]) * stator.conjugate()),
            rotor * _phase_sensors(bench, 1, complex(seen[2], seen[3]) * rotor.conjugate()),
        )
    noise = bench.speed_noise[rig.k % len(bench.speed_noise)]
    silent_until = bench.stall_end if t >= bench.stall_start else -math.inf
    plant_step.send(rig, seen, speed(bench, t) + noise, silent_until)


@kernel
def _phase_sensors(bench: Bench, winding: int, current: complex) -> complex:
    """Return what a winding's three sensors make of a current, both in the winding's own frame."""
    total, step = 0j, bench.resolution
    for phase in range(3):
        axis = cmath.rect(1.0, phase * math.tau / 3)
        reading = bench.phase_gain[3 * winding + phase] * (current * axis.conjugate()).real
        if abs(reading) < 1e15 * step:
            reading = step * math.floor(reading / step + 0.5)
        total += reading * axis
    return 2 / 3 * total


@kernel
def _vector(stator: complex, rotor: complex) -> Vector:
    x = np.empty(N_STATES)
    x[0], x[1], x[2], x[3] = stator.real, stator.imag, rotor.real, rotor.imag
    return x
