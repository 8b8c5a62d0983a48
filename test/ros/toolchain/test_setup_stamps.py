"""When the scripts reuse a venv, and when they recreate it."""

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts/environment.py"))
Environment, SetupError = SCRIPT["Environment"], SCRIPT["SetupError"]


@pytest.fixture
def venv(tmp_path):
    """A venv without pip, which takes milliseconds to make."""
    venv = Environment(tmp_path / "a folder/venv")
    with venv.locked():
        venv.make("wheels", sys.executable, "--without-pip")
    return venv


def replace_python(venv, commands):
    venv.python.unlink()
    venv.python.write_text(f"#!/bin/sh\n{commands}\n")
    venv.python.chmod(0o755)


def test_a_venv_serves_only_its_own_purpose(venv):
    assert venv.is_made_for("wheels")
    assert not venv.is_made_for("sourced")


def test_a_moved_venv_is_not_reused(venv, tmp_path):
    assert not Environment(venv.folder.rename(tmp_path / "moved")).is_made_for("wheels")


def test_a_killed_install_invalidates_the_venv(venv):
    replace_python(venv, "kill -KILL $$")

    with pytest.raises(SetupError):
        venv.install("dev")
    assert not venv.is_made_for("wheels")


def test_a_refused_install_shows_its_log_and_keeps_the_venv(venv):
    replace_python(venv, "echo No matching distribution; exit 1")

    with pytest.raises(SetupError, match="No matching distribution"):
        venv.install("dev")
    assert venv.is_made_for("wheels")


def test_pip_runs_again_only_when_the_requirements_change(venv):
    replace_python(venv, 'echo call >> "$0.calls"')
    calls = venv.python.with_suffix(".calls")

    venv.install("dev")
    venv.install("dev")
    assert calls.read_text().split() == ["call"]

    venv.install("dev", ["numpy==1.21.6"])
    assert calls.read_text().split() == ["call", "call"]
