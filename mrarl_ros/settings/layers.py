"""The settings of a run: defaults, then a scenario or a bag, then a file, then arguments."""

from __future__ import annotations

import contextlib
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mrarl_ros.control import registry
from mrarl_ros.dfim.rated import Nameplate, has_nameplate
from mrarl_ros.errors import UserError
from mrarl_ros.settings import files, plausible_plant, under_nameplate, yaml_text
from mrarl_ros.settings.from_nameplate import checked_nameplate
from mrarl_ros.settings.parameter import Values, unknown
from mrarl_ros.settings.plant import TERMINALS
from mrarl_ros.settings.scaling import MachineRatings, scaled
from mrarl_ros.settings.tables import CONTROLLER, PLANT, TABLES, complete
from mrarl_ros.settings.under_nameplate import PHASE_SCENARIOS

SCENARIOS = (
    *("drift", "constant", "unstable", "torque_steps", "paper_example_1", "paper_example_2"),
    *("rough_drive", "grid_tied", *PHASE_SCENARIOS),
)
# Not in the scenarios' files, which must be safe to hand to a controller beside a real drive.
_IN_SIMULATION = {"autostart": True, "timeout": 0.0}
_RATINGS = ("motor.", "state_scale", "noise_std", "voltage_limit", "current_limit")
# What the plant takes from the controller unless it is set: how the two are connected.
_SHARED = (
    *("sample_period", "delay_steps", "voltage_limit"),
    *("hardware.enable", "motor.stator", "motor.rated_flux"),
)


def config_file(name: str) -> Path:
    """Return a file of `config/`, in a checkout, a colcon workspace or an installed wheel."""
    package = Path(__file__).resolve().parents[1]
    prefixes = [*package.parents, Path(sysconfig.get_path("data"))]
    for folder in (package.parent, *(prefix / "share" / "mrarl_ros" for prefix in prefixes)):
        if (folder / "config" / name).is_file():
            return folder / "config" / name
    raise UserError(f"config/{name} is missing from this installation of mrarl_ros")


class Settings:
    """The nodes' parameter values. Each layer overrides the earlier ones.

    With a nameplate, no value of the paper's machine lies under the user's: see `under_nameplate`.
    The plant then defaults to a plausible one for that nameplate.
    """

    def __init__(self, namespace: str | None = None) -> None:
        self.files: list[Path] = []  # every file that was read
        self._namespace = namespace
        self._given: dict[str, Values] = {node: {} for node in TABLES}
        self._set_by_user: set[tuple[str, str]] = set()
        self._user_files: list[str] = []
        self._from_config: set[tuple[str, str]] = set()  # the values that a shipped file has set
        self._config_nameplate: Nameplate | None = None  # of that file, if it has one
        self.scenario: str | None = None
        self._own_machine = False

    def __getitem__(self, node: str) -> Values:
        """Return all values of a node. The plant's wiring defaults to the controller's."""
        values = self._controller() if node == CONTROLLER else self._given[node]
        if node == PLANT and self.has_nameplate:
            values = self._plant_under_nameplate()
        elif node == PLANT:
            values = {k: v for k, v in self._controller().items() if k in _SHARED} | values
        return complete(node, values)

    @property
    def has_nameplate(self) -> bool:
        """Whether the controller has a nameplate, and so works with phase signals."""
        given = self._given[CONTROLLER]
        return has_nameplate(given) or self._config_nameplate is not None

    def _split(self, node: str) -> tuple[Values, Values]:
        """Return a node's values that come from a shipped file, and the others."""
        given = self._given[node]
        shipped = {k: v for k, v in given.items() if (node, k) in self._from_config}
        return shipped, {k: v for k, v in given.items() if k not in shipped}

    def _controller_under_nameplate(self) -> Values:
        shipped, own = self._split(CONTROLLER)
        users = {name: value for name, value in own.items() if self.is_users(CONTROLLER, name)}
        if self.scenario:
            under_nameplate.check_scenario(self.scenario, users)
        if self._config_nameplate is None:
            return under_nameplate.of_any_machine(shipped) | own
        shipped = {
            k: v for k, v in shipped.items() if not under_nameplate.replaced_by_user(k, users)
        }
        plate = checked_nameplate(shipped | own)
        return under_nameplate.rescaled(CONTROLLER, shipped, self._config_nameplate, plate) | own

    def _plant_under_nameplate(self) -> Values:
        controller, (shipped, own) = self._controller(), self._split(PLANT)
        plate, stated = checked_nameplate(controller), self._split(CONTROLLER)[1]
        if self._config_nameplate is None:
            shipped = {}
        else:
            shipped = under_nameplate.rescaled(PLANT, shipped, self._config_nameplate, plate)
        if stated.get("mechanics.inertia"):
            shipped.pop("mechanics.inertia", None)
        if own.keys() & {"motor.omega_r", "mechanics.inertia"}:  # either sets the speed itself
            shipped = {k: v for k, v in shipped.items() if not k.startswith("profile.")}
        assumed = complete(CONTROLLER, controller)
        return plausible_plant.plant(assumed, stated, own.get("seed", 0)) | shipped | own

    def _controller(self) -> Values:
        """Return the controller's values, less those of a scenario that the user's rule out."""
        values = dict(self._given[CONTROLLER])
        if self.has_nameplate:
            values = self._controller_under_nameplate()
        for ours, other in (("controller", "identifier"), ("identifier", "controller")):
            if self.is_users(CONTROLLER, ours) and not self.is_users(CONTROLLER, other):
                values.pop(other, None)  # either name selects the controller
        if not self.scenario:
            return values
        grid = values.get("motor.stator") == "grid"
        unsuited = {
            "timeout": self._given[PLANT].get("faults.stall_length"),  # a stall needs the timeout
            "dither.amplitude": not registry.selected(values).solves_papers_problem,
            "reference.flux": grid,
        }
        for name, is_unsuited in unsuited.items():
            if is_unsuited and not self.is_users(CONTROLLER, name):
                values.pop(name, None)
        return ({"hardware.enable": True} if grid else {}) | values

    @classmethod
    def of(cls, controller: Mapping[str, Any], plant: Mapping[str, Any]) -> Settings:
        """Return the settings of a simulation whose values are all given."""
        settings = cls()
        for node, values in ((CONTROLLER, controller), (PLANT, plant)):
            for name, value in values.items():
                settings.set(node, name, value)
        return settings

    def add_scenario(self, name: str) -> None:
        """Apply one of the shipped scenarios, except where the user has set a value."""
        if name not in SCENARIOS:
            raise UserError(f"{unknown('scenario', name, SCENARIOS)}. All: {', '.join(SCENARIOS)}")
        self.scenario = name
        self.suggest(CONTROLLER, _IN_SIMULATION)
        self.add_config(f"{name}.yaml")

    def default_scenario(self, without_nameplate: str = "drift") -> str:
        """Return the scenario that suits the values so far, where the user has named none."""
        if not self.has_nameplate:
            return without_nameplate
        return under_nameplate.scenario_for(self._given[CONTROLLER].get("motor.stator", "inverter"))

    def simulate_own_machine(self) -> None:
        """Make the plant the machine that the controller's parameters describe. Call this last.

        The scenario's setpoints, speeds and non-idealities keep their per-unit values on that
        machine. Values that the user has set are kept.
        """
        if self._own_machine or self.has_nameplate:
            return
        given = self._given[CONTROLLER]
        if any(self.is_users(CONTROLLER, f"motor.{name}") for name in ("L1", "L2", "Lm")):
            for name in [name for name in given if name.startswith(_RATINGS)]:
                if name != "motor.stator" and not self.is_users(CONTROLLER, name):
                    del given[name]  # the scenario's nameplate must not fill the gaps in theirs
        with self.blaming(CONTROLLER) as controller:
            machine = MachineRatings.from_settings(controller)
        schedule = {name: value for name, value in given.items() if name.startswith("reference.")}
        self.suggest(CONTROLLER, scaled(CONTROLLER, schedule, machine))

        kept = {*_SHARED, *(parameter.name for parameter in TERMINALS)}
        plant = scaled(PLANT, {k: v for k, v in self[PLANT].items() if k not in kept}, machine)
        plant |= machine.values() | {"drift.resistance_law": "copper"}
        plant["motor.model"] = controller["motor.model"]
        for name in ("motor.omega_r", "noise_std"):
            if self.is_users(CONTROLLER, name) and (controller[name] or name != "noise_std"):
                plant[name] = controller[name]
        self.suggest(PLANT, plant)
        self._own_machine = True

    def add_config(self, name: str) -> None:
        """Apply a file of `config/`, except where the user has set a value."""
        self.files.append(config_file(name))
        sections = files.read(self.files[-1])
        if has_nameplate(sections.get(CONTROLLER, {})):
            self._config_nameplate = checked_nameplate(sections[CONTROLLER])
        for node, values in sections.items():
            self.suggest(node, values)
            self._from_config |= {(node, key) for key in values} - self._set_by_user

    def add_file(self, path: str | Path, aliases: Mapping[str, str] | None = None) -> None:
        """Apply the user's parameter file."""
        self.files.append(Path(path).expanduser())
        self._user_files.append(str(path))
        for node, values in files.read(self.files[-1], self._namespace, aliases).items():
            for name, value in values.items():
                self.set(node, name, value)

    def add_assignment(self, text: str) -> None:
        """Take one NODE.PARAMETER=VALUE."""
        key, equals, value = text.partition("=")
        node, dot, name = key.rstrip(":").lstrip("/").partition(".")
        try:
            if not (equals and dot):
                raise UserError("expected NODE.PARAMETER=VALUE")
            if node not in TABLES:
                raise unknown("node", node, TABLES)
            self.set_text(node, name, value)
        except UserError as error:
            raise UserError(f"--set {text}: {error}") from None

    def set_text(self, node: str, name: str, text: str) -> None:
        """Set a value as it was typed on a command line."""
        parameter = TABLES[node].get(name)
        is_list = parameter is not None and isinstance(parameter.default, list)
        self.set(node, name, yaml_text.parse(text) if is_list else text.strip())

    def set(self, node: str, name: str, value: Any) -> None:
        """Set a value as the user's, which `suggest` does not override."""
        if name not in TABLES[node]:
            raise unknown(f"parameter of {node}:", name, TABLES[node])
        self._given[node][name] = TABLES[node][name].read(value)
        self._set_by_user.add((node, name))
        self._from_config.discard((node, name))

    def suggest(self, node: str, values: Values) -> None:
        """Set values, except those that the user has set."""
        for name, value in values.items():
            if not self.is_users(node, name):
                self._given[node][name] = TABLES[node][name].read(value)
                self._from_config.discard((node, name))

    def is_users(self, node: str, name: str) -> bool:
        """Return whether the user set a value."""
        return (node, name) in self._set_by_user

    @contextlib.contextmanager
    def blaming(self, node: str) -> Iterator[Values]:
        """Yield a node's values, and prefix any `UserError` with the user's files and the node."""
        try:
            yield self[node]
        except UserError as error:
            raise UserError(": ".join([*self._user_files, node, str(error)])) from None
