"""The tools and permissions that the build of control_msgs needs."""

import os
import shutil
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from mrarl_ros.errors import UserError
from mrarl_ros.ros.toolchain import probe


def check_prerequisites() -> None:
    """Raise a UserError that names whatever would stop the build."""
    if missing := missing_tools():
        raise UserError(
            f"Building control_msgs needs {' and '.join(missing.values())}. "
            f"On Debian or Ubuntu: sudo apt install {' '.join(missing)}"
        )
    if not probe.distribution():
        raise UserError(
            "control_msgs can be built for the Jazzy and Kilted wheels, "
            f"not for ros-rclpy {probe.wheel_version('ros-rclpy')}."
        )
    if not probe.wheel_version("ros-std-msgs"):
        raise UserError(
            f"Building control_msgs needs std_msgs: pip install ros-{probe.distribution()}-std-msgs"
        )
    if not os.access(probe.site_packages(), os.W_OK):
        raise UserError(
            f"control_msgs cannot be installed, as {probe.site_packages()} is read-only. "
            f"As its owner, run: {sys.executable} -m mrarl_ros.ros.toolchain"
        )


def missing_tools() -> dict[str, str]:
    """Describe each missing tool, under the name of the Debian package that has it."""
    python = f"python{sysconfig.get_python_version()}"
    missing = {}
    if not _has_compiler("CC", "cc", "gcc", "clang"):
        missing["gcc"] = "a C compiler"
    if not _has_compiler("CXX", "c++", "g++", "clang++"):
        missing["g++"] = "a C++ compiler"
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        missing[f"{python}-dev"] = "Python's headers"
    if not find_spec("ensurepip"):
        missing[f"{python}-venv"] = "Python's venv module"
    return missing


def _has_compiler(variable: str, *usual_names: str) -> bool:
    """Look for a compiler as CMake does: the variable decides, if it is set."""
    names = os.environ.get(variable, "").split()[:1] or usual_names
    return any(shutil.which(name) for name in names)
