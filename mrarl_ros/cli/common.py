"""What several subcommands share: their settings, their outputs and the progress bar."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator

from mrarl_ros import outputs
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER

log = logging.getLogger("mrarl_ros")


def apply_options(settings: Settings, arguments: Namespace) -> None:
    """Lay the user's files and values on top, and refuse outputs that cannot or must not be."""
    for path in arguments.params_file:
        settings.add_file(path)
    for assignment in arguments.set:
        settings.add_assignment(assignment)
    given = vars(arguments)
    results = {f"--{name}": given.get(name) for name in ("summary", "report", "plot", "checkpoint")}
    outputs.check(results, [*settings.files, settings[CONTROLLER]["checkpoint.load"]])
    if path := settings[CONTROLLER]["checkpoint.save"]:  # which may renew the one that is loaded
        outputs.check(results | {"checkpoint.save": path}, settings.files)


def warn(notes: Iterable[str]) -> None:
    """Print warnings."""
    for note in notes:
        log.warning("warning: %s", note)


@contextlib.contextmanager
def progress_bar(total: float, unit: str) -> Iterator[Callable[[float], object]]:
    """Give a function that takes how much is done. A terminal shows a bar if it takes long."""
    if not (sys.stderr.isatty() and importlib.util.find_spec("tqdm")):
        yield lambda _: None
        return
    from tqdm import tqdm

    shape = "{percentage:3.0f}% |{bar}| {n:.0f}/{total:.0f} " + unit + " [{remaining} left]"
    with tqdm(total=total, delay=0.5, leave=False, bar_format=shape) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)
