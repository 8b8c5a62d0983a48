"""What a graph shares with other programs: a parent launch file, and parameter files."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import topics
from mrarl_ros.ros.graph.arguments import ARGUMENTS
from mrarl_ros.settings import files, yaml_text
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values, nearest, unknown
from mrarl_ros.settings.tables import TABLES

EVERY_NODE = "**"
# The nodes of ros2_control's side. The manager refuses a controller with the name of its gpio.
MANAGER, PUBLISHER, GPIO = "controller_manager", "robot_state_publisher", "dfim_gpio"
OTHERS = (MANAGER, PUBLISHER, GPIO, topics.PLUGIN)
_OURS = {name for table in TABLES.values() for name in table}


@dataclass(frozen=True)
class ParentLaunch:
    """What a launch file around ours sets for every node."""

    parameters: Sequence[tuple[str, Any] | str] = ()  # SetParameter, and SetParametersFromFile
    remaps: Sequence[tuple[str, str]] = ()  # SetRemap

    def apply_to(self, settings: Settings) -> None:
        """Give each parameter to those of our nodes that have it."""
        for entry in self.parameters:
            if isinstance(entry, str):
                with contextlib.suppress(files.NoMatchingNodeError):
                    settings.add_file(entry)
                continue
            name, value = entry
            for node in (node for node in TABLES if name in TABLES[node]):
                try:
                    settings.set(node, name, _plain(value))
                except UserError as error:
                    raise UserError(f"SetParameter: {error}") from None

    def sections_for_others(self, namespace: str) -> Iterator[tuple[str, Values]]:
        """Yield what is set for nodes that are not ours, as `sections_for_others` does."""
        for entry in self.parameters:
            if isinstance(entry, str):
                yield from sections_for_others(entry, namespace)
            elif entry[0] not in _OURS:
                yield EVERY_NODE, {entry[0]: _plain(entry[1])}


def inherit(
    graph: str, known: Mapping[str, Any], passed: Sequence[str]
) -> tuple[dict[str, str], ParentLaunch]:
    """Return a graph's arguments and parent settings under `ros2 launch`.

    Args:
        graph: Its name.
        known: The launch configurations, among which a file around ours leaves its own.
        passed: The names of those that were addressed to us. `ros2 launch` ignores unknown ones,
            and may want them itself, so only a near miss of ours is refused.
    """
    ours = ARGUMENTS[graph]
    for key in passed:
        if key not in ours and nearest(key, ours, files.MISSPELLING_SIMILARITY + 0.05):
            raise unknown(f"argument of {graph}:", key, ours)
    arguments = {key: known.get(key, "") for key in ours}
    if not arguments["namespace"].startswith("/"):
        arguments["namespace"] = f"{known.get('ros_namespace', '')}/{arguments['namespace']}"
    return arguments, ParentLaunch(known.get("global_params", ()), known.get("ros_remaps", ()))


def sections_for_others(path: str, namespace: str) -> Iterator[tuple[str, Values]]:
    """Yield the name and the parameters of each node of a file that is not one of ours.

    The file has been through our own reader, which refuses a damaged one.
    """
    for key, section in _sections(yaml_text.read_file(Path(path).expanduser()), ""):
        where, _, name = key.strip("/").rpartition("/")
        if name in TABLES or not files.matches_namespace(
            f"{where}/**" if name == "**" else where, namespace
        ):
            continue
        if name not in OTHERS and nearest(name, OTHERS, files.MISSPELLING_SIMILARITY + 0.1):
            raise UserError(f"{path}: {unknown('node', name, OTHERS)}")
        values = {parameter: _typed(text) for parameter, text in _flatten(section, "")}
        if name in ("*", "**"):
            name, values = EVERY_NODE, {k: v for k, v in values.items() if k not in _OURS}
        if values:
            yield name, values


def _sections(tree: Any, key: str) -> Iterator[tuple[str, Any]]:
    node = key.rpartition("/")[2]
    for child, subtree in tree.items() if isinstance(tree, dict) else ():
        if node in OTHERS and files.MARKER not in tree:
            raise UserError(f"{node}: {child} must stand under `{files.MARKER}:`, which is missing")
        if child != files.MARKER:
            yield from _sections(subtree, f"{key}/{child.strip('/')}")
        elif isinstance(subtree, dict):
            yield key, subtree


def _flatten(section: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Unlike `files.flatten`, this keeps `use_sim_time`."""
    for name, value in section.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _typed(text: Any) -> Any:
    """Our reader leaves scalars as text. For other programs, their looks must tell the type."""
    if isinstance(text, list):
        return [_typed(entry) for entry in text]
    with contextlib.suppress(yaml.YAMLError):
        if isinstance(value := yaml.safe_load(text), (bool, int, float)):
            return value
    return text


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
