"""The rigs that are drawn, the rules by which a run fails, and the statistics of the runs."""

import math
import re

import numpy as np
import pytest
import scipy.stats

from mrarl_ros.analysis.verify import ranges, repeat
from mrarl_ros.analysis.verify.results import StudyResults
from mrarl_ros.analysis.verify.study import IDLING
from mrarl_ros.analysis.verify.trial import (
    FIGURES,
    Trial,
    dip_current_limit,
    run_idling,
    run_test_cycle,
)
from mrarl_ros.errors import UserError
from mrarl_ros.report.verification import as_text
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from support.verification import IDEAL, as_the_command, study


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


def test_the_errors_of_voltages_and_sensors_reach_the_plant():
    spans = ["stator_voltage_angle=6", "rotor_voltage_angle=-3", "stator_voltage_gain=-10"]
    spans += ["rotor_voltage_gain=5", "phase_gain=2", "resolution=0.5", "offset_drift=1"]
    plant = study(*spans).rig(3).values[PLANT]
    assert np.degrees(plant["faults.voltage_angle"]) == pytest.approx([6, -3], rel=1e-5)
    assert plant["faults.voltage_gain"] == [0.9, 0.9, 1.05, 1.05]
    assert 0.01 < np.abs(np.subtract(plant["sensors.phase_gain"], 1)).max() <= 0.02
    assert plant["sensors.resolution"] == 0.15
    drift = math.hypot(*plant["sensors.offset_drift"][:2]) * plant["duration"]
    assert drift == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize(("stated", "most"), [(0.0, 6), (0.05, 6), (0.3, 2)])
def test_the_noise_reaches_a_hundredth_of_the_rated_current_whatever_is_stated(stated, most):
    controller = study().controller | {"noise_std": stated}
    assert ranges.defaults(controller)["noise"] == (0.5, most)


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
    assert run_test_cycle(study(*spans, **options), 1).failures == rules


@pytest.mark.parametrize("file", ["dfim_default.yaml", "my_machine.yaml", "my_grid_machine.yaml"])
def test_a_shipped_file_passes_as_it_stands(file):
    shipped = as_the_command(file)
    for number in range(2):
        done = run_test_cycle(shipped, number)
        assert (done.failures, done.findings) == ((), {})
        assert (done.figures["dip_current"] is not None) == shipped.grid


@pytest.mark.parametrize("number", [4, 39])
def test_late_commands_during_self_commissioning_are_no_timing_fault(number):
    """On these rigs a burst of them meets a test current above a quarter of current_limit."""
    assert (
        run_test_cycle(as_the_command("dfim_default.yaml", "--range", "idle=1"), number).findings
        == {}
    )


def test_the_papers_controller_passes_an_ideal_rig_only_with_less_dither_and_a_stated_noise():
    spans = (*IDEAL, "speed=0.9", "noise=0.5:2")
    assert run_test_cycle(study(*spans, file="dfim_hardware.yaml"), 0).failures == ("torque",)
    quiet = {"dither.amplitude": 1.0, "noise_std": 0.05}
    done = run_test_cycle(study(*spans, file="dfim_hardware.yaml", controller=quiet), 0)
    assert not done.failures
    assert done.figures["gain_margin"] > 1
    assert done.figures["delay_margin"] > 0


def on_the_grid(*spans, current_limit):
    limit = f"{CONTROLLER}.current_limit={current_limit}"
    spans = ("leakage=1", "dip=20", "idle=1", *spans)
    return as_the_command("my_grid_machine.yaml", "--set", limit, "--range", *spans)


def test_a_current_limit_below_the_first_peak_of_a_dip_fails_and_is_named():
    low = on_the_grid(current_limit=90)
    done = run_test_cycle(low, 0)
    assert (done.failures, done.part) == (("trip", "dip"), IDLING)
    assert "dfim_plant.grid.dip_time=7 " in repeat.command(low, 0, [], done.part)
    assert "--range dip=0" in " ".join(as_text(StudyResults(low, [done], 1), "").split())
    assert run_test_cycle(on_the_grid("dip=0", current_limit=90), 0).failures == ()


def test_a_dip_may_drive_the_current_that_the_leakage_lets_through():
    roomy = on_the_grid("grid_voltage=1", "grid_frequency=1", current_limit=400)
    done, limit = (
        run_test_cycle(roomy, 0),
        dip_current_limit(roomy.nameplate, roomy.rig(0, IDLING).values[PLANT]),
    )
    assert limit == pytest.approx(60 + 2 * 0.2 * 0.5 / 0.00145, rel=1e-3)
    assert done.failures == ()
    assert done.figures["peak_current"] < 60 < 120 < done.figures["dip_current"] < limit


@pytest.mark.parametrize(("speeds", "idling"), [("0.8:1.1", 1.0), ("0.5:0.7", 0.7)])
def test_it_idles_with_no_torque_as_near_to_no_slip_as_the_range_allows(speeds, idling):
    values = study(f"speed={speeds}", "idle=30").rig(0, IDLING).values
    controller, plant = values[CONTROLLER], values[PLANT]
    assert controller["reference.times"][-2:] == [4.0, 34.0]
    assert controller["reference.torque"][-2] == 0 < controller["reference.torque"][-1]
    speed = np.interp([4.0, 34.0], plant["profile.times"], plant["profile.omega_r"])
    assert speed == pytest.approx([idling * 444.85] * 2)


def test_a_torque_that_is_missed_after_the_idling_fails():
    exacting = study("idle=1", torque_tolerance=1e-3)
    values = exacting.rig(0, IDLING).values
    settings = Settings.of(values[CONTROLLER], values[PLANT])
    assert run_idling(exacting, settings).failures == {"idling"}


def synthetic_results(fails, runs=100):
    """Return results for real draws that follow a known rule."""
    usual, trials = study(), []
    for number in range(runs):
        drawn = usual.rig(number).drawn
        figures = dict.fromkeys(FIGURES, 1.0 + number)
        trials.append(Trial(number, drawn, figures, ("torque",) * fails(drawn), {}, number))
    return StudyResults(usual, trials[::-1], runs)


@pytest.mark.parametrize(
    ("fails", "name", "side", "edge"),
    [
        (lambda rig: rig["dead_time"] > 1.7, "dead_time", "high", 1.7),
        (lambda rig: rig["Lm"] < 0.85, "Lm", "low", 0.85),
        (lambda rig: abs(rig["angle"]) > 3, "angle", "far", 3),
    ],
)
def test_the_quantity_that_drives_the_failures_is_found(fails, name, side, edge):
    tally = synthetic_results(fails)
    found = tally.summary()["cause"]
    assert (found["name"], found["side"], found["sure"]) == (name, side, True)
    failing = [abs(trial.drawn[name]) for trial in tally.failed]
    assert found["edge"] == min(failing, key=lambda value: abs(value - edge))
    assert re.search(rf"driven by [^.]*\(--range {name}\)", " ".join(as_text(tally, "").split()))
    assert tally.ranked[0].number == max(trial.number for trial in tally.failed)


def test_failures_by_chance_blame_nothing_and_are_bounded_as_scipy_does():
    random = np.random.default_rng(0)
    tally = synthetic_results(lambda _: bool(random.random() < 0.2))
    assert not tally.cause().sure
    exact = scipy.stats.binomtest(len(tally.failed), 100, alternative="less").proportion_ci(0.95)
    assert tally.failure_bound() == pytest.approx(exact.high)
    assert tally.summary()["worst"]["peak_current"] == 100
    assert tally.summary()["worst"]["gain_margin"] == 1
