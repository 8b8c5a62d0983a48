"""One sample of the plant at its terminals: commands, the watchdog, and the measurements."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.dfim import phase_signals as at
from mrarl_ros.dfim.phase_signals import inverse_clarke
from mrarl_ros.dfim.records import put
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.sim import machine_model, plant_step
from mrarl_ros.sim.inverter import grid_voltage, is_distorted
from mrarl_ros.sim.phases import circuit
from mrarl_ros.sim.phases.rig import TERMINAL_TRUTH, PhaseRig
from mrarl_ros.sim.phases.sensors import read_sensors
from mrarl_ros.sim.phases.shaft import load_torque, read_encoder
from mrarl_ros.sim.phases.switching import from_winding
from mrarl_ros.sim.rig import DROP, LATE

_CURRENT_MAGNITUDES, _CONTACTOR = map(TERMINAL_TRUTH.index, ("stator_current", "contactor_closed"))


@kernel
def receive(bench: PhaseRig, k: int, command: Vector) -> None:
    """Queue the row of `PHASE_COMMANDS` that was computed from sample k.

    A command whose time has already passed takes effect at the next sample.
    """
    rig = bench.rig
    late = rig.luck[rig.k % len(rig.luck), LATE] < rig.late_commands
    due = k + max(0, rig.delay_steps + late + int(rig.extra_delays[k % len(rig.extra_delays)]))
    slot = (max(due, rig.k + 1) if k < rig.k else due) % len(bench.queue)
    put(bench.queue[slot], 0, command)
    bench.queued[slot], rig.commanded_at = 1.0, rig.stamp


@kernel
def advance(bench: PhaseRig) -> None:
    """Simulate the interval to the next sample, and take that sample's measurements."""
    rig, start = bench.rig, bench.rig.stamp
    _apply_due_command(bench)
    plant_step.advance_clock(rig)
    midpoint, interval = (start + rig.stamp) / 2e9, (rig.stamp - start) / 1e9
    before = bench.currents.copy()
    circuit.integrate_circuit(bench, midpoint, interval, _is_blocked(bench, midpoint))
    _update_currents(bench)
    circuit.finish_motion(bench, midpoint, interval)
    _read_terminals(bench, midpoint)
    circuit.switch(bench, bench.command[at.AT_BREAKER] == 1.0, midpoint, interval, before)
    _finish_sample(bench)


@kernel
def measure(bench: PhaseRig) -> None:
    """Take the measurements of the first sample."""
    _update_currents(bench)
    circuit.finish_motion(bench, 0.0, 0.0)
    _read_terminals(bench, 0.0)
    _finish_sample(bench)


@kernel
def is_stalled(bench: PhaseRig, t: float) -> bool:
    """Return whether the controller skips its cycle at time t."""
    faults = bench.faults
    since = t - faults.stall_time
    if since > 0.0 and faults.stall_period:
        since %= faults.stall_period
    return 0.0 <= since < faults.stall_length


@kernel
def _apply_due_command(bench: PhaseRig) -> None:
    """Take the command that is due, or else hold the last one until the watchdogs end it."""
    rig, slot = bench.rig, bench.rig.k % len(bench.queue)
    silence = (rig.stamp - rig.commanded_at) / 1e9
    if bench.queued[slot]:
        bench.command, bench.queued[slot], bench.timed_out = bench.queue[slot], 0.0, False
    if silence > bench.pulse_watchdog:
        bench.timed_out = True
    if 0.0 < rig.watchdog < silence:
        bench.command[at.AT_BREAKER] = 0.0


@kernel
def _is_blocked(bench: PhaseRig, t: float) -> bool:
    """Return whether the pulses are off. A duty ratio that is not a number blocks them too."""
    for n in range(at.AT_D_R if bench.rig.windings.on_grid else at.AT_D_S, at.AT_ENABLE):
        if not math.isfinite(bench.command[n]):
            return True
    fault = bench.faults.converter and circuit.is_faulty(bench, t)
    return fault or bench.timed_out or not bench.command[at.AT_ENABLE] > 0.0


@kernel
def _update_currents(bench: PhaseRig) -> None:
    """Update the true currents and torque. The dq frame has the grid's voltage on its q axis.

    With two inverters it has the stator's flux on its d axis.
    """
    windings = bench.rig.windings
    if windings.on_grid:
        windings.frame_angle = bench.grid_angle - math.pi / 2
    else:
        windings.frame_angle = cmath.phase(split(windings.flux)[0])
    i1, i2 = machine_model.update_outputs(bench.rig)
    bench.currents = join(i1, i2)
    stator, rotor = split(bench.rig.x)
    bench.rig.x = join(stator, rotor * (1 / bench.referral))
    plant_step.update_statistics(bench.rig)


@kernel
def _read_terminals(bench: PhaseRig, midpoint: float) -> None:
    """Fill in the true signals and `truth`, at the end of the interval with this midpoint."""
    rig, signals, (i1, i2) = bench.rig, bench.true_signals, split(bench.currents)
    i_s = from_winding(bench.stator_leads, i1)
    i_r = from_winding(bench.rotor_leads, rig.windings.turns_ratio * i2)
    u_s, u_g = circuit.terminal_voltages(bench, midpoint)
    for first, vector in ((at.AT_I_S, i_s), (at.AT_I_R, i_r), (at.AT_U_S, u_s), (at.AT_U_G, u_g)):
        signals[first], signals[first + 1], signals[first + 2] = inverse_clarke(vector)
    signals[at.AT_ANGLE] = read_encoder(bench.shaft)
    signals[at.AT_U_DC] = circuit.dc_voltage(bench, rig.stamp / 1e9)

    power = 1.5 * u_s * i_s.conjugate()
    if rig.windings.on_grid:
        rig.reactive_power = power.imag
    n = put(bench.truth, 0, signals[:_CURRENT_MAGNITUDES])
    for value in (abs(i_s), abs(i_r), rig.torque, power.real, power.imag, bench.shaft.speed):
        bench.truth[n] = value
        n += 1
    bench.truth[n], bench.truth[n + 1] = abs(u_s), signals[at.AT_U_DC]
    bench.truth[n + 2] = load_torque(bench.shaft, midpoint)


@kernel
def _finish_sample(bench: PhaseRig) -> None:
    """Read the sensors, and decide whether the controller gets this sample."""
    rig, signals, t = bench.rig, bench.true_signals, bench.rig.stamp / 1e9
    faulty = circuit.is_faulty(bench, t)
    signals[at.AT_BREAKER_CLOSED] = bench.contactor.closed
    signals[at.AT_FAULT] = faulty and bench.faults.converter
    distorted = rig.windings.on_grid and is_distorted(rig.grid, t)
    in_dip = rig.windings.on_grid and grid_voltage(rig.grid, t) < rig.grid.voltage
    n = _CONTACTOR
    for flag in (bench.contactor.closed, rig.windings.blocked, distorted, in_dip):
        bench.truth[n] = flag
        n += 1
    read_sensors(bench.sensors, signals, rig.k, faulty, bench.readings)
    dropped = rig.luck[rig.k % len(rig.luck), DROP] < rig.dropped_states
    plant_step.schedule_report(rig, dropped or is_stalled(bench, t))
