"""The margins, compared with python-control's and with the non-ideal plant."""

import copy
import math
from collections import deque
from types import SimpleNamespace

import control
import numpy as np
import pytest

from mrarl_ros.analysis.verify.margins import Linear, linearised, margins
from mrarl_ros.control.interface import ControllerOutputs
from mrarl_ros.drive.drive import Drive
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import run
from support.verification import study

H = 0.002


class Proportional:
    """u = -Kx, as a controller and as its kernel."""

    def __init__(self, K):
        self.K, self.kernel, self.answer = K, self, ControllerOutputs(np.eye(4), np.eye(4))

    def retune(self, values):
        pass

    def step(self, sample):
        self.answer.u = -self.K @ sample.x


def measured(A, B, K, delay):
    drive = Drive({"sample_period": H, "delay_steps": delay}, Proportional(K))
    parts = {name: getattr(drive, name) for name in ("law", "values", "design", "core")}
    drive = SimpleNamespace(**parts, command=np.zeros(4))
    return margins(drive, Linear(A, B, np.zeros(4), np.zeros(4)))


@pytest.mark.parametrize(("pole", "gain", "delay"), [(-20, 100, 1), (-50, 120, 2), (30, 100, 1)])
def test_four_equal_loops_have_the_margins_of_one(pole, gain, delay):
    loop = control.c2d(control.tf(gain, [1, -pole]), H) * control.tf(1, [1, 0], H) ** delay
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, True, method="poly")
    found = measured(pole * np.eye(4), np.eye(4), gain * np.eye(4), delay)
    assert found.gain == pytest.approx(min(g for g in gains if g > 1), rel=0.01)
    assert found.lower_gain == pytest.approx(max(0.1, pole / gain), rel=0.01)
    assert found.delay == pytest.approx(math.radians(phases[0]) / crossovers[0], rel=0.02)


def test_the_critics_gain_margin_is_where_a_pole_leaves_the_unit_circle():
    A, B, K, *_ = Drive(study().controller).law.loop()
    K = 5 * K  # or the margin lies beyond the search
    loop = control.c2d(control.ss(A, B, K, 0), H)
    found = measured(A, B, K, 0)
    radii = [
        max(abs(control.feedback(share * found.gain * loop, np.eye(4)).poles()))
        for share in (0.99, 1.01)
    ]
    assert radii[0] < 1 < radii[1]
    assert measured(A, B, 1.05 * found.gain * K, 0) == (1, 1, 0)


def swing(drive, plant, gain=1.0, delay=0):
    """Return the currents' swing under a gain or delay that the applied voltage does not show."""
    drive, plant = copy.deepcopy((drive, plant))
    drive.change({"learning": False})
    rig, steady, currents = plant.rig, drive.command, []
    sent = deque([steady] * (2 + delay), maxlen=2 + delay)
    while len(currents) < 400 and drive.state == "running":
        drive.sample(rig.stamp, np.concatenate([rig.readings[:4], sent[-2], rig.readings[8:]]))
        sent.append(drive.command)
        plant.receive(rig.stamp, steady + gain * (sent[-1 - delay] - steady))
        plant.advance()
        currents.append(rig.x.copy())
    return np.ptp(currents[-100:], axis=0).max()


def test_the_whole_controller_goes_unstable_on_the_nonideal_plant_where_its_margins_say():
    values = study("dead_time=0.3", "late=0", "leakage=1.5", "offset=0").rig(1).values
    values[PLANT] |= {"stop_at": 5.5, "duration": 6.5}
    kept = []
    settings = Settings.of(values[CONTROLLER], values[PLANT])
    run(settings, before_stop=lambda *both: kept.extend(copy.deepcopy(both)))
    drive, plant = kept
    found = margins(drive, linearised(plant, drive.setpoint))
    assert swing(*kept, gain=0.85 * found.gain) < 5 < 15 < swing(*kept, gain=1.15 * found.gain)
    within, beyond = math.floor(0.85 * found.delay / H), math.ceil(1.3 * found.delay / H)
    assert swing(*kept, delay=within) < 5 < 15 < swing(*kept, delay=beyond)
