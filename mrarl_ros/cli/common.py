"""What several subcommands share: their settings, their outputs and the progress bar."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator

from mrarl_ros import outputs
from mrarl_ros.errors import UserError
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, TABLES

log = logging.getLogger("mrarl_ros")

_OUTPUT_OPTIONS = ("summary", "report", "plot", "checkpoint", "log", "write_params")
_PROGRESS_DELAY = 0.5  # s before the bar appears, so that a short run shows none
_PROGRESS_PERIOD = 60.0  # s


def apply_options(settings: Settings, arguments: Namespace) -> None:
    """Apply `--params-file` and `--set`, and refuse outputs that are unwritable or also inputs."""
    for path in arguments.params_file:
        settings.add_file(path)
    for assignment in arguments.set:
        settings.add_assignment(assignment)
    results = output_paths(arguments)
    with settings.blaming(CONTROLLER) as controller:
        load, save = controller["checkpoint.load"], controller["checkpoint.save"]
    outputs.check(results, [*settings.files, load])
    if save:  # which may replace checkpoint.load
        outputs.check(results | {"checkpoint.save": save}, settings.files)


def output_paths(arguments: Namespace) -> dict[str, str | None]:
    """Return the path that each output option gives, by its flag."""
    return {f"--{name.replace('_', '-')}": vars(arguments).get(name) for name in _OUTPUT_OPTIONS}


def checkpoint_paths(settings: Settings, arguments: Namespace) -> list[str]:
    """Return the files that `--checkpoint` and `checkpoint.save` ask for."""
    return list(filter(None, (arguments.checkpoint, settings[CONTROLLER]["checkpoint.save"])))


def require_controller_values(settings: Settings, arguments: Namespace) -> None:
    """Refuse parameter files that set nothing for the controller, as under a wrong node name."""
    if not any(settings.is_users(CONTROLLER, name) for name in TABLES[CONTROLLER]):
        raise UserError(f"{', '.join(arguments.params_file)}: nothing is set for {CONTROLLER}")


def warn(notes: Iterable[str]) -> None:
    """Print warnings."""
    for note in notes:
        log.warning("warning: %s", note)


class _ProgressLines:
    """Logs the progress at each tenth of a task, and at least every `_PROGRESS_PERIOD`."""

    def __init__(self, total: float, unit: str) -> None:
        self._total, self._unit = total, unit
        self._start = self._logged_at = time.monotonic()
        self._tenths = 0

    def __call__(self, done: float) -> None:
        now, tenths = time.monotonic(), int(10 * done / self._total)
        if tenths > self._tenths or now - self._logged_at > _PROGRESS_PERIOD:
            self._tenths, self._logged_at = tenths, now
            log.info(
                "%.0f of %.0f %s after %.0f s", done, self._total, self._unit, now - self._start
            )


@contextlib.contextmanager
def progress_bar(
    total: float, unit: str, *, in_lines: bool = False
) -> Iterator[Callable[[float], object]]:
    """Yield a function to call with the amount done. On a terminal, a long task shows a bar.

    Elsewhere nothing is shown, or with `in_lines` a line for each tenth of the task.
    """
    if not (sys.stderr.isatty() and importlib.util.find_spec("tqdm")):
        yield _ProgressLines(total, unit) if in_lines else lambda _: None
        return
    from tqdm import tqdm

    shape = "{percentage:3.0f}% |{bar}| {n:.0f}/{total:.0f} " + unit + " [{remaining} left]"
    with tqdm(total=total, delay=_PROGRESS_DELAY, leave=False, bar_format=shape) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)
