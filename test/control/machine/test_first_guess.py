"""Starting a running controller from another first guess."""

import math

import numpy as np
import pytest

from mrarl_ros import Drive
from mrarl_ros.control.machine.first_guess import start_from
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant
from support.short_cycle import run_short_cycle, settings

NAMES = ("R1", "R2", "L1", "L2", "Lm")


def commands(controller, given, seconds=2.5):
    """Return what this controller commands, behind a new drive, on a new plant."""
    drive, plant, sent = Drive(given[CONTROLLER], controller), Plant(given[PLANT]), []
    while drive.time < seconds:
        drive.sample(plant.rig.stamp, plant.rig.readings, True)
        sent.append(drive.command)
        plant.receive(plant.rig.stamp, drive.command, drive.enable)
        plant.advance()
    assert drive.history == []
    return np.array(sent)


@pytest.mark.parametrize("grid", [False, True], ids=["inverter", "grid"])
def test_it_then_acts_as_a_controller_that_was_built_from_those_values(grid):
    given = settings(nameplate="low", grid=grid)
    guess = [given[CONTROLLER][f"motor.{name}"] for name in NAMES]
    built = commands(None, given)

    new = Drive(settings(nameplate="high", grid=grid)[CONTROLLER]).law
    assert start_from(new.kernel, *guess)
    np.testing.assert_allclose(commands(new, given), built, atol=1e-6)

    used = run_short_cycle(
        nameplate="high", grid=grid, plant={"stop_at": 3.0, "duration": 3.6}
    ).drive.law
    assert start_from(used.kernel, *guess)
    assert not used.kernel.answer.ready
    used.kernel.restart(np.zeros(4))  # the new plant has no voltage on it
    assert np.sqrt(np.mean((commands(used, given) - built) ** 2)) < 0.2  # V; it keeps the noise


@pytest.mark.parametrize(
    "wrong", [{"R1": -1.0}, {"Lm": 0.0}, {"Lm": 1.0}, {"L2": math.nan}, {"L1": math.inf}], ids=str
)
def test_values_that_describe_no_machine_change_nothing(wrong):
    drive = Drive(settings()[CONTROLLER])
    before = drive.parameters
    assert not start_from(drive.law.kernel, *((before | wrong)[name] for name in NAMES))
    assert drive.parameters == before
