"""Skipped cycles, stalls and bursts of the computer that runs a phase drive."""

import numpy as np
import pytest

from support.phase_runs import PhaseRun

both_wirings = pytest.mark.parametrize("wiring", ["grid", "inverter"])


@both_wirings
@pytest.mark.parametrize("length", [0.0005, 0.001, 0.003, 0.05])
def test_after_a_stall_the_torque_is_back_at_once(wiring, length):
    r = PhaseRun(1.8, wiring, faults__stall_time=1.5, faults__stall_length=length, faults__burst=3)
    assert r.keys == ["flying_restart"]
    assert r.drive.figures()["flying_restarts"] == 1
    assert r.peak_current < 1.15 * r.rotor_current[r.between(1.4, 1.5)].mean()
    back = 1.5 + length + (0.005 if wiring == "grid" else 0.06)  # two inverters lose their flux
    assert np.abs(r.torque[r.between(back)] + 0.8).max() < 0.06


@both_wirings
@pytest.mark.parametrize("length", [0.09, 0.3])
def test_after_a_long_stall_the_drive_starts_anew(wiring, length):
    r = PhaseRun(3.3, wiring, faults__stall_time=1.5, faults__stall_length=length)
    assert not r.drive.tripped
    assert r.stages.count("testing") == 2
    assert r.peak_current < 1.0
    assert r.torque_error(3.1) < 0.01


@both_wirings
@pytest.mark.parametrize("first", np.linspace(0.11, 0.27, 5))
def test_a_start_gets_through_five_stalls_a_second(wiring, first):
    stalls = {
        "faults__stall_time": first,
        "faults__stall_length": 0.001,
        "faults__stall_period": 0.2,
    }
    r = PhaseRun(2.6, wiring, rate=5e3, **stalls)
    assert r.keys == ["flying_restart"]
    assert r.stages.count("connecting") == (wiring == "grid")
    assert r.drive.stage == "running"
    assert r.peak_current < 1.1


@pytest.mark.parametrize("time", np.arange(0.495, 0.535, 0.004))
def test_a_stall_while_the_contacts_close(time):
    r = PhaseRun(0.8, machine="2MW", faults__stall_time=time, faults__stall_length=0.001)
    assert not r.drive.tripped
    assert r.peak_current < 1.0


@both_wirings
@pytest.mark.parametrize("period", [0.0012, 0.0013, 0.0015, 0.002])
def test_a_second_stall_does_not_freeze_a_forcing_voltage(wiring, period):
    stalls = {"faults__stall_time": 1.5, "faults__stall_length": 0.001}
    r = PhaseRun(1.51, wiring, rate=1e4, faults__stall_period=period, **stalls)
    assert r.peak_current < 1.35 * r.rotor_current[r.between(1.4, 1.5)].mean()


@both_wirings
def test_skipped_cycles_and_jitter_do_little_harm(wiring):
    r = PhaseRun(2.0, wiring, rate=1e4, faults__dropped_states=0.03, faults__jitter=0.1)
    assert r.keys == []
    assert r.torque_error(1.6) < 0.015


@both_wirings
def test_a_rate_that_is_not_held_ends_in_an_orderly_stop(wiring):
    stalls = {"faults__stall_time": 1.4, "faults__stall_length": 2e-4, "faults__stall_period": 6e-4}
    r = PhaseRun(2.6, wiring, rate=1e4, **stalls)
    assert set(r.keys) == {"trip", "timing"}
    assert r.stages[-2:] == ["demagnetising", "tripped"]
    assert r.peak_current < 1.1
