"""Estimates stay where the data leave them. `benchmarks/idle.py` runs the same for 24 hours."""

import numpy as np
import pytest

from benchmarks import idle
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import run
from support.short_cycle import truth

SECONDS = 64.0


@pytest.mark.parametrize("wiring", idle.WIRINGS)
@pytest.mark.parametrize("case", ["no-slip", "standstill", "no-load"])
def test_an_idling_drive_knows_its_inductances_and_keeps_them(case, wiring):
    given = idle.settings(case, wiring, SECONDS)
    result = idle.measure(given, SECONDS)
    assert result.diagnostics == []
    assert 100 * result.relative_errors[idle.INDUCTANCES].max() < idle.MAX_INDUCTANCE_ERROR
    assert result.deviations.max() < idle.MAX_DEVIATIONS
    assert abs(result.change[idle.LEAKAGE]) < 1e-3


@pytest.mark.parametrize("wiring", idle.WIRINGS)
def test_under_a_steady_load_the_resistances_follow_the_heating(wiring):
    given = idle.settings("steady-load", wiring, SECONDS, "3kW")
    result = idle.measure(given, SECONDS)
    assert result.diagnostics == []
    np.testing.assert_allclose(result.heating_followed, 1.0, atol=0.15)
    assert abs(result.change[idle.LEAKAGE]) < 1e-3


def test_a_duty_that_repeats_at_no_slip_does_not_move_the_inductances():
    seconds = 150
    given = idle.settings("no-slip", "inverter", seconds)
    given.set(CONTROLLER, "reference.times", list(map(float, range(seconds))))
    given.set(CONTROLLER, "reference.torque", [0.0, -15.0] * (seconds // 2))
    result = idle.measure(given, seconds)
    assert result.diagnostics == []
    assert np.abs(result.change[idle.INDUCTANCES]).max() < 0.02


@pytest.mark.parametrize("wiring", idle.WIRINGS)
def test_the_leakage_is_measured_without_torque_and_only_once(wiring):
    given = idle.settings("no-load", wiring, 9.0)
    given.set(PLANT, "duration", 4.0)
    outcome = run(given, keep=True)
    times, torque, i1 = outcome.samples.times, outcome.samples.torque, outcome.samples.currents
    during, after = (times > 1.5) & (times < 2.0), times > 2.6
    assert i1[during, 0].std() > 4.0
    assert i1[after, 0].std() < 0.6
    assert torque[during].std() < 1.5 * torque[after].std()
    assert outcome.drive.parameters["leakage"] == pytest.approx(truth(outcome)["leakage"], rel=0.05)
