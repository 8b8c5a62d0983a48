"""A checkpoint is restored completely, or refused with its file name and the reason."""

import os

import numpy as np
import pytest

from mrarl_ros import Drive, UserError
from mrarl_ros.drive import checkpoint
from support import truth
from support.runs import run


def start(path, **values):
    return Drive({"checkpoint.load": str(path)} | values)


@pytest.mark.parametrize("uncertainty", ["parameters", "ball"])
def test_the_estimate_is_restored(tmp_path, uncertainty):
    saved = run(controller={"uncertainty": uncertainty}).drive
    saved.save(tmp_path / "c.json")
    loaded = start(tmp_path / "c.json", uncertainty=uncertainty)
    assert truth.relative(loaded.law.controller.A_hat, saved.law.controller.A_hat) < 1e-12


@pytest.mark.parametrize("values", [{}, {"sample_period": 0.002}, {"uncertainty": "ball"}])
def test_version_1_starts_on_the_optimum_at_any_rate_and_set(values):
    drive = start(truth.CHECKPOINT, **values)
    optimum = truth.sampled_lqr(*truth.physical(), truth.I4, truth.I4, drive.design.h)
    assert truth.relative(drive.law.controller.gain, optimum) < 1e-6


@pytest.mark.parametrize(
    ("damage", "values", "message"),
    [
        (lambda text: text[:-40], {}, "damaged"),
        (lambda _: "", {}, "damaged"),
        (lambda _: "[1]", {}, "not a checkpoint"),
        (lambda text: text.replace("0.0257", "0.0258"), {}, "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), {}, "version 2"),
        (lambda text: text.replace('"version": 1', '"version": 4'), {}, "up to version 3"),
        (str, {"motor.L1": 0.03}, "another motor: its motor.L1"),
        (str, {"motor.model": "printed"}, "another motor: its motor.model"),
    ],
)
def test_a_bad_checkpoint_is_refused_and_left_unchanged(tmp_path, damage, values, message):
    path = tmp_path / "mine.json"
    path.write_text(text := damage(truth.CHECKPOINT.read_text()))
    with pytest.raises(UserError, match=rf"mine\.json.*{message}"):
        start(path, **values)
    assert path.read_text() == text


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, os.strerror(28))

    path = tmp_path / "c.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(UserError, match="No space left"):
        checkpoint.write(str(path), {"A_hat": np.eye(4).tolist()})
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("c.json", "old")]
