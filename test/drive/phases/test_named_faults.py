"""Each fault of a bench ends safely, with a diagnostic that names it."""

import numpy as np
import pytest

from mrarl_ros.drive.phases.faults import FAULTS
from support.phase_runs import OMEGA, PhaseRun

MISWIRED = ("a c b", "-a b c", "a 0 c", "-a -b -c", "b c a")
UNBALANCED = MISWIRED[:3]


def cases(*rows):
    return pytest.mark.parametrize(("fault", "key"), rows, ids=str)


@cases(
    *(({"faults__rotor_current_sensors": order}, "rotor_wiring") for order in MISWIRED),
    *(({"faults__stator_voltage_sensors": order}, "stator_voltage") for order in UNBALANCED),
    ({"faults__grid_voltage_sensors": "a c b"}, "phase_sequence"),
    ({"faults__grid_voltage_sensors": "a 0 c"}, "grid_phase"),
    ({"faults__stator_leads": "a c b"}, "stator_voltage"),
    ({"faults__rotor_leads": "a c b"}, "phase_order"),
    ({"faults__speed_gain": -1.0}, "encoder_reversed"),
    ({"faults__speed_gain": 0.0}, "encoder_dead"),
    ({"faults__speed_gain": 0.95}, "encoder"),
    ({"motor__pole_pairs": 3}, "pole_pairs"),
    ({"motor__turns_ratio": 1.7}, "turns_ratio"),
    ({"faults__grid": "disconnected"}, "grid_voltage"),
    ({"faults__grid": "reversed"}, "phase_sequence"),
    ({"grid__frequency": 1.2}, "grid_frequency"),
    ({"faults__lost_phase": "grid"}, "grid_phase"),
    ({"faults__lost_phase": "rotor"}, "rotor_wiring"),
    ({"converter__dc_voltage": 70.0, "motor__omega_r": 0.6 * OMEGA}, "slip"),
    ({"converter__dc_voltage": 2.0, "motor__omega_r": OMEGA}, "dc_low"),
    ({"faults__converter": True}, "converter"),
    ({"sensors__phase_offset": [40.0, 0, 0, 0, 0, 0]}, "current_flowing"),
    ({"sensors__voltage_offset": [90.0, 0, 0, 0, 0, 0]}, "stator_live"),
    ({"faults__sensor": "nan", "faults__sensor_axes": "angle"}, "missing_signal"),
)
def test_the_contactor_stays_open(fault, key):
    r = PhaseRun(0.8, **fault)
    assert key in r.drive.findings
    assert not r["breaker"].any()
    assert not r.drive.enable
    assert r.peak_current < 0.5


def test_the_pole_pairs_that_the_windings_show_are_named():
    assert "show 3 pole pairs" in PhaseRun(0.3, motor__pole_pairs=3).drive.findings["pole_pairs"]


def test_a_start_that_waited_goes_on_when_the_grid_comes():
    r = PhaseRun(1.6, faults__grid="disconnected", faults__length=0.6)
    assert r.keys == ["grid_voltage"]
    assert r.drive.stage == "identifying"
    assert r.figures["connecting_current"] < 0.05 * r.rated.current


@cases(
    *(({"faults__stator_current_sensors": order}, "stator_wiring") for order in MISWIRED),
    ({"faults__contactor": "open"}, "contactor_open"),
    ({"faults__lost_phase": "stator"}, "lost_phase"),
    ({"contactor__closed": True, "faults__stator_current_sensors": "a c b"}, "aligning"),
    ({"contactor__closed": True, "faults__rotor_current_sensors": "-a -b -c"}, "start_current"),
)
def test_what_only_a_closed_contactor_shows_trips_before_any_load(fault, key):
    r = PhaseRun(1.3, **fault)
    assert set(r.keys) == {"trip", key}
    assert "running" not in r.stages
    assert not r["contactor_closed"][-1]
    assert r.peak_current < (2.0 if key == "start_current" else 1.0)


def test_voltage_sensors_that_do_not_read_alike_are_named_on_a_closed_contactor():
    r = PhaseRun(
        0.6,
        contactor__closed=True,
        faults__contactor="welded",
        faults__stator_voltage_sensors="b c a",
    )
    assert "stator_live" in r.drive.findings
    assert not r["enable"].any()


@cases(
    *(({"faults__stator_current_sensors": order}, "stator_wiring") for order in MISWIRED),
    *(({"faults__rotor_current_sensors": order}, "rotor_wiring") for order in MISWIRED),
    ({"faults__stator_leads": "a c b"}, "phase_order"),
    ({"faults__speed_gain": -1.0}, "encoder_reversed"),
    ({"faults__speed_gain": 0.0}, "encoder_dead"),
    ({"faults__speed_gain": 0.95}, "encoder"),
    ({"motor__pole_pairs": 3}, "pole_pairs"),
    ({"faults__lost_phase": "stator"}, "stator_wiring"),
)
def test_with_two_inverters_the_loop_is_never_closed(fault, key):
    r = PhaseRun(0.6, "inverter", **fault)
    assert set(r.keys) == {"trip", key}
    assert r.stages == ["calibrating", "testing", "tripped"]
    assert r.peak_current < 0.5


@pytest.mark.parametrize(
    ("wiring", "fault", "key"),
    [
        ("grid", {"faults__stator_current_sensors": "a c b"}, "current_sensors"),
        ("grid", {"faults__rotor_current_sensors": "a 0 c"}, "current_sum"),
        (
            "grid",
            {"faults__rotor_current_sensors": "a 0 c", "sensors__third_current": False},
            "current_sensors",
        ),
        ("grid", {"faults__stator_voltage_sensors": "a 0 c"}, "contactor_dropped"),
        ("grid", {"faults__speed_gain": 0.0}, "encoder"),
        ("grid", {"faults__speed_gain": 0.99}, "encoder"),
        ("grid", {"faults__contactor": "open"}, "contactor_dropped"),
        ("grid", {"faults__grid": "disconnected"}, "islanding"),
        ("grid", {"faults__lost_phase": "stator"}, "contactor_dropped"),
        ("grid", {"faults__lost_phase": "rotor"}, "current_sensors"),
        ("grid", {"faults__dc_voltage": 1.4}, "dc_high"),
        ("grid", {"converter__dc_voltage": 70.0, "faults__dc_voltage": 0.52}, "slip"),
        ("inverter", {"faults__speed_gain": -1.0}, "encoder"),
        ("inverter", {"faults__speed_gain": 0.99}, "encoder"),
        ("inverter", {"faults__stator_current_sensors": "-a -b -c"}, "current_sensors"),
        ("inverter", {"faults__lost_phase": "stator"}, "current_sensors"),
    ],
    ids=str,
)
def test_a_fault_under_load_trips_with_no_surge(wiring, fault, key):
    r = PhaseRun(1.8, wiring, faults__start=1.5, **fault)
    assert r.drive.state == "tripped"
    assert key in r.drive.findings
    assert r.peak_current < 1.25
    assert r["enable"][-1] == r["contactor_closed"][-1] == 0


def test_a_grid_phase_that_the_machine_keeps_live_is_found_by_its_current():
    r = PhaseRun(
        1.7,
        machine="2MW",
        controller={"reference.torque": [-6e3]},
        faults__start=1.5,
        faults__lost_phase="grid",
    )
    assert r.drive.findings.keys() & {"lost_phase", "islanding"}
    assert r.peak_current < 1.25


@pytest.mark.parametrize("machine", ["3kW", "2MW"])
def test_an_encoder_that_slips_by_a_thousandth_trips_before_the_torque_is_far_off(machine):
    r = PhaseRun(2.3, machine=machine, faults__start=1.7, faults__speed_gain=0.999)
    assert "encoder" in r.drive.findings
    assert np.abs(r.torque[r.between(1.7) & r.during("running")] + 0.8).max() < 0.06


@pytest.mark.parametrize(
    "fault",
    [{"faults__speed_gain": -1.0}, {"faults__speed_gain": 0.0}, {"motor__pole_pairs": 3}],
    ids=str,
)
def test_an_encoder_fault_that_standstill_hides_trips_once_the_shaft_turns(fault):
    r = PhaseRun(1.5, "inverter", motor__omega_r=0.0, mechanics__inertia=1.2, **fault)
    assert "encoder" in r.drive.findings
    assert r.peak_current < 1.0


def test_overspeed_trips():
    r = PhaseRun(
        1.7,
        controller={"mechanics.max_speed": 150.0},
        profile__times=[1.3, 1.7],
        profile__omega_r=[267.0, 330.0],
    )
    assert set(r.keys) == {"trip", "overspeed"}
    assert r["speed"][r.during("tripped")][0] == pytest.approx(150.0, abs=1.0)


def test_a_deep_dip_trips_on_the_current_and_names_the_winding():
    r = PhaseRun(1.6, machine="2MW", grid__dip=0.8, grid__dip_time=1.5, grid__dip_length=0.1)
    assert r.drive.findings.keys() & {"stator_over_current", "rotor_over_current"}


def test_a_welded_contactor_is_found_at_the_stop_and_bars_a_new_start():
    r = PhaseRun(2.8, stop_at=1.5, faults__contactor="welded")
    assert set(r.keys) == {"trip", "contactor_welded"}
    assert r.peak_current < 1.0
    r.drive.reset()
    for k in range(1, 3000):
        r.drive.sample(r.plant.rig.stamp + k * 250_000, r.plant.readings)
        assert not r.drive.command[-2:].any()
    assert "contactor_welded" in r.drive.findings


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
@cases(({"faults__converter": True}, "converter"), ({"faults__dc_voltage": 0.45}, "dc_low"))
def test_a_block_by_the_converter_or_the_dc_link_ends_in_a_flying_restart(wiring, fault, key):
    r = PhaseRun(1.9, wiring, faults__start=1.5, faults__length=0.1, **fault)
    assert key in r.keys
    assert not r["enable"][r.between(1.55, 1.6)].any()
    assert r.drive.stage == "running"
    assert r.peak_current < 1.25
    assert r.torque_error(1.8) < 0.015


def test_every_fault_has_its_own_key_and_a_message_that_can_be_filled_in():
    assert len({fault.key for fault in FAULTS}) == len(FAULTS)
    for fault in FAULTS:
        assert "{" not in fault.message.format(detail=1.0, signal="angle")
