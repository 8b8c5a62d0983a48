"""The power circuit, against the equivalent circuit, a model of six coils, and energy balances."""

import numpy as np
import pytest

from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.phases.report import follow_controller
from support.phase_bench import (
    A_OPEN,
    ALL_OPEN,
    STAR,
    SixCoils,
    command,
    ideal_plant,
    open_loop,
    vector,
)

LINE = {"grid__resistance": 0.006, "grid__inductance": 1e-4}
DISTORTED = {
    "grid__unbalance": 0.02,
    "grid__fifth": 0.03,
    "grid__seventh": 0.02,
    "grid__phase": 1.0,
}
BRIDGES = {"converter__dead_time": 2e-6, "inverter__dead_band": 5.0, "motor__turns_ratio": 0.5}
FREE_SHAFT = {"mechanics__inertia": 0.05, "mechanics__friction": 0.1, "load__torque": [20.0]}


def turning(u_s, u_r, omega_s, omega_r, **rest):
    return lambda t: command(u_s * np.exp(1j * omega_s * t), u_r * np.exp(1j * omega_r * t), **rest)


@pytest.mark.parametrize(
    ("changes", "stator", "rotor", "tolerance"),
    [
        (LINE | DISTORTED, STAR, STAR, 1e-4),
        (LINE, ALL_OPEN, STAR, 1e-4),
        ({"motor__stator": "inverter"} | FREE_SHAFT, STAR, STAR, 2e-3),
        (LINE | {"faults__lost_phase": "stator"}, A_OPEN, STAR, 0.02),
        (LINE | {"faults__lost_phase": "rotor"}, STAR, A_OPEN, 0.02),
    ],
    ids=["distorted grid", "open stator", "two inverters", "stator phase lost", "rotor phase lost"],
)
def test_a_transient_is_that_of_six_coupled_coils(changes, stator, rotor, tolerance):
    plant = ideal_plant(**BRIDGES, **changes)
    # The plant has no flux yet, so this closes the contactor on a dead machine.
    plant.bench.contactor.closed = connected = stator is not ALL_OPEN
    plant.rig.windings.open1 = {id(STAR): 0, id(A_OPEN): 1, id(ALL_OPEN): 4}[id(stator)]
    plant.rig.windings.open2 = rotor is A_OPEN
    voltages = turning(60, 30j, 200, 44, breaker=connected)
    got = open_loop(plant, 0.04, voltages)
    i, torque, u_s, speed = SixCoils(plant.values, stator, rotor).run(0.04, voltages)

    pairs = [(got.phases("i_s"), i[:, :3]), (got.phases("i_r"), i[:, 3:]), (got["speed"], speed)]
    pairs += [(got["torque"], torque), (got["stator_voltage"], abs(vector(u_s)))]
    if plant.rig.windings.on_grid:
        pairs += [(got.phases("read_u_s"), u_s)]
    for actual, expected in pairs:
        assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max() + 1e-9


@pytest.mark.parametrize(
    ("name", "ratio", "slip"), [("3kW", 3.5, 0.05), ("24kW", 1.0, -0.2), ("2MW", 1 / 3, 0.15)]
)
def test_the_steady_state_is_that_of_the_equivalent_circuit(name, ratio, slip):
    m = MACHINES[name]
    w, source, line = m.omega_0, 1j * m.voltage, (0.006 + 0.03j) * m.voltage / m.current
    v2 = slip * source * (1 + 0.05j)
    plant = ideal_plant(
        name,
        motor__omega_r=(1 - slip) * w,
        motor__turns_ratio=ratio,
        grid__resistance=line.real,
        grid__inductance=line.imag / w,
        contactor__closed=True,
    )
    held = v2 / ratio * np.exp(1j * slip * w * plant.rig.h / 2)  # the value at mid-period
    got = open_loop(plant, 1.0, turning(0, held, 0, slip * w))

    stator, rotor = line + m.R1 + 1j * w * (m.L1 - m.Lm), m.R2 / slip + 1j * w * (m.L2 - m.Lm)
    emf = (source / stator + v2 / slip / rotor) / (1 / stator + 1 / rotor + 1 / (1j * w * m.Lm))
    i1, i2 = (source - emf) / stator, (v2 / slip - emf) / rotor
    power = 1.5 * (source - line * i1) * i1.conjugate()
    assert got["stator_current"][-1] == pytest.approx(abs(i1), rel=1e-3)
    assert got["rotor_current"][-1] == pytest.approx(ratio * abs(i2), rel=1e-3)
    assert complex(got["active_power"][-1], got["reactive_power"][-1]) == pytest.approx(power, 1e-3)
    air_gap = 1.5 * (emf * i1.conjugate()).real
    assert got["torque"][-1] == pytest.approx(air_gap * m.pole_pairs / w, rel=1e-3)

    # The report holds in any frame and with any turns ratio: its model is at rest there too.
    frame = plant.rig.windings.frame_angle + 0.3
    follow_controller(plant.bench, frame, w, 1.2 * ratio)
    truth, turn = plant.report(), np.exp(-0.3j)
    A, B = (TRUTH.group(truth, symbol).reshape(4, 4) for symbol in "AB")
    x, u = TRUTH.group(truth, "currents"), turn * np.array([source - line * i1, 1.2 * v2])
    np.testing.assert_allclose(x.view(complex), turn * np.array([i1, i2 / 1.2]), 1e-3)
    np.testing.assert_allclose(np.linalg.solve(B, -A @ x), u.view(float), atol=1e-3 * m.voltage)


def test_the_open_stator_shows_the_saturation_curve():
    m, saturation = MACHINES["3kW"], 0.15
    plant = ideal_plant("3kW", motor__saturation=saturation, motor__omega_r=m.omega_0)
    current = 1.1 * m.flux / m.Lm * (1 + saturation * 1.1**6)  # for a flux of 1.1 times rated
    got = open_loop(plant, 0.8, lambda _: command(u_r=m.R2 * current, breaker=0))
    assert got["stator_voltage"][-1] == pytest.approx(1.1 * m.voltage, rel=1e-3)
    assert not got["stator_current"].any()


@pytest.mark.parametrize("stator", ["grid", "inverter"])
def test_blocked_bridges_return_the_magnetic_energy_to_the_dc_link(stator):
    m, ratio, u_dc = MACHINES["3kW"], 2.0, 100.0
    plant = ideal_plant(
        "3kW",
        motor__stator=stator,
        motor__omega_r=0.0,
        motor__turns_ratio=ratio,
        converter__dc_voltage=u_dc,
        sample_period=2e-5,
    )
    before = open_loop(plant, 0.05, lambda _: command(20j, 10, breaker=0, u_dc=u_dc))
    i1, i2 = vector(before.phases("i_s")[-1]), vector(before.phases("i_r")[-1]) / ratio
    stored = m.L1 * abs(i1) ** 2 + m.L2 * abs(i2) ** 2 + 2 * m.Lm * (i1 * i2.conjugate()).real
    got = open_loop(plant, 0.03, lambda _: command(enable=0, breaker=0))

    i_s, i_r = (np.vstack([before.phases(p)[-1], got.phases(p)]) for p in ("i_s", "i_r"))
    power = u_dc / 2 * (np.abs(i_s) + np.abs(i_r)) + m.R1 * i_s**2 + m.R2 / ratio**2 * i_r**2
    energy = plant.rig.h * (power.sum() - power[0].sum() / 2)
    assert energy == pytest.approx(0.75 * stored, rel=0.01)
    assert not i_s[-1].any()
    assert not i_r[-1].any()


@pytest.mark.parametrize(("margin", "conducts"), [(1.03, False), (0.9, True)])
def test_the_rotors_diodes_conduct_once_its_voltage_passes_the_dc_link(margin, conducts):
    m, ratio, slip = MACHINES["2MW"], 1 / 3, 0.3
    line_peak = np.sqrt(3) * slip * m.voltage * m.Lm / m.L1 / ratio
    plant = ideal_plant(
        "2MW",
        motor__omega_r=(1 - slip) * m.omega_0,
        motor__turns_ratio=ratio,
        converter__dc_voltage=margin * line_peak,
        contactor__closed=True,
    )
    got = open_loop(plant, 0.1, lambda _: command(enable=0))
    assert (got["rotor_current"].max() > 0.001 * m.current) == conducts


def test_the_contactor_takes_its_time_and_interrupts_each_phase_at_a_current_zero():
    plant = ideal_plant("3kW", contactor__closing_time=0.03, contactor__opening_time=0.02)
    got = open_loop(plant, 0.5, lambda t: command(breaker=0.01 <= t < 0.4))
    closed, currents = got["time"][got["read_breaker_closed"] > 0], got.phases("i_s")
    np.testing.assert_allclose([closed[0], closed[-1] + plant.rig.h], [0.04, 0.42], atol=1e-9)
    assert not currents[got["time"] < 0.0401].any()

    last = [np.flatnonzero(np.abs(phase) > 1e-3)[-1] for phase in currents.T]
    peak = got["stator_current"][got["time"] > 0.38].max()
    assert np.abs(currents[last, [0, 1, 2]]).max() < 0.1 * peak
    first, second, third = np.sort(got["time"][last])
    assert 0.42 <= first < second == third < 0.43


def test_the_integration_step_resolves_a_resistive_line():
    plant = ideal_plant(grid__resistance=100.0, contactor__closing_time=0.0)
    got = open_loop(plant, 0.01, lambda _: command())
    assert got["stator_current"][-1] == pytest.approx(MACHINES["24kW"].voltage / 100, rel=0.01)


def test_a_machine_that_starts_connected_is_at_rest():
    for leads in ("a b c", "b a c", "c a b"):
        plant = ideal_plant(
            motor__saturation=0.15,
            contactor__closed=True,
            grid__phase=2.0,
            faults__stator_leads=leads,
            **LINE,
        )
        current = open_loop(plant, 0.04, lambda _: command(enable=0))["stator_current"]
        assert np.ptp(current) < 0.01 * current.mean()
