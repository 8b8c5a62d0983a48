"""Reading and writing rosbag2 bags, with no need for ROS."""

import importlib.util
from pathlib import Path

from mrarl_ros.errors import UserError

_STARTS = (b"\x89MCAP", b"SQLite format", b"\x28\xb5\x2f\xfd")  # the last is zstd's
_ENDINGS = (".mcap", ".db3", ".zstd", "metadata.yaml")


def is_bag(path: Path) -> bool:
    """Tell a bag from a text file, with none of the libraries. What cannot be read is a bag."""
    try:
        if path.name.endswith(_ENDINGS) or not path.is_file():
            return True
        with path.open("rb") as file:
            return file.peek().startswith(_STARTS)
    except OSError:
        return True


def require_libraries() -> None:
    """Say what to install where a library is missing, as it may be in a colcon workspace."""
    missing = [name for name in ("rosbags", "mcap") if importlib.util.find_spec(name) is None]
    if missing:
        raise UserError(f"bags need {' and '.join(missing)}: pip install {' '.join(missing)}")
