"""The wiring test: one winding is fed a small rotating voltage, in open loop.

A machine is passive, so no fault of the wiring can make its currents run away in this test. The
winding's own current must lag the voltage and turn with it, which checks its sensors against its
leads. The response of the other winding is the open stator's voltage, or the current of a shorted
winding. Its frequency differs from the fed one by the shaft's speed, which checks the encoder and
the pole pairs. Its phase gives the encoder's offset.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.space_vectors import abs_squared, wrap
from mrarl_ros.drive.phases import faults, thresholds
from mrarl_ros.drive.phases.bases import Bases

RISE_CYCLES, WINDOW_CYCLES = 2.0, 2.0  # rated cycles: of the voltage's rise, and of the measurement
SETTLING_CYCLES = 0.5  # between the two
TEST_CURRENT = 0.18  # pu, at which the voltage rises no further
DEAD_TIME_SHARE = 0.03  # of the DC link: the most that a test voltage adds for one dead time
VOLTAGE_SHARE = 0.9  # of the inverter's limit that it may take
LEAST_CURRENT = 0.004  # pu: a fifth of what a machine with the largest Lm draws
STANDSTILL = 0.01  # pu of speed


class WindingTest(Struct):
    """The test voltage, and the sums of the measurement. Each signal is in its winding's frame."""

    feeds_rotor: bool
    frequency: float  # rad/s
    max_voltage: float  # V
    voltage: float  # V
    phase: float  # rad
    time: float  # s

    samples: int
    current: complex  # Σ i e^-jφ, with φ the phase of the voltage
    reverse_current: complex  # Σ i e^jφ
    response: complex  # the same two for the response, at the phase that the encoder gives it
    reverse_response: complex
    mirrored_response: complex  # the same, if the fed winding had the opposite phase order
    power: float  # Σ |response|²
    last_response: complex
    rotation: complex  # Σ of the response times the conjugate of the one before
    duration: float  # s that those intervals cover


@kernel
def begin(
    test: WindingTest, feeds_rotor: bool, frequency: float, voltage: float, limit: float
) -> None:
    """Start a test whose voltage rises from zero to this one, or to near the inverter's limit."""
    test.feeds_rotor, test.frequency = feeds_rotor, frequency
    test.max_voltage = min(voltage, VOLTAGE_SHARE * limit)
    test.voltage = test.phase = test.time = test.power = test.duration = 0.0
    test.current = test.reverse_current = test.response = test.reverse_response = 0j
    test.samples, test.rotation, test.mirrored_response = 0, 0j, 0j


@kernel
def advance(
    test: WindingTest,
    bases: Bases,
    elapsed: float,
    current: complex,
    response: complex,
    shaft_angle: float,
    enough: bool,
) -> complex:
    """Take one sample, and return the fed winding's voltage for the period in which it will act.

    The voltage rises until the caller finds that it gives `enough` of a signal.
    """
    test.time += elapsed
    test.phase = wrap(test.phase + test.frequency * elapsed)
    cycles = test.time / bases.cycle
    if cycles < RISE_CYCLES and not enough:
        test.voltage += test.max_voltage * elapsed / (RISE_CYCLES * bases.cycle)
    if cycles > RISE_CYCLES + SETTLING_CYCLES:
        own = cmath.rect(1.0, test.phase)
        other = cmath.rect(1.0, test.phase + (shaft_angle if test.feeds_rotor else -shaft_angle))
        test.current += current * own.conjugate()
        test.reverse_current += current * own
        test.response += response * other.conjugate()
        test.reverse_response += response * other
        test.mirrored_response += response * other.conjugate() * own * own
        test.power += abs_squared(response)
        test.rotation += response * test.last_response.conjugate()
        test.samples, test.duration = test.samples + 1, test.duration + elapsed
    test.last_response = response
    ahead = (bases.delay_steps + 0.5) * bases.h
    return cmath.rect(test.voltage, test.phase + test.frequency * ahead)


@kernel
def has_current(bases: Bases, current: complex) -> bool:
    """Tell whether a current is as large as the test needs."""
    return abs(current) > TEST_CURRENT * bases.current


@kernel
def is_complete(test: WindingTest, bases: Bases) -> bool:
    """Tell whether the window of the measurement is full."""
    return test.duration + bases.h / 2 >= WINDOW_CYCLES * bases.cycle


@kernel
def impedance(test: WindingTest) -> complex:
    """Return the fed winding's voltage over its current, of a test that found no fault."""
    return test.voltage * test.samples / test.current


@kernel
def dead_time(test: WindingTest, resistance: float) -> float:
    """Return the voltage in phase with the current that this resistance does not explain."""
    return max(0.0, (impedance(test).real - resistance) * abs(test.current) / test.samples)


@kernel
def find_fault(test: WindingTest, bases: Bases, shaft_speed: float) -> tuple[int, float]:
    """Return the fault that a complete test shows, and its detail."""
    lag = -cmath.phase(test.current) * math.copysign(1.0, test.frequency)
    flowing = abs(test.current) > LEAST_CURRENT * bases.current * test.samples
    balanced = abs(test.reverse_current) < thresholds.MAX_TEST_UNBALANCE * abs(test.current)
    if not (flowing and balanced and thresholds.MIN_LAG < lag < thresholds.MAX_LAG):
        return (faults.ROTOR_WIRING if test.feeds_rotor else faults.STATOR_WIRING), 0.0

    total = test.samples * test.power
    forward, backward = abs_squared(test.response), abs_squared(test.reverse_response)
    if (
        forward > thresholds.MIN_COHERENCE * total
        and backward < thresholds.MAX_TEST_UNBALANCE**2 * forward
    ):
        return faults.NO_FAULT, 0.0
    in_response = faults.ROTOR_WIRING
    if test.feeds_rotor:
        in_response = faults.STATOR_VOLTAGE if bases.grid else faults.STATOR_WIRING
    if abs_squared(test.mirrored_response) > total / 2:
        return faults.PHASE_ORDER, 0.0
    rotating = abs(test.rotation) > thresholds.MIN_COHERENCE * test.power
    if forward + backward > thresholds.MIN_COHERENCE * total or not rotating:
        return in_response, 0.0

    frequency = cmath.phase(test.rotation) * test.samples / test.duration
    true_speed = (frequency - test.frequency) * (1.0 if test.feeds_rotor else -1.0)
    if abs(shaft_speed) < STANDSTILL * bases.speed:
        return faults.ENCODER_DEAD, true_speed / bases.pole_pairs
    if true_speed * shaft_speed < 0.0:
        return faults.ENCODER_REVERSED, 0.0
    return faults.POLE_PAIRS, bases.pole_pairs * true_speed / shaft_speed
