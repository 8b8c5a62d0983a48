"""The `metadata.yaml` of a bag.

We write version 5, Humble's own. Later distributions still read it, while Humble cannot read
their version 9, which stores QoS profiles as a list in place of a string.
"""

import io
from pathlib import Path, PurePath

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from mrarl_ros import inputs

FILE_NAME = "metadata.yaml"
MAX_BYTES = 4_000_000  # room for thousands of topics and files
_ROOT = "rosbag2_bagfile_information"


def listed_files(path: Path) -> list[str]:
    """Return the names of the storage files that `path` lists, or none if it is damaged or huge."""
    try:
        listed = YAML(typ="safe").load(inputs.read(path, MAX_BYTES))[_ROOT]["relative_file_paths"]
        # Up to version 3, each path starts with the name that the folder had when recorded.
        return [PurePath(name).name for name in listed] if isinstance(listed, list) else []
    except (OSError, YAMLError, LookupError, TypeError, ValueError):
        return []


def qos_profiles(latched: bool) -> str:
    """Describe one reliable publisher, with the policies as the numbers of rmw's enums."""
    forever = "{sec: 9223372036, nsec: 854775807}"
    return (
        "- history: 1\n"  # keep last
        "  depth: 10\n"
        "  reliability: 1\n"  # reliable
        f"  durability: {1 if latched else 2}\n"  # transient local, or volatile
        f"  deadline: {forever}\n"
        f"  lifespan: {forever}\n"
        "  liveliness: 1\n"  # automatic
        f"  liveliness_lease_duration: {forever}\n"
        "  avoid_ros_namespace_conventions: false"
    )


def topic_entry(name: str, type_: str, latched: bool, count: int) -> dict[str, object]:
    """Describe one topic for `write_metadata`."""
    return {
        "topic_metadata": {
            "name": name,
            "type": type_,
            "serialization_format": "cdr",
            "offered_qos_profiles": qos_profiles(latched),
        },
        "message_count": count,
    }


def write_metadata(
    mcap: Path, topics: list[dict[str, object]], count: int, start_ns: int, end_ns: int
) -> None:
    """Describe the bag whose only file is `mcap`. A failure leaves the old description whole."""

    def extent() -> dict[str, object]:  # New objects each time, or YAML would use aliases.
        return {
            "starting_time": {"nanoseconds_since_epoch": start_ns},
            "duration": {"nanoseconds": end_ns - start_ns},
            "message_count": count,
        }

    information = {
        "version": 5,
        "storage_identifier": "mcap",
        **extent(),
        "topics_with_message_count": topics,
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [mcap.name],
        "files": [{"path": mcap.name, **extent()}],
    }
    yaml = YAML(typ="safe")
    yaml.default_flow_style = False
    text = io.BytesIO()
    yaml.dump({_ROOT: information}, text)

    draft = mcap.with_name(f"{FILE_NAME}.tmp")
    try:
        draft.write_bytes(text.getvalue())
        draft.replace(mcap.with_name(FILE_NAME))
    finally:
        draft.unlink(missing_ok=True)
