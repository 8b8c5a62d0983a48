"""The tutorial runs as printed. Of its steps with ROS, the arguments and files are checked."""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from mrarl_ros import PhaseDrive
from mrarl_ros.ros.graph.arguments import ARGUMENTS

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")
WITHOUT_ROS, WITH_ROS = PAGE[PAGE.index("## 1.") :].split("## 5.")


def commands(text):
    return "".join(re.findall(r"```bash\n(.*?)```", text, re.DOTALL)).replace("\\\n", "")


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Give the folder in which the steps that need no ROS have run, and their output."""
    folder = tmp_path_factory.mktemp("workspace")
    (folder / "src").mkdir()
    (folder / "src/mrarl_ros").symlink_to(ROOT)
    pytest.importorskip("distributed")
    script = f'mrarl() {{ {shlex.quote(sys.executable)} -m mrarl_ros "$@"; }}\n'
    script += re.sub(r"--runs \d+", "--runs 1", commands(WITHOUT_ROS))  # to save time
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "XDG_STATE_HOME": str(folder)},
        capture_output=True,
        text=True,
        timeout=280,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return folder, " ".join(done.stdout.split())


def test_the_steps_without_ros_give_what_the_text_says(workspace):
    folder, output = workspace
    assert "Torque followed its setpoint" in (folder / "generator.html").read_text("utf-8")
    assert "Speed settled within" in (folder / "motor.html").read_text("utf-8")
    assert re.search("says `(.*?)`", WITHOUT_ROS)[1] in output


def test_the_ros_steps_name_real_arguments_files_and_setpoints(workspace):
    folder, _ = workspace
    launches = [line.split() for line in commands(WITH_ROS).splitlines() if " launch " in line]
    (setpoint,) = re.findall(r'setpoint "(.*)"', commands(WITH_ROS))
    (limits,) = re.findall(r"```yaml\n(.*?) *```", WITH_ROS, re.DOTALL)
    assert len(launches) == 2
    for _, _, _, launch_file, *rest in launches:
        given = dict(argument.split(":=") for argument in rest)
        assert given.keys() <= set(ARGUMENTS[launch_file.removesuffix(".launch.py")])
        parameters = (folder / given["params_file"]).read_text()
        with_limits = folder / "limits.yaml"
        with_limits.write_text(parameters + textwrap.indent(textwrap.dedent(limits), "    "))
        drive = PhaseDrive.from_file(with_limits)
        drive.set_reference(**{k: float(v) for k, v in (p.split("=") for p in setpoint.split())})
        assert ('name="u_ga"' in (folder / given["urdf"]).read_text()) == drive.design.grid
