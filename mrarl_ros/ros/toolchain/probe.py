"""Inspect this Python's ROS 2 installation, without importing or changing it."""

import os
import platform
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

DISTRIBUTIONS = {"7": "jazzy", "9": "kilted"}  # by the major version of rclpy


def location(package: str) -> Path | None:
    """The folder that a package would be imported from, or None if it is missing."""
    spec = find_spec(package)
    # A bare folder of that name has a spec too, but no origin.
    return Path(spec.origin).parent if spec and spec.origin else None


def site_packages() -> Path:
    """Where pip installs for this Python."""
    return Path(sysconfig.get_path("platlib"))


def wheel_version(name: str) -> str | None:
    """The version of a wheel in this Python's own site-packages, or None."""
    from importlib.metadata import distributions

    found = distributions(name=name, path=[str(site_packages())])
    return next((wheel.version for wheel in found), None)


def on_wheels() -> bool:
    """Whether rclpy comes from the wheels, and not from a sourced ROS 2."""
    rclpy = location("rclpy")
    return (
        rclpy is not None
        and rclpy.parent.resolve() == site_packages().resolve()
        and wheel_version("ros-rclpy") is not None
    )


def distribution() -> str | None:
    """The name of the ROS 2 distribution in use, such as "kilted", if it is known."""
    if on_wheels():
        return DISTRIBUTIONS.get(str(wheel_version("ros-rclpy")).partition(".")[0])
    return os.environ.get("ROS_DISTRO")


def wheels_exist() -> bool:
    """Whether the `ros` extra installs anything on this platform."""
    return sys.platform == "linux" and platform.machine() == "x86_64" and sys.version_info < (3, 15)
