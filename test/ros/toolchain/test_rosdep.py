"""A colcon workspace has only what `rosdep install` brings, and that must be enough."""

import re
import runpy
import shutil
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
NEEDED = ("depend", "exec_depend", "build_depend", "buildtool_depend")
KEYS = {one.text for one in ET.parse(ROOT / "package.xml").iter() if one.tag in NEEDED}
PIP = ["egg_info"]
COLCON = ["egg_info", "build", "install", "--single-version-externally-managed"]
COLCON_WITH_SYMLINKS = ["develop", "--editable", "--no-deps"]


def requirements(monkeypatch, arguments):
    given = {}
    monkeypatch.setattr(pytest.importorskip("setuptools"), "setup", lambda **k: given.update(k))
    monkeypatch.setattr(sys, "argv", ["setup.py", *arguments])
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    return {re.match(r"[\w.]+", line)[0] for line in given["install_requires"]}


def test_rosdep_brings_the_compiler_and_the_recorder():
    assert {"build-essential", "python3-dev"} <= KEYS
    assert {"python3-rosbags-pip", "ros2bag", "rosbag2_storage_mcap"} <= KEYS


@pytest.mark.parametrize("arguments", [COLCON, COLCON_WITH_SYMLINKS])
def test_colcons_scripts_insist_only_on_what_rosdep_brings(monkeypatch, arguments):
    """They start through `pkg_resources`, which refuses to if any requirement is missing."""
    needed = requirements(monkeypatch, arguments)
    assert {f"python3-{name.lower().replace('pyyaml', 'yaml')}" for name in needed} <= KEYS
    assert {"mcap", "zstandard"} < requirements(monkeypatch, PIP) - needed


def test_only_tests_that_ask_for_an_absent_library_skip(tmp_path):
    shutil.copy(ROOT / "test/conftest.py", tmp_path)
    (tmp_path / "test_top.py").write_text("import mcap")
    (tmp_path / "test_inside.py").write_text(
        "def test_import(): import mcap\n"
        "def test_advice(): print('bags need mcap: pip install mcap'); assert False\n"
        "def test_typo(): import mpac\n"
    )
    hide = """if True:
        import importlib.machinery as m, sys, pytest
        find = m.PathFinder.find_spec
        m.PathFinder.find_spec = lambda name, *a: None if name == "mcap" else find(name, *a)
        pytest.main(["-q", "-pno:cacheprovider"])"""
    output = subprocess.run(
        [sys.executable, "-c", hide],
        cwd=tmp_path,
        env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": ":".join(sys.path)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert "1 failed, 3 skipped" in output
