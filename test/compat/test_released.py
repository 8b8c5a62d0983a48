"""Everything that a release offered is still there, with the same arguments and defaults.

api_v1.txt has a line for each module of release fe95aa1. Each line of api_v2.txt is
`kind subject: content`, for release 9ebd01f and the attributes of the classes of fe95aa1.
In both, an argument that ends in = is passed by keyword. Neither file changes with the code.
"""

import ast
import functools
import importlib
import inspect
import json
import re
import runpy
import textwrap
from pathlib import Path

import pytest

import mrarl_ros
from mrarl_ros import Drive
from mrarl_ros.cli.main import main
from mrarl_ros.dfim import records
from mrarl_ros.drive.diagnostics import KINDS
from mrarl_ros.io.messages import topics
from mrarl_ros.settings.tables import defaults

DATA = Path(__file__).parents[1] / "data"
LINES = [f"module {line}" for line in (DATA / "api_v1.txt").read_text().splitlines()]
LINES += (DATA / "api_v2.txt").read_text().splitlines()
NEEDS = {"mrarl_ros.nodes": "rclpy", "mrarl_ros.graph.ros2_launch": "launch_ros"}


def released(kind):
    """Parametrise a test with the subject and the content of each line of this kind."""
    rows = [line.split(" ", 1)[1].split(":", 1) for line in LINES if line.startswith(f"{kind} ")]
    return pytest.mark.parametrize(("subject", "content"), rows, ids=[row[0] for row in rows])


def import_released(name):
    for prefix, library in NEEDS.items():
        if name.startswith(prefix):
            pytest.importorskip(library)
    return importlib.import_module(name)


@released("exports")
def test_the_package_exports_its_released_names(subject, content):
    assert set(content.split()) <= set(import_released(subject).__all__)


@released("module")
def test_a_released_module_keeps_its_names_and_arguments(subject, content):
    module = import_released(subject)
    for member, call, words in re.findall(r"([\w.]+)(\(([^)]*)\))?", content):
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


def attributes_of(cls):
    """Return the names that a class and its bases define, annotate or assign to `self`."""
    names = set(dir(cls))
    for base in cls.__mro__:
        if base.__module__.startswith(mrarl_ros.__name__):
            names |= inspect.get_annotations(base).keys()
            names |= {
                node.attr
                for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base))))
                if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
            }
    return names


@released("attributes")
def test_a_released_class_keeps_its_attributes(subject, content):
    module, _, name = subject.rpartition(".")
    assert set(content.split()) - attributes_of(getattr(import_released(module), name)) == set()


@released("runnable")
@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_a_released_command_still_runs_with_python_m(subject, content, monkeypatch):
    """Only the module is looked up, since some of the commands start a build."""
    executed = []
    monkeypatch.setattr(runpy, "_run_code", lambda code, *_: executed.append(code))
    runpy.run_module(subject)
    (code,) = executed
    if "run_module" in code.co_names:  # an old name, which forwards to the present one
        exec(code)
    assert Path(executed[-1].co_filename).is_file()


@released("parameters")
def test_released_parameters_keep_their_defaults(subject, content):
    released_defaults, present = json.loads(content), defaults(subject)
    assert {name: present.get(name) for name in released_defaults} == released_defaults


@released("topics")
def test_released_topics_keep_their_types(subject, content):
    assert json.loads(content).items() <= topics.TYPES.items()


@released("columns")
def test_released_messages_keep_their_signals(subject, content):
    assert set(content.split()) <= set(map("/".join, getattr(records, subject).wire_columns))


@released("diagnostics")
def test_released_diagnostics_keep_their_keys(subject, content):
    assert set(content.split()) <= KINDS.keys()


@released("figures")
def test_released_diagnostic_values_keep_their_keys(subject, content):
    drive = Drive({"identifier": subject, "motor.rated_flux": 0.5})
    assert set(content.split()) <= drive.figures().keys()


def dotted_keys(tree, prefix=""):
    for key, value in tree.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


@released("summary")
def test_a_summary_keeps_its_keys(subject, content, tmp_path):
    main(["simulate", subject, "--duration", "4", "--summary", str(tmp_path / "s.json")])
    summary = json.loads((tmp_path / "s.json").read_text())
    assert set(content.split()) - set(dotted_keys(summary)) == set()
