"""The PLL, the encoder's loop, the modulator and the sequence, each against its equations."""

import cmath
import math

import numpy as np
import pytest

from mrarl_ros import PhaseDrive
from mrarl_ros.drive.phases import encoder, modulator, pll, sequence
from mrarl_ros.settings.layers import config_file

AXES = np.exp(2j * np.pi / 3 * np.arange(3))


@pytest.fixture
def p():
    return PhaseDrive.from_file(config_file("nameplate.yaml")).phases


def test_the_pll_separates_the_sequences_of_a_grid_that_is_off_frequency(p):
    omega, h = math.tau * 51.5, p.bases.h
    pll.start(p.pll, p.bases, 300 + 0j)
    for t in h * np.arange(1, 4000):
        pll.coast(p.pll, h)
        pll.update(p.pll, p.bases, cmath.rect(320, omega * t + 1) + cmath.rect(30, -omega * t))
    assert p.pll.frequency == pytest.approx(omega, abs=0.01)
    assert cmath.rect(1, p.pll.angle) == pytest.approx(cmath.rect(1, omega * t + 1), abs=1e-3)
    assert (abs(p.pll.positive), abs(p.pll.negative)) == pytest.approx((320, 30), abs=0.05)


def test_the_speed_has_no_lag_on_a_ramp_read_by_a_coarse_encoder(p):
    h, count, errors = p.bases.h, math.tau / 2048, []
    for t in h * np.arange(2000):
        encoder.coast(p.encoder, h)
        angle = (-200 * t + 500 * t * t) // count * count
        encoder.update(p.encoder, p.bases, angle % math.tau, h, True)
        errors.append(p.encoder.speed - (1000 * t - 200))
    assert abs(np.mean(errors[500:])) < 0.2  # a second-order loop would lag by 10 rad/s
    assert np.abs(errors[500:]).max() < 1.5


@pytest.mark.parametrize("size", [0.3, 1.0, 4.0])
def test_the_duty_ratios_give_the_voltage_up_to_the_limit_of_the_dc_link(p, size):
    duties, limit = np.zeros(3), 600 / math.sqrt(3)
    for angle in np.linspace(0, math.tau, 50):
        p.rotor.voltage = cmath.rect(size * limit * p.bases.turns_ratio, 0.4)
        modulator.modulate(p.rotor, p.bases, angle, 100.0, 600.0, duties)
        expected = cmath.rect(min(size, 1.0) * limit, 0.4 + angle + 1.5 * 100 * p.bases.h)
        assert 2 / 3 * 600 * duties @ AXES == pytest.approx(expected)


def test_the_dead_time_is_compensated_phase_by_phase(p):
    duties, lost = np.zeros(3), 10.0  # V, in each phase
    p.stator.current, p.stator.dead_time = 20 + 0j, 4 / math.pi * lost
    p.stator.voltage = complex(p.stator.dead_time)  # the controller adds the fundamental
    for angle in np.arange(0.1, math.tau, math.tau / 18):
        modulator.modulate(p.stator, p.bases, angle, 0.0, 600.0, duties)
        signs = np.sign((cmath.rect(1, angle) / AXES).real)
        assert abs(2 / 3 * (600 * duties - lost * signs) @ AXES) < 0.02


@pytest.mark.parametrize("grid", [True, False])
def test_only_synchronising_closes_the_contactor_and_every_stage_can_be_left_safely(grid):
    for stage in range(len(sequence.STAGES)):
        for event in range(len(sequence.EVENTS)):
            for closed in (False, True):
                s = sequence.Sequence(grid=grid)
                s.stage, s.breaker = stage, closed and stage < sequence.OFF
                sequence.handle(s, event)
                if s.breaker and not closed:
                    assert (stage, event) == (sequence.SYNCHRONISING, sequence.DONE)
                if event in (sequence.TRIP, sequence.BLOCK):
                    assert (s.breaker, sequence.is_switching(s)) == (False, False)
