"""A generator that is told only its nameplate meets the targets of `benchmarks.phases`."""

import numpy as np
import pytest

from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.phases.benches import BENCHES
from support.phase_runs import OMEGA, PhaseRun, rms


def cycle(machine, pi=False):
    """A step at 1.4 s, through synchronous speed, distortion from 2.4 s, a dip at 3.1 s, a stop."""
    step = {
        "reference.times": [0.0, 1.4],
        "reference.torque": [0.0, -0.8 * MACHINES[machine].torque],
    }
    return PhaseRun(
        1.5 if pi else 4.4,
        machine=machine,
        controller=step,
        rate=BENCHES[machine][1],
        pi=pi,
        profile__times=[1.7, 2.3],
        profile__omega_r=[0.85 * OMEGA, 1.15 * OMEGA],
        grid__unbalance=0.02,
        grid__fifth=0.03,
        grid__distortion_time=2.4,
        grid__distortion_length=0.5,
        grid__dip=0.2,
        grid__dip_time=3.1,
        grid__dip_length=0.15,
        stop_at=0.0 if pi else 3.8,
    )


@pytest.mark.parametrize("machine", BENCHES)
def test_it_connects_follows_rides_through_and_disconnects(machine):
    r, pi = cycle(machine), cycle(machine, pi=True)
    assert r.keys == []
    assert r.stages == [
        *("calibrating", "testing", "synchronising", "connecting", "measuring", "identifying"),
        *("running", "unloading", "disconnecting", "demagnetising", "off"),
    ]
    assert r.figures["connected_at"] < 0.6
    assert r.stator_current[r.during("connecting") | r.during("measuring")].max() < 0.05
    assert np.abs(r.torque[r.between(0, 1.4)]).max() < 0.05
    assert r.torque_error(1.4, 1.45) < 1.2 * pi.torque_error(1.4, 1.45)
    assert r.torque_error(1.8, 2.4) < 0.005
    power = 1.5 * r.rated.voltage * r.rated.current
    assert rms(r["reactive_power"][r.between(1.8, 2.4)]) < 0.005 * power
    assert r.torque[r.between(2.7, 2.9)].std() < 0.005
    assert r.rotor_current.max() < 1.35
    assert r.torque[r.between(3.6, 3.8)].std() < 0.01  # undamped, the 2 MW machine rings with 10 %
    assert r.figures["breaking_current"] < 0.03 * r.rated.current
    assert r.rotor_current[r.during("off")].max() < 0.02
    assert r.drive.parameters["R1"] == pytest.approx(
        r.rated.R1, abs=0.005 * r.rated.voltage / r.rated.current
    )


@pytest.mark.parametrize("rate", [2e3, 20e3])
def test_the_lowest_and_the_highest_rate(rate):
    r = PhaseRun(2.0, rate=rate)
    assert r.keys == []
    assert r.torque_error(1.7) < 0.005


@pytest.mark.parametrize("speed", [0.75, 1.0, 1.25])
def test_it_connects_at_any_speed_with_any_encoder_offset(speed):
    r = PhaseRun(1.9, motor__omega_r=speed * OMEGA, encoder__offset=7 * speed)
    assert r.keys == []
    assert r.figures["connecting_current"] < 0.05 * r.rated.current
    assert r.torque_error(1.6) < 0.005


def test_it_connects_gently_to_a_distorted_grid():
    r = PhaseRun(1.2, rate=8e3, grid__unbalance=0.02, grid__fifth=0.03)
    assert r.keys == []
    assert r.figures["connecting_current"] < 0.05 * r.rated.current


def test_a_weak_grid_and_little_leakage_do_not_make_the_start_oscillate():
    machine = {"motor__L1": 9.42e-3, "motor__L2": 9.42e-3}  # 0.12 pu of leakage, on a line of 0.08
    r = PhaseRun(1.2, controller={"reference.torque": [0.0]}, grid__inductance=0.25e-3, **machine)
    assert r.keys == []
    assert np.abs(r.torque).max() < 0.05


def test_a_step_that_drives_a_small_generator_into_saturation_is_no_fault():
    step = {"reference.times": [0.0, 1.4], "reference.torque": [-9.0, -18.0]}
    extreme = {"motor__R1": 8.0, "motor__saturation": 0.2, "grid__voltage": 1.04}
    assert not PhaseRun(1.8, machine="3kW", controller=step, **extreme).drive.tripped


@pytest.mark.parametrize(("machine", "speed"), [("24kW", 0.85), ("3kW", 1.0), ("1.5MW", 1.2)])
def test_it_takes_over_a_machine_that_is_connected(machine, speed):
    r = PhaseRun(1.8, machine=machine, motor__omega_r=speed * OMEGA, contactor__closed=True)
    assert r.keys == []
    assert r.stages == ["calibrating", "aligning", "measuring", "identifying", "running"]
    assert r["contactor_closed"].all()
    assert r.rotor_current[~r.during("running")].max() < 0.9
    assert r.torque_error(1.5) < 0.01


def test_a_setpoint_of_both_powers():
    setpoint = {
        "reference.torque": [0.0],
        "reference.power": [-18e3],
        "reference.reactive_power": [-6e3],
    }
    r = PhaseRun(1.8, controller=setpoint)
    settled = r.between(1.6)
    assert r["active_power"][settled].mean() == pytest.approx(-18e3, rel=0.005)
    assert r["reactive_power"][settled].mean() == pytest.approx(-6e3, rel=0.01)


@pytest.mark.parametrize("winding", ["stator", "rotor"])
def test_each_winding_keeps_to_its_own_limit_in_its_own_amperes(winding):
    limit = {"stator": 1800.0, "rotor": 700.0}[winding]  # the turns ratio is 1/3
    r = PhaseRun(1.7, machine="2MW", controller={f"converter.{winding}_current_limit": limit})
    assert r.keys == ["setpoint"]
    assert r[f"{winding}_current"][r.between(1.5)].mean() == pytest.approx(0.85 * limit, rel=0.06)
