"""Record with `ros2 bag record`, where it is installed together with its MCAP plugin."""

from __future__ import annotations

import importlib.util
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import yaml

from mrarl_ros.io.messages import topics

NODE = "rosbag2_recorder"


def ros2_bag_exists() -> bool:
    """Tell whether `ros2 bag record -s mcap` can run."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    plugin = "share/ament_index/resource_index/packages/rosbag2_storage_mcap"
    return bool(
        shutil.which("ros2")
        and importlib.util.find_spec("ros2bag")
        and any(Path(prefix, plugin).exists() for prefix in prefixes if prefix)
    )


def command(bag: str, names: Mapping[str, str], folder: Path) -> list[str]:
    """Return the command that records our topics under these full names.

    Its queues are made deep, so that it misses nothing of a run in lockstep.
    """
    deep = {
        name: {
            "history": "keep_last",
            "depth": topics.RECORDING_DEPTH,
            "reliability": "reliable",
            "durability": "transient_local" if topic in topics.LATCHED else "volatile",
        }
        for topic, name in names.items()
    }
    qos = folder / "qos.yaml"
    qos.write_text(yaml.safe_dump(deep), "utf-8")
    humble = os.environ.get("ROS_DISTRO") == "humble"
    return [
        *("ros2", "bag", "record", "-s", "mcap", "-o", str(Path(bag).expanduser())),
        *("--qos-profile-overrides-path", str(qos)),
        *(() if humble else ("--disable-keyboard-controls", "--topics")),
        *names.values(),
    ]
