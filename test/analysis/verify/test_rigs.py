"""The rigs that are drawn, the rules by which a run fails, and what the runs add up to."""

import math
import re

import numpy as np
import pytest
import scipy.stats

from mrarl_ros.analysis.verify.tally import Tally
from mrarl_ros.analysis.verify.trial import FIGURES, Trial, attempt
from mrarl_ros.errors import UserError
from mrarl_ros.report.verification import as_text
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from support.verification import IDEAL, study


def test_a_rig_is_the_nameplate_changed_by_what_was_drawn():
    fixed = study("leakage=2", "Lm=0.5", "R2=3", "angle=-2", "gain=3", "dead_time=1", "offset=1")
    values = fixed.rig(7).values
    expected = {
        "motor.Lm": 0.01285,
        "motor.L1": 0.01285 + 2 * 0.00075,
        "motor.R2": 0.114,
        "sensors.rotor_angle": -math.pi / 90,
        "sensors.rotor_gain": 1.03,
        "inverter.dead_time": 0.01 * 444.85 * 0.5,
    }
    assert {name: values[PLANT][name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert math.hypot(*values[PLANT]["sensors.offset"][2:]) == pytest.approx(0.3, rel=1e-5)
    assert values[PLANT]["stop_at"] + fixed.controller["stop_time"] < values[PLANT]["duration"]
    changed = {name for name, own in fixed.controller.items() if values[CONTROLLER][name] != own}
    assert changed == {"reference.times", "reference.torque", "reference.flux"}


def test_draws_fill_their_ranges_and_depend_on_seed_and_number_alone():
    usual = study()
    rigs = [usual.rig(number).drawn for number in range(100)]
    for name, (low, high) in usual.ranges.items():
        values = [rig[name] for rig in rigs]
        assert low <= min(values) <= low + 0.1 * (high - low)
        assert high >= max(values) >= high - 0.1 * (high - low)
    assert study("angle=0").rig(5).drawn == rigs[5] | {"angle": 0}
    assert study(seed=1).rig(5).drawn not in rigs


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ("Lm", "expected NAME=LOW:HIGH"),
        ("Lm=2:1", "the low end comes first"),
        ("Lm=0:1", "from 0.01"),
        ("Lm=nan", "Lm"),
        ("lekage=1", "leakage"),
        ("grid_voltage=1", "needs motor.stator: grid"),
    ],
)
def test_a_bad_range_is_named(span, message):
    with pytest.raises(UserError, match=f"--range {span}: .*{message}"):
        study(span)


@pytest.mark.parametrize(
    ("rules", "spans", "options"),
    [
        (("trip",), ["angle=120"], {}),
        (("current",), [*IDEAL, "load=2.5"], {"controller": {"current_limit": 200.0}}),
        (("torque",), [], {"torque_tolerance": 1e-3}),
    ],
)
def test_each_rule_fails_a_run(rules, spans, options):
    assert attempt(study(*spans, **options), 1).failures == rules


def test_the_papers_law_passes_on_an_ideal_rig_at_a_steady_speed():
    quiet = {"dither.amplitude": 1.0, "noise_std": 0.05}
    done = attempt(study(*IDEAL, "speed=0.9", file="dfim_hardware.yaml", controller=quiet), 0)
    assert not done.failures
    assert done.figures["gain_margin"] > 1
    assert done.figures["delay_margin"] > 0


def made_up(fails, runs=100):
    """Return a tally of real draws, whose results follow a known rule."""
    usual, trials = study(), []
    for number in range(runs):
        drawn = usual.rig(number).drawn
        figures = dict.fromkeys(FIGURES, 1.0 + number)
        trials.append(Trial(number, drawn, figures, ("torque",) * fails(drawn), {}, number))
    return Tally(usual, trials[::-1], runs)


@pytest.mark.parametrize(
    ("fails", "name", "side", "edge"),
    [
        (lambda rig: rig["dead_time"] > 1.7, "dead_time", "high", 1.7),
        (lambda rig: rig["Lm"] < 0.85, "Lm", "low", 0.85),
        (lambda rig: abs(rig["angle"]) > 3, "angle", "far", 3),
    ],
)
def test_the_quantity_that_drives_the_failures_is_found(fails, name, side, edge):
    tally = made_up(fails)
    found = tally.summary()["cause"]
    assert (found["name"], found["side"], found["sure"]) == (name, side, True)
    failing = [abs(trial.drawn[name]) for trial in tally.failed]
    assert found["edge"] == min(failing, key=lambda value: abs(value - edge))
    assert re.search(rf"driven by [^.]*\(--range {name}\)", " ".join(as_text(tally, "").split()))
    assert tally.ranked[0].number == max(trial.number for trial in tally.failed)


def test_failures_by_chance_blame_nothing_and_are_bounded_as_scipy_does():
    random = np.random.default_rng(0)
    tally = made_up(lambda _: bool(random.random() < 0.2))
    assert not tally.cause().sure
    exact = scipy.stats.binomtest(len(tally.failed), 100, alternative="less").proportion_ci(0.95)
    assert tally.failure_bound() == pytest.approx(exact.high)
    assert tally.summary()["worst"]["peak_current"] == 100
    assert tally.summary()["worst"]["gain_margin"] == 1
