"""The example component's machine and watchdog, compiled without ROS, against outside truth."""

import numpy as np
import pytest

from support import truth

SOURCE = "example_bench.cpp"
LOAD = np.array([10.0, 26.7, 9.7, -27.4])  # 0.5 Wb and 60 N m
VOLTS = 222.4
FOREIGN, REPEATED, NEW = range(3)


@pytest.fixture
def start(spawn):
    def start(grid=0.0, speed=truth.TRUE[2]):
        child = spawn(grid, speed)

        def order(*words):
            print(*words, file=child.stdin, flush=True)
            return np.array(child.stdout.readline().split(), float)

        return order

    return start


def loaded(order):
    A, B = truth.physical()
    for share in np.linspace(0, 1, 200):
        order("drive", 0.002, *(-share * np.linalg.solve(B, A @ LOAD)))
    return order("drive", 0.5, *-np.linalg.solve(B, A @ LOAD))


def test_the_machine_follows_the_exact_solution(start):
    order, (F, G), x = start(), truth.hold(*truth.physical(), 0.002), np.zeros(4)
    for u in np.random.default_rng(1).normal(0, 20, (100, 4)):
        x = F @ x + G @ u
        answer = order("drive", 0.002, *u)
        np.testing.assert_allclose(answer[:4], x, atol=1e-4)
        np.testing.assert_allclose(answer[4:8], 0.002 * u, atol=1e-12)
    assert answer[8] == pytest.approx(1.5 * 3 * 0.0257 * (x[1] * x[2] - x[0] * x[3]), abs=1e-3)


def test_blocked_pulses_end_the_current_as_fast_as_the_dc_link_allows(start):
    order = start()
    before = loaded(order)
    np.testing.assert_allclose(before[:4], LOAD, atol=0.1)
    assert np.abs(order("block", 0.0005)[:4]).max() > 3  # 450 V take 1.1 ms for 0.5 Wb
    after = order("block", 0.002)
    assert np.abs(after[:4]).max() < 0.01
    assert after[9] == before[9]


def test_the_terminals_show_a_block_at_once(start):
    """The drive decides by them whether it may switch again."""
    order = start()
    A, B = truth.physical()
    assert loaded(order)[10] == pytest.approx(np.hypot(*np.linalg.solve(B, A @ LOAD)[:2]))
    assert order("block", 0.00005)[10:] == pytest.approx([450, 450])
    assert order("block", 0.003)[10:].max() < 1


def test_zero_volts_is_a_short_circuit(start):
    order = start()
    loaded(order)
    assert order("drive", 0.05, 0, 0, 0, 0)[9] > 400


def test_on_the_grid_an_open_rotor_shows_the_slip_voltage(start):
    answer, omega_0 = start(grid=VOLTS)("block", 0.1), truth.PAPER["omega_0"]
    current = 1j * VOLTS / (0.036 + 1j * omega_0 * 0.02645)
    induced = 1j * (omega_0 - truth.TRUE[2]) * 0.0257 * current
    np.testing.assert_allclose(answer[:4], [current.real, current.imag, 0, 0], atol=0.05)
    np.testing.assert_allclose(answer[4:8] / 0.1, [0, VOLTS, induced.real, induced.imag], atol=0.5)


def test_a_rotor_voltage_above_the_dc_link_drives_current_through_the_diodes(start):
    answer = start(grid=VOLTS, speed=-600)("block", 0.1)  # it induces 507 V
    assert np.hypot(*answer[2:4]) > 10
    assert answer[2:4] @ answer[6:8] < 0  # into the link


def test_the_watchdog_obeys_only_counts_that_it_sent_lately(start):
    order = start()
    first, second, third = (order("beat", t)[0] for t in (0.0, 0.1, 0.15))
    assert (second, third) == (first + 1, first + 2)
    assert start()("beat", 0)[0] != first  # so another run's bag holds none of them
    for foreign in ("nan", "inf", 0, first - 1, third + 1, second + 0.5):
        assert order("admit", 0.15, foreign).tolist() == [FOREIGN, -np.inf]
    assert order("admit", 0.21, first)[0] == FOREIGN
    assert order("admit", 0.21, second).tolist() == [NEW, pytest.approx(0.3)]
    assert order("admit", 0.29, second).tolist() == [REPEATED, pytest.approx(0.3)]  # no younger
    assert order("admit", 0.29, third)[0] == NEW
    assert order("admit", 0.29, second)[0] == FOREIGN
