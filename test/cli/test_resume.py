"""The runs that `mrarl verify` keeps are found again by the same study and code, and no other."""

import dataclasses
import math
import os
import time

import pytest

from mrarl_ros.analysis.verify import fingerprint, resume
from mrarl_ros.analysis.verify.resume import FinishedRuns
from mrarl_ros.analysis.verify.trial import Trial
from support.verification import study

TRIALS = {
    n: Trial(n, {"Lm": 1 / 3}, {"gain_margin": None}, ("trip",), {"trip": "90 A ± 1\n"}, math.inf)
    for n in range(3)
}


@pytest.fixture
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    runs = FinishedRuns(study(), 10)
    for trial in TRIALS.values():
        runs.add(trial)
    return runs


def test_the_same_study_finds_them_whatever_the_number_of_runs(kept):
    assert FinishedRuns(study(), 1000).trials == TRIALS
    shorter = FinishedRuns(study(), 1)
    assert shorter.trials == {0: TRIALS[0]}
    shorter.discard()
    assert FinishedRuns(study(), 10).trials == TRIALS


@pytest.mark.parametrize(
    "other",
    [
        study(seed=1),
        study("Lm=0.9:1.1"),
        study(torque_tolerance=0.1),
        study(controller={"current_limit": 90.000001}),
        study(files={("dfim_plant", "timing"): b"1"}),
        dataclasses.replace(study(), plant=study().plant | {"delay_steps": 2}),
    ],
)
def test_other_settings_find_none_even_in_a_copy_of_the_file(kept, other):
    path = FinishedRuns(other, 10).path
    assert not path.exists()
    path.write_bytes(kept.path.read_bytes())
    assert FinishedRuns(other, 10).trials == {}


def test_other_code_finds_none(kept, monkeypatch):
    monkeypatch.setattr(fingerprint, "FINGERPRINT", "another")
    assert FinishedRuns(study(), 10).trials == {}


def test_a_changed_line_and_a_truncated_one_lose_only_their_own_runs(kept):
    kept.path.write_bytes(kept.path.read_bytes().replace(b"0.333", b"0.334", 1)[:-9] + bytes(99))
    again = FinishedRuns(study(), 10)
    assert list(again.trials) == [1]
    again.add(TRIALS[2])
    assert list(FinishedRuns(study(), 10).trials) == [1, 2]


def test_a_folder_that_cannot_be_written_only_prevents_resuming(kept, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(kept.path))
    runs = FinishedRuns(study(), 10)
    runs.add(TRIALS[0])
    runs.discard()
    assert (runs.trials, runs.saved) == ({0: TRIALS[0]}, False)


def test_runs_that_nobody_resumes_expire(kept):
    FinishedRuns(study(seed=1), 10).discard()
    assert kept.path.exists()
    os.utime(kept.path, (0, time.time() - resume.RETENTION_TIME - 60))
    FinishedRuns(study(seed=1), 10).discard()
    assert not kept.path.exists()
