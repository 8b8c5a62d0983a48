"""The message types that our bags hold, for encoding and decoding without ROS."""

from functools import cache
from pathlib import Path

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_CONTROL_MSGS = Path(__file__).parents[2] / "ros" / "toolchain" / "control_msgs" / "msg"


@cache
def typestore() -> Typestore:
    """Return the standard ROS 2 types together with those of `control_msgs`."""
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for path in sorted(_CONTROL_MSGS.glob("*.msg")):
        types.update(get_types_from_msg(path.read_text("utf-8"), f"control_msgs/msg/{path.stem}"))
    store.register(types)
    return store
