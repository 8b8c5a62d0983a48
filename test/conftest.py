"""What every test shares."""

import importlib.util
import os
import re
import sys
from pathlib import Path

import pytest

# Before NumPy loads: more threads only spin on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MRARL_STRICT_COMPILE", "1")  # or a broken kernel would pass, as NumPy
sys.path.append(str(Path(__file__).parents[1]))  # for `benchmarks`; an installed package goes first

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# rosdep has no key for these, so under `colcon test` whatever asks for one skips. scripts/test
# installs them all, and then nothing skips here.
ONLY_FROM_PIP = ("control", "dask", "distributed", "gym_electric_motor", "mcap", "plotly")
ABSENT = [name for name in ONLY_FROM_PIP if importlib.util.find_spec(name) is None]


def pytest_collection_modifyitems(items):
    """Node tests take longest, so they go first."""
    items.sort(key=lambda item: item.get_closest_marker("ros") is None)


def skip_if_it_asks_for_an_absent_library(report):
    text = report.longreprtext + report.capstdout + report.capstderr
    for name in ABSENT:
        if re.search(rf"No module named '{name}'|pip install [\w ]*\b{name}\b", text):
            report.outcome = "skipped"
            report.longrepr = (report.fspath, 0, f"needs {name}, from pip")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    if (report := (yield).get_result()).failed:
        skip_if_it_asks_for_an_absent_library(report)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    if (report := (yield).get_result()).failed:
        skip_if_it_asks_for_an_absent_library(report)
