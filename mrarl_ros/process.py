"""What each of our programs does first. The library does none of it."""

from __future__ import annotations

import gc
import io
import logging
import os
import sys

SUPERVISED = "MRARL_SUPERVISED"  # set for the nodes of a launch
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def prepare(program: str) -> None:
    """Send our log to stderr, and keep BLAS to one thread unless the user chose otherwise.

    More threads only spin on matrices this small. NumPy must not have been imported yet.
    """
    if not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ° or ±
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{program}: %(message)s"))
    log = logging.getLogger("mrarl_ros")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
