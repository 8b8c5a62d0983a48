"""Reading and writing rosbag2 bags, with no need for ROS."""

import importlib.util
from pathlib import Path

from mrarl_ros.errors import UserError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # No CDR message starts with it: their first byte is zero.
_MAGICS = (b"\x89MCAP", b"SQLite format", ZSTD_MAGIC)
_ENDINGS = (".mcap", ".db3", ".zstd", "metadata.yaml")


def is_bag(path: Path) -> bool:
    """Return whether a path is a bag rather than a text file, without the bag libraries.

    An unreadable path counts as a bag, so that the bag reader reports the cause.
    """
    try:
        if path.name.endswith(_ENDINGS) or not path.is_file():
            return True
        with path.open("rb") as file:
            return file.peek().startswith(_MAGICS)
    except OSError:
        return True


def require_libraries() -> None:
    """Raise a `UserError` that names the missing libraries, which colcon does not install."""
    missing = [name for name in ("rosbags", "mcap") if importlib.util.find_spec(name) is None]
    if missing:
        raise UserError(f"bags need {' and '.join(missing)}: pip install {' '.join(missing)}")
