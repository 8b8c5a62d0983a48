"""The stages in which a machine between two inverters is measured, with no controller.

Each winding in turn is fed, with the other shorted, so that i2 is nearly -i1. That gives the
encoder's offset, the leakage and the dead time. The shorted winding's resistance adds an error to
the angle, and some torque. Both cancel, as each test is run in both directions.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.space_vectors import split, unit
from mrarl_ros.drive.phases import faults, modulator, regulator, sequence, thresholds, winding_test
from mrarl_ros.drive.phases.core import PhaseCore, trip

TESTS = 4
TEST_FREQUENCY = 3.0  # pu, in the shorted winding. The higher it is, the less torque it makes.
MAX_ANGLE_DRIFT = 0.05  # rad between the offsets that the first and the last two tests give
TEST_FLUX = 0.1  # pu, the most across the leakage

# Lm is measured at this flux in pu, which rises, settles and is averaged over these rated cycles.
FLUX, RISE_CYCLES, SETTLING_CYCLES, WINDOW_CYCLES = 0.5, 2.0, 1.0, 2.0
# Share of the damping resistance that the magnetising current meets. More would give torque.
MAGNETISING_DAMPING = 0.15
LEAST_CURRENT = 0.04  # pu below which the compensation of the dead time fades
MIN_LM, MAX_LM = 0.5, 40.0  # pu


@kernel
def run(p: PhaseCore, elapsed: float) -> None:
    """Run one period of the present stage."""
    if p.sequence.stage == sequence.TESTING:
        _test_wiring(p, elapsed)
    elif p.sequence.stage == sequence.MEASURING:
        _measure_mutual(p)


@kernel
def _test_wiring(p: PhaseCore, elapsed: float) -> None:
    """Run one period of the four tests."""
    test, bases, frame, t = p.start.test, p.bases, p.frame, p.terminals
    if p.sequence.samples == 1:
        _begin_test(p)
    i1, i2 = t.stator_current.value, t.rotor_current.value * (1 / bases.turns_ratio)
    enough = winding_test.has_current(bases, i1) or winding_test.has_current(bases, i2)
    fed, shorted = (i2, i1) if test.feeds_rotor else (i1, i2)
    voltage = winding_test.advance(test, bases, elapsed, fed, shorted, p.encoder.angle, enough)
    u1, u2 = (0j, voltage) if test.feeds_rotor else (voltage, 0j)
    modulator.set_in_winding_frame(p.stator, bases, u1, frame.stator_angle, frame.speed)
    modulator.set_in_winding_frame(p.rotor, bases, u2, frame.rotor_angle, frame.slip)
    if winding_test.is_complete(test, bases):
        _evaluate_test(p)


@kernel
def _measure_mutual(p: PhaseCore) -> None:
    """Give both windings the voltage of one flux, behind a resistance that damps them."""
    start, bases, frame, s = p.start, p.bases, p.frame, p.sequence
    if s.samples == 1:
        start.sum_voltage = start.sum_i1 = 0j
    cycles, flux = s.time / bases.cycle, FLUX * bases.flux
    slope = flux / (RISE_CYCLES * bases.cycle) * (cycles < RISE_CYCLES)
    flux *= min(cycles / RISE_CYCLES, 1.0)
    ohms = regulator.bandwidth(p) * p.machine.leakage / 2
    half = (frame.i1 + frame.i2) / 2
    free, direction = (
        (1 - MAGNETISING_DAMPING) * half,
        half / math.hypot(abs(half), LEAST_CURRENT * bases.current),
    )
    p.stator.voltage = complex(slope, frame.speed * flux) - ohms * (frame.i1 - free)
    p.rotor.voltage = complex(slope, frame.slip * flux) - ohms * (frame.i2 - free)
    p.stator.voltage += p.stator.dead_time * direction
    p.rotor.voltage += p.rotor.dead_time * direction

    # The winding whose induced voltage is larger against its dead time shows the flux better.
    u1, u2 = split(p.core.inputs.applied)
    voltage, frequency = u1 - bases.R1 * frame.i1 - p.stator.dead_time * unit(frame.i1), frame.speed
    if abs(frame.slip) > abs(frame.speed) * bases.turns_ratio:
        voltage = u2 - bases.R2 * frame.i2 - p.rotor.dead_time * unit(frame.i2)
        frequency = frame.slip
    if cycles > RISE_CYCLES + SETTLING_CYCLES:
        start.sum_voltage += voltage
        start.sum_i1 += 1j * frequency * (frame.i1 + frame.i2)
    if cycles > RISE_CYCLES + SETTLING_CYCLES + WINDOW_CYCLES:
        current = abs(start.sum_i1) * bases.inductance
        if MIN_LM * current < abs(start.sum_voltage) < MAX_LM * current:
            p.machine.Lm = abs(start.sum_voltage) / abs(start.sum_i1)
            sequence.handle(s, sequence.DONE)
        else:
            trip(p, faults.MODEL, 0.0)


@kernel
def _begin_test(p: PhaseCore) -> None:
    bases, done, dc_voltage = p.bases, p.start.tests_done, p.terminals.dc_voltage
    feeds_rotor = done >= TESTS // 2
    frequency = (1 - 2 * (done % 2)) * TEST_FREQUENCY * bases.speed
    frequency += -p.encoder.speed if feeds_rotor else p.encoder.speed
    dead_time = winding_test.DEAD_TIME_SHARE * dc_voltage * (1 + bases.turns_ratio)
    wanted = TEST_FLUX * bases.flux * abs(frequency) + dead_time
    limit = modulator.voltage_limit(p.rotor if feeds_rotor else p.stator, dc_voltage)
    winding_test.begin(p.start.test, feeds_rotor, frequency, wanted, limit)


@kernel
def _evaluate_test(p: PhaseCore) -> None:
    start, test, bases, machine = p.start, p.start.test, p.bases, p.machine
    fault, detail = winding_test.find_fault(test, bases, p.encoder.speed)
    if fault != faults.NO_FAULT:
        trip(p, fault, detail)
        return
    ratio = -test.response / test.current  # e^(±j offset), with the sign + if the rotor is fed
    if abs(math.log(abs(ratio))) > thresholds.MAX_RATIO_ERROR:
        trip(p, faults.TURNS_RATIO, abs(ratio) if test.feeds_rotor else 1 / abs(ratio))
        return
    if start.tests_done == 0:
        start.offset_by_stator = start.offset_by_rotor = 0j
        machine.leakage = machine.stator_dead_time = 0.0
    if test.feeds_rotor:
        start.offset_by_rotor += unit(ratio)
    else:
        start.offset_by_stator += unit(ratio).conjugate()
    machine.leakage += winding_test.impedance(test).imag / test.frequency / TESTS
    both = winding_test.dead_time(test, bases.R1 + bases.R2)  # the inverters are taken as alike
    machine.stator_dead_time += both / (1 + bases.turns_ratio) / TESTS
    start.tests_done += 1
    if start.tests_done < TESTS:
        _begin_test(p)
        return
    machine.rotor_dead_time = machine.stator_dead_time * bases.turns_ratio
    p.stator.dead_time, p.rotor.dead_time = machine.stator_dead_time, machine.rotor_dead_time
    by_stator, by_rotor = unit(start.offset_by_stator), unit(start.offset_by_rotor)
    p.frame.encoder_offset, start.wiring_checked = cmath.phase(by_stator + by_rotor), True
    if abs(by_stator - by_rotor) > MAX_ANGLE_DRIFT:
        trip(p, faults.ENCODER, 0.0)
    sequence.handle(p.sequence, sequence.DONE)
