"""controller_manager on a drive, the controller (inactive) and the monitor."""

from typing import Any

from mrarl_ros.ros.graph.ros2_launch import launch_description


def generate_launch_description() -> Any:
    """Return the graph that `mrarl launch dfim_hardware` starts too."""
    return launch_description("dfim_hardware")
