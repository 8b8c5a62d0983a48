"""`mrarl doctor`: check the installation, and say how to add what is missing."""

import platform
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec

from mrarl_ros.errors import UserError
from mrarl_ros.plugin import installation
from mrarl_ros.ros.toolchain import probe
from mrarl_ros.ros.toolchain.prerequisites import check_prerequisites
from mrarl_ros.ros.toolchain.ros import how_to_get, how_to_get_ros

OPTIONAL_LIBRARIES = {
    "rosbags": "writes and reads bags",
    "mcap": "recovers a bag that was cut short",
}
MESSAGE_PACKAGES = ["diagnostic_msgs", "lifecycle_msgs", "std_msgs", "std_srvs"]
IMPORT_TIMEOUT = 60  # s for one trial import, which may have to compile the kernels
MAX_ERROR_LENGTH = 200  # characters of a failed import's message that are shown


@dataclass(frozen=True)
class Finding:
    """The result of one check, with advice if action is needed."""

    subject: str
    found: str
    advice: str = ""
    stops_nodes: bool = False


class LoadError(Exception):
    """A package is installed but cannot be imported."""


def main() -> int:
    """Print the report. Return 0 if the nodes can run, and 1 if they cannot."""
    checks = [Finding("Python", f"{platform.python_version()} at {sys.executable}"), _ros()]
    if checks[-1].stops_nodes:
        checks += [Finding(subject, "needs ROS 2") for subject in ("middleware", "control_msgs")]
    else:
        checks += [_middleware(), _control_msgs(), *_missing_messages()]
    checks += [_kernels(), _plugin()]
    checks += [_library(name, use) for name, use in OPTIONAL_LIBRARIES.items()]

    for check in checks:
        print(f"{check.subject:<16}{check.found}")
        if check.advice:
            print(f"{'':<16}-> {check.advice}")
    if any(check.stops_nodes for check in checks):
        print("\nThe nodes cannot run yet. The library and `mrarl simulate` need no ROS 2.")
        return 1
    print("\nThe nodes can run.")
    return 0


def _ros() -> Finding:
    folder = probe.location("rclpy")
    if not folder:
        return Finding("ROS 2", "missing", how_to_get_ros(), stops_nodes=True)

    name = probe.distribution() or "unknown distribution"
    wheel = probe.wheel_version("ros-rclpy")
    found = f"{name}, from wheels (rclpy {wheel})" if probe.on_wheels() else f"{name}, at {folder}"
    if wheel and not probe.on_wheels():
        advice = "It must not mix with this venv's ROS 2 wheels. Use a new shell or another venv."
        return Finding("ROS 2", found, advice, stops_nodes=True)
    try:
        _run_python("import os; os.environ.pop('RMW_IMPLEMENTATION', None); import rclpy.node")
    except LoadError as error:
        advice = "Use the Python that this ROS 2 was built for. The wheels work only in a venv."
        return Finding("ROS 2", f"{found}, but {error}", advice, stops_nodes=True)
    return Finding("ROS 2", found)


def _middleware() -> Finding:
    try:
        name = _run_python("import rclpy; print(rclpy.get_rmw_implementation_identifier())")
    except LoadError as error:
        advice = f"Check RMW_IMPLEMENTATION, if it is set. {how_to_get('rmw_fastrtps_cpp')}"
        return Finding("middleware", str(error), advice, stops_nodes=True)
    return Finding("middleware", name)


def _control_msgs() -> Finding:
    folder = probe.location("control_msgs")
    if not folder:
        return _absent_control_msgs()
    try:
        _run_python(
            "from control_msgs.msg import DynamicInterfaceGroupValues, MultiDOFStateStamped; "
            "DynamicInterfaceGroupValues.__import_type_support__()"
        )
    except LoadError as error:
        rebuild = f"Delete {folder}, and the next launch builds it again."
        upgrade = f"It may be too old. {how_to_get('control_msgs')}"
        advice = rebuild if probe.on_wheels() else upgrade
        return Finding("control_msgs", str(error), advice, stops_nodes=True)
    return Finding("control_msgs", f"at {folder}")


def _absent_control_msgs() -> Finding:
    if not probe.on_wheels():
        return Finding("control_msgs", "missing", how_to_get("control_msgs"), stops_nodes=True)
    try:
        check_prerequisites()
    except UserError as error:
        return Finding("control_msgs", "not built yet", str(error), stops_nodes=True)
    advice = (
        f"The first launch builds it. To do so now: {sys.executable} -m mrarl_ros.ros.toolchain"
    )
    return Finding("control_msgs", "not built yet", advice)


def _missing_messages() -> list[Finding]:
    return [
        Finding(package, "missing", how_to_get(package), stops_nodes=True)
        for package in MESSAGE_PACKAGES
        if not probe.location(package)
    ]


def _kernels() -> Finding:
    try:
        reason = _run_python("from mrarl_ros.codegen import jit; print(jit.trouble() or '')")
    except LoadError as error:
        return Finding("kernels", str(error), f"Try {sys.executable} -m mrarl_ros.precompile")
    if reason:
        return Finding("kernels", "run as NumPy, many times slower", f"That is because {reason}.")
    return Finding("kernels", "compiled")


def _plugin() -> Finding:
    if not (library := installation.installed()):
        advice = f"A phase drive and runtime:=plugin need it. {installation.why_missing()}."
        return Finding("plugin", "not installed", advice)
    try:
        current = _run_python(
            "from mrarl_ros.plugin import installation as i, sources as s; "
            "print(i.built_from() == s.fingerprint())"
        )
    except LoadError as error:
        return Finding("plugin", f"at {library}, but its Python side {error}")
    if current != "True":
        return Finding("plugin", f"at {library}, from other sources", "Build it again with colcon.")
    return Finding("plugin", f"at {library}")


def _library(name: str, use: str) -> Finding:
    if not find_spec(name):
        return Finding(name, "missing", f"It is optional, and {use}: pip install {name}")
    try:
        version = _run_python(f"import {name}, importlib.metadata as m; print(m.version('{name}'))")
    except LoadError as error:
        return Finding(name, str(error), f"It is optional, and {use}: pip install --upgrade {name}")
    return Finding(name, version)


def _run_python(code: str) -> str:
    """Run code in a child process and return its output. A faulty middleware ends its process."""
    command = [sys.executable, "-c", code]
    try:
        trial = subprocess.run(
            command, capture_output=True, text=True, timeout=IMPORT_TIMEOUT, check=False
        )
    except subprocess.TimeoutExpired:
        raise LoadError(f"does not load within {IMPORT_TIMEOUT} s") from None
    if trial.returncode:
        lines = trial.stderr.strip().splitlines() or [f"exit status {trial.returncode}"]
        raise LoadError(f"does not load: {lines[-1][:MAX_ERROR_LENGTH]}")
    return trial.stdout.strip()
