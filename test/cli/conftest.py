"""Run `mrarl` within the test's process, in a folder of its own."""

import json
import logging
from pathlib import Path
from types import SimpleNamespace

import pytest

from mrarl_ros.cli.main import main


@pytest.fixture
def mrarl(tmp_path, tmp_path_factory, monkeypatch, capsys):
    def mrarl(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        written = Path("s.json").is_file() and json.loads(Path("s.json").read_text())
        return SimpleNamespace(status=status, out=" ".join(out.split()), err=err, summary=written)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))  # verify's runs
    monkeypatch.setattr(logging.getLogger("mrarl_ros"), "handlers", [])
    return mrarl
