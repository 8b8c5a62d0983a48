"""Every function, class and method of the first release still takes the same arguments."""

import functools
import importlib
import inspect
import re
from pathlib import Path

import pytest

# A line for each module of fe95aa1. An argument that ends in = is by keyword only.
LINES = (Path(__file__).parents[1] / "data/api_v1.txt").read_text().splitlines()
RELEASED = dict(line.split(":") for line in LINES)
NEEDS = {"mrarl_ros.nodes": "rclpy", "mrarl_ros.graph.ros2_launch": "launch_ros"}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_keeps_its_names_and_arguments(name):
    for prefix, library in NEEDS.items():
        if name.startswith(prefix):
            pytest.importorskip(library)
    module = importlib.import_module(name)
    for member, call, words in re.findall(r"([\w.]+)(\(([^)]*)\))?", RELEASED[name]):
        found = functools.reduce(getattr, member.split("."), module)
        if call:
            if inspect.isclass(found):
                found = functools.partial(found.__init__, None)
            signature = inspect.signature(getattr(found, "py_func", found))
            positions = [word for word in words.split() if not word.endswith("=")]
            keywords = {word[:-1]: None for word in words.split() if word.endswith("=")}
            bound = signature.bind(*positions, **keywords).arguments
            named = [word for word in positions if not word.startswith("_")]
            assert [bound.get(word) for word in named] == named, member
