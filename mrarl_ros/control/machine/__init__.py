"""The law that learns the whole machine from a rough nameplate: `identifier: machine`."""

from mrarl_ros.control.machine.controller import MachineController

__all__ = ["MachineController"]
