"""One recorded signal, of which any stretch can be read."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from mrarl_ros.dfim.model import Array
from mrarl_ros.errors import UserError

Reader = Callable[[int, int], Array]  # returns the samples from one index up to another


class Channel(NamedTuple):
    """A signal's samples, and their times in s if the file ties any to it."""

    name: str
    length: int
    values: Reader
    times: Reader | None = None
    unit: str = ""


def library(name: str, kind: str) -> ModuleType:
    """Import the library of a file format, or raise a `UserError` that says what to install."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise UserError(
            f"is {kind}, and reading that needs {name}: pip install {name}. "
            "The extra mrarl_ros[logs] has the libraries of all formats"
        ) from None
