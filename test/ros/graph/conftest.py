import shutil
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def program(request, tmp_path_factory):
    """The module's SOURCE, compiled against the example component's headers."""
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    binary = tmp_path_factory.mktemp("example") / "bench"
    headers = HERE.parents[2] / "examples/dfim_example/src"
    flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", f"-I{headers}"]
    subprocess.run(["g++", *flags, HERE / request.module.SOURCE, "-o", binary], check=True)
    return binary


@pytest.fixture
def spawn(program):
    """A function that starts the program with pipes to it. It ends with the test."""
    children = []

    def spawn(*arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        children.append(subprocess.Popen([program, *map(str, arguments)], text=True, **pipes))
        return children[-1]

    yield spawn
    for child in children:
        child.communicate(timeout=10)
