"""Setpoints are checked, ramped and limited before they reach the controller."""

import math

import numpy as np
import pytest

from mrarl_ros import Drive, UserError
from support import truth
from support.rig import FLUX, LAWS, H, Rig


@pytest.mark.parametrize(
    ("setpoint", "message"),
    [
        ({"torque": 1.0}, "torque and flux; not torque"),
        ({"torque": 1.0, "reactive_power": 0.0}, "not torque, reactive_power"),
        ({"torque": math.nan, "flux": FLUX}, "finite"),
        ({"torque": "20", "flux": FLUX}, "finite"),
        ({"torque": 1.0, "flux": 0.0}, "needs a flux"),
        ({"currents": [1.0, 2.0]}, "4 currents"),
    ],
)
def test_a_refused_setpoint_leaves_the_old_one(setpoint, message):
    rig = Rig("least_squares")
    rig.load()
    before = rig.drive.setpoint
    with pytest.raises(UserError, match=message):
        rig.drive.set_reference(**setpoint)
    rig.run(0.1)
    np.testing.assert_allclose(rig.drive.setpoint, before)


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize(
    "setpoint",
    [{"torque": 2000.0, "flux": FLUX}, {"currents": [10.0, 580.0, 10.0, -590.0]}],
    ids=["torque", "currents"],
)
def test_a_setpoint_above_the_current_limit_is_scaled_down(kind, setpoint):
    rig = Rig(kind, controller={"current_limit": 200.0})
    rig.load()
    rig.drive.set_reference(**setpoint)
    assert 150.0 < rig.run(1.0) < 200.0
    assert "current_limit = 200 A" in rig.drive.findings["setpoint"]
    assert rig.drive.state == "running"


@pytest.mark.parametrize("kind", LAWS)
def test_a_step_of_the_flux_is_no_surge_though_commands_are_late(kind):
    rig = Rig(kind, plant={"faults.late_commands": 0.2})
    rig.load(0.0, 0.05)
    for flux in (FLUX, 0.0, FLUX):
        rig.drive.set_reference(torque=0.0, flux=flux)
        assert rig.run(0.6) < 20.0
        assert rig.x[0] + rig.x[2] == pytest.approx(flux / truth.PAPER["Lm"], rel=0.2, abs=0.5)


def test_a_torque_step_stays_a_step():
    rig = Rig("least_squares")
    rig.load(0.0)
    rig.drive.set_reference(torque=60.0, flux=FLUX)
    rig.run(H)
    i = rig.drive.setpoint
    assert 1.5 * 3 * truth.PAPER["Lm"] * (i[1] * i[2] - i[0] * i[3]) == pytest.approx(60.0)


def test_a_setpoint_waits_for_self_commissioning():
    rig = Rig("machine")
    rig.drive.set_reference(torque=60.0, flux=FLUX)
    rig.run(0.9)
    assert not rig.drive.setpoint.any()
    rig.run(1.6)
    assert rig.mean_torque() == pytest.approx(60.0, rel=0.05)


@pytest.mark.parametrize("stray", [3.0, -3.0, 1e6])
def test_one_stray_stamp_leaves_the_schedule_where_it_was(stray):
    drive = Drive({"sample_period": H, "dither.amplitude": 0.0})
    for k in range(100):
        drive.sample(round(1e9 * (10 + k * H + stray * (k == 50))), np.zeros(8))
    assert drive.time == pytest.approx(99 * H, abs=2 * H)


def test_a_confirmed_jump_of_the_stamps_advances_the_schedule():
    drive = Drive({"sample_period": H, "dither.amplitude": 0.0})
    for k in range(100):
        drive.step(np.zeros(4), np.zeros(4), elapsed=3.0 if k == 50 else H)
    assert drive.time == pytest.approx(3.0 + 98 * H)
