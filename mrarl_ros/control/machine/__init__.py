"""The controller that learns the whole machine from an approximate nameplate."""

from mrarl_ros.control.machine.controller import MachineController

__all__ = ["MachineController"]
