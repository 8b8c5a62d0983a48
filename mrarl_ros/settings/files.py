"""Read and write ROS 2 parameter files."""

from __future__ import annotations

import fnmatch
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from mrarl_ros.errors import UserError
from mrarl_ros.settings import yaml_text
from mrarl_ros.settings.parameter import Values, nearest, unknown
from mrarl_ros.settings.tables import TABLES

MARKER = "ros__parameters"
MISSPELLING_SIMILARITY = (
    0.8  # similarity, from 0 to 1, at which an unknown name counts as a misspelling
)
# Every ROS node has these, so files carry them. The nodes use only the measurements' stamps.
# The controller's `setpoint` is in a dump of its parameters, and must not outlive its run.
UNUSED = ("use_sim_time", "start_type_description_service", "setpoint")


class NoMatchingNodeError(UserError):
    """A valid parameter file that only has sections for other programs."""


def read(
    path: Path, namespace: str | None = None, aliases: Mapping[str, str] | None = None
) -> dict[str, Values]:
    """Return the checked values that a file gives each of our nodes.

    Args:
        path: The file.
        namespace: Where the nodes run. Sections for another namespace are left alone. None takes
            them all.
        aliases: Our name for each node that was renamed.
    """
    shared: dict[str, Values] = {node: {} for node in TABLES}
    own: dict[str, Values] = {node: {} for node in TABLES}
    names = {node: node for node in TABLES} | dict(aliases or {})
    try:
        for key, section in _sections(yaml_text.read_file(path), "", names):
            where, _, name = key.strip("/").rpartition("/")
            if not matches_namespace(f"{where}/**" if name == "**" else where, namespace):
                continue
            if name in ("*", "**"):
                _read_wildcard_section(path, key, section, shared)
            elif name in names:
                _read_entries(key, names[name], flatten(section), own[names[name]])
            elif nearest(name, names, MISSPELLING_SIMILARITY):
                raise unknown("node", name, names)
        values = {node: shared[node] | own[node] for node in TABLES}
        if not any(values.values()):
            place = f" in the namespace {namespace or '/'}" if namespace is not None else ""
            raise NoMatchingNodeError(f"sets nothing for any of {', '.join(TABLES)}{place}")
    except UserError as error:
        raise type(error)(f"{path}: {error}") from None
    return values


def write(path: Path, values: Mapping[str, Values]) -> None:
    """Write a file that the strict parser of ROS 2 reads, in any namespace."""
    sections = {f"/**/{node}": {MARKER: given} for node, given in values.items()}
    path.write_text(yaml.safe_dump(sections, allow_unicode=True, sort_keys=False), "utf-8")


def _sections(tree: Any, key: str, names: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """Yield each node's key and parameters. Namespaces may be nested mappings."""
    name = key.rpartition("/")[2]
    if not isinstance(tree, dict):
        tree = {}
    if not key and MARKER in tree:
        raise UserError(f"{MARKER} must stand under a node's name, or under /**")
    ours = name in names or name in ("*", "**")
    for child, subtree in tree.items():
        if child == MARKER:
            if ours and not isinstance(subtree, dict) and subtree != "":
                raise UserError(f"{key}: {MARKER} must hold `name: value` lines")
            yield key, subtree or {}
        elif (
            found := list(_sections(subtree, f"{key}/{child}" if key else child, names))
        ) or not ours:
            yield from found
        else:
            raise UserError(f"{key}: {child} must stand under `{MARKER}:`, which is missing")
    holds_nodes = any(isinstance(child, dict) and MARKER in child for child in tree.values())
    if not (ours or MARKER in tree or holds_nodes) and nearest(name, names, MISSPELLING_SIMILARITY):
        raise unknown("node", name, names)


def matches_namespace(pattern: str, namespace: str | None) -> bool:
    """Return whether a key's pattern matches the namespace. An empty one matches all."""
    if namespace is None or not pattern.strip("/*"):
        return True
    glob = f"/{pattern.strip('/')}/".replace("/**/", "/*").replace("**", "*")
    return fnmatch.fnmatchcase(f"/{namespace.strip('/')}/", glob)


def flatten(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a section's values by their dotted names."""
    for name, value in section.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}.")
        elif prefix + name not in UNUSED:
            yield prefix + name, value


def _read_entries(key: str, node: str, entries: Any, into: Values) -> None:
    try:
        for name, value in entries:
            if name not in TABLES[node]:
                raise unknown("parameter", name, TABLES[node])
            if name in into:
                raise UserError(f"{name} is given twice, and may be given once")
            into[name] = TABLES[node][name].read(value)
    except UserError as error:
        raise UserError(f"{key}: {error}") from None


def _read_wildcard_section(path: Path, key: str, section: Any, into: Mapping[str, Values]) -> None:
    """Give each value to every node that has the parameter. Other programs may read the rest."""
    known = {name for table in TABLES.values() for name in table}
    groups = {name.partition(".")[0] for name in known if "." in name}
    for name, value in flatten(section):
        if name in known:
            for node in (node for node in TABLES if name in TABLES[node]):
                _read_entries(key, node, [(name, value)], into[node])
        elif nearest(name, known, MISSPELLING_SIMILARITY) or name.partition(".")[0] in groups:
            raise UserError(f"{key}: {unknown('parameter', name, known)}")
        else:
            logging.getLogger("mrarl_ros").warning(
                "%s: %s: no node of mrarl_ros has the parameter %s, so it is ignored",
                path,
                key,
                name,
            )
