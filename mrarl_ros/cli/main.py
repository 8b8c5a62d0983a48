"""Parse the command line, run the subcommand, and turn a user's mistake into one message."""

from __future__ import annotations

import argparse
import importlib
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from mrarl_ros import interruption, outputs, process
from mrarl_ros.errors import UserError
from mrarl_ros.ros.graph.arguments import ARGUMENTS

_SCENARIO_HELP = (
    "a .yaml file with a nameplate; or generator, speed_control, rough_drive, grid_tied, drift, "
    "constant, unstable, torque_steps, paper_example_1 or paper_example_2"
)
_OPTIONS: dict[str, dict[str, Any]] = {
    "--duration": {"metavar": "S", "help": "simulated seconds (default: the scenario's)"},
    "--params-file": {
        "metavar": "F",
        "action": "append",
        "default": [],
        "help": "a ROS 2 parameter file; later files override earlier ones",
    },
    "--set": {
        "metavar": "NODE.PARAMETER=VALUE",
        "action": "extend",
        "nargs": "+",
        "default": [],
        "help": "such as dfim_plant.motor.R1=0.05; overrides the files",
    },
    "--continuous": {"action": "store_true", "help": "run the paper's continuous Algorithm 1"},
    "--topic": {"help": "the topic of the measurements, where the bag has several"},
    "--summary": {"metavar": "F", "help": "write the result as JSON"},
    "--report": {"metavar": "F", "help": "write the HTML report"},
    "--plot": {"metavar": "F", "help": "write the main plot, as .png or .svg"},
    "--checkpoint": {"metavar": "F", "help": "save what was learned, for checkpoint.load"},
    "--own-machine": {
        "action": "store_true",
        "help": "simulate the machine that the controller's parameters describe, not the paper's",
    },
    "--column": {
        "metavar": "NAME=COLUMN[*SCALE]",
        "action": "extend",
        "nargs": "+",
        "default": [],
        "help": "where a log file has a signal, such as i_sa=CH1*10",
    },
    "--write-params": {"metavar": "F", "help": "write what was learned as a parameter file"},
    "--log": {"metavar": "F", "help": "write every measurement as a CSV log"},
    "--runs": {"metavar": "N", "default": 100, "help": "how many drives to draw (default: 100)"},
    "--seed": {"metavar": "N", "default": 0, "help": "of the random draws (default: 0)"},
    "--range": {
        "metavar": "NAME=LOW:HIGH",
        "action": "extend",
        "nargs": "+",
        "default": [],
        "help": "draw a quantity from this range, such as Lm=0.9:1.1, or fix it, as in angle=0",
    },
    "--timing": {
        "metavar": "BAG",
        "help": "take the timing from this bag; or a timing CSV, `measured` (default) or `exact` "
        "(default with a nameplate)",
    },
    "--torque-tolerance": {
        "metavar": "PERCENT",
        "default": 15,
        "help": "the steady-state error that fails a run, in percent of rated torque (default: 15)",
    },
    "--workers": {"metavar": "N", "help": "processes on this computer (default: one per core)"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster instead"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message} (see `{self.prog} --help`)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mrarl",
        description="Learn the optimal current controller of a doubly fed induction motor.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str, *options: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=text, description=text, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        command.set_defaults(module=module)
        for option in options:
            command.add_argument(option, **_OPTIONS[option])
        return command

    settings, results = ("--params-file", "--set"), ("--summary", "--report")
    launch = add("launch", "launch", "start the nodes, as `ros2 launch` does", "--set")
    launch.add_argument("graph", choices=ARGUMENTS)
    launch.add_argument("arguments", nargs="*", default=[], metavar="NAME:=VALUE")
    launch.epilog = "\n".join(
        f"{graph}:\n" + "".join(f"  {name + ':=':18}{text}\n" for name, text in arguments.items())
        for graph, arguments in ARGUMENTS.items()
    )
    add(
        *("simulate", "simulate", "run a scenario in one process, with no ROS"),
        *("--duration", *settings, "--continuous", *results, "--plot", "--checkpoint"),
        *("--own-machine", "--log"),
    ).add_argument("scenario", help=_SCENARIO_HELP)
    add(
        *("compare", "simulate", "run a scenario with MR-ARL and with its alternatives"),
        *("--duration", *settings, *results, "--plot", "--own-machine"),
    ).add_argument("scenario", help=_SCENARIO_HELP)
    add(
        *("replay", "bags", "learn the machine from a bag, or a CSV, MAT, TDMS or MDF log"),
        *("--topic", "--column", *settings, *results, "--checkpoint", "--write-params"),
    ).add_argument("bag", metavar="LOG")
    add(
        *("verify", "verify", "test a parameter file on many simulated non-ideal drives"),
        *(*settings, "--runs", "--seed", "--range", "--timing", "--topic", "--torque-tolerance"),
        *("--workers", "--scheduler", *results),
    ).add_argument("file", nargs="?", metavar="FILE", help="the same as --params-file")
    report = add("report", "bags", "write the HTML report of a bag", "--topic")
    report.add_argument("bag")
    report.add_argument("-o", "--output", metavar="FILE.html", required=True)
    export = add("export", "export", "write the controller as a folder of C99", *settings)
    export.add_argument("--checkpoint", metavar="F", help="start from this checkpoint")
    export.add_argument("-o", "--output", metavar="DIR", required=True, help="a new folder")
    add("doctor", "launch", "check the installation, and say how to get what is missing")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run `mrarl`, and return its exit status: 2 for a user's mistake, 1 for a failed run."""
    process.prepare("mrarl")
    with interruption.catching():
        try:
            arguments = _parser().parse_args(argv)
            module = importlib.import_module(f"mrarl_ros.cli.{arguments.module}")
            status, message = int(getattr(module, arguments.command)(arguments)), ""
        except UserError as error:
            status, message = 2, f"mrarl: error: {error}\n"
        except KeyboardInterrupt:
            status, message = interruption.exit_status(), "mrarl: interrupted\n"
        except BrokenPipeError:  # as under `| head`
            outputs.discard(sys.stdout)
            status, message = 0, ""
        try:
            print(message, end="", file=sys.stderr, flush=True)
        except OSError:  # the terminal is gone, or the disk is full
            outputs.discard(sys.stderr)
    return status
