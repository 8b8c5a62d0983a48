"""The stages in which a machine on the grid is connected and disconnected, with no controller."""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.rated import COUPLING
from mrarl_ros.dfim.space_vectors import limited
from mrarl_ros.drive.phases import (
    connected_tests,
    faults,
    grid_checks,
    modulator,
    regulator,
    sequence,
    thresholds,
    winding_test,
)
from mrarl_ros.drive.phases.core import PhaseCore, trip

# The wiring test, in pu. The stator's voltage is kept below rated, whatever the speed.
TEST_FREQUENCY, TEST_VOLTAGE, MAX_STATOR_VOLTAGE = 0.5, 0.25, 0.6

VOLTAGE_BANDWIDTH = 0.1  # pu of speed, of the loop that matches the voltages
MAX_ANGLE_DRIFT = 0.4  # rad by which the encoder's offset may differ from the wiring test's
RISE_TIME = 0.05  # s after which the voltage is large enough to show that

CLOSING_TIME, OPENING_TIME = 0.08, 0.12  # s that are left to a contactor before the next stage
DEMAGNETISING_TIME = 0.2  # s


@kernel
def run(p: PhaseCore, elapsed: float) -> None:
    """Run one period of the present stage."""
    stage = p.sequence.stage
    if stage == sequence.TESTING:
        _test_wiring(p, elapsed)
    elif stage == sequence.SYNCHRONISING:
        _synchronise(p)
    elif stage == sequence.CONNECTING:
        _connect(p)
    elif stage == sequence.ALIGNING:
        connected_tests.align(p)
    elif stage == sequence.MEASURING:
        connected_tests.measure_leakage(p, elapsed)
    elif stage in (sequence.DISCONNECTING, sequence.DEMAGNETISING):
        _disconnect(p)


@kernel
def _test_wiring(p: PhaseCore, elapsed: float) -> None:
    """Feed the rotor, and compare the open stator's voltage with its current."""
    test, bases, t = p.start.test, p.bases, p.terminals
    if p.sequence.samples == 1:
        dead_time = winding_test.DEAD_TIME_SHARE * t.dc_voltage * bases.turns_ratio
        wanted, limit = (
            TEST_VOLTAGE * bases.voltage + dead_time,
            modulator.voltage_limit(p.rotor, t.dc_voltage),
        )
        winding_test.begin(test, True, TEST_FREQUENCY * bases.speed, wanted, limit)
    i2, v1 = t.rotor_current.value * (1 / bases.turns_ratio), t.stator_voltage.value
    enough = abs(v1) > MAX_STATOR_VOLTAGE * bases.voltage or winding_test.has_current(bases, i2)
    voltage = winding_test.advance(test, bases, elapsed, i2, v1, p.encoder.angle, enough)
    modulator.set_in_winding_frame(p.rotor, bases, voltage, p.frame.rotor_angle, p.frame.slip)
    if winding_test.is_complete(test, bases):
        _evaluate_test(p)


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
    if not thresholds.MIN_COUPLING < coupling < thresholds.MAX_COUPLING:
        trip(p, faults.TURNS_RATIO, coupling / COUPLING)
        return
    p.machine.Lm, p.rotor.dead_time = abs(mutual), winding_test.dead_time(test, bases.R2)
    p.machine.rotor_dead_time, start.stator_impedance = p.rotor.dead_time, 0j
    p.frame.encoder_offset, start.wiring_checked = cmath.phase(mutual), True
    possible = grid_checks.start_obstacle(p, True)[0] == faults.NO_FAULT
    sequence.handle(p.sequence, sequence.DONE if possible else sequence.START_AGAIN)


@kernel
def _synchronise(p: PhaseCore) -> None:
    """Raise the rotor's current until the open stator's voltage is the grid's."""
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples == 1:
        start.target = start.integral = 0j
        start.matched_time, start.has_current = 0.0, False
    recovering = regulator.is_recovering(p)
    if not recovering:
        gain = -1j * VOLTAGE_BANDWIDTH * bases.speed * bases.h / (frame.speed * p.machine.Lm)
        start.target = limited(start.target + gain * (p.pll.positive - frame.v1), bases.current)
    regulator.regulate(p, regulator.high_gain(p), start.target, regulator.open_stator_voltage(p))

    matched = abs(start.mismatch) < thresholds.MAX_MISMATCH * bases.voltage and not recovering
    start.matched_time = start.matched_time + bases.h if matched else 0.0
    drift = cmath.phase(-1j * start.mean_v1 * start.mean_i2.conjugate())
    undisturbed = min(s.time, p.monitors.since_block)
    if grid_checks.start_obstacle(p, True)[0] != faults.NO_FAULT:
        sequence.handle(s, sequence.START_AGAIN)
    elif abs(drift) > MAX_ANGLE_DRIFT and undisturbed > RISE_TIME + regulator.RECOVERY_TIME:
        trip(p, faults.ENCODER, 0.0)
    elif start.matched_time > thresholds.MATCHED_TIME:
        regulator.take_mutual(p, start.mean_v1, start.integral + regulator.open_stator_voltage(p))
        sequence.handle(s, sequence.DONE)
    elif undisturbed > thresholds.SYNCHRONISING_TIME or s.time > 5 * thresholds.SYNCHRONISING_TIME:
        trip(p, faults.SYNCHRONISING, abs(start.mismatch) / bases.voltage)


@kernel
def _connect(p: PhaseCore) -> None:
    regulator.hold(p, 0j)
    if p.sequence.time > CLOSING_TIME:
        sequence.handle(p.sequence, sequence.DONE)


@kernel
def _disconnect(p: PhaseCore) -> None:
    """Hold the rotor's current while the contacts open, and then ramp it to zero."""
    start, s = p.start, p.sequence
    if s.samples == 1:
        start.integral = 0j
    share, slope, duration = 1.0, 0.0, OPENING_TIME
    if s.stage == sequence.DEMAGNETISING:
        duration = DEMAGNETISING_TIME
        share, slope = max(0.0, 1 - s.time / duration), -1 / duration
    feedforward = share * start.mean_u2 + slope * start.L2 * start.mean_i2
    regulator.regulate(p, regulator.low_gain(p), share * start.mean_i2, feedforward)
    if s.time > duration:
        sequence.handle(s, sequence.DONE)
