"""The reference of the public Python names and of the C header, from their own documentation."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import resources
from typing import Any

import mrarl_ros
from mrarl_ros.dfim.phase_signals import PHASE_COMMANDS, PHASE_MEASUREMENTS
from mrarl_ros.dfim.signals import LEARNED
from mrarl_ros.drive.diagnostics import Diagnostic
from mrarl_ros.drive.phases.drive import PhaseCommand

_FIRST = ("PhaseDrive", "Drive")  # the other names follow in the order of `__all__`
_SECTION = re.compile(r"^(Args|Attributes|Raises|Returns|Yields):\n((?:    .*\n?)+)", re.MULTILINE)


def python_api() -> str:
    """Return a section for each public name. A member that two classes share is listed once."""
    names = [n for n in dict.fromkeys((*_FIRST, *mrarl_ros.__all__)) if n in mrarl_ros.__all__]
    parts, listed = [], dict[object, str]()
    for name in names:
        public, shared = getattr(mrarl_ros, name), dict[str, list[str]]()
        parts += [f"### {name}", f"```python\n{_call(name, public)}\n```", _markdown(public)]
        members = list(_members(public))
        parts += ["Methods and properties:"] * bool(members)
        for member, definition in members:
            if (owner := listed.setdefault(definition, name)) != name:
                shared.setdefault(owner, []).append(f"`{member}`")
            else:
                value = getattr(public, member)
                text = textwrap.indent(_markdown(value), "  ").lstrip()
                parts.append(f"- **`{_call(member, value)}`**: {text}")
        for owner, same in shared.items():
            parts.append(f"These members are those of `{owner}`: {', '.join(same)}.")
    return "\n\n".join([*parts, *_returned_values()])


def _returned_values() -> Iterator[str]:
    """Yield a section on the tuples and rows that the drives' members name."""
    for kind in (PhaseCommand, Diagnostic):
        fields = ", ".join(kind._fields)
        yield f"### {kind.__name__}\n\nThe drives return this named tuple: `({fields})`."
        yield _markdown(kind)
    yield "### Rows\n\nThe columns of each row, in order. NaN stands for one that is not measured."
    rows = {"PHASE_MEASUREMENTS": PHASE_MEASUREMENTS, "PHASE_COMMANDS": PHASE_COMMANDS}
    for name, columns in (rows | {"signals.LEARNED": LEARNED}).items():
        yield f"- `{name}`: `{' '.join(columns)}`"
    yield "- `records.ESTIMATE`: the groups of [the estimate](topics.md#the-estimate)"


def c_header() -> str:
    """Return `mrarl.h`, whose comments document it."""
    header = resources.files("mrarl_ros.export").joinpath("c/mrarl.h").read_text("utf-8")
    return f"```c\n{header}```"


def _members(public: Any) -> Iterator[tuple[str, object]]:
    """Yield the name and the definition of each public method and property of a class."""
    found: dict[str, object] = {}
    for base in inspect.getmro(public) if inspect.isclass(public) else ():
        if base.__module__.startswith("mrarl_ros"):
            found |= {name: value for name, value in vars(base).items() if name not in found}
    for name, definition in found.items():
        documented = isinstance(definition, property | classmethod) or inspect.isfunction(
            definition
        )
        if documented and not name.startswith("_"):
            yield name, definition


def _call(name: str, value: Any) -> str:
    """Return a call with its arguments' names and defaults, or for a property only the name."""
    if isinstance(value, property) or (inspect.isclass(value) and issubclass(value, Exception)):
        return name
    parameters = inspect.signature(value).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = f"{name}{inspect.Signature(plain)}"
    return textwrap.fill(call, 100, subsequent_indent="    ") if inspect.isclass(value) else call


def _markdown(value: Any) -> str:
    """Return a docstring, with each section in Google's style as a list."""

    def as_list(section: re.Match[str]) -> str:
        entries = (" ".join(entry.split()) for entry in re.split(r"\n    (?=\S)", section[2]))
        items = (re.sub(r"^([\w, *]+): ", r"`\1`: ", entry) for entry in entries)
        heading = section[1].replace("Args", "Arguments")
        return f"{heading}:\n\n" + "".join(f"- {item}\n" for item in items)

    return _SECTION.sub(as_list, inspect.getdoc(value) or "").strip()
