"""The controller, the simulated motor and the monitor. `--show-args` lists the arguments."""

from typing import Any

from mrarl_ros.ros.graph.ros2_launch import launch_description


def generate_launch_description() -> Any:
    """Return the graph that `mrarl launch dfim_sim` starts too."""
    return launch_description("dfim_sim")
