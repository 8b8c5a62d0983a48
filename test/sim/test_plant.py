"""The non-ideal plant, checked against the ideal one, an independent solver and closed forms."""

import gzip

import numpy as np
import pytest
import scipy.integrate

from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.errors import UserError
from mrarl_ros.settings.tables import PLANT, defaults
from mrarl_ros.sim import plant_step, timing
from mrarl_ros.sim.machines import MACHINES, plant_values
from mrarl_ros.sim.plant import Plant, check
from support import truth
from support.truth import LOAD

PAPER = MACHINES["paper"]
HOLDING = -np.linalg.solve(truth.physical()[1], truth.physical()[0] @ LOAD)  # the voltage for LOAD
LOADED = {"initial_state": list(LOAD), "delay_steps": 0}


def plant(*layers):
    values = defaults(PLANT) | {"motor.rated_flux": 0.5}
    for layer in layers:
        values |= layer
    return Plant(values)


def apply_voltage(motor, samples, u=HOLDING, enable=True):
    """Return the true currents and the readings after each sample."""
    rows = []
    for k in range(samples):
        motor.receive(motor.rig.stamp, np.array(u(k) if callable(u) else u, float), enable)
        motor.advance()
        rows.append([*motor.rig.x, *motor.rig.readings])
    return np.hsplit(np.array(rows), [4])


def vectors(x):
    return np.ascontiguousarray(x).view(complex)


def test_without_nonidealities_both_machine_models_agree():
    faults = {"noise_std": 0.1, "faults.late_commands": 0.2, "faults.jitter": 0.1, "seed": 3}
    faults |= {"faults.voltage_offset": [1, 0, -1, 2], "drift.heating": 80, "drift.heating_time": 0}
    faults |= {"drift.speed_change": 10, "drift.speed_time": 0.1, "initial_state": list(LOAD)}
    ideal, nonideal = plant(faults), plant(faults, {"hardware.enable": True})
    assert (ideal.rig.ideal, nonideal.rig.ideal) == (True, False)
    commands = HOLDING + 5 * np.random.default_rng(0).standard_normal((200, 4))
    for actual, expected in zip(
        *(apply_voltage(p, 200, commands.__getitem__) for p in (nonideal, ideal)), strict=True
    ):
        np.testing.assert_allclose(actual, expected, atol=1e-3)
    np.testing.assert_allclose(nonideal.report(), ideal.report(), rtol=1e-4, atol=1e-3)


def test_saturation_and_dead_time_match_a_solver_with_the_currents_as_its_state():
    """The reference works in the turning frame, with the incremental inductance."""
    leak, w = np.array([0.00075, 0.0007]), np.array([PAPER.omega_0, PAPER.omega_0 - truth.TRUE[2]])
    axes, table = np.exp(2j * np.pi / 3 * np.arange(3)), np.linspace(0, 1, 200_001)
    magnetising = table / PAPER.Lm * (1 + 0.15 * (table / 0.5) ** 6)

    def fluxes(x):
        im = vectors(x).sum()
        return leak * vectors(x) + np.interp(abs(im), magnetising, table) * im / abs(im)

    def derivative(t, x):
        phases = np.outer(vectors(x) * np.exp(1j * w * t), axes.conj()).real
        lost = 2 / 3 * (2.0 * np.tanh(phases / 0.5) @ axes) * np.exp(-1j * w * t)
        rate = vectors(HOLDING) - lost - truth.TRUE[:2] * vectors(x) - 1j * w * fluxes(x)
        L = [(fluxes(x + d) - fluxes(x - d)).view(float) / 0.02 for d in 0.01 * np.eye(4)]
        return np.linalg.solve(np.transpose(L), rate.view(float))

    expected = scipy.integrate.solve_ivp(derivative, (0, 0.01), LOAD, rtol=1e-6, atol=1e-6).y[:, -1]
    motor = plant(LOADED, {"motor.saturation": 0.15, "inverter.dead_time": 2.0})
    np.testing.assert_allclose(apply_voltage(motor, 10)[0][-1], expected, atol=0.03)
    assert np.abs(expected - LOAD).max() > 3

    row, x = motor.report(), motor.rig.x
    Lm = abs((fluxes(x) - leak * vectors(x))[0] / vectors(x).sum())
    assert TRUTH.column(row, "machine", "Lm") == pytest.approx(Lm, rel=1e-6)
    assert motor.rig.torque == pytest.approx(4.5 * Lm * (x[1] * x[2] - x[0] * x[3]), rel=1e-6)
    linear = motor.linear().A(truth.TRUE)
    np.testing.assert_allclose(TRUTH.group(row, "A"), linear.ravel(), atol=1e-6)


def test_the_reported_sensor_errors_are_those_of_the_measurements():
    motor = plant(LOADED, {"sensors.rotor_angle": 0.1, "sensors.rotor_gain": 1.05})
    u = (vectors(HOLDING) * [1, np.exp(-0.1j)]).view(float)
    x, readings = apply_voltage(motor, 50, u)
    np.testing.assert_allclose(x[-1], LOAD, atol=1e-3)
    row = motor.report()
    angle, gain = (
        TRUTH.column(row, "machine", f"rotor_{n}") for n in ("angle_offset", "current_gain")
    )
    np.testing.assert_allclose(
        vectors(readings[:, :4]) * [1, np.exp(1j * angle) / gain], vectors(x)
    )


def test_an_offset_rotates_backwards_in_the_dq_frame():
    x, readings = apply_voltage(plant(LOADED, {"sensors.offset": [0.1, 0, 0, 0.2]}), 30)
    turned = np.outer(np.arange(1, 31) * 1e-3, [PAPER.omega_0, PAPER.omega_0 - truth.TRUE[2]])
    np.testing.assert_allclose(vectors(readings[:, :4] - x), [0.1, 0.2j] * np.exp(-1j * turned))


@pytest.mark.parametrize("name", MACHINES)
def test_with_the_pulses_off_the_energy_goes_to_the_dc_link(name):
    machine = MACHINES[name]
    start = machine.current * np.array([0.3, 0.8, 0.3, -0.8]) * [1, 1, 0, 1]
    start[0] = machine.flux / machine.Lm
    fine = {"sample_period": 1e-4, "timing": "", "delay_steps": 0, "hardware.enable": True}
    limit = {"voltage_limit": 1.8 * machine.voltage, "initial_state": list(start)}
    motor = plant(plant_values(machine), fine, limit)
    x, readings = apply_voltage(motor, 60, np.ones(4), enable=False)
    lengths = np.abs(vectors(x)).max(axis=1)
    assert lengths.max() < np.abs(vectors(start)).max()
    decay_time = 1e-4 * np.count_nonzero(lengths > 1e-3 * machine.current)
    assert 0.6 < decay_time * limit["voltage_limit"] / machine.flux < 1.4  # dψ/dt = -voltage_limit
    assert not x[-1].any()
    reported = np.abs(vectors(readings[:, 4:8])).max(axis=1) / limit["voltage_limit"]
    assert 0.99 < reported[0] < 1.2, "the diodes' voltage lies on the hexagon of the DC link"
    assert reported[-1] == 0


def test_enable_and_the_watchdog_block_the_pulses_only_with_hardware_enable():
    for without_enable in ({}, {"sensors.rotor_gain": 1.01}):
        np.testing.assert_allclose(
            apply_voltage(plant(LOADED, without_enable), 9, enable=False)[0][-1], LOAD, 1e-4
        )
    motor = plant(LOADED, {"hardware.enable": True})
    apply_voltage(motor, 1)
    for _ in range(110):
        motor.advance()
    assert not motor.rig.x.any()
    assert motor.rig.peak < 1.001 * np.linalg.norm(LOAD)
    assert apply_voltage(motor, 1, np.ones(4))[0].any()


def test_the_heartbeat_refuses_counts_that_were_not_sent_recently():
    motor, other = (plant({"hardware.heartbeat": True}) for _ in range(2))
    assert motor.state_names[-2:] == ("omega_r", "heartbeat")
    first = motor.state()[-1]
    for _ in range(200):
        motor.advance()
    counts = (None, np.nan, other.state()[-1], first, first + 201, first + 199.5, first + 110)
    accepted = [motor.receive(motor.rig.stamp, np.ones(4), heartbeat=count) for count in counts]
    assert accepted == [False] * 6 + [True]
    applied = []
    for _ in range(20):
        motor.advance()
        applied.append(motor.rig.u[0])
    assert applied == [0] + [1] * 10 + [0] * 9  # it was 90 ms old when it came


def test_measured_timing_is_played_as_it_was_recorded():
    with gzip.open(timing.MEASURED) as file:
        recorded = np.loadtxt(file, delimiter=",", skiprows=1)
    motor = plant({"timing": "measured", "sample_period": 0.002, "duration": 3.0})
    rows = []
    while not motor.rig.finished:
        before = motor.rig.stamp
        apply_voltage(motor, 1, np.full(4, 1e-6 * motor.rig.k))
        rows.append([(motor.rig.stamp - before) / 1e3, motor.rig.k - round(motor.rig.u[0] * 1e6)])
    played, twice = np.array(rows[5:-1]), np.vstack([recorded, recorded])
    start = next(k for k in range(len(recorded)) if (twice[k : k + 9, 0] == played[:9, 0]).all())
    np.testing.assert_array_equal(played, twice[start : start + len(played)])
    assert motor.rig.stamp == 3e9


def test_a_users_timing_is_scaled_to_the_period(tmp_path):
    timing.write(tmp_path / "t.csv", [0.004, 0.004, 0.012], [3, 3, 3])
    motor = plant({"timing": str(tmp_path / "t.csv")})
    apply_voltage(motor, 9, lambda k: np.full(4, k))
    assert (motor.rig.stamp, motor.rig.u[0]) == (15_000_000, 6)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"faults.sensor": "zero"}, [0, 0, 0, 0]),
        ({"faults.sensor": "nan", "faults.sensor_axes": "i2v"}, [*LOAD[:3], np.nan]),
        ({"faults.sensor": "clipped", "faults.sensor_clip": 5}, LOAD.clip(-5, 5)),
        ({"faults.sensor": "zero", "faults.sensor_axes": "i1a i1b i1c"}, [0, 0, *LOAD[2:]]),
        ({"faults.sensor_matrix": [1, -1, 1000, 1]}, LOAD * [1, -1, 1000, 1]),
        ({"faults.sensor_matrix": list(np.eye(4)[[2, 3, 1, 0]].flat)}, LOAD[[2, 3, 1, 0]]),
    ],
)
def test_a_sensor_fails_from_its_time_on(fault, expected):
    readings = apply_voltage(plant(LOADED, fault, {"faults.start": 0.005}), 8)[1][:, :4]
    np.testing.assert_allclose(readings, [LOAD] * 4 + [expected] * 4, rtol=1e-4, atol=1e-4)


def test_sensors_freeze_or_give_noise_and_the_speed_has_its_errors():
    start = {"faults.start": 0.005, "faults.sensor_axes": "i1u"}
    x, readings = apply_voltage(plant(start, {"faults.sensor": "frozen"}), 9)
    assert readings[4:, 0] == pytest.approx(x[4, 0])
    assert readings[:, 1] == pytest.approx(x[:, 1])
    noisy = {"faults.sensor": "noise", "sensors.speed_noise": 0.3, "faults.speed_gain": -1 / 3}
    readings = apply_voltage(plant(LOADED, start, noisy), 400)[1][5:, [0, 8]]
    np.testing.assert_allclose(readings.mean(axis=0), [0, -truth.TRUE[2] / 3], atol=0.02)
    np.testing.assert_allclose(readings.std(axis=0), [0.05, 0.1], rtol=0.15)
    assert np.isnan(plant({"sensors.speed": False}).rig.readings[8])


def test_a_wrong_voltage_is_not_reported():
    x, readings = apply_voltage(plant(LOADED, {"faults.voltage_gain": [2.0]}), 20, HOLDING / 2)
    np.testing.assert_allclose([*x[-1], *readings[-1, 4:8]], [*LOAD, *HOLDING / 2], atol=1e-3)


def test_swapped_rotor_leads_reverse_its_field():
    """At standstill the stator then sees the rotor's voltage turn the other way."""
    still = {"motor.omega_r": 0.0, "delay_steps": 0}
    x, readings = apply_voltage(plant(still, {"faults.reversed_rotor": True}), 20, [0, 0, 10, 0])
    mirrored = apply_voltage(plant(still, {"motor.omega_0": -PAPER.omega_0}), 20, [0, 0, 10, 0])[0]
    turn = np.exp(1j * PAPER.omega_0 * 0.02)
    np.testing.assert_allclose(vectors(x[-1]) * turn, vectors(mirrored[-1]) / turn, rtol=1e-5)
    assert vectors(readings[-1, :4])[1] == pytest.approx(vectors(mirrored[-1])[1].conj(), rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ({}, [9] * 150 + [159]),
        ({"hardware.enable": True}, [9] * 100 + [0] * 50 + [159]),
        ({"faults.stall_blocks": "states"}, list(range(9, 160))),
    ],
)
def test_a_stall_suppresses_the_measurements(kind, expected):
    motor = plant(kind, {"faults.stall_time": 0.0095, "faults.stall_length": 0.15})
    seen, applied = [], []
    for k in range(170):
        apply_voltage(motor, 1, np.full(4, 1e-3 * k))
        seen.append(motor.rig.visible), applied.append(round(1e3 * motor.rig.u[0]))
    assert seen == [True] * 9 + [False] * 150 + [True] * 11
    assert applied[10:161] == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"timing": "mesured"}, "measured or a file"),
        ({"timing": __file__}, "interval_us,command_age"),
        ({"timing": "measured", "faults.jitter": 0.1}, "faults.jitter"),
        ({"profile.times": [0, 1]}, "each of the 2 profile.times"),
        ({"profile.times": [1, 1], "profile.omega_r": [0, 1]}, "must rise"),
        ({"faults.sensor": "zero", "faults.sensor_axes": "i1uu"}, "the nearest is i1u"),
        ({"hardware.enable": True, "motor.model": "printed"}, "hardware.enable needs"),
        ({"motor.saturation": 0.1, "motor.L1": 0.0255}, "refer the rotor"),
        ({"inverter.dead_time": 2, "inverter.dead_band": 1e-9}, "too stiff"),
    ],
)
def test_an_invalid_parameter_is_named(values, message):
    with pytest.raises(UserError, match=message):
        check(values)


def test_a_voltage_angle_rotates_the_true_voltages_and_not_the_reported_ones():
    u, angles = np.array([10.0, 20.0, -5.0, 3.0]), [0.1, -0.2]
    turned = (u.view(complex) * np.exp(1j * np.array(angles))).view(float)
    faulty = Plant({"faults.voltage_angle": angles})
    healthy = Plant({"hardware.enable": True})
    for _ in range(10):
        for plant, command in ((faulty, u), (healthy, turned)):
            plant.receive(plant.rig.stamp, command)
            plant.advance()
    assert np.abs(healthy.rig.x).max() > 1.0
    np.testing.assert_allclose(faulty.rig.x, healthy.rig.x, atol=1e-9)
    np.testing.assert_array_equal(faulty.rig.readings[4:8], u)


@pytest.mark.parametrize("model", [{}, {"hardware.enable": True}], ids=["ideal", "non-ideal"])
def test_a_late_command_finds_its_sample_despite_jitter(model):
    motor, stamps = plant(model, {"faults.jitter": 0.45, "delay_steps": 5}), []
    for k in range(100):
        stamps.append(motor.rig.stamp)
        if k >= 2:
            motor.receive(stamps[k - 2], np.full(4, 1e-3 * (k - 2)))
        motor.advance()
        assert motor.rig.u[0] == pytest.approx(1e-3 * max(0, k - 5))


def test_the_released_step_functions_drive_a_rig():
    motor, rig, row = plant(), plant().rig, np.empty(len(TRUTH))
    apply_voltage(motor, 5)
    for k in range(5):
        plant_step.receive(rig, k, HOLDING)
        plant_step.advance(rig)
    plant_step.report(rig, row)
    assert rig.x.any()
    np.testing.assert_array_equal(row, motor.report())
