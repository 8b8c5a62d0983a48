"""Read a node's parameters from its ROS arguments, with the same reader as everywhere else."""

from __future__ import annotations

from collections.abc import Sequence

from mrarl_ros.errors import UserError
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import SCENARIOS, Settings, config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT, TABLES


def parse(node: str, arguments: Sequence[str]) -> tuple[Settings, list[str]]:
    """Return the settings in `--params-file` and `-p`, and the arguments that are left for ROS."""
    layers, rest, remaps = [], [], {"__ns": "/", "__node": node}
    in_ros, words = False, iter(arguments)
    for word in words:
        in_ros = word == "--ros-args" or (in_ros and word != "--")
        if not in_ros and word != "--":
            raise UserError(f"unknown argument {word}; parameters go after --ros-args -p")
        if word in ("--params-file", "-p", "--param"):
            layers.append((word, next(words, "")))
            continue
        rest.append(word)
        key, _, value = word.partition(":=")
        if (key := key.rpartition(":")[2].replace("__name", "__node")) in remaps:
            remaps[key] = value

    settings = Settings(remaps["__ns"])
    typed = set()
    for flag, value in layers:
        if flag == "--params-file":
            settings.add_file(value, {remaps["__node"]: node})
            continue
        key, assigns, text = value.partition(":=")
        target, _, name = key.rpartition(":")
        if not assigns:
            raise UserError(f"{flag} takes NAME:=VALUE, not {value}")
        if target in ("", remaps["__node"]) and name not in files.UNUSED:
            quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
            settings.set_text(node, name, text[1:-1] if quoted else text)
            typed.add(name)
    if node == CONTROLLER and "autostart" not in typed:
        _start_with_simulator(settings)
    return settings, rest


def _start_with_simulator(settings: Settings) -> None:
    """Let a file that sets up a simulation start by itself, but never against a real drive.

    Our scenarios need no `autostart` for that.
    """
    scenarios = {config_file(f"{name}.yaml").read_bytes() for name in SCENARIOS}
    if any(path.is_file() and path.read_bytes() in scenarios for path in settings.files):
        settings.suggest(CONTROLLER, {"autostart": True, "timeout": 0.0})
    simulator_only = TABLES[PLANT].keys() - TABLES[CONTROLLER]
    simulates = any(settings.is_users(PLANT, name) for name in simulator_only)
    if simulates and settings[CONTROLLER]["autostart"] and not settings[CONTROLLER]["wait_for"]:
        settings.set(CONTROLLER, "wait_for", PLANT)
