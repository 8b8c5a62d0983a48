"""However control ends, a magnetised machine is not shorted."""

import copy
import functools

import numpy as np
import pytest

from support.rig import FLUX, LAWS, H, Rig

FULL = 60.0  # N m
EVERY_DRIVE = pytest.mark.parametrize(
    ("kind", "enable"), [(kind, enable) for kind in LAWS for enable in (False, True)]
)


@functools.cache
def _loaded(kind, enable, machine, grid):
    rig = Rig(kind, enable, machine=machine, grid=grid)
    return rig, rig.load(rig.rated_torque, rig.rated_flux, 3.0)


def loaded(kind, enable=False, machine="paper", grid=False):
    """Return a rig of one's own at full load, and the load's current."""
    return copy.deepcopy(_loaded(kind, enable, machine, grid))


def no_measurement(_):
    return None


@EVERY_DRIVE
def test_a_stop_ramps_down_to_zero(kind, enable):
    rig, load = loaded(kind, enable)
    rig.drive.stop()
    assert (rig.drive.state, rig.drive.enable) == ("stopping", True)
    assert rig.run(1.0) < 1.4 * load
    assert (rig.drive.state, rig.drive.enable) == ("off", False)
    assert not rig.drive.command.any()
    assert rig.run(0.1) < 0.05 * load


@pytest.mark.parametrize("machine", ["3kW", "2MW"])
def test_a_small_and_a_large_machine_ramp_down_without_a_surge(machine):
    rig, load = loaded("machine", machine=machine)
    rig.drive.stop()
    assert rig.run(1.0) < 1.4 * load


@pytest.mark.parametrize("kind", LAWS)
def test_zero_volts_without_a_ramp_down_causes_a_surge(kind):
    rig = Rig(kind, controller={"stop_time": 0.0})
    load = rig.load(FULL)
    rig.drive.stop()
    assert rig.run(0.5) > 10 * load


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize("after", [1, 3, 8])
def test_a_stop_just_after_a_torque_reversal(kind, after):
    rig, load = loaded(kind)
    rig.drive.set_reference(torque=-FULL, flux=FLUX)
    rig.run(after * H)
    rig.drive.stop()
    assert rig.run(0.3) < 1.4 * load
    assert rig.drive.state == "off"


@EVERY_DRIVE
def test_a_timeout_ends_control_until_measurements_return(kind, enable):
    rig, load = loaded(kind, enable)
    assert rig.run(0.5, no_measurement) < 1.4 * load
    assert rig.drive.command.any() != enable, "without `enable` the voltage is held"
    assert rig.run(1.5, no_measurement) < 1.4 * load
    assert (rig.drive.state, list(rig.drive.findings)) == ("off", ["silence"])
    assert rig.run(2.0) < 1.4 * load
    assert rig.mean_torque() == pytest.approx(FULL, rel=0.05)
    assert (rig.drive.state, rig.drive.findings) == ("running", {})


@EVERY_DRIVE
@pytest.mark.parametrize("blocks", ["both", "states"])
def test_control_goes_on_after_a_stall(kind, enable, blocks):
    stall = {"faults.stall_time": 3.1, "faults.stall_length": 0.3, "faults.stall_blocks": blocks}
    rig = Rig(kind, enable, plant=stall)
    load = rig.load(FULL, seconds=3.0)
    assert rig.run(2.0) < 2.5 * load
    assert "silence" in rig.found()
    assert rig.mean_torque() == pytest.approx(FULL, rel=0.05)


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize("samples", [5, 50])
def test_full_voltage_is_not_commanded_after_the_drive_blocks_its_pulses(kind, samples):
    rig, load = loaded(kind, enable=True)
    receive = rig.plant.receive
    rig.plant.receive = lambda stamp, u, *_: receive(stamp, 0 * u, False)
    rig.run(samples * H)
    rig.plant.receive = receive
    assert rig.run(0.5) < 1.4 * load
    assert "does not apply the voltages" in rig.drive.findings["trip"]


def test_a_stop_during_a_timeout_is_final():
    rig, load = loaded("least_squares")
    rig.run(0.3, no_measurement)
    rig.drive.stop()
    assert rig.run(1.0) < 1.4 * load
    assert rig.drive.state == "off"


@pytest.mark.parametrize("kind", LAWS)
def test_an_unmagnetised_machine_gets_zero_at_once(kind):
    rig = Rig(kind, controller={"dither.amplitude": 3.0})
    rig.run(0.3)
    assert rig.drive.command.any()
    rig.drive.stop()
    assert rig.drive.state == "off"
    assert not rig.drive.command.any()


@EVERY_DRIVE
def test_a_trip_stays_until_it_is_reset(kind, enable):
    rig, load = loaded(kind, enable)
    rig.run(H, lambda readings: np.r_[900.0, 0.0, 0.0, np.nan, readings[4:]])
    assert rig.drive.state == ("tripped" if enable else "stopping")
    assert rig.run(1.0) < 1.4 * load
    rig.drive.stop()
    assert rig.drive.state == "tripped"
    assert "over-current" in rig.drive.findings["trip"]
    rig.drive.reset()
    assert rig.run(2.0) < 1.4 * load
    assert rig.mean_torque() == pytest.approx(FULL, rel=0.05)
    assert rig.drive.findings == {}


@pytest.mark.parametrize("kind", LAWS)
def test_nan_readings_latch_no_trip(kind):
    rig, load = loaded(kind)
    assert rig.run(0.2, lambda readings: readings * np.nan) < 1.4 * load
    assert rig.run(2.0) < 1.4 * load
    assert rig.drive.state == "running"
    assert {"invalid", "silence"} <= set(rig.found())


def test_on_the_grid_the_rotor_current_is_ramped_down_before_the_pulses_go_off():
    rig, load = loaded("machine", grid=True)
    rig.drive.stop()
    peak = rig.run(0.19)
    assert rig.drive.enable
    assert np.hypot(*rig.x[2:]) < 0.15 * load
    assert max(peak, rig.run(0.5)) < 1.4 * load
    assert (rig.drive.state, rig.drive.enable) == ("off", False)


@pytest.mark.parametrize("first", [None, [np.nan] * 4], ids=["no measurement", "an invalid one"])
def test_on_the_grid_the_pulses_wait_for_the_first_command(first):
    rig = Rig("machine", grid=True)
    rig.drive.step(first)
    assert (rig.drive.state, rig.drive.enable) == ("running", False)
    rig.run(H)
    assert rig.drive.enable
    assert rig.drive.command[2:].any()
