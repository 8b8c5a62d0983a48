"""The example phase drive, compiled without ROS, against circuit theory and the contract."""

import math
from collections import namedtuple

import numpy as np
import pytest
import scipy.linalg

SOURCE = "example_phase_bench.cpp"
L1, L2, LM, R1, R2, POLE_PAIRS, RATIO, SPEED = 0.102, 0.1026, 0.098, 0.62, 0.72, 2, 2.02, 140.0
INDUCTANCE, RESISTANCE = np.array([[L1, LM], [LM, L2]]), np.diag([R1, R2])
OMEGA, VOLTS, RATED = math.tau * 50, 400 * math.sqrt(2 / 3), 16 * math.sqrt(2)
SLIP = OMEGA - POLE_PAIRS * SPEED
IMPEDANCE = RESISTANCE + 1j * np.diag([OMEGA, SLIP]) @ INDUCTANCE
IDEAL = dict.fromkeys(
    ["dead_time", "dc_resistance", "current_noise", "voltage_noise", "current_offset"], 0
)
AXES = np.exp(1j * math.tau / 3 * np.arange(3))
Sample = namedtuple(
    "Sample",
    "i_s i_r u_s u_g angle u_dc closed fault time heartbeat torque speed reactive peak switching",
)


class Bench:
    """The drive, with ideal bridges and sensors unless `parameters` say otherwise."""

    def __init__(self, spawn, rate=5000, **parameters):
        parameters = IDEAL | {"pwm_frequency": rate} | parameters
        self.child = spawn(*(word for pair in parameters.items() for word in pair))
        self.period, self.count = 1 / rate, 0
        self.wait(0)

    def ask(self, *words):
        print(*words, file=self.child.stdin, flush=True)
        return np.array(self.child.stdout.readline().split(), float)

    def wait(self, periods):
        self.count += periods
        row = self.ask("read", (self.count + 0.5) * self.period)
        self.now = Sample(*row[:8].view(complex), *row[8:])
        return self.now

    def write(self, u_s=0, u_r=0, enable=1, breaker=0, heartbeat=None):
        """Command voltages in each winding's own frame, the rotor's referred to the stator."""
        legs = (np.outer([u_s, u_r / RATIO], AXES.conj())).real / self.now.u_dc
        duties = 0.5 + legs - (legs.max(1, keepdims=True) + legs.min(1, keepdims=True)) / 2
        heartbeat = self.now.heartbeat if heartbeat is None else heartbeat
        print("write", *duties.flat, enable, breaker, heartbeat, file=self.child.stdin)

    def run(self, seconds, voltages=(0, 0), ramp=1e-9, **commands):
        """Apply two phasors, in the frame that turns at 50 Hz with the grid's voltage."""
        for k in range(round(seconds / self.period)):
            turns = self.frames(self.now.time + 1.5 * self.period)
            self.write(*(min(1, (k + 1) * self.period / ramp) * turns * voltages), **commands)
            self.wait(1)
        return self.now

    def frames(self, time):
        return np.exp(1j * (1 + np.array([OMEGA, SLIP]) * time))  # the grid starts at 1 rad

    def phasors(self):
        return [self.now.i_s, self.now.i_r / RATIO] / self.frames(self.now.time)


def operating_point(i_s):
    """Return the currents and the voltages with this stator current, at the grid's voltage."""
    currents = np.array([i_s, (VOLTS - IMPEDANCE[0, 0] * i_s) / IMPEDANCE[0, 1]])
    return currents, IMPEDANCE @ currents


def loaded_inverters(spawn, **parameters):
    bench = Bench(spawn, grid_voltage=0, **parameters)
    bench.run(0.4, operating_point(-0.8 * RATED)[1], ramp=0.2)
    return bench


@pytest.mark.parametrize("rate", [4000, 10000])
def test_the_machine_follows_the_exact_solution_across_skipped_cycles(spawn, rate):
    """At standstill the two frames agree, and the model is linear and constant."""
    bench = Bench(spawn, rate, grid_voltage=0, speed=0, watchdog=1)
    inverse = np.linalg.inv(INDUCTANCE)
    A = np.block([[-inverse @ RESISTANCE, inverse], [np.zeros((2, 4))]])
    hold, state = scipy.linalg.expm(A / rate), np.zeros(4, complex)
    random = np.random.default_rng(1)
    for _ in range(100):
        voltages, periods = random.normal(0, 30, 4).view(complex), random.integers(1, 5)
        bench.write(*voltages)
        state = hold @ state  # the command acts from the next period on
        state[2:] = voltages
        state = np.linalg.matrix_power(hold, periods - 1) @ state
        now = bench.wait(periods)
        np.testing.assert_allclose([now.i_s, now.i_r / RATIO], state[:2], atol=2e-3)


def test_it_synchronises_connects_and_generates_as_the_equivalent_circuit_says(spawn):
    bench, (_, magnetising) = Bench(spawn), operating_point(0)
    now = bench.run(1.0, magnetising)
    assert abs(now.u_g) == pytest.approx(VOLTS)
    assert abs(now.u_s - now.u_g) < 0.005 * VOLTS
    assert abs(now.i_s) < 1e-6
    assert not bench.run(0.028, magnetising, breaker=1).closed
    assert bench.run(0.004, magnetising, breaker=1).closed
    assert abs(bench.now.i_s) < 0.01 * RATED

    currents, voltages = operating_point((-0.8 + 0.2j) * RATED)
    now = bench.run(0.2, voltages, breaker=1)
    np.testing.assert_allclose(bench.phasors(), currents, atol=0.02)
    air_gap_power = 1.5 * (VOLTS * currents[0].real - R1 * abs(currents[0]) ** 2)
    assert now.torque == pytest.approx(air_gap_power * POLE_PAIRS / OMEGA, rel=1e-3)
    assert now.reactive == pytest.approx(-1.5 * VOLTS * currents[0].imag, rel=5e-3)

    now = bench.run(0.01, enable=0, breaker=1)  # the stator stays live, and magnetises the machine
    assert abs(now.i_r) < 1e-6
    assert now.closed
    now = bench.run(0.05, enable=0)
    assert abs(now.i_s) + abs(now.i_r) + abs(now.u_s) < 1e-6
    assert not now.closed


def test_the_dead_time_costs_its_share_of_the_dc_link(spawn):
    bench = Bench(spawn, grid_voltage=0, speed=0, dead_time=2e-6, watchdog=10)
    bench.write(u_s=20)
    lost = 4 / 3 * 650 * 2e-6 * 5000
    assert bench.wait(12000).i_s == pytest.approx((20 - lost) / R1, rel=2e-3)


def test_blocked_bridges_return_the_field_to_the_dc_link(spawn):
    bench = loaded_inverters(spawn, dc_resistance=0.2)
    before = bench.now
    assert before.u_dc > 651  # it generates
    assert abs(bench.run(0.0002, enable=0).i_s) > 1
    after = bench.run(0.004, enable=0)
    assert abs(after.i_s) + abs(after.i_r) < 1e-6
    assert after.peak < 1.3 * before.peak


@pytest.mark.parametrize(("link", "conducts"), [(290, False), (240, True)])
def test_the_rotors_diodes_conduct_above_the_dc_link(spawn, link, conducts):
    """At standstill the open rotor has 190 V rms, or 269 V peak, between two slip rings."""
    bench = Bench(spawn, 1000, speed=0, dc_voltage=link)
    bench.run(1.2, enable=0, breaker=1)
    largest = max(abs(bench.run(0.001, enable=0, breaker=1).i_r) for _ in range(20))
    assert largest > 3 if conducts else largest < 1e-6


def test_a_free_shaft_settles_where_the_load_takes_the_torque(spawn):
    bench = Bench(spawn, 2000, inertia=0.02)
    now = bench.run(1.0, breaker=1)  # a shorted rotor: an induction motor
    assert SPEED + 5 < now.speed < OMEGA / POLE_PAIRS
    assert now.torque == pytest.approx(now.speed - SPEED, rel=1e-3)


def test_the_sensors_have_noise_offsets_and_counts(spawn):
    bench = Bench(spawn, current_noise=0.04, current_offset=0.1)
    samples = [bench.wait(1) for _ in range(1000)]
    currents = np.array([sample.i_s for sample in samples])
    assert currents.real.std() == pytest.approx(0.04 * math.sqrt(2 / 3), rel=0.1)
    assert 0.05 < abs(currents.mean()) < 0.1
    count = math.tau / 8192
    for sample in samples:
        assert -1e-9 < math.remainder(1 + SPEED * sample.time - sample.angle, math.tau) < count


@pytest.mark.parametrize(("rate", "periods"), [(4000, 2), (5000, 2), (8000, 4), (10000, 5)])
def test_the_watchdog_blocks_exactly_when_a_gap_is_longer_than_it(spawn, rate, periods):
    bench = Bench(spawn, rate, grid_voltage=0)
    for _ in range(20):
        bench.write()
        assert bench.wait(periods)[7::7] == (0, 1)  # fault, switching
    bench.write()
    assert bench.wait(periods + 1)[7::7] == (1, 0)
    bench.write()
    assert bench.wait(1)[7::7] == (0, 1)


def test_a_stale_command_may_only_block_the_pulses(spawn):
    bench = Bench(spawn, grid_voltage=0)
    old = bench.now.heartbeat
    bench.wait(10)
    for heartbeat in (old, math.nan, bench.now.heartbeat + 100):
        bench.write(heartbeat=heartbeat)
        assert not bench.wait(1).switching
    for stop in ({"enable": 0}, {"enable": math.nan}, {"u_s": math.nan}):
        assert bench.run(0.001).switching
        bench.write(heartbeat=old, **stop)
        assert not bench.wait(1).switching


def test_a_silence_opens_the_contactor_until_it_is_asked_for_anew(spawn):
    bench = Bench(spawn)
    assert bench.run(0.04, enable=0, breaker=1).closed
    bench.wait(450)
    assert bench.run(0.04, enable=0, breaker=1).closed
    bench.wait(550)
    assert not bench.run(0.1, enable=0, breaker=1).closed
    bench.run(0.001, enable=0)
    assert bench.run(0.04, enable=0, breaker=1).closed


@pytest.mark.parametrize("frozen", [0.0005, 0.001, 0.002])
def test_frozen_duty_ratios_cost_the_current_that_the_manual_says(spawn, frozen):
    bench = loaded_inverters(spawn, rate=10000, watchdog=1)
    before = bench.phasors()
    bench.wait(round(frozen / bench.period))
    bound = VOLTS * OMEGA * frozen**2 / (2 * (L1 - LM**2 / L2))
    assert 0.7 * bound < abs(bench.phasors() - before)[0] < bound


def test_the_clock_locks_to_a_manager_that_first_woke_late(spawn):
    bench, period = Bench(spawn, 10000), 1e-4
    latency = np.r_[0.45, np.random.default_rng(1).exponential(0.05, 2999)]
    times = [bench.ask("wake", 1e5 + (k + late) * period)[0] for k, late in enumerate(latency)]
    assert np.all(np.diff(np.floor(np.array(times[-1000:]) / period)) == 1)
