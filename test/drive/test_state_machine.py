"""Properties of the transition table that hold for every kind of drive."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrarl_ros import Drive
from mrarl_ros.drive import protection

GRID = {"identifier": "machine", "motor.rated_flux": 0.5, "motor.stator": "grid"}
DRIVES = {"enable": {"hardware.enable": True}, "neither": {}, "grid": GRID}
DRIVES["grid"] |= DRIVES["enable"]


def reachable(table, start, events):
    found = {start}
    for _ in table:
        found |= {int(table[mode, event]) for mode in found for event in events} - {protection.STAY}
    return found


@pytest.mark.parametrize("kind", DRIVES)
def test_every_mode_can_be_stopped_and_only_a_reset_leaves_a_trip(kind):
    table = Drive(DRIVES[kind]).core.protection.next_mode
    automatic = set(protection.EVENTS) - {protection.RESET}
    assert reachable(table, protection.OFF, automatic) == {protection.OFF, protection.TRIPPED}
    for mode in reachable(table, protection.STARTING, protection.EVENTS) - {protection.TRIPPED}:
        assert protection.OFF in reachable(table, mode, [protection.STOP, protection.DONE])
        assert protection.TRIPPED in reachable(table, mode, [protection.TRIP, protection.DONE])
        if kind != "neither":
            assert table[mode, protection.TRIP] == protection.TRIPPED


ACTIONS = st.sampled_from(["good", "none", "nan", "over-current", "stop", "block", "reset"])


@pytest.mark.parametrize("kind", DRIVES)
@given(actions=st.lists(st.tuples(ACTIONS, st.integers(1, 14)), max_size=12))
def test_whatever_happens_a_trip_stays_and_off_means_no_voltage(kind, actions):
    drive = Drive(DRIVES[kind] | {"timeout": 0.005, "stop_time": 0.005, "reference.torque": [0.0]})
    currents = {"good": [1.0, 0, 0, 0], "nan": [np.nan] * 4, "over-current": [900.0, 0, 0, 0]}
    for action, times in actions:
        for _ in range(times):
            was_tripped = drive.tripped
            if action in ("stop", "block", "reset"):
                getattr(drive, action)()
            else:
                drive.step(currents.get(action), [0.0, 222.0 * (kind == "grid"), 0.0, 0.0])
            assert drive.tripped or action == "reset" or not was_tripped
            assert drive.tripped or action != "over-current"
            assert drive.state != ("off" if drive.tripped else "tripped")
            assert drive.state != "running" or not drive.tripped
            if drive.state in ("off", "tripped"):
                assert not drive.enable
            if not drive.enable:
                assert not drive.command.any()
