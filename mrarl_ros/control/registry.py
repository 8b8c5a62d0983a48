"""The controllers that the parameter `controller` can name.

To add one, write a `CurrentController` whose constructor takes the parameters, and give it a line.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any

from mrarl_ros.control.interface import CurrentController
from mrarl_ros.dfim.design import Values

CONTROLLERS = {  # the module in this folder, and the class
    "paper": ("paper", "PaperController"),
    "machine": ("machine", "MachineController"),
    "pi": ("pi", "PiController"),
}


def name_of(values: Mapping[str, Any]) -> str:
    """Return the controller that the parameters select. Unless it is set, `identifier` decides."""
    by_identifier = "machine" if values.get("identifier") == "machine" else "paper"
    return str(values.get("controller") or by_identifier)


def selected(values: Mapping[str, Any]) -> type[CurrentController]:
    """Return that controller's class, whose attributes say what it needs and what it learns."""
    module, name = CONTROLLERS[name_of(values)]
    found: type[CurrentController] = getattr(
        importlib.import_module(f"{__package__}.{module}"), name
    )
    return found


def make(values: Values) -> CurrentController:
    """Return the controller for these parameters of `mrarl_controller`."""
    return selected(values)(values)  # type: ignore[call-arg]
