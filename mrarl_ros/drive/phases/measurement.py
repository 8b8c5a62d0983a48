"""Take a phase measurement: its stamp, the angles of grid and shaft, and the dq signals."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.dfim.space_vectors import join, wrap
from mrarl_ros.drive import clock, diagnostics
from mrarl_ros.drive.core import note as note_dq
from mrarl_ros.drive.measurement import BACKWARD, GOOD, INVALID, REPEATED
from mrarl_ros.drive.phases import (
    checks,
    encoder,
    faults,
    frame,
    modulator,
    pll,
    sequence,
    terminals,
    thresholds,
)
from mrarl_ros.drive.phases.core import PhaseCore, note, voltage_limits
from mrarl_ros.mrarl.step import is_regular


@kernel
def read(p: PhaseCore, stamp: int, signals: Vector) -> int:
    """Return a measurement's outcome. A `GOOD` or `BACKWARD` one is left in `PhaseCore.frame`."""
    core, bases = p.core, p.bases
    missing = terminals.first_missing(bases, signals)
    if missing >= 0:
        core.counts.invalid_states += 1
        if checks.is_stall(p, (p.monitors.missed + 1) * bases.h):
            note(p, faults.MISSING_SIGNAL, missing)
        return INVALID

    first, since = core.clock.stamp < 0, (stamp - core.clock.stamp) / 1e9
    if not first and 0.0 <= since <= thresholds.SHORTEST_INTERVAL * bases.h:
        core.counts.repeated_stamps += 1
        core.clock.repeats += since == 0.0
        return INVALID if checks.is_stall(p, core.clock.repeats * bases.h) else REPEATED

    clock.advance(core.clock, stamp)
    elapsed = core.clock.elapsed
    backward, stood_still = elapsed < 0.0, p.monitors.missed * bases.h > elapsed + bases.watchdog
    core.clock.repeats = p.monitors.missed = 0
    core.counts.samples += 1
    core.counts.backward_stamps += backward
    core.counts.gaps += elapsed > 0.0 and not is_regular(elapsed, bases.h)
    note_dq(core, diagnostics.BACKWARD, backward)

    slew = thresholds.DC_SLEW_RATE * max(elapsed, 0.0) if core.enable else 0.0
    terminals.read(p.terminals, bases, signals, slew)
    lost = first or backward or stood_still or elapsed > thresholds.CONTACTOR_TIMEOUT
    _track_angles(p, elapsed, lost)
    frame.transform(p.frame, bases, p.terminals)
    return BACKWARD if backward else GOOD


@kernel
def write_inputs(p: PhaseCore, elapsed: float) -> None:
    """Fill in the controller's measured inputs. The applied voltages are the commands."""
    f, bases, inputs, interval = p.frame, p.bases, p.core.inputs, p.core.current_sensors.interval
    interval.before, interval.x = inputs.x, join(f.i1, f.i2)
    interval.length = elapsed if elapsed > 0.0 else bases.h
    u1 = 0.5 * (f.v1 + p.monitors.last_v1)
    if not bases.grid:
        u1 = modulator.applied_voltage(p.stator, bases, f.stator_angle, f.speed, interval.length)
    u2 = modulator.applied_voltage(p.rotor, bases, f.rotor_angle, f.slip, interval.length)
    inputs.x, inputs.applied, inputs.echoed = interval.x, join(u1, u2), True
    inputs.speed, p.monitors.last_v1 = p.encoder.speed, f.v1


@kernel
def _track_angles(p: PhaseCore, elapsed: float, lost: bool) -> None:
    """Bring the frame to this sample. `lost` says that the time since the last one is unknown."""
    f, bases, t, shaft = p.frame, p.bases, p.terminals, p.encoder
    shaft.lost = lost
    encoder.coast(shaft, elapsed)
    encoder.update(shaft, bases, t.angle, elapsed, sequence.is_switching(p.sequence))

    if not bases.grid:
        f.stator_angle = wrap(f.stator_angle + f.speed * elapsed)
        stator, rotor = voltage_limits(p)
        frame.choose_speed(f, bases, shaft.speed, stator, rotor)
    else:
        if lost:
            pll.start(p.pll, bases, t.grid_voltage.value)
        else:
            pll.coast(p.pll, elapsed)
            pll.update(p.pll, bases, t.grid_voltage.value)
        f.stator_angle, f.speed = p.pll.angle, p.pll.speed
    f.rotor_angle, f.slip = f.stator_angle - shaft.angle - f.encoder_offset, f.speed - shaft.speed
