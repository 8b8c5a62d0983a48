"""Make the old module names of `names.MOVED` importable, and runnable with `python -m`."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

from mrarl_ros.compat.names import MOVED

_PREFIX = "mrarl_ros."


def _row(name: str) -> tuple[str, dict[str, str]] | None:
    """Return where an old module is now, and its renamed members. None if the name is not old."""
    old = name.removeprefix(_PREFIX)
    if old == name or MOVED.keys().isdisjoint((old, old.partition(".")[0])):
        return None
    if old in MOVED:
        return _PREFIX + MOVED[old][0], MOVED[old][1]
    package, _, module = name.rpartition(".")
    row = _row(package)
    return row and (f"{row[0]}.{module}", {})


class _MovedModule(ModuleType):
    """A proxy for an old module, which forwards each attribute to its present location."""

    def _locate(self, name: str) -> tuple[ModuleType, str]:
        present, renamed = _row(self.__name__) or ("", {})
        module, _, member = renamed.get(name, name).rpartition(":")
        return importlib.import_module(_PREFIX + module if module else present), member

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [member for member in dir(self) if not member.startswith("_")]
        if name == "__path__":
            raise AttributeError(name)
        if "__path__" in vars(self) and _IMPORTER.find_spec(inner := f"{self.__name__}.{name}"):
            return importlib.import_module(inner)
        return getattr(*self._locate(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _MovedModule):  # as the import system does
            super().__setattr__(name, value)
        else:
            setattr(*self._locate(name), value)

    def __dir__(self) -> list[str]:
        present, renamed = _row(self.__name__) or ("", {})
        return sorted({*dir(importlib.import_module(present)), *renamed})


class _Importer:
    """The finder and the loader of the old modules."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not (row := _row(name)) or not (present := importlib.util.find_spec(row[0])):
            return None
        is_package = present.submodule_search_locations is not None
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: _MovedModule) -> None:
        module.__doc__ = module._locate("__doc__")[0].__doc__  # which imports the present one

    def get_code(self, name: str) -> CodeType:
        """Serve `python -m`."""
        present, _ = _row(name) or ("", {})
        code = f"import runpy; runpy.run_module({present!r}, run_name='__main__', alter_sys=True)"
        return compile(code, name, "exec")


_IMPORTER = _Importer()


def install() -> None:
    """Put the finder of the old names before Python's own."""
    sys.meta_path.insert(0, _IMPORTER)
