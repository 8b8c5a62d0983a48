"""MR-ARL: learn the optimal controller of a linear plant while it runs.

The names here need no ROS. They load on first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mrarl_ros.compat import importer
from mrarl_ros.errors import UserError

if TYPE_CHECKING:
    from mrarl_ros.drive.drive import Drive
    from mrarl_ros.drive.phases.drive import PhaseDrive
    from mrarl_ros.mrarl.assumptions import check_assumptions
    from mrarl_ros.mrarl.continuous import ContinuousController
    from mrarl_ros.mrarl.controller import Controller
    from mrarl_ros.mrarl.identifier import GradientGains
    from mrarl_ros.numerics.limit import VectorLimit

__all__ = [
    "ContinuousController",
    "Controller",
    "Drive",
    "GradientGains",
    "PhaseDrive",
    "UserError",
    "VectorLimit",
    "check_assumptions",
]

_MODULES = {
    "ContinuousController": "mrarl.continuous",
    "Controller": "mrarl.controller",
    "Drive": "drive.drive",
    "GradientGains": "mrarl.identifier",
    "PhaseDrive": "drive.phases.drive",
    "VectorLimit": "numerics.limit",
    "check_assumptions": "mrarl.assumptions",
}

importer.install()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mrarl_ros' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mrarl_ros.{_MODULES[name]}"), name)
