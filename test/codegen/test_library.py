"""When the kernels are built, and what happens where they cannot be.

The tests work on a copy of the package that has only the translator and `numerics.linalg`.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys

import pytest

from mrarl_ros.codegen import jit, library

pytestmark = pytest.mark.skipif(bool(library.missing_tool()), reason="needs a C compiler")

PROGRAM = """
import numpy
from mrarl_ros.codegen import jit
from mrarl_ros.numerics import linalg
jit.say_if_slow(), jit.say_if_slow()
print(linalg.norm(numpy.array([3.0, 4.0])), "NumPy" if jit.trouble() else "C")
"""
NORM = "return math.sqrt(squared(a))"


def start(root, *arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if k not in (*jit.SWITCHES, jit.STRICT)}
    return subprocess.Popen(
        [sys.executable, "-B", *(arguments or ("-c", PROGRAM))],
        cwd=root,
        env=environment | {"PYTHONPATH": str(root), "XDG_CACHE_HOME": str(root)} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def run(root, *arguments, **variables):
    printed, said = start(root, *arguments, **variables).communicate(timeout=200)
    return printed.strip(), said.splitlines()


def edit(root, old, new):
    path = root / "mrarl_ros/numerics/linalg.py"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def files(root):
    return {path: path.stat().st_mtime_ns for path in root.rglob("*")}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("a checkout")
    for folder in ("codegen",):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(library.PACKAGE / folder, root / "mrarl_ros" / folder, ignore=ignored)
    (root / "mrarl_ros/numerics").mkdir()
    shutil.copy(library.PACKAGE / "numerics/linalg.py", root / "mrarl_ros/numerics")
    for name in ("errors.py", "process.py", "precompile.py"):
        shutil.copy(library.PACKAGE / name, root / "mrarl_ros")
    for name in ("setup.py", "package.xml", "mrarl_ros/__init__.py"):
        (root / name).touch()
    assert run(root, "-m", "mrarl_ros.precompile") == ("", [f"mrarl: {library.COMPILING}"])
    return root


@pytest.fixture
def checkout(built, tmp_path):
    return shutil.copytree(built, tmp_path / "moved")


def test_only_a_change_of_the_code_compiles_again(checkout):
    edit(checkout, NORM, f"{NORM}  # a comment")
    assert run(checkout) == ("5.0 C", [])


def test_of_two_processes_that_start_at_once_one_compiles(checkout):
    edit(checkout, NORM, f"{NORM} + 1")
    answers = [process.communicate(timeout=200) for process in [start(checkout), start(checkout)]]
    assert sorted(answers) == [("6.0 C\n", ""), ("6.0 C\n", f"{library.COMPILING}\n")]
    assert len(list(checkout.glob(f"mrarl_ros/_compiled/*/*{library.SUFFIX}"))) == 1


def test_a_build_that_is_killed_leaves_nothing_broken(checkout):
    edit(checkout, NORM, f"{NORM} + 2")
    with start(checkout) as process:
        assert process.stderr.readline().strip() == library.COMPILING
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert run(checkout)[0] == "7.0 C"
    assert len(list(checkout.glob("mrarl_ros/_compiled/*/*"))) == 3  # with its record and lock


def test_an_edit_during_a_build_is_built_too(checkout):
    edit(checkout, NORM, f"{NORM} + 5")
    with start(checkout) as process:
        assert process.stderr.readline().strip() == library.COMPILING
        edit(checkout, "+ 5", "+ 6")
        assert process.communicate(timeout=200)[0] in ("11.0 C\n", "10.0 C\n")  # if it came late


def test_a_kernel_outside_the_subset_is_an_error(checkout):
    edit(checkout, NORM, "return math.sqrt(sum(a))")
    printed, said = run(checkout)
    assert not printed
    assert "linalg.py:" in said[-1]
    assert "in norm: sum is no kernel" in said[-1]


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        ({"CC": "no-such-compiler"}, "apt install gcc"),
        ({"CC": "false"}, "the C compiler failed"),
        ({"MRARL_NUMPY": "1"}, "MRARL_NUMPY is set"),
        ({"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT is set"),
    ],
)
def test_without_c_it_runs_as_numpy_and_warns_once(checkout, variables, remedy):
    edit(checkout, NORM, f"{NORM} + 3")
    printed, said = run(checkout, **variables)
    assert printed == "8.0 NumPy"
    (warning,) = set(said) - {library.COMPILING}
    assert said.count(warning) == 1
    assert remedy in warning


def test_an_installed_copy_compiles_and_writes_nothing(checkout):
    (checkout / "setup.py").unlink()
    before = files(checkout)
    assert run(checkout, CC="no-such-compiler") == ("5.0 C", [])
    assert files(checkout) == before

    edit(checkout, NORM, f"{NORM} + 4")
    before, (printed, said) = files(checkout), run(checkout)
    assert printed == "9.0 NumPy"  # and never the stale C
    assert "install or build mrarl_ros again" in said[0]
    assert files(checkout) == before


def test_the_cache_needs_no_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert tmp_path in jit.cache_folder(tmp_path).parents
    monkeypatch.setattr("tempfile.tempdir", os.devnull)
    assert jit.cache_folder(tmp_path) is None


def test_the_modules_with_kernels_import_with_only_the_builds_requirements():
    code = """if True:
        import importlib, sys
        for name in ("scipy", "matplotlib", "rosbags", "mcap", "tqdm", "dask", "rclpy"):
            sys.modules[name] = None
        from mrarl_ros.codegen import __main__, library
        for name in library.kernel_modules():
            importlib.import_module(name)"""
    assert run(library.PACKAGE.parent, "-c", code) == ("", [])
