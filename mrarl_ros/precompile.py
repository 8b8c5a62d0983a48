"""Compile the kernels now: `python -m mrarl_ros.precompile`.

Installing the package does that already, and a checkout does it when a kernel is first called.
"""

from __future__ import annotations

import sys

from mrarl_ros import process
from mrarl_ros.codegen import jit
from mrarl_ros.errors import UserError


def fill_cache(*_parts: str, **_parameters: object) -> None:
    """Compile the kernels unless they are up to date. One build serves every part and parameter."""
    jit.trouble()


def load(part: str, *_values: object, **_parameters: object) -> None:
    """The same as `fill_cache`."""
    fill_cache(part)


if __name__ == "__main__":
    process.prepare("mrarl")
    try:
        jit.say_if_slow()
    except UserError as error:
        sys.exit(f"mrarl: error: {error}")
