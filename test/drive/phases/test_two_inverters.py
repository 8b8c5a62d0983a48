"""A motor between two inverters that is told only its nameplate."""

import numpy as np
import pytest

from mrarl_ros.sim.phases.benches import BENCHES
from support.phase_runs import OMEGA, PhaseRun

INERTIA = 1.2  # kg m²: the 24 kW machine's rated current takes it to synchronous speed in 1 s


@pytest.mark.parametrize(
    ("machine", "speed"), [("3kW", 0.0), ("24kW", -0.5), ("1.5MW", 0.5), ("2MW", 1.2)]
)
def test_it_commissions_at_any_speed_and_encoder_offset(machine, speed):
    shaft = {"motor__omega_r": speed * OMEGA, "encoder__offset": 1 + 5 * speed}
    r = PhaseRun(2.0, "inverter", machine, rate=BENCHES[machine][1], stop_at=1.7, **shaft)
    assert r.keys == []
    starting = r.between(0, r.figures["running_at"])
    assert np.abs(r.torque[starting]).max() < 0.05
    assert max(r.stator_current[starting].max(), r.rotor_current[starting].max()) < 0.6
    assert r.torque_error(1.4, 1.7) < 0.01
    assert r.stages[-3:] == ["unloading", "demagnetising", "off"]
    assert not r["breaker"].any()


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
@pytest.mark.parametrize("error", [0.87, 1.15])
def test_a_rotor_voltage_on_the_nameplate_need_not_be_exact(wiring, error):
    r = PhaseRun(1.8, wiring, motor__turns_ratio=error)
    assert r.keys == []
    assert r.torque_error(1.5) < 0.01


def test_a_flux_setpoint_is_followed():
    r = PhaseRun(1.5, "inverter", controller={"reference.flux": [0.3], "reference.torque": [50.0]})
    i1, i2 = r.samples.currents[-1].view(complex)
    values = r.settings["dfim_plant"]
    i2 *= r.drive.phases.bases.turns_ratio / values["motor.turns_ratio"]
    assert abs(values["motor.L1"] * i1 + values["motor.Lm"] * i2) == pytest.approx(0.3, rel=0.03)
    assert r["torque"][r.between(1.4)].mean() == pytest.approx(50.0, rel=0.02)


@pytest.mark.parametrize("machine", ["3kW", "2MW"])
def test_the_torque_holds_while_the_shaft_reverses(machine):
    r = PhaseRun(
        3.0,
        "inverter",
        machine,
        profile__times=[1.5, 2.7],
        profile__omega_r=[0.6 * OMEGA, -0.6 * OMEGA],
    )
    assert r.keys == []
    assert np.abs(r.torque[r.between(1.4)] + 0.8).max() < 0.06
    assert r.torque_error(2.8) < 0.01


def speed_run(stated, seconds, **limits):
    controller = {
        "reference.torque": [0.0],
        "reference.speed": [100.0],
        "mechanics.inertia": stated,
    }
    shaft = {"mechanics__inertia": INERTIA, "motor__omega_r": 0.0}
    load = {"load__times": [0.0, seconds - 1.6], "load__torque": [0.0, 60.0]}
    return PhaseRun(seconds, "inverter", controller=controller | limits, **shaft, **load)


@pytest.mark.parametrize("error", [0.5, 1.5])
def test_a_step_of_speed_and_one_of_load_with_a_wrong_inertia(error):
    r = speed_run(error * INERTIA, 5.0)
    assert r.keys == []
    assert 99.8 < r["speed"][r.between(0, 3.4)].max() < 102
    assert r["speed"][r.between(3.4)].min() < 99.8
    assert np.abs(r["speed"][r.between(4.9)] - 100).max() < 0.2


@pytest.mark.parametrize(
    "limit", [{"mechanics.max_torque": 90.0}, {"converter.rotor_current_limit": 95.0}], ids=str
)
def test_the_speed_loop_keeps_to_a_limit_and_does_not_wind_up(limit):
    r = speed_run(INERTIA, 5.5, **limit)
    assert not r.drive.tripped
    assert 80 < r["torque"].max() < 105
    assert 99.8 < r["speed"].max() < 100.5
