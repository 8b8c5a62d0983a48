"""The controller's timekeeping between states, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest
from control_msgs.msg import DynamicInterfaceGroupValues
from rclpy.serialization import deserialize_message

from mrarl_ros import Drive
from mrarl_ros.ros.nodes import link
from mrarl_ros.ros.nodes.measurements import Measurement
from support import truth
from support.bench import group, volts

pytestmark = [pytest.mark.ros, pytest.mark.usefixtures("compiled")]

H = 2e-3
LOADED = {"sample_period": H, "checkpoint.load": truth.CHECKPOINT, "dither.amplitude": 0}
LOADED |= {"soft_start": 0.1, "reference.torque": 20, "reference.flux": 0.5}


class Rig:
    """A link that has brought an exact machine to full load."""

    def __init__(self, monkeypatch, **parameters):
        self.now, self.sent = 0.0, []
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self.sleep)
        monkeypatch.setattr(link, "time", clock)
        self.drive = Drive(LOADED | parameters)
        self.link = link.Link(self.drive, self.hear, lambda *_: None)
        (Phi, Gamma), x, u = truth.hold(*truth.physical(), H), np.zeros(4), np.zeros((2, 4))
        for _ in range(300):
            self.link.receive(self.state((*x, *u[0])))
            x, u = Phi @ x + Gamma @ u[1], [u[1], self.drive.command]
        self.full, self.start, self.sent = np.linalg.norm(u[1]), self.now, []
        assert self.full > 200

    def sleep(self, seconds):
        self.now += seconds

    def hear(self, data):
        self.sent.append((self.now, data))

    def state(self, signals, heartbeat=None):
        self.now += H
        return Measurement(round(self.now * 1e9), (*signals, np.nan), True, heartbeat)

    def idle(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.sleep(min(max(self.link.tick(self.now), 1e-6), 0.05))

    def commands(self):
        """Return the seconds since the last good state, shares of full voltage, and `enable`."""
        messages = [deserialize_message(data, DynamicInterfaceGroupValues) for _, data in self.sent]
        return (
            np.array([time for time, _ in self.sent]) - self.start,
            np.array([np.linalg.norm(volts(message)) / self.full for message in messages]),
            [group(message, "dfim").get("enable") for message in messages],
        )

    def assert_ramps_down(self, begin):
        """The voltage must follow half a cosine of 0.2 s, from then on."""
        times, shares, _ = self.commands()
        expected = (1 + np.cos(np.pi * np.clip((times - begin) / 0.2, 0, 1))) / 2
        np.testing.assert_allclose(shares, expected, atol=0.08)
        assert np.abs(np.diff([1, *shares])).max() < 0.05
        assert shares[-1] == 0


def test_a_timeout_is_held_for_a_second_after_the_timeout(monkeypatch):
    rig = Rig(monkeypatch)
    rig.idle(2.0)
    rig.assert_ramps_down(1.1)
    assert len(rig.sent) < 110  # the hold is one message


def test_a_timeout_blocks_the_pulses_of_a_drive_that_can(monkeypatch):
    rig = Rig(monkeypatch, **{"hardware.enable": True})
    rig.idle(2.0)
    times, shares, enable = rig.commands()
    assert times[0] == pytest.approx(0.1, abs=2 * H)
    assert (list(shares), enable) == ([0] * 3, [0] * 3)


def test_a_stall_of_the_node_does_not_skip_the_hold(monkeypatch):
    rig = Rig(monkeypatch)
    rig.sleep(5.0)
    rig.idle(2.0)
    rig.assert_ramps_down(6.0)


def test_a_pause_of_the_node_beyond_the_timeout_blocks_the_pulses_before_any_answer(monkeypatch):
    rig = Rig(monkeypatch, **{"hardware.enable": True})
    loaded = (*rig.drive.currents, *rig.drive.command)
    rig.sleep(0.15)
    for _ in range(5):
        rig.link.receive(rig.state(loaded))
    assert rig.commands()[2] == [0] * (link.ZERO_REPEATS + 5)


def test_measurements_that_are_nan_do_not_hurry_the_ramp_down(monkeypatch):
    rig = Rig(monkeypatch)
    for _ in range(700):
        rig.link.receive(rig.state([np.nan] * 8))
        rig.link.tick(rig.now)
    rig.assert_ramps_down(1.0 + 11 * H)


def test_a_stop_goes_by_the_clock_when_the_measurements_are_what_fails(monkeypatch):
    rig = Rig(monkeypatch)
    monkeypatch.setattr(rig.drive, "sample", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rig.link.stop(lambda: rig.state([0] * 8))
    rig.assert_ramps_down(0.1 - 2 * H)


def test_the_pulses_stay_off_until_a_valid_measurement_has_come(monkeypatch):
    rig = Rig(monkeypatch, timeout=2.0, **{"hardware.enable": True})
    rig.drive.block()
    rig.drive.reset()
    rig.link = link.Link(rig.drive, rig.hear, lambda *_: None)
    rig.idle(0.5)
    rig.link.receive(rig.state([np.nan] * 8))  # as a manager's states begin
    rig.link.receive(rig.state([0] * 8))
    *before, last = rig.commands()[2]
    assert (set(before), last) == ({0}, 1)


def test_a_stop_at_once_sends_its_zero_under_a_new_count(monkeypatch):
    rig = Rig(monkeypatch, stop_time=0)
    signals = (*rig.drive.currents, *rig.drive.command)
    rig.link.receive(rig.state(signals, heartbeat=7.0))
    rig.link.stop(lambda: rig.state(signals, heartbeat=8.0))
    last = deserialize_message(rig.sent[-1][1], DynamicInterfaceGroupValues)
    assert (group(last, "dfim")["heartbeat"], volts(last).any()) == (8, False)
