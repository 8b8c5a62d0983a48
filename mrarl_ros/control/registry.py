"""The law that `identifier` names."""

from __future__ import annotations

from mrarl_ros.control.interface import CurrentController
from mrarl_ros.dfim.design import Values


def make(values: Values) -> CurrentController:
    """Return the law for these parameters of `mrarl_controller`."""
    if values["identifier"] == "machine":
        from mrarl_ros.control.machine import MachineController

        return MachineController(values)
    from mrarl_ros.control.paper import PaperController

    return PaperController(values)
