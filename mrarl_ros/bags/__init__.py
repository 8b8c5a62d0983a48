"""Reading, writing and replaying rosbag2 bags, with no need for ROS."""

import importlib.util

from mrarl_ros.errors import UserError


def require_libraries() -> None:
    """Say what to install where a library is missing, as it may be in a colcon workspace."""
    missing = [name for name in ("rosbags", "mcap") if importlib.util.find_spec(name) is None]
    if missing:
        raise UserError(f"bags need {' and '.join(missing)}: pip install {' '.join(missing)}")
