"""Run `python -m benchmarks [PART ...]` from the project's root.

Every time is given as a ratio to a reference, and the two are timed alternately in the same run.
The exit status is 1 if any figure misses its target.
"""

import importlib
import os
import sys

from mrarl_ros import process

PARTS = {  # the function that measures each part, and its module
    "step": "controller_step",
    "sizes": "controller_step",
    "simulate": "offline",
    "replay": "offline",
    "nodes": "nodes",
    "memory": "memory",
    "logs": "logs",
    "log_memory": "logs",
    "sweep": "sweep",
    "healthy": "healthy",
    "targets": "targets",
    "phases": "phases",
    "idle": "idle",
    "translation": "translation",
    "embedded": "translation",
}


def main() -> int:
    """Run the parts that are named, or all."""
    if not set(sys.argv[1:]) <= set(PARTS):
        print(f"{__doc__}\nParts: {' '.join(PARTS)}")
        return 2
    process.prepare("benchmarks")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 80)
    for part in sys.argv[1:] or PARTS:
        print(f"\n== {part}", flush=True)
        getattr(importlib.import_module(f"benchmarks.{PARTS[part]}"), part)()
    from benchmarks.figures import exit_status  # imports NumPy, which must follow `prepare`

    return exit_status()


if __name__ == "__main__":
    sys.exit(main())
