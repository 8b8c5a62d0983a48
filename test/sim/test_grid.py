"""The plant on the grid, against the equivalent circuit and gym-electric-motor's machine."""

import numpy as np
import pytest
import scipy.integrate

from mrarl_ros.sim.machines import MACHINES, plant_values
from mrarl_ros.sim.plant import Plant

GRID = {"motor.stator": "grid", "delay_steps": 0, "hardware.enable": True, "sample_period": 0.002}


def run(plant, seconds, u2=0j, enable=True):
    """Return the stator's and the rotor's current, the torque and the stator's voltage."""
    rows = []
    for _ in range(round(seconds / plant.rig.h)):
        plant.receive(plant.rig.stamp, np.array([7, 7, u2.real, u2.imag]), enable)
        plant.advance()
        rig = plant.rig
        rows.append([*rig.x.view(complex), rig.torque, rig.readings[4:6].view(complex)[0]])
    return np.array(rows).T


@pytest.mark.parametrize(("name", "slip"), [("3kW", 0.05), ("24kW", -0.2), ("2MW", 0.3)])
def test_the_steady_state_is_that_of_the_equivalent_circuit(name, slip):
    m = MACHINES[name]
    w, v1 = 1.01 * m.omega_0, 1.1j * m.voltage
    v2 = slip * v1 * (1 + 0.05j)
    off_nominal = {"grid.voltage": 1.1, "grid.frequency": 1.01, "motor.omega_r": (1 - slip) * w}
    plant = Plant(m.values() | GRID | off_nominal)
    i1, i2, torque, measured = run(plant, 1.5, v2)[:, -1]

    stator, rotor = m.R1 + 1j * w * (m.L1 - m.Lm), m.R2 / slip + 1j * w * (m.L2 - m.Lm)
    emf = (v1 / stator + v2 / slip / rotor) / (1 / stator + 1 / rotor + 1 / (1j * w * m.Lm))
    expected = (v1 - emf) / stator
    np.testing.assert_allclose([i1, i2, measured], [expected, (v2 / slip - emf) / rotor, v1], 1e-4)
    air_gap = 1.5 * (emf * expected.conjugate()).real
    assert torque.real == pytest.approx(air_gap * m.pole_pairs / w, rel=1e-4)
    assert plant.rig.reactive_power == pytest.approx(1.5 * (v1 * expected.conjugate()).imag, 1e-3)


def test_a_step_and_a_dip_match_gym_electric_motor():
    motors = pytest.importorskip("gym_electric_motor.physical_systems.electric_motors")
    reference, m = motors.DoublyFedInductionMotor(), MACHINES["3kW"]
    speed, u2 = 0.8 * m.omega_0, 10 + 50j
    dip = {"grid.dip": 0.3, "grid.dip_time": 0.04, "grid.dip_length": 0.02}
    plant = Plant(m.values() | GRID | dip | {"motor.omega_r": speed})
    i1, _, torque, _ = run(plant, 0.1, u2)

    def derivative(
        t, state
    ):  # the reference's state: the stator's current, the rotor's flux, and its angle
        v1 = 1j * m.voltage * (0.7 if 0.04 <= t < 0.06 else 1)
        volts = np.array([v1, u2]) * np.exp(1j * m.omega_0 * t)
        return reference.electrical_ode(
            state, volts.view(float).reshape(2, 2), speed / m.pole_pairs
        )

    times, start = 0.002 * np.arange(1, 51), [0, 0, m.flux * m.L2 / m.Lm, 0, 0]
    states = scipy.integrate.solve_ivp(
        derivative, (0, 0.1), start, t_eval=times, rtol=1e-8, atol=1e-9
    ).y
    expected = (states[0] + 1j * states[1]) * np.exp(-1j * m.omega_0 * times)
    np.testing.assert_allclose(i1, expected, atol=1e-4)
    np.testing.assert_allclose(torque.real, [reference.torque(s) for s in states.T], atol=1e-3)
    assert np.abs(expected).max() > m.current / 2


@pytest.mark.parametrize("name", ["paper", "3kW", "2MW"])
@pytest.mark.parametrize("source", ["rotor", "stator"])
def test_the_machine_starts_magnetised_and_in_the_steady_state(name, source):
    m = MACHINES[name]
    plant = Plant(plant_values(m, grid=True) | {"grid.magnetised": source, "watchdog": 0})
    start, worst = plant.rig.x.copy(), 0
    for _ in range(200):
        plant.advance()
        worst = max(worst, np.abs(plant.rig.x - start).max())
    idle, magnetising = np.abs(start.view(complex))[:: 1 if source == "rotor" else -1]
    assert idle < 1e-9 * m.current
    assert 1 < magnetising * (m.Lm if source == "rotor" else m.L1) / m.flux < 1.1501
    assert worst < (0.15 if source == "rotor" else 1e-3) * m.current  # the dead time's ripple


@pytest.mark.parametrize(("limit", "conducts"), [(0.25, False), (0.15, True)])
def test_a_blocked_rotor_conducts_only_if_its_voltage_exceeds_the_dc_link(limit, conducts):
    m = MACHINES["24kW"]
    values = {"motor.omega_r": 0.8 * m.omega_0, "voltage_limit": limit * m.voltage}
    plant = Plant(m.values() | GRID | values | {"grid.magnetised": "stator"})
    _, i2, torque, _ = run(plant, 0.2, enable=False)
    assert (np.abs(i2).max() > 1e-4 * m.current) == conducts
    assert (torque.real.mean() > 0.1 * m.torque) == conducts  # as with a resistor in the rotor
