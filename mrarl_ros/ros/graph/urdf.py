"""What a URDF says of the drive: its plugin, and which parts of the contract it keeps."""

from __future__ import annotations

import contextlib
import importlib.util
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

from mrarl_ros.dfim.phase_signals import BREAKER, BREAKER_CLOSED, FAULT, ROTOR_DUTIES, STATOR_DUTIES
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.signals import AXES, ENABLE, GROUP, HEARTBEAT, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.plugin import contracts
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
        if not has_nameplate(values):
            return [*VOLTAGES[AXES if values["motor.stator"] == "grid" else 0 :], *optional]
        stator = [BREAKER] if values["motor.stator"] == "grid" else STATOR_DUTIES
        return [*stator, *ROTOR_DUTIES, *optional]

    def check(self, values: Values) -> None:
        """Refuse a drive that the controller with these parameters cannot run."""
        try:
            contracts.check(values, self.states, self.commands)
        except UserError as error:
            raise UserError(f"urdf {self.source}: the gpio {GROUP} {error}") from None
        states = [BREAKER_CLOSED, FAULT] if has_nameplate(values) else [SPEED]
        for given, optional in ((self.states, states), (self.commands, [ENABLE, HEARTBEAT])):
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


def shipped_urdf(values: Values) -> str | None:
    """Return our URDF of a phase drive with this wiring, or None for our default, a dq drive."""
    name = f"phase_{values['motor.stator']}.urdf.xacro"
    return str(config_file(name)) if has_nameplate(values) else None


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
