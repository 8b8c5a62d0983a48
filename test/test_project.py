"""The layers of the package, and the docs and files that must stay in step with the code."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

from mrarl_ros.dfim import records
from mrarl_ros.io.messages import topics
from mrarl_ros.ros.graph.arguments import ARGUMENTS
from mrarl_ros.settings import __main__ as parameter_page
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import SCENARIOS
from mrarl_ros.settings.tables import CONTROLLER, defaults

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ROS = re.compile(r"rclpy|launch|launch_ros|rcl_interfaces|\w+_(msgs|srvs)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_each_folder_imports_only_those_above_it_on_the_architecture_page():
    page = (ROOT / "docs/architecture.md").read_text()
    folders = re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)
    assert set(folders) == {path.parent.name for path in ROOT.glob("mrarl_ros/*/__init__.py")}
    shared = {path.stem for path in ROOT.glob("mrarl_ros/[a-z]*.py")} - {"precompile"}
    layers = {f"{name}.py": shared for name in shared}
    layers |= {f"{name}/**/*.py": {*shared, *folders[: k + 1]} for k, name in enumerate(folders)}
    for pattern, allowed in layers.items():
        for path in ROOT.glob(f"mrarl_ros/{pattern}"):
            for top, inner, *_ in ([*name, ""] for name in imports(path)):
                assert top != "mrarl_ros" or inner in allowed, f"{path} imports {inner}"
                assert pattern.startswith(("ros/", "compat/")) or not ROS.fullmatch(top), path


def test_no_two_classes_share_a_name():
    modules = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob("mrarl_ros/**/*.py")]
    classes = [node.name for m in modules for node in m.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(classes).items() if count > 1] == []


def test_the_tests_folders_mirror_the_sources():
    folders = {path.parent.relative_to(ROOT / "test") for path in ROOT.glob("test/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "mrarl_ros" / folder).is_dir()] == []


def test_the_parameter_page_is_current():
    assert (ROOT / "docs/parameters.md").read_text("utf-8") == parameter_page.page()


def test_topics_groups_scenarios_and_arguments_are_documented():
    page = (ROOT / "docs/topics.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `(\w*/\S+)` \| `(\w+/\w+)` \|", page, re.MULTILINE))
    assert listed == {name: kind.replace("/msg/", "/") for name, kind in topics.TYPES.items()}
    for layout in (records.ESTIMATE, records.TRUTH, records.ERRORS):
        named = [name for group in ("run", "errors") for name in layout.groups.get(group, ())]
        assert all(f"`{name}`" in page for name in (*layout.groups, *named))
    page = (ROOT / "docs/running.md").read_text("utf-8")
    for name in (*SCENARIOS, *(name for graph in ARGUMENTS.values() for name in graph)):
        assert f"`{name}`" in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_wide_set_in_the_files_is_the_default_one():
    for name in ("drift", "dfim_hardware"):
        given = files.read(ROOT / f"config/{name}.yaml")[CONTROLLER]
        machine = {k: v for k, v in given.items() if k.startswith(("motor.", "bounds."))}
        assert len(machine) >= 6
        assert machine == {name: defaults(CONTROLLER)[name] for name in machine}
