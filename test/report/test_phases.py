"""The comparison and the report of a phase drive."""

import json

import pytest

from mrarl_ros.analysis import comparison, pi_tuning
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.report import comparison as shown
from mrarl_ros.report import facts, panels, tables, verdict
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import Run

SHORT = {"sample_period": 5e-4, "soft_start": 0.1}


def settings_of(name, controller, plant):
    settings = Settings()
    settings.add_scenario(name)
    settings.suggest(CONTROLLER, SHORT | controller)
    settings.suggest(PLANT, plant)
    return settings


@pytest.fixture(scope="module")
def generator():
    schedule = {"times": [0.0, 1.9], "torque": [0.0, -40.0], "reactive_power": [0.0]}
    return settings_of(
        "generator",
        {f"reference.{name}": values for name, values in schedule.items()},
        {"duration": 3.0, "stop_at": 2.3},
    )


@pytest.fixture(scope="module")
def results(generator):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pi_tuning, "PHASE_TUNINGS", pi_tuning.PHASE_TUNINGS[:1])
        return comparison.compare(generator[CONTROLLER], generator[PLANT])


def test_the_reference_pi_is_given_the_true_machine_at_the_same_rate(results):
    assert [r.contender.name for r in results] == ["MR-ARL", "Self-commissioned PI", "Reference PI"]
    summaries = [result.evaluation.summary() for result in results]
    assert {summary["samples"] for summary in summaries} == {6001}
    assert [summary["findings"] for summary in summaries] == [{}] * 3
    assert summaries[-1]["torque_delivered"] == pytest.approx(1, abs=0.01)
    assert "All run at 2000 Hz" in " ".join(shown.as_text(results).split())
    rows = json.loads(json.dumps(shown.as_json(results), allow_nan=False))["results"]
    assert all(0 < row["phases"]["connected_at"] < 1 for row in rows)


def test_the_report_has_the_start_and_the_estimates_under_load(results):
    summary = results[0].evaluation.summary()
    assert {"Connected after", "Torque while starting"} <= dict(tables.performance(summary)).keys()
    assert "the drive is disconnecting" in [text for _, _, text in tables.events(summary)]
    header, *rows = tables.parameters(summary)
    assert header[:2] == ["When control ended", "First guess"]
    (estimated, true), *_ = [row[2:] for row in rows if "L1" in row[0]]
    assert float(estimated.split()[0]) == pytest.approx(float(true.split()[0]), rel=0.015)


def test_the_setup_names_the_turns_ratio_and_no_fault_that_was_not_set(generator):
    setup = dict(facts.describe({node: generator[node] for node in (CONTROLLER, PLANT)}))
    assert f"multiply by {0.97 * 400 / 190:.3g}" in setup["Values"]
    assert "faults." not in setup["Imperfections"]
    assert " = " not in setup["Imperfections"]


def test_a_failed_start_gives_its_cause_once_and_no_estimates():
    run = Run(settings_of("generator", {}, {"duration": 0.4, "faults.rotor_leads": "a c b"}))
    evaluation = Evaluation(run.drive.design)
    for rows in run:
        evaluation.add(rows)
    evaluation.add_events(run.history)
    summary = evaluation.summary()
    assert verdict.verdict(summary).lower().count("tripped at") == 1
    assert len(tables.diagnostics(summary)) == 1
    assert tables.parameters(summary) == []
    assert next(iter(panels.sections(evaluation))) == panels.LOAD_SECTION


def test_a_speed_that_is_not_reached_spoils_the_verdict():
    schedule = {"reference.times": [0.0], "reference.speed": [150.0]}
    plant = {"duration": 3.0, "mechanics.inertia": 5.0}
    run = Run(settings_of("speed_control", schedule, plant))
    evaluation = Evaluation(run.drive.design)
    for rows in run:
        evaluation.add(rows)
    summary, true_speed = evaluation.summary(), rows.samples.terminal("speed")[-1]
    assert summary["speed_error"] == pytest.approx(150 - true_speed, abs=0.5)
    assert verdict.judge(summary)[0] == "poor"
    assert "Speed missed its setpoint" in verdict.verdict(summary)
    assert panels.sections(evaluation)[panels.LOAD_SECTION][0].title == "Shaft speed"
