"""Checkpoints come back whole, or are refused by name."""

import os

import numpy as np
import pytest

from mrarl_ros import UserError
from mrarl_ros.compat import control_loop as checkpoint
from mrarl_ros.settings.tables import CONTROLLER, defaults
from support import truth
from support.runs import run


def start(path, **values):
    return checkpoint.start_loop(defaults(CONTROLLER) | {"checkpoint.load": str(path)} | values)[0]


@pytest.mark.parametrize("uncertainty", ["parameters", "ball"])
def test_what_was_learned_comes_back(tmp_path, uncertainty):
    saved = run(controller={"uncertainty": uncertainty}).loop
    checkpoint.write(str(tmp_path / "c.json"), checkpoint.capture(saved))
    loaded = start(tmp_path / "c.json", uncertainty=uncertainty)
    assert truth.relative(loaded.controller.A_hat, saved.controller.A_hat) < 1e-12
    assert loaded.controller.excitation == saved.controller.excitation


@pytest.mark.parametrize("values", [{}, {"sample_period": 0.002}, {"uncertainty": "ball"}])
def test_version_1_starts_on_the_optimum_at_any_rate_and_set(values):
    loop = start(truth.CHECKPOINT, **values)
    optimum = truth.sampled_lqr(*truth.physical(), truth.I4, truth.I4, loop.design.h)
    assert truth.relative(loop.controller.gain, optimum) < 1e-6


@pytest.mark.parametrize(
    ("spoil", "values", "message"),
    [
        (lambda text: text[:-40], {}, "damaged"),
        (lambda _: "", {}, "damaged"),
        (lambda _: "[1]", {}, "not a checkpoint"),
        (lambda text: text.replace("0.0257", "0.0258"), {}, "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), {}, "version 2"),
        (lambda text: text.replace('"version": 1', '"version": 3'), {}, "up to version 2"),
        (str, {"motor.L1": 0.03}, "another motor: its motor.L1"),
        (str, {"motor.model": "printed"}, "another motor: its motor.model"),
    ],
)
def test_a_bad_one_is_refused_and_left_alone(tmp_path, spoil, values, message):
    path = tmp_path / "mine.json"
    path.write_text(text := spoil(truth.CHECKPOINT.read_text()))
    with pytest.raises(UserError, match=rf"mine\.json.*{message}"):
        start(path, **values)
    assert path.read_text() == text


def test_a_failed_write_leaves_the_old_one(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, os.strerror(28))

    path = tmp_path / "c.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(UserError, match="No space left"):
        checkpoint.write(str(path), {"A_hat": np.eye(4).tolist()})
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("c.json", "old")]
