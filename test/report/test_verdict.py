import json
import subprocess
import sys

import pytest

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.report.verdict import as_text, course, figures, judge, verdict

GOOD = {
    "time": 20.0,
    "samples": 20001,
    "gain_error": 1e-4,
    "fixed_gain_error": 0.04,
    "median_gain_error": 0.002,
    "median_fixed_gain_error": 0.05,
    "parameters": {"R1": 0.1234, "R2": 0.5678, "omega_r": 400.0},
}
NO_TRUTH = {"gain_error": None, "median_gain_error": None, "median_fixed_gain_error": None}
LOADED = {
    "torque_error": 0.5,
    "largest_torque": 20.0,
    "torque_delivered": 0.99,
    "torque_is_true": True,
    "peak_current": 14.0,
}


def diagnostic(level, text, time=1.0, key="some"):
    event = {"time": time, "level": level, "key": key, "text": text}
    return {"findings": {key: text}, "events": [event]}


@pytest.mark.parametrize(
    ("changes", "outcome", "words"),
    [
        ({}, "good", "followed the optimum: its median error was 0.2 %, against 5 %"),
        ({"median_gain_error": None}, "good", "last error was 0.01 %, against 4 %"),
        ({"median_gain_error": 0.02}, "poor", "but late"),
        ({"gain_error": 0.3}, "poor", "left the optimum, and ended 30 %"),
        ({"gain_error": 0.02, "median_gain_error": 0.02}, "poor", "did not converge"),
        ({"median_gain_error": 0.05}, "poor", "was no better than"),
        ({"median_fixed_gain_error": 0.0}, "poor", "learning added nothing"),
        ({"tripped_at": 0.0}, "failed", "tripped on over-current at 0 s"),
        ({"diverged_at": 1.5, "tripped_at": 1.25}, "failed", "diverged at 1.5 s, after"),
        (NO_TRUTH, "unknown", "R1 = 0.1234 ohm, R2 = 0.5678 ohm and omega_r = 400 rad/s"),
        (NO_TRUTH | {"parameters": None}, "unknown", "identified no parameter"),
        ({"samples": 0}, "unknown", "no data"),
        (
            LOADED,
            "good",
            "0.5 N m rms, 2.5 % of the largest setpoint, and the current peaked at 14",
        ),
        (LOADED | NO_TRUTH | {"torque_is_true": False}, "good", "as the drive estimates it"),
        (
            LOADED | {"torque_delivered": 0.5},
            "poor",
            "missed its setpoint: the machine delivered 50 %",
        ),
        (LOADED | {"torque_delivered": 1.2}, "poor", "the machine delivered 120 %"),
        (LOADED | {"torque_error": 14.0}, "poor", "deviated from its setpoint"),
        (LOADED | {"gain_error": 0.3}, "poor", "left the optimum"),
        (LOADED | diagnostic(1, "voltage_limit cuts"), "poor", "There is a diagnostic"),
        (diagnostic(2, "the data do not fit"), "failed", "had a fault: the data do not fit."),
        (diagnostic(2, "i1u is frozen") | {"tripped_at": 1.0}, "failed", "at 1 s. i1u is frozen."),
    ],
)
def test_each_outcome_has_its_sentence(changes, outcome, words):
    assert judge(GOOD | changes)[0] == outcome
    assert words in verdict(GOOD | changes)
    assert words in " ".join(as_text(GOOD | changes).split())


@pytest.mark.parametrize("changes", [{"torque_delivered": 0.17}, {"torque_error": 9.0}])
def test_the_gain_is_not_rated_when_the_torque_misses_its_setpoint(changes):
    assert "optimum" not in verdict(GOOD | LOADED | changes)


def test_a_trip_is_attributed_to_the_error_at_the_same_time():
    early, cause = (
        diagnostic(2, "the rate is off", 0.2, "rate"),
        diagnostic(2, "over-current", 3.0, "trip"),
    )
    summary = GOOD | {"tripped_at": 3.0, "events": early["events"] + cause["events"]}
    assert verdict(summary) == "The controller tripped at 3 s. Over-current."


@pytest.mark.parametrize("value", [None, 0.5678])
def test_an_undetermined_parameter_shows_no_value(value):
    summary = GOOD | NO_TRUTH | {"undetermined": ["R2"], "excitation": 0.25}
    summary["parameters"] = GOOD["parameters"] | {"R2": value}
    assert "excited R2 too little" in verdict(summary)
    assert {("R2", "undetermined"), ("Excitation", "25 %")} <= set(figures(summary))
    assert "0.5678" not in as_text(summary)


def test_the_text_of_a_run_shows_its_drift(drift):
    summary = json.loads(json.dumps(drift.summary() | {"course": course(drift)}, allow_nan=False))
    lines = as_text(summary).splitlines()
    assert "followed the optimum" in lines[0]
    assert max(map(len, lines)) <= 80
    assert any("20.4 °C" in line and "99.9 °C" in line for line in lines)
    assert any(line.split()[-2:] == ["515", "rad/s"] and "Electrical" in line for line in lines)
    assert any(line.split()[-2:] == ["1640", "rpm"] for line in lines)


def test_a_run_with_no_rows_has_no_figures(drift):
    empty = Evaluation(drift.design)
    assert figures(empty.summary()) == course(empty) == []
    assert as_text(empty.summary()) == verdict(empty.summary())


def test_the_verdict_needs_no_matplotlib():
    code = "import sys, mrarl_ros.report.verdict; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
