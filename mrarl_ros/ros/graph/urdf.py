"""What a URDF says of the drive: its plugin, and which parts of the contract it keeps."""

from __future__ import annotations

import contextlib
import importlib.util
import xml.etree.ElementTree as ET
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mrarl_ros.control import registry
from mrarl_ros.dfim.signals import AXES, CURRENTS, ENABLE, GROUP, HEARTBEAT, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.ros.toolchain.ros import missing_from_apt
from mrarl_ros.settings.files import MISSPELLING_SIMILARITY
from mrarl_ros.settings.layers import config_file
from mrarl_ros.settings.parameter import Values, nearest

MOCK = "mock_components/GenericSystem"
_GPIO = f"gpio[@name='{GROUP}']"


@dataclass(frozen=True)
class Robot:
    """A URDF, and the interfaces of its gpio `dfim`."""

    source: Path
    text: str
    plugins: list[str]
    states: list[str]
    commands: list[str]

    @classmethod
    def read(cls, urdf: str | None = None, plugin: str | None = None) -> Robot:
        """Read the user's URDF, or ours. `plugin` is for its xacro argument `hardware_plugin`."""
        source, text = _source(urdf), robot_description(urdf, plugin)
        parts = ET.fromstring(text).findall(f"ros2_control/{_GPIO}/..")
        if not parts:
            raise UserError(f'urdf {source} has no <gpio name="{GROUP}"> in a <ros2_control>')
        plugins = [part.findtext("hardware/plugin", "").strip() for part in parts]
        if plugin and plugin not in plugins:
            raise UserError(
                f"hardware_plugin:={plugin} would have no effect: urdf {source} names "
                f"{plugins[0] or 'no plugin'}, and not $(arg hardware_plugin)"
            )
        return cls(source, text, plugins, _names(parts, "state"), _names(parts, "command"))

    def commanded(self, values: Values) -> list[str]:
        """Return the interfaces that our controller commands. The rest are left to others."""
        optional = [name for name in (ENABLE, HEARTBEAT) if name in self.commands]
        return [*_fed(values), *optional]

    def check(self, values: Values) -> None:
        """Refuse a drive that the controller with these parameters cannot run."""
        self._require("state", CURRENTS, "the controller needs all four currents")
        self._require("command", _fed(values), f"motor.stator is {values['motor.stator']}")
        if values["motor.stator"] == "grid":
            self._require("command", [ENABLE], "on the grid, zero volts is no safe state")
            self._require("state", VOLTAGES, "on the grid, the stator's voltage must be measured")
        if registry.selected(values).needs_speed:
            self._require("state", [SPEED], f"controller: {registry.name_of(values)} needs it")
        if set(VOLTAGES) & set(self.states):
            self._require("state", VOLTAGES, "echo all four voltages, or none")
        if HEARTBEAT in (*self.states, *self.commands):
            for kind in ("state", "command"):
                self._require(kind, [HEARTBEAT], "the heartbeat goes both ways")
        for given, optional in ((self.states, [SPEED]), (self.commands, [ENABLE, HEARTBEAT])):
            for name in optional:
                if name not in given and (
                    typed := nearest(name, given, MISSPELLING_SIMILARITY + 0.1)
                ):
                    raise UserError(f"urdf {self.source} has the interface {typed}; is it {name}?")
        if values["hardware.enable"] != (ENABLE in self.commands):
            raise UserError(
                f"hardware.enable is {str(values['hardware.enable']).lower()}, but urdf "
                f"{self.source} has {'no' if values['hardware.enable'] else 'the'} command "
                f"interface {ENABLE}. Leave the parameter out: the launch sets it."
            )

    def _require(self, kind: str, names: Iterable[str], reason: str) -> None:
        given = self.states if kind == "state" else self.commands
        if missing := [name for name in names if name not in given]:
            raise UserError(
                f"urdf {self.source}: the gpio {GROUP} lacks the {kind} interface "
                f"{', '.join(missing)}; {reason}"
            )


def robot_description(urdf: str | None, plugin: str | None) -> str:
    """Return the URDF: ours or the user's, with the argument `hardware_plugin` filled in."""
    if importlib.util.find_spec("xacro") is None:
        raise UserError(missing_from_apt("xacro"))
    if not plugin:
        with contextlib.suppress(UserError):  # the mock is only for a file with no default
            return _expand(_source(urdf), {})
    return _expand(_source(urdf), {"hardware_plugin": plugin or MOCK})


def _source(urdf: str | None) -> Path:
    return Path(urdf).expanduser() if urdf else config_file("dfim.urdf.xacro")


def _expand(source: Path, arguments: dict[str, str]) -> str:
    import xacro

    try:
        return str(xacro.process_file(str(source), mappings=arguments).toxml())
    except Exception as error:  # noqa: BLE001 (xacro lets its parsers' errors through)
        raise UserError(f"urdf {source} cannot be read: {error}") from None


def _names(parts: list[ET.Element], kind: str) -> list[str]:
    """The gpio controller carries only doubles."""
    found = (one for part in parts for one in part.findall(f"{_GPIO}/{kind}_interface"))
    return [one.get("name", "") for one in found if one.get("data_type", "double") == "double"]


def _fed(values: Values) -> tuple[str, ...]:
    return VOLTAGES[AXES:] if values["motor.stator"] == "grid" else VOLTAGES
