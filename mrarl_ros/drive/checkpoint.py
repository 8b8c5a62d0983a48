"""The file that holds what a controller has learned.

A checkpoint is one JSON object. `sha256` covers the rest of it, serialised with sorted keys.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mrarl_ros import inputs, outputs
from mrarl_ros.dfim.model import Motor
from mrarl_ros.errors import UserError

FORMAT = "mrarl_ros checkpoint"
VERSIONS = (1, 2, 3)  # written by the paper's controller, the machine controller and a phase drive
MAX_BYTES = 1_000_000  # a checkpoint takes a few kB, so a larger file is something else
MOTOR_TOLERANCE = 1e-6  # relative; the saved nameplate may differ from the present one by rounding

Checkpoint = dict[str, Any]


def create(motor: Motor, learned: dict[str, Any]) -> Checkpoint:
    """Return the checkpoint of what a controller has learned about this machine."""
    body = {"format": FORMAT, "version": None, "motor": dataclasses.asdict(motor), **learned}
    return body | {"sha256": _digest(body)}


def write(path: str, checkpoint: Checkpoint) -> None:
    """Write a checkpoint atomically."""
    outputs.write(path, json.dumps(checkpoint, indent=1) + "\n")


def read(path: str) -> Checkpoint:
    """Return the checkpoint in a file, after checking its format, version and checksum."""
    try:
        content = json.loads(inputs.read(Path(path).expanduser(), MAX_BYTES))
    except UserError as error:
        raise UserError(f"checkpoint {path} {error}") from None
    except (ValueError, RecursionError):
        raise UserError(f"checkpoint {path} is damaged: it is not valid JSON") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise UserError(f"{path} is not a checkpoint of mrarl_ros")
    if content.get("version") not in VERSIONS:
        raise UserError(
            f"checkpoint {path} has format version {content.get('version')}, "
            f"and this release reads up to version {VERSIONS[-1]}"
        )
    if content.get("sha256") != _digest({k: v for k, v in content.items() if k != "sha256"}):
        raise UserError(
            f"checkpoint {path}, version {content['version']}, is damaged: wrong checksum"
        )
    return content


@contextlib.contextmanager
def checked_against_motor(checkpoint: Checkpoint, motor: Motor, name: str) -> Iterator[None]:
    """Refuse a checkpoint of another machine. Errors within the block get the checkpoint's name."""
    try:
        for key, ours in dataclasses.asdict(motor).items():
            saved = checkpoint["motor"][key]
            if saved != ours and (
                key == "model" or not math.isclose(saved, ours, rel_tol=MOTOR_TOLERANCE)
            ):
                raise UserError(f"it is for another motor: its motor.{key} is {saved}, not {ours}")
        yield
    except (KeyError, TypeError) as error:
        raise UserError(f"checkpoint {name} is damaged, at {error}") from None
    except UserError as error:
        raise UserError(f"checkpoint {name} is refused: {error}") from None


def _digest(body: Checkpoint) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
