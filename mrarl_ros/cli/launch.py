"""`mrarl launch` and `mrarl doctor`."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from pathlib import Path

from mrarl_ros.errors import UserError


def launch(arguments: Namespace) -> int:
    """Start the nodes of a launch graph, and wait until they exit."""
    from mrarl_ros.ros.graph import supervisor
    from mrarl_ros.ros.graph.description import describe

    given: dict[str, str] = {}
    for word in arguments.arguments:
        name, assigns, value = word.partition(":=")
        if not assigns:
            raise UserError(f"launch arguments have the form NAME:=VALUE, not {word}")
        if name in given:
            raise UserError(f"{name}:= is given twice")
        if name in ("hardware_plugin", "urdf"):
            raise UserError(
                f"{name}:= is for `ros2 launch`; this command starts no controller manager"
            )
        given[name] = value
    with tempfile.TemporaryDirectory(prefix="mrarl_") as folder:
        graph = describe(arguments.graph, given, Path(folder), arguments.set)
        if arguments.graph != "dfim_hardware":
            supervisor.isolate()
        return supervisor.supervise(graph.processes)


def doctor(_arguments: Namespace) -> int:
    """Report on the installation."""
    from mrarl_ros.ros.toolchain.doctor import main

    return main()
