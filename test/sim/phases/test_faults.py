"""The sensors, the watchdog and each fault of the plant at its terminals."""

import numpy as np
import pytest

from mrarl_ros.errors import UserError
from mrarl_ros.sim import plant as dq_plant
from support.phase_bench import command, ideal_plant, open_loop, vector


def excited(seconds=0.04, **changes):
    plant = ideal_plant(**{"contactor__closed": True} | changes)
    return open_loop(plant, seconds, lambda t: command(u_r=20j * np.exp(44j * t)))


def test_each_sensor_has_its_own_gain_offset_and_noise_in_its_own_unit():
    gains, offsets = np.linspace(0.95, 1.05, 6), np.arange(6.0)
    errors = {"sensors__phase_gain": gains.tolist(), "sensors__phase_offset": offsets.tolist()}
    errors |= {"sensors__voltage_gain": gains.tolist(), "sensors__voltage_offset": offsets.tolist()}
    errors |= {"sensors__rotor_gain": 1.02, "noise_std": 0.5, "sensors__voltage_noise": 0.25}
    true, got = (excited(0.4, motor__turns_ratio=2.0, **e) for e in ({}, errors))
    for first, second, gain, amperes, noise in (
        ("read_i_s", "read_i_r", 1.02, 2.0, 0.5),
        ("read_u_s", "read_u_g", 1.0, 1.0, 0.25),
    ):
        exact, read = (np.hstack([r.phases(first), r.phases(second)]) for r in (true, got))
        rest = (read - gains * np.repeat([1, gain], 3) * exact) / np.repeat([1, amperes], 3)
        np.testing.assert_allclose(rest.mean(axis=0), offsets, atol=0.05)
        np.testing.assert_allclose(rest.std(axis=0), noise, rtol=0.06)


@pytest.mark.parametrize("gain", [1.0, -1.0, 0.0, 0.9], ids=["sound", "reversed", "dead", "slips"])
def test_the_encoder_counts_the_shafts_motion_from_its_offset(gain):
    got = excited(
        0.1, encoder__counts=1024, encoder__offset=2.0, faults__speed_gain=gain, faults__start=0.02
    )
    t, count = got["time"], 2 * np.pi / 1024
    expected = 2.0 + 135 * (np.minimum(t, 0.02) + gain * np.maximum(t - 0.02, 0))
    assert np.abs(np.unwrap(got["read_angle"]) + count / 2 - expected).max() < 0.501 * count
    counts = got["read_angle"] / count
    np.testing.assert_allclose(counts, np.round(counts), atol=1e-9)


def test_signals_that_the_hardware_lacks_read_nan():
    plant = ideal_plant(motor__stator="inverter", sensors__third_current=False)
    assert plant.state_names == ("i_sa", "i_sb", "i_ra", "i_rb", "angle", "u_dc", "fault")
    assert np.isfinite(plant.readings).sum() == len(plant.state_names)


@pytest.mark.parametrize(
    ("sensors", "prefix"),
    [
        ("stator_current", "read_i_s"),
        ("rotor_current", "read_i_r"),
        ("stator_voltage", "read_u_s"),
        ("grid_voltage", "read_u_g"),
    ],
)
def test_miswired_sensors_read_other_phases_while_the_fault_lasts(sensors, prefix):
    fault = {f"faults__{sensors}_sensors": "c -a 0", "faults__start": 0.01, "faults__length": 0.02}
    true, got = excited(), excited(**fault)
    expected, during = true.phases(prefix), (got["time"] >= 0.01) & (got["time"] < 0.03)
    expected[during] = expected[during][:, [2, 0, 1]] * [1, -1, 0]
    np.testing.assert_array_equal(got.phases(prefix), expected)


def test_failed_sensors():
    true = excited()["read_i_rb"]
    options = {"faults__sensor_clip": 5.0, "faults__sensor_spike": 99.0, "faults__start": 0.0202}
    for kind, expected in {
        "zero": 0 * true[100:],
        "nan": np.nan * true[100:],
        "frozen": np.full(100, true[100]),
        "clipped": true[100:].clip(-5, 5),
        "spike": [99.0, *true[101:]],
    }.items():
        got = excited(faults__sensor=kind, faults__sensor_axes="i_rb", **options)
        np.testing.assert_array_equal(got["read_i_rb"], [*true[:100], *expected])


def test_swapping_the_leads_of_both_windings_reverses_the_machine():
    true = excited()
    got = excited(faults__stator_leads="a c b", faults__rotor_leads="a c b", motor__omega_r=-270.0)
    for prefix in ("i_s", "i_r", "read_u_s", "read_u_g"):
        np.testing.assert_allclose(got.phases(prefix), true.phases(prefix), atol=1e-4)
    np.testing.assert_allclose(got["torque"], -true["torque"], atol=1e-6)


def test_rotated_rotor_leads_turn_the_open_stators_voltage_by_a_third_of_a_turn():
    voltages = []
    for leads in ("a b c", "b c a"):
        got = open_loop(ideal_plant(faults__rotor_leads=leads), 0.01, lambda _: command(0, 9, 1, 0))
        voltages.append(vector(got.phases("read_u_s")[-1]))
    assert voltages[1] / voltages[0] == pytest.approx(np.exp(2j * np.pi / 3), abs=1e-5)


def test_what_the_grids_sensors_read_behind_an_open_contactor():
    def grid(**fault):
        plant = ideal_plant(**fault)
        return open_loop(plant, 0.02, lambda _: command(breaker=0)).phases("read_u_g")

    a, b, c = grid().T
    np.testing.assert_allclose(grid(faults__grid="reversed").T, [a, c, b], atol=1e-9)
    assert not grid(faults__grid="disconnected").any()
    lost = grid(faults__lost_phase="grid").T
    np.testing.assert_allclose(lost, [0 * a, b + a / 2, c + a / 2], atol=1e-9)


@pytest.mark.parametrize(
    ("fault", "phases"),
    [
        ({"faults__lost_phase": "stator"}, ["i_sa"]),
        ({"faults__lost_phase": "grid"}, ["i_sa"]),
        ({"faults__lost_phase": "rotor", "faults__rotor_leads": "b c a"}, ["i_ra"]),
        ({"faults__grid": "disconnected"}, ["i_sa", "i_sb", "i_sc"]),
        ({"faults__contactor": "open"}, ["i_sa", "i_sb", "i_sc"]),
    ],
)
def test_an_interrupted_phase_carries_no_current(fault, phases):
    got = excited(0.08, faults__start=0.01, **fault)
    for name in ("i_sa", "i_sb", "i_sc", "i_ra", "i_rb", "i_rc"):
        assert (np.abs(got[name][got["time"] > 0.06]).max() < 1e-3) == (name in phases)


def test_a_welded_contactor_closes_and_does_not_open():
    plant = ideal_plant(faults__contactor="welded")
    got = open_loop(plant, 0.15, lambda t: command(enable=0, breaker=t < 0.05))
    np.testing.assert_array_equal(got["read_breaker_closed"], got["time"] > 0.0299)


def test_the_dc_link_sags_and_recovers_and_the_bridges_voltage_follows():
    fault = {"faults__dc_voltage": 0.5, "faults__start": 0.5, "faults__length": 1.0}
    plant = ideal_plant("3kW", motor__omega_r=0.0, sample_period=1e-3, **fault)
    got = open_loop(plant, 2.5, lambda _: command(u_r=3.51, breaker=0))
    np.testing.assert_allclose(got["read_u_dc"][[498, 509, 1490, -1]], [650, 487.5, 325, 650])
    np.testing.assert_allclose(got["rotor_current"][[1490, -1]], [0.5, 1.0], 1e-3)


def test_the_converters_fault_blocks_the_pulses_until_it_clears():
    got = excited(faults__converter=True, faults__start=0.01, faults__length=0.01)
    np.testing.assert_array_equal(got["pulses_blocked"][1:], got["read_fault"][:-1])
    assert got["read_fault"].sum() == 50


def test_the_watchdog_blocks_the_pulses_and_later_opens_the_contactor():
    plant = ideal_plant(contactor__closed=True, delay_steps=1)
    silences = [(0.0101, 0.0105), (0.0201, 0.0301), (0.0401, 1.0)]
    got = open_loop(
        plant, 0.2, lambda t: None if any(a < t < b for a, b in silences) else command()
    )
    changes = got["time"][:-1][np.diff(got["pulses_blocked"]) != 0]
    np.testing.assert_allclose(changes, [0.0002, 0.0206, 0.0304, 0.0406])
    assert got["time"][got["contactor_closed"] == 0][0] == pytest.approx(
        0.04 + 0.1 + 0.02, abs=5e-4
    )


def test_a_command_that_is_not_a_number_blocks_the_pulses_and_opens_the_contactor():
    got = open_loop(ideal_plant(contactor__closed=True), 0.05, lambda _: np.full(8, np.nan))
    assert got["pulses_blocked"].all()
    assert got["stator_current"][-1] == 0


def test_stalls_repeat():
    got = excited(faults__stall_time=0.0101, faults__stall_length=0.002, faults__stall_period=0.02)
    skipped = got["time"][got["visible"] == 0]
    np.testing.assert_allclose(skipped[[0, 9, 10, 19]], [0.0102, 0.012, 0.0302, 0.032])
    assert len(skipped) == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"faults__rotor_current_sensors": "a b"}, "faults.rotor_current_sensors must be three"),
        ({"faults__sensor_axes": "i_rd"}, "i_rd; the nearest is i_r"),
        ({"sensors__rotor_angle": 0.1}, "see encoder.offset"),
        ({"converter__dead_time": 2.0}, "both are in s"),
        ({"motor__stator": "inverter", "faults__grid": "reversed"}, "needs motor.stator: grid"),
        ({"load__times": [0.0, 1.0]}, "load.torque must have a value for each"),
        ({"mechanics__inertia": 1.0, "drift__speed_change": 9.0}, "the torque sets the speed"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(UserError, match=message):
        ideal_plant(**changes)


def test_the_dq_plant_refuses_what_it_would_ignore():
    with pytest.raises(UserError, match=r"grid\.fifth is for the plant at its terminals"):
        dq_plant.check({"grid.fifth": 0.03})
