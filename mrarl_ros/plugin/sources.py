"""The plugin's source files: those written by hand, and the kernels translated to C."""

from __future__ import annotations

import functools
import hashlib
import json
import typing
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import FunctionType

from mrarl_ros.codegen import extension, values
from mrarl_ros.codegen.library import PACKAGE
from mrarl_ros.codegen.program import NOTICE, Program
from mrarl_ros.codegen.values import VECTOR
from mrarl_ros.control import registry
from mrarl_ros.dfim.signals import GROUP
from mrarl_ros.export.sources import SCRATCH_WORDS, defines
from mrarl_ros.io.messages import topics
from mrarl_ros.plugin import cycle
from mrarl_ros.plugin.contracts import CONTRACTS, DQ, PHASE_COMMAND, PHASES

HAND_WRITTEN = Path(__file__).with_name("cpp")
CONTROLLERS = tuple(registry.CONTROLLERS)
MAX_IMAGE_WORDS = 16384  # about three times what a drive with a short schedule takes

# The first words of an image and of a request. The last three of an image are where its roots are.
IMAGE_HEADER = (
    "fingerprint",
    "identity",
    "contract",
    "controller_kind",
    "cycle",
    "drive",
    "controller",
)
REQUEST_HEADER = ("number", "kind", "target")
_KERNEL_FOLDERS = ("codegen", "numerics", "mrarl", "dfim", "control", "drive", "plugin")
_MADE_FROM = (
    *(f"{folder}/**/*.py" for folder in _KERNEL_FOLDERS),
    *("export/*interface.py", "codegen/c/runtime.[ch]", "plugin/cpp/*.[ch]*"),
)
_REQUESTS = ("LOAD", "PATCH", "START", "STOP", "BLOCK", "SET_REFERENCES", "REPORTED")
_UPDATE, _HANDLE = (typing.cast(FunctionType, entry) for entry in (cycle.update, cycle.handle))


@functools.cache
def fingerprint() -> int:
    """Return a checksum of all that the plugin is made from. An image fits only the same."""
    paths = sorted(path for pattern in _MADE_FROM for path in PACKAGE.glob(pattern))
    return int(hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()[:16], 16)


def translate(controllers: Sequence[str] = CONTROLLERS) -> dict[str, str]:
    """Return the files of a plugin that has these controllers, by name."""
    program, rows = Program(), []
    for name in controllers:
        kernel = typing.get_type_hints(registry.selected({"controller": name}))["kernel"]
        for index, contract in enumerate(CONTRACTS):
            if contract is PHASES and not hasattr(kernel, "take_over"):
                continue  # it is no `PhaseControllerKernel`
            roots = (cycle.Cycle, contract.kernel, kernel, int)
            update = program.function(_UPDATE, (*roots, VECTOR, VECTOR, VECTOR))
            handle = program.function(_HANDLE, (*roots, VECTOR, VECTOR))
            rows.append(f"X({index}, {CONTROLLERS.index(name)}, {update.name}, {handle.name})")
    runtime = [extension.HAND_WRITTEN / name for name in ("runtime.h", "runtime.c")]
    files = {p.name: p.read_text("utf-8") for p in (*sorted(HAND_WRITTEN.iterdir()), *runtime)}
    return files | {
        "kernels.h": program.header(),
        "kernels.c": program.source(),
        "bindings.h": f'{NOTICE}#include "kernels.h"\n\n'
        + defines(FINGERPRINT=f"{fingerprint():#x}u")
        + f"typedef {values.c_type(cycle.Cycle).strip(' *')} cycle_state;\n"
        + " \\\n    ".join(["#define MRARL_PROGRAMS(X)", *rows])
        + "\n",
        "constants.h": NOTICE + _constants(),
    }


def _constants() -> str:
    contracts = (
        (one.signals, one.references, one.blocked.keys(), one.blocked.values()) for one in CONTRACTS
    )
    return defines(
        GPIO=json.dumps(GROUP),
        PHASE_COMMAND=json.dumps(PHASE_COMMAND),
        DQ=CONTRACTS.index(DQ),
        PHASES=CONTRACTS.index(PHASES),
        CONTRACTS=", ".join(f"{{{', '.join(map(_listed, rows))}}}" for rows in contracts),
        SAMPLES_TOPIC=json.dumps(topics.SAMPLES),
        REQUESTS_TOPIC=json.dumps(f"~/{topics.REQUESTS}"),
        SNAPSHOTS_TOPIC=json.dumps(f"~/{topics.SNAPSHOTS}"),
        SCRATCH_WORDS=SCRATCH_WORDS,
        MAX_IMAGE_WORDS=MAX_IMAGE_WORDS,
        IMAGE_HEADER=len(IMAGE_HEADER),
        REQUEST_HEADER=len(REQUEST_HEADER),
        **{f"AT_{name.upper()}": at for at, name in enumerate(IMAGE_HEADER)},
        **{f"AT_{name.upper()}": at for at, name in enumerate(REQUEST_HEADER)},
        **{name: getattr(cycle, name) for name in (*_REQUESTS, "INTERNAL_FAULT")},
    )


def _listed(items: Iterable[object]) -> str:
    return f"{{{', '.join(map(json.dumps, items))}}}"
