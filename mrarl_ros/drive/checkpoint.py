"""The file that holds what a law has learned.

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
VERSIONS = (1, 2)  # of the paper's law, and of the machine law
MAX_BYTES = 1_000_000

Checkpoint = dict[str, Any]


def seal(motor: Motor, learned: dict[str, Any]) -> Checkpoint:
    """Return the checkpoint of what a law has learned about this machine."""
    body = {"format": FORMAT, "version": None, "motor": dataclasses.asdict(motor), **learned}
    return body | {"sha256": _digest(body)}


def write(path: str, checkpoint: Checkpoint) -> None:
    """Write a checkpoint, whole or not at all."""
    outputs.write(path, json.dumps(checkpoint, indent=1) + "\n")


def read(path: str) -> Checkpoint:
    """Return the checkpoint in a file, if it is whole."""
    try:
        found = json.loads(inputs.read(Path(path).expanduser(), MAX_BYTES))
    except UserError as error:
        raise UserError(f"checkpoint {path} {error}") from None
    except (ValueError, RecursionError):
        raise UserError(f"checkpoint {path} is damaged: it is not whole JSON") from None
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        raise UserError(f"{path} is not a checkpoint of mrarl_ros")
    if found.get("version") not in VERSIONS:
        raise UserError(
            f"checkpoint {path} has format version {found.get('version')}, "
            f"and this release reads up to version {VERSIONS[-1]}"
        )
    if found.get("sha256") != _digest({k: v for k, v in found.items() if k != "sha256"}):
        raise UserError(
            f"checkpoint {path}, version {found['version']}, is damaged: wrong checksum"
        )
    return found


@contextlib.contextmanager
def opened(checkpoint: Checkpoint, motor: Motor, name: str) -> Iterator[None]:
    """Refuse a checkpoint of another machine, and name it in any error while it is used."""
    try:
        for key, ours in dataclasses.asdict(motor).items():
            saved = checkpoint["motor"][key]
            if saved != ours and (key == "model" or not math.isclose(saved, ours, rel_tol=1e-6)):
                raise UserError(f"it is for another motor: its motor.{key} is {saved}, not {ours}")
        yield
    except (KeyError, TypeError) as error:
        raise UserError(f"checkpoint {name} is damaged, at {error}") from None
    except UserError as error:
        raise UserError(f"checkpoint {name} is refused: {error}") from None


def _digest(body: Checkpoint) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
