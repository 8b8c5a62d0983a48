"""The `mrarl simulate` command that repeats a run, to the last digit."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from typing import Any

from mrarl_ros.analysis.verify.study import LOAD, Study
from mrarl_ros.dfim.rated import NAMEPLATE, has_nameplate
from mrarl_ros.errors import UserError
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT

LINE_WIDTH = 100  # characters
_ROS_ONLY = ("autostart", "autoconfigure", "wait_for", "mode", "speed")  # no effect in `simulate`


def command(study: Study, number: int, files: Sequence[str], part: str = LOAD) -> str:
    """Return a command for a POSIX shell: the user's files, and all that differs from them."""
    scenario, settings = study.scenario, Settings()
    settings.add_scenario(scenario)
    words = [f"mrarl simulate {scenario}"]
    for path in files:
        settings.add_file(path)
        words.append(f"--params-file {shlex.quote(path)}")
    words.append("--set")
    rig_values = study.rig(number, part).values

    def assign(node: str, values: Values) -> None:
        for name, value in values.items():
            settings.set(node, name, value)
            words.append(shlex.quote(f"{node}.{name}={_as_argument(value)}"))
            del rig_values[node][name]

    if has_nameplate(study.controller):  # the scenario can only be read once these are right
        machine = {name: study.controller[name] for name in (*NAMEPLATE, "motor.stator")}
        if not _has(settings, machine):
            assign(CONTROLLER, machine)
    for node in (CONTROLLER, PLANT):  # in this order, as the plant's defaults are the controller's
        while differing := _differing(rig_values[node], settings[node]):  # one may change others
            assign(node, differing)
    return _wrapped(words)


def _has(settings: Settings, wanted: Values) -> bool:
    try:
        return not _differing(wanted, settings[CONTROLLER])
    except UserError:
        return False


def _differing(wanted: Values, present: Values) -> Values:
    return {k: value for k, value in wanted.items() if k not in _ROS_ONLY and present[k] != value}


def _as_argument(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_argument, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _wrapped(words: Sequence[str]) -> str:
    lines = [words[0]]
    for word in words[1:]:
        if len(lines[-1]) + len(word) + len("  \\") > LINE_WIDTH:
            lines.append(f"  {word}")
        else:
            lines[-1] += f" {word}"
    return " \\\n".join(lines)
