"""A benchmark that misses a target says so in its exit status."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROGRAM = """
import sys, types
from math import nan
from benchmarks import __main__ as command
from benchmarks.figures import check, show
sys.modules["benchmarks.sweep"] = types.SimpleNamespace(sweep=lambda: ({}, show("last", 1, most=2)))
sys.argv[1:] = ["sweep"]
sys.exit(command.main())
"""


@pytest.mark.parametrize(
    ("figure", "status"),
    [
        ("check('error', [1, -2], 2)", 0),
        ("check('error', [1, -3], 2)", 1),
        ("check('error', [1, nan], 2)", 1),
        ("show('speed', 1.5, 'times', least=1.6)", 1),
    ],
)
def test_the_exit_status_tells_whether_every_target_was_met(figure, status):
    command = [sys.executable, "-c", PROGRAM.format(figure)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (status, "")
    assert ("1 MISSED:" in done.stdout) == bool(status)
