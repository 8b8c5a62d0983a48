"""`@kernel`: a function that runs as C where it has been compiled, and as NumPy elsewhere.

The package's kernels are compiled for the types in their annotations. With other arguments, such
as a user's own controller, a kernel runs as Python, and the kernels that it calls still run as C.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

from mrarl_ros.codegen import library
from mrarl_ros.codegen.cache import cache_folder

__all__ = ["as_numpy", "cache_folder", "kernel", "loops_for", "say_if_slow", "trouble"]

Function = TypeVar("Function", bound=Callable[..., Any])

SWITCHES = ("MRARL_NUMPY", "NUMBA_DISABLE_JIT")  # either variable makes all kernels run as NumPy
STRICT = "MRARL_STRICT_COMPILE"  # this one makes it an error that they cannot be compiled


@functools.cache
def _extension() -> ModuleType | str:
    """Return the compiled kernels, or the reason why there are none."""
    for switch in SWITCHES:
        if os.environ.get(switch, "").strip("0"):
            return f"{switch} is set. Unset it"
    try:
        return library.load()
    except library.NotCompiledError as reason:
        if os.environ.get(STRICT):
            raise
        return str(reason)


def _not_compiled(*_arguments: object) -> Any:
    return NotImplemented


class _Bindings(dict[str, Callable[..., Any]]):
    """The compiled function of each kernel that has been called, by its name."""

    enabled = True

    def __missing__(self, name: str) -> Callable[..., Any]:
        extension = _extension() if self.enabled else ""
        self[name] = (isinstance(extension, ModuleType) and extension.bind(name)) or _not_compiled
        return self[name]


_bindings = _Bindings()


def kernel(function: Function) -> Function:
    """Mark a function for translation to C. docs/contributing.md has the rules."""
    return loops_for(function)(function)


def loops_for(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a kernel that spells out the NumPy function `plain`, which runs where C does not."""

    def mark(function: Function) -> Function:
        name = name_of(function)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            result = NotImplemented if keywords else _bindings[name](*arguments)
            return plain(*arguments, **keywords) if result is NotImplemented else result

        vars(call)["py_func"] = function
        return cast(Function, call)

    return mark


def name_of(function: Callable[..., Any]) -> str:
    """Return the name by which the extension knows a kernel."""
    return f"{function.__module__}.{function.__qualname__}"


def source_of(candidate: object) -> FunctionType | None:
    """Return the Python function behind a kernel, or None for anything else."""
    return vars(candidate).get("py_func") if isinstance(candidate, FunctionType) else None


def trouble() -> str | None:
    """Load the compiled kernels. Return None, or else why they run as NumPy, and the remedy."""
    extension = _extension()
    return extension if isinstance(extension, str) else None


@functools.cache
def say_if_slow() -> None:
    """Load the compiled kernels, and warn once if there are none."""
    if reason := trouble():
        logging.getLogger("mrarl_ros").warning(
            "the controller runs as plain NumPy, many times slower, because %s.", reason
        )


@contextlib.contextmanager
def as_numpy() -> Iterator[None]:
    """Run all kernels as NumPy for a while, in every thread."""
    before, _bindings.enabled = _bindings.enabled, False
    _bindings.clear()
    try:
        yield
    finally:
        _bindings.enabled = before
        _bindings.clear()
