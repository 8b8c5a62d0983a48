"""The stages in which a machine on the grid is connected and disconnected, with no controller.

A PI regulates the rotor's current. The inductance that it acts on falls tenfold or more when the
contacts close, at an instant that is not known. So from the command to close until the contactor
has opened again, its gain is one that is stable on the leakage alone.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.rated import COUPLING
from mrarl_ros.dfim.space_vectors import abs_squared, limited, split, unit
from mrarl_ros.drive.phases import (
    faults,
    grid_checks,
    modulator,
    sequence,
    thresholds,
    winding_test,
)
from mrarl_ros.drive.phases.core import PhaseCore, trip

# The wiring test, in pu. The stator's voltage is kept below rated, whatever the speed.
TEST_FREQUENCY, TEST_VOLTAGE, MAX_STATOR_VOLTAGE = 0.5, 0.25, 0.6
DEAD_TIME_SHARE = 0.03  # of the DC link: the most that a test voltage adds for the dead time
VOLTAGE_SHARE = 0.9  # of the inverter's limit that a test voltage may take
MIN_COUPLING, MAX_COUPLING = 0.72, 1.3  # measured Lm / L2, with a nameplate that is about right

# The regulator
OPEN_BANDWIDTH = 0.8  # pu of speed, while the stator is open
LEAKAGE = 0.12  # pu, for which the other gain is designed. It is stable down to a quarter of it.
LOOP_GAIN = 0.25  # per period: the most that a delay of 1.5 periods allows without overshoot
INTEGRAL_CORNER = 0.2  # pu of speed
FILTER = 0.01  # s, of the mean signals

# Synchronising
VOLTAGE_BANDWIDTH = 0.1  # pu of speed, of the loop that matches the voltages
MAX_MISMATCH, MATCHED_TIME = 0.012, 0.08  # pu of voltage, that must hold for these s
SYNCHRONISING_TIME = 2.0  # s after which it has failed
CLOSING_TIME, OPENING_TIME = 0.08, 0.12  # s that are left to a contactor before the next stage
DEMAGNETISING_TIME = 0.2  # s

# A stator that was found connected
ALIGNING_TIME = 0.2  # s; the rotor takes over the magnetising current in the first half
LEAST_CURRENT = 0.02  # pu; the currents show the encoder's offset once they have reached it

# The leakage is measured with a reactive test current, at a frequency that no grid distorts.
TONE_FREQUENCY, TONE_CURRENT, TONE_CYCLES = 4.0, 0.04, 2.0  # pu, pu, and rated cycles of a window
MIN_LEAKAGE, MAX_LEAKAGE = 0.02, 0.9  # pu; above the second, the stator is open
MAX_TRANSFORMER_ERROR = 0.3  # by which Δi1/Δi2 may differ from -1


@kernel
def run(p: PhaseCore, elapsed: float) -> None:
    """Run one period of the present stage."""
    stage = p.sequence.stage
    if stage == sequence.TESTING:
        test_wiring(p, elapsed)
    elif stage == sequence.SYNCHRONISING:
        synchronise(p)
    elif stage == sequence.CONNECTING:
        connect(p)
    elif stage == sequence.ALIGNING:
        align(p)
    elif stage == sequence.MEASURING:
        measure_leakage(p, elapsed)
    elif stage in (sequence.DISCONNECTING, sequence.DEMAGNETISING):
        disconnect(p)


@kernel
def filter_signals(p: PhaseCore) -> None:
    """Update the mean signals. During a stop they keep the operating point at which it began."""
    start, frame, gain = p.start, p.frame, min(p.bases.h / FILTER, 1.0)
    if p.sequence.stage in (sequence.DISCONNECTING, sequence.DEMAGNETISING):
        return
    start.mean_i1 += gain * (frame.i1 - start.mean_i1)
    start.mean_i2 += gain * (frame.i2 - start.mean_i2)
    start.mean_v1 += gain * (frame.v1 - start.mean_v1)
    start.mean_u2 += gain * (p.rotor.voltage - start.mean_u2)
    start.mismatch += gain * (frame.vg - frame.v1 - start.mismatch)


@kernel
def test_wiring(p: PhaseCore, elapsed: float) -> None:
    """Feed the rotor, and compare the open stator's voltage with its current."""
    test, bases, t = p.start.test, p.bases, p.terminals
    if p.sequence.samples <= 1:
        wanted = TEST_VOLTAGE * bases.voltage + DEAD_TIME_SHARE * t.dc_voltage * bases.turns_ratio
        most = VOLTAGE_SHARE * modulator.voltage_limit(p.rotor, t.dc_voltage)
        winding_test.begin(test, True, TEST_FREQUENCY * bases.speed, min(wanted, most))
    i2, v1 = t.rotor_current.value * (1 / bases.turns_ratio), t.stator_voltage.value
    enough = abs(v1) > MAX_STATOR_VOLTAGE * bases.voltage or winding_test.has_current(bases, i2)
    voltage = winding_test.advance(test, bases, elapsed, i2, v1, p.encoder.angle, enough)
    modulator.set_in_winding_frame(p.rotor, bases, voltage, p.frame.rotor_angle, p.frame.slip)
    if winding_test.is_complete(test, bases):
        _evaluate_test(p)


@kernel
def synchronise(p: PhaseCore) -> None:
    """Raise the rotor's current until the open stator's voltage is the grid's."""
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples <= 1:
        start.target, start.integral, start.matched_time = frame.i2, 0j, 0.0
    per_volt = -1j * VOLTAGE_BANDWIDTH * bases.speed * bases.h / (frame.speed * p.machine.Lm)
    start.target = limited(start.target + per_volt * (p.pll.positive - frame.v1), bases.current)
    gain = start.L2 * min(OPEN_BANDWIDTH * bases.speed, LOOP_GAIN / bases.h)
    _regulate(p, gain, start.target, _open_stator_voltage(p))

    matched = abs(start.mismatch) < MAX_MISMATCH * bases.voltage
    start.matched_time = start.matched_time + bases.h if matched else 0.0
    if grid_checks.start_obstacle(p, True)[0] != faults.NO_FAULT:
        sequence.handle(s, sequence.START_AGAIN)
    elif start.matched_time > MATCHED_TIME:
        _align(p, start.mean_v1 / (1j * frame.speed * start.mean_i2))
        sequence.handle(s, sequence.DONE)
    elif s.time > SYNCHRONISING_TIME:
        trip(p, faults.SYNCHRONISING, abs(start.mismatch) / bases.voltage)


@kernel
def connect(p: PhaseCore) -> None:
    """Hold the rotor's current while the contacts close."""
    _hold(p, 0j)
    if p.sequence.time > CLOSING_TIME:
        sequence.handle(p.sequence, sequence.DONE)


@kernel
def align(p: PhaseCore) -> None:
    """On a connected stator, move the magnetising current to the rotor.

    The stator's current changes by -i2, which shows the encoder's offset within a few periods.
    Until then the rotor's induced voltage cannot be opposed, as its direction is not known.
    """
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples <= 1:
        start.integral = start.sum_i2 = 0j
        start.sum_squares = 0.0
        if abs(start.mean_i1) < winding_test.LEAST_CURRENT * bases.current:
            trip(p, faults.STATOR_WIRING, 0.0)
            return
        start.stator_impedance = start.mean_v1 / start.mean_i1
    magnetising = start.mean_v1 / start.stator_impedance
    start.sum_i2 += (magnetising - frame.i1) * frame.i2.conjugate()
    start.sum_squares += abs_squared(frame.i2) * (abs(frame.i2) > LEAST_CURRENT * bases.current)
    from_true = unit(start.sum_i2).conjugate() if start.sum_squares > 0.0 else 1 + 0j

    start.target = min(2 * s.time / ALIGNING_TIME, 1.0) * magnetising * from_true
    induced = COUPLING * frame.slip / frame.speed * start.mean_v1 * from_true
    feedforward = induced * (start.sum_squares > 0.0) + _resistive_voltage(p)
    _regulate(p, _closed_gain(p), start.target, feedforward)
    if s.time > ALIGNING_TIME:
        _evaluate_alignment(p, magnetising)


@kernel
def measure_leakage(p: PhaseCore, elapsed: float) -> None:
    """Add a tone to the rotor's current. It also shows whether the contactor has closed."""
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples <= 1:
        start.was_closed = False
        _begin_window(p)
    frequency = TONE_FREQUENCY * bases.speed
    turn = cmath.rect(1.0, -frequency * s.time)
    applied = split(p.core.inputs.applied)[1] - start.mean_u2
    start.sum_voltage += applied * turn * cmath.rect(1.0, frequency * elapsed / 2)
    start.sum_i1 += (frame.i1 - start.mean_i1) * turn
    start.sum_i2 += (frame.i2 - start.mean_i2) * turn
    start.window += elapsed
    _hold(p, TONE_CURRENT * bases.current * turn.imag * unit(start.target))
    if start.window + bases.h / 2 >= TONE_CYCLES * bases.cycle:
        _evaluate_leakage(p, frequency + frame.slip)
        _begin_window(p)


@kernel
def disconnect(p: PhaseCore) -> None:
    """Hold the rotor's current while the contacts open, and then ramp it to zero."""
    start, s = p.start, p.sequence
    if s.samples <= 1:
        start.integral = 0j
    share, slope, duration = 1.0, 0.0, OPENING_TIME
    if s.stage == sequence.DEMAGNETISING:
        duration = DEMAGNETISING_TIME
        share, slope = max(0.0, 1 - s.time / duration), -1 / duration
    feedforward = share * start.mean_u2 + slope * start.L2 * start.mean_i2
    _regulate(p, _closed_gain(p), share * start.mean_i2, feedforward)
    if s.time > duration:
        sequence.handle(s, sequence.DONE)


@kernel
def _closed_gain(p: PhaseCore) -> float:
    return 1.5 / (p.bases.delay_steps + 0.5) * LOOP_GAIN * LEAKAGE * p.bases.inductance / p.bases.h


@kernel
def _regulate(p: PhaseCore, gain: float, target: complex, feedforward: complex) -> None:
    start, bases = p.start, p.bases
    limit, error = modulator.voltage_limit(p.rotor, p.terminals.dc_voltage), target - p.frame.i2
    integral = start.integral + INTEGRAL_CORNER * bases.speed * bases.h * gain * error
    start.integral = limited(integral, limit)
    p.rotor.voltage, p.rotor.current = feedforward + start.integral + gain * error, target


@kernel
def _resistive_voltage(p: PhaseCore) -> complex:
    target, least = p.start.target, LEAST_CURRENT * p.bases.current
    return (p.bases.R2 + p.rotor.dead_time / math.hypot(abs(target), least)) * target


@kernel
def _open_stator_voltage(p: PhaseCore) -> complex:
    """Return the rotor's voltage for its target current, with none in the stator."""
    return 1j * p.frame.slip * p.start.L2 * p.start.target + _resistive_voltage(p)


@kernel
def _hold(p: PhaseCore, tone: complex) -> None:
    """Regulate at the low gain. The contactor may be open yet, so the voltages must still agree."""
    _regulate(p, _closed_gain(p), p.start.target + tone, _open_stator_voltage(p))
    mismatch = abs(p.start.mismatch) / p.bases.voltage
    if mismatch > thresholds.MAX_CONTACTOR_VOLTAGE:
        trip(p, faults.SYNCHRONISING, mismatch)


@kernel
def _align(p: PhaseCore, mutual: complex) -> None:
    """Take Lm and the error of the encoder's offset from Lm e^(j error). The voltage stays."""
    start, turn, error = p.start, unit(mutual), cmath.phase(mutual)
    p.frame.encoder_offset, p.frame.rotor_angle = (
        p.frame.encoder_offset + error,
        p.frame.rotor_angle - error,
    )
    voltage = start.integral + _open_stator_voltage(p)
    p.machine.Lm, start.L2 = abs(mutual), abs(mutual) / COUPLING
    start.target, start.mean_i2, start.mean_u2 = (
        turn * start.target,
        turn * start.mean_i2,
        turn * start.mean_u2,
    )
    start.integral = turn * voltage - _open_stator_voltage(p)
    p.rotor.voltage, p.rotor.current = turn * p.rotor.voltage, turn * p.rotor.current


@kernel
def _evaluate_test(p: PhaseCore) -> None:
    start, test, bases = p.start, p.start.test, p.bases
    fault, detail = winding_test.find_fault(test, bases, p.encoder.speed)
    if fault != faults.NO_FAULT:
        trip(p, fault, detail)
        return
    mutual = test.response / (1j * (test.frequency + p.encoder.speed) * test.current)
    start.L2 = winding_test.impedance(test).imag / test.frequency
    coupling = abs(mutual) / start.L2
    if not MIN_COUPLING < coupling < MAX_COUPLING:
        trip(p, faults.TURNS_RATIO, coupling / COUPLING)
        return
    p.machine.Lm, p.rotor.dead_time = abs(mutual), winding_test.dead_time(test, bases.R2)
    p.machine.rotor_dead_time, start.stator_impedance = p.rotor.dead_time, 0j
    p.frame.encoder_offset, start.wiring_checked = cmath.phase(mutual), True
    possible = grid_checks.start_obstacle(p, True)[0] == faults.NO_FAULT
    sequence.handle(p.sequence, sequence.DONE if possible else sequence.START_AGAIN)


@kernel
def _evaluate_alignment(p: PhaseCore, magnetising: complex) -> None:
    """The stator's equation is v1 = Z1 i1 + jωLm i2. Its current must have gone to the rotor."""
    start, frame = p.start, p.frame
    remaining = abs(start.mean_i1) + abs(start.mean_i2 - start.target)
    if not remaining < MAX_TRANSFORMER_ERROR * abs(magnetising):
        trip(p, faults.ALIGNING, 0.0)
        return
    induced = start.mean_v1 - start.stator_impedance * start.mean_i1
    start.L2, start.integral = 0.0, start.mean_u2 - _resistive_voltage(p)
    _align(p, induced / (1j * frame.speed * start.mean_i2))
    losses = start.mean_u2 - p.bases.R2 * start.mean_i2
    p.rotor.dead_time = max(0.0, (losses * unit(start.mean_i2).conjugate()).real)
    p.machine.rotor_dead_time = p.rotor.dead_time
    start.integral = start.mean_u2 - _open_stator_voltage(p)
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
    most = MAX_LEAKAGE * bases.inductance * frequency
    closed = abs(start.sum_voltage) < most * abs(start.sum_i2)
    if closed and start.was_closed:
        leakage = (start.sum_voltage / start.sum_i2).imag / frequency
        if abs(start.sum_i1 / start.sum_i2 + 1) > MAX_TRANSFORMER_ERROR:
            trip(p, faults.STATOR_WIRING, 0.0)
        elif leakage < MIN_LEAKAGE * bases.inductance:
            trip(p, faults.ROTOR_WIRING, 0.0)
        else:
            p.machine.leakage = leakage
            sequence.handle(p.sequence, sequence.DONE)
    elif not closed and p.sequence.breaker_time > thresholds.CONTACTOR_TIME:
        trip(p, faults.CONTACTOR_OPEN, 0.0)
    start.was_closed = closed
