"""Store each run of a verification as it ends, so that a killed command can resume.

The file's name is a digest of everything that determines a run: the study, the package's code and
the numerical libraries. Runs with other settings or code are therefore never reused. Each line
holds a checksum, which also covers the digest, and one run as JSON. A damaged line loses only that
run.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy

from mrarl_ros.analysis.verify import fingerprint
from mrarl_ros.analysis.verify.study import Study
from mrarl_ros.analysis.verify.trial import Trial
from mrarl_ros.codegen import jit

RETENTION_TIME = (
    30 * 86_400.0
)  # s, after which the runs of a command that nobody resumed are removed
MAX_LINE_LENGTH = 1_000_000  # bytes that are read as one line; a run takes about a thousand

log = logging.getLogger("mrarl_ros")


class FinishedRuns:
    """The finished runs among a study's first `planned`, those of earlier commands included.

    Attributes:
        trials: The results, by run number.
        path: The file that stores them.
        saved: False once a run could not be added to the file.
    """

    def __init__(self, study: Study, planned: int) -> None:
        compiled = jit.trouble() is None  # C and NumPy round differently
        code = (fingerprint.FINGERPRINT, compiled, np.__version__, scipy.__version__)
        # A run's parameters also depend on the scenario files, which the fingerprint leaves out.
        inputs = (study, study.rig(0), code)
        self._digest = hashlib.sha256(repr(inputs).encode()).digest()
        self.path = _folder() / f"{self._digest.hex()[:32]}.runs"
        self.saved = True
        stored = list(self._read())
        self.trials = {trial.number: trial for trial in stored if trial.number < planned}
        self._has_later_runs = any(trial.number >= planned for trial in stored)

    def add(self, trial: Trial) -> None:
        """Add a finished run. If the file cannot be written, warn once and continue."""
        self.trials[trial.number] = trial
        record = json.dumps(trial._asdict()).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                # The newline comes first, to end a line that a kill or a full disk has cut short.
                file.write(b"\n" + self._checksum(record) + b" " + record)
        except OSError as error:
            if self.saved:
                log.warning(
                    "warning: %s cannot be written (%s), so this command cannot resume if it is "
                    "killed. Set XDG_STATE_HOME to use another folder",
                    *(self.path, error.strerror),
                )
            self.saved = False

    def discard(self) -> None:
        """Remove the file, unless a longer command still needs it, and any that have expired."""
        with contextlib.suppress(OSError):
            if not self._has_later_runs:
                self.path.unlink(missing_ok=True)
            for path in self.path.parent.glob("*.runs"):
                if path.stat().st_mtime < time.time() - RETENTION_TIME:
                    path.unlink()

    def _read(self) -> Iterator[Trial]:
        with contextlib.suppress(OSError), self.path.open("rb") as file:
            while line := file.readline(MAX_LINE_LENGTH):
                checksum, _, record = line.rstrip(b"\n\0").partition(b" ")
                if checksum == self._checksum(record):
                    trial = Trial(**json.loads(record))
                    yield trial._replace(failures=tuple(trial.failures))

    def _checksum(self, record: bytes) -> bytes:
        return hashlib.sha256(self._digest + record).hexdigest()[:16].encode()


def _folder() -> Path:
    """Return the folder of these files, by the XDG Base Directory Specification."""
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(base, "mrarl_ros", "verify")
