"""Build the plugin into a prefix, and find one that has been built."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path

TYPE = "mrarl_ros/DriveController"
LIBRARY = "lib/libmrarl_drive_controller.so"
DESCRIPTION = "share/mrarl_ros/plugin.xml"
FINGERPRINT = "share/mrarl_ros/plugin_fingerprint"
INDEX = "share/ament_index/resource_index"
RESOURCE = f"{INDEX}/controller_interface__pluginlib__plugin/mrarl_ros"  # where pluginlib looks


def _find(path: str) -> Path | None:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return next((found for prefix in prefixes if (found := Path(prefix, path)).exists()), None)


def can_be_built() -> bool:
    """Tell whether ros2_control is in the sourced environment."""
    return _find(f"{INDEX}/packages/controller_interface") is not None


def installed() -> Path | None:
    """Return the library that a controller manager in this environment would load."""
    return _find(RESOURCE) and _find(LIBRARY)


def built_from() -> int | None:
    """Return the `sources.fingerprint` of the installed plugin."""
    path = _find(FINGERPRINT)
    return int(path.read_text("utf-8"), 16) if path else None


def why_missing() -> str:
    """Return the cause and the remedy, for an environment in which nothing is `installed`."""
    if can_be_built():
        return f"{TYPE} is not built. Build mrarl_ros with colcon, and source the workspace"
    return (
        f"{TYPE} needs ros2_control. Install ros-$ROS_DISTRO-controller-manager, build mrarl_ros "
        "with colcon, and source the workspace"
    )


def build(folder: Path, prefix: Path) -> None:
    """Build in a folder, whose unchanged files are not compiled again, and install in a prefix."""
    from mrarl_ros.codegen.extension import FLAGS
    from mrarl_ros.plugin import sources

    folder.mkdir(parents=True, exist_ok=True)
    for name, text in sources.translate().items():
        if not (path := folder / name).exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")
    options = ["-Wno-dev", f"-DKERNEL_FLAGS={';'.join(FLAGS)}", "-DCMAKE_SKIP_RPATH=ON"]
    subprocess.run(["cmake", "-S", ".", "-B", "build", *options], cwd=folder, check=True)
    subprocess.run(["cmake", "--build", "build", "--parallel", "2"], cwd=folder, check=True)

    for name in (LIBRARY, DESCRIPTION, RESOURCE):
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).unlink(missing_ok=True)  # a running manager keeps the file that it loaded
    shutil.copy(folder / "build" / Path(LIBRARY).name, prefix / LIBRARY)
    shutil.copy(folder / "plugin.xml", prefix / DESCRIPTION)
    (prefix / FINGERPRINT).write_text(f"{sources.fingerprint():x}\n", "utf-8")
    (prefix / RESOURCE).write_text(f"{DESCRIPTION}\n", "utf-8")
