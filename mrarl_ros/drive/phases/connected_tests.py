"""The measurements of a start that need the stator on the grid: the stages `aligning`, `measuring`.

The grid holds the flux, so a change of the rotor's current comes back as its opposite in the
stator. Both tests use only reactive current, which gives no torque.
"""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.rated import COUPLING
from mrarl_ros.dfim.space_vectors import split, unit
from mrarl_ros.drive.phases import faults, regulator, sequence, thresholds, winding_test
from mrarl_ros.drive.phases.core import PhaseCore, trip

ALIGNING_TIME = 0.3  # s; the rotor takes over the magnetising current in the first half

# The leakage is measured with a tone, at a frequency at which no grid is distorted.
TONE_FREQUENCY, TONE_CURRENT, TONE_CYCLES = 4.0, 0.04, 2.0  # pu, pu, and rated cycles of a window


@kernel
def align(p: PhaseCore) -> None:
    """On a stator that was found connected, move the magnetising current to the rotor.

    That shows the encoder's offset within a few periods. Until then the rotor's induced voltage
    cannot be opposed, as its direction is not known.
    """
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples == 1:
        start.integral = start.sum_i2 = 0j
        start.has_current, p.rotor.dead_time = False, 0.0
        if abs(start.mean_i1) < winding_test.LEAST_CURRENT * bases.current:
            trip(p, faults.STATOR_WIRING, 0.0)
            return
        start.stator_impedance = start.mean_v1 / start.mean_i1
    magnetising = start.mean_v1 / start.stator_impedance
    start.sum_i2 += (magnetising - frame.i1) * frame.i2.conjugate()
    start.has_current = start.has_current or abs(frame.i2) > regulator.LEAST_CURRENT * bases.current
    from_true = unit(start.sum_i2).conjugate() if start.has_current else 1 + 0j

    start.target = min(2 * s.time / ALIGNING_TIME, 1.0) * magnetising * from_true
    induced = COUPLING * frame.slip / frame.speed * start.mean_v1 * from_true
    feedforward = induced * start.has_current + regulator.resistive_voltage(p)
    regulator.regulate(p, regulator.low_gain(p), start.target, feedforward)
    if s.time > ALIGNING_TIME and p.monitors.since_block > 2 * regulator.RECOVERY_TIME:
        _evaluate_alignment(p, magnetising)


@kernel
def measure_leakage(p: PhaseCore, elapsed: float) -> None:
    """Add a tone to the rotor's current. It also shows whether the contactor has closed."""
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples == 1 or regulator.is_recovering(p):
        start.was_closed = False
        _begin_window(p)
    frequency = TONE_FREQUENCY * bases.speed
    turn = cmath.rect(1.0, -frequency * s.time)
    applied = split(p.core.inputs.applied)[1] - start.mean_u2
    start.sum_voltage += applied * turn * cmath.rect(1.0, frequency * elapsed / 2)
    start.sum_i1 += (frame.i1 - start.mean_i1) * turn
    start.sum_i2 += (frame.i2 - start.mean_i2) * turn
    start.window += elapsed
    tone = TONE_CURRENT * bases.current * turn.imag * unit(start.target)
    regulator.hold(p, 0j if regulator.is_recovering(p) else tone)
    if start.window + bases.h / 2 >= TONE_CYCLES * bases.cycle:
        _evaluate_leakage(p, frequency + frame.slip)
        _begin_window(p)


@kernel
def _evaluate_alignment(p: PhaseCore, magnetising: complex) -> None:
    """The stator's equation is v1 = Z1 i1 + jωLm i2. Its current must have gone to the rotor."""
    start = p.start
    remaining = abs(start.mean_i1) + abs(start.mean_i2 - start.target)
    if not remaining < thresholds.MAX_RATIO_ERROR * abs(magnetising):
        trip(p, faults.ALIGNING, 0.0)
        return
    losses = start.mean_u2 - p.bases.R2 * start.mean_i2
    p.rotor.dead_time = max(0.0, (losses * unit(start.mean_i2).conjugate()).real)
    p.machine.rotor_dead_time = p.rotor.dead_time
    regulator.take_mutual(p, start.mean_v1 - start.stator_impedance * start.mean_i1, start.mean_u2)
    sequence.handle(p.sequence, sequence.DONE)


@kernel
def _begin_window(p: PhaseCore) -> None:
    start = p.start
    start.window = 0.0
    start.sum_voltage = start.sum_i1 = start.sum_i2 = 0j


@kernel
def _evaluate_leakage(p: PhaseCore, frequency: float) -> None:
    """The contacts may have closed within a window, so the second one that shows it is taken."""
    start, bases = p.start, p.bases
    closed = abs(start.sum_voltage) < thresholds.MAX_LEAKAGE * bases.inductance * frequency * abs(
        start.sum_i2
    )
    if closed and start.was_closed:
        leakage = (start.sum_voltage / start.sum_i2).imag / frequency
        if abs(start.sum_i1 / start.sum_i2 + 1) > thresholds.MAX_RATIO_ERROR:
            trip(p, faults.STATOR_WIRING, 0.0)
        elif leakage < thresholds.MIN_LEAKAGE * bases.inductance:
            trip(p, faults.ROTOR_WIRING, 0.0)
        else:
            p.machine.leakage = leakage
            sequence.handle(p.sequence, sequence.DONE)
    elif not closed and p.sequence.breaker_time > thresholds.CONTACTOR_TIME:
        trip(p, faults.CONTACTOR_OPEN, 0.0)
    start.was_closed, start.has_current = closed, start.has_current or closed
