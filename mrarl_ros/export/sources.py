"""The files of an exported drive: those written by hand, the kernels, and the drive's own data."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from mrarl_ros.codegen import extension, values
from mrarl_ros.codegen.jit import source_of
from mrarl_ros.codegen.program import Program
from mrarl_ros.dfim.signals import LEARNED, N_SIGNALS, N_STATES
from mrarl_ros.drive import diagnostics, step
from mrarl_ros.drive.drive import Drive
from mrarl_ros.export import interface
from mrarl_ros.export.image import Words, checksum
from mrarl_ros.export.recording import Excerpt, RecordedStep, state_image

HAND_WRITTEN = Path(__file__).with_name("c")
NOTICE = "/* Written by `mrarl export`. Change the parameter file, and export again. */\n"
# Doubles for temporary arrays. Their sizes do not depend on any parameter, and the tests check that
# no run, with any fault, uses more than two thirds of this.
SCRATCH_WORDS = 3072

_CALLED: tuple[Callable[..., Any], ...] = (
    step.sample_after,
    step.skip_period,
    step.stop,
    step.reset,
    interface.set_reference,
    interface.outputs,
    interface.estimate,
    interface.diagnostic,
    interface.trip_for_internal_fault,
)


def controller_files(drive: Drive) -> dict[str, str]:
    """Return all that is needed to build this drive, in its present state, by file name."""
    controller = type(drive.law.kernel)
    program = Program([controller])  # type: ignore[list-item]
    called = [program.add(source)[0] for source in map(source_of, _CALLED) if source]
    files = {path.name: path.read_text("utf-8") for path in sorted(HAND_WRITTEN.iterdir())}
    files |= {
        n: (extension.HAND_WRITTEN / n).read_text("utf-8") for n in ("runtime.h", "runtime.c")
    }
    files |= {"kernels.h": program.header(), "kernels.c": program.source()}
    code = "".join(files[name] for name in ("kernels.h", "kernels.c", "runtime.h"))
    fingerprint = int(hashlib.sha256(code.encode()).hexdigest()[:16], 16)
    words, (core_at, controller_at) = state_image(drive)

    design = drive.design
    files["mrarl_config.h"] = NOTICE + defines(
        SAMPLE_PERIOD=_number(design.h),
        ON_GRID=int(design.grid),
        RATED_FLUX=_number(design.rated_flux),
        RATED_VOLTAGE=_number(design.rated_voltage),
        STATE_WORDS=len(words),
        SCRATCH_WORDS=SCRATCH_WORDS,
        DIAGNOSTIC_KINDS=len(diagnostics.KINDS),
    )
    files["mrarl_config.h"] += f"\n#define MRARL_PARAMETER_NAMES {', '.join(LEARNED)}\n"
    files["bindings.h"] = (
        f'{NOTICE}#include "kernels.h"\n\n'
        + defines(FINGERPRINT=_word(fingerprint), CORE_AT=core_at, CONTROLLER_AT=controller_at)
        + "".join(f"#define call_{one.source.__name__} {one.name}\n" for one in called)
        + f"\ntypedef {values.c_type(controller).strip(' *')} controller_state;\n"
        + f"typedef {values.c_type(type(drive.core)).strip(' *')} core_state;\n"
        + "".join(
            f"typedef {values.c_type(one.result)} {one.source.__name__}_result;\n"
            for one in called
            if isinstance(one.result, tuple)
        )
        + _diagnostics(drive)
    )
    files["image.c"] = (
        f'{NOTICE}#include "mrarl.h"\n\nconst mrarl_image mrarl_initial_image = '
        f"{{{_word(fingerprint)}, {_word(checksum(words))}, {_words(words)}}};\n"
    )
    return files


def recording_file(excerpts: Sequence[Excerpt]) -> str:
    """Return recording.c, which `make check` replays."""
    arrays, rows = [], []
    for k, (title, start, steps) in enumerate(excerpts):
        arrays.append(f"static const uint64_t start_{k}[] = {_words(start)};\n")
        listed = "".join(f"    {_step(one)},\n" for one in steps)
        arrays.append(f"static const recorded_step steps_{k}[] = {{\n{listed}}};\n")
        rows.append(f"    {{{json.dumps(title)}, start_{k}, steps_{k}, {len(steps)}}},\n")
    table = f"const excerpt excerpts[] = {{\n{''.join(rows)}    {{0}},\n}};\n"
    return "\n".join([f'{NOTICE}#include "check.h"\n', *arrays, table])


def _diagnostics(drive: Drive) -> str:
    kinds = "".join(f'    {{"{key}", {kind.level}}},\n' for key, kind in diagnostics.KINDS.items())
    texts = {code: text.format_map(drive.values) for code, text in diagnostics.TRIP_CAUSES.items()}
    causes = "".join(f"    [{code}] = {json.dumps(text)},\n" for code, text in texts.items())
    longest = max(len(text.encode()) for text in texts.values())
    return (
        f"\n#define MRARL_TRIP {diagnostics.TRIP}\n"
        f"static const struct {{ char key[32]; int level; }} kinds[] = {{\n{kinds}}};\n"
        f"static const char trip_causes[][{longest + 1}] = {{\n{causes}}};\n"
    )


def _step(one: RecordedStep) -> str:
    currents, applied = one.readings[:N_STATES], one.readings[N_STATES:N_SIGNALS]
    speed, elapsed = _number(one.readings[-1]), _number(one.elapsed)
    measurement = f"{_numbers(currents)}, {_numbers(applied)}, true, {speed}, {elapsed}"
    output = f"{_numbers(one.voltages)}, {int(one.enable)}, {one.state}"
    fields = (one.action, _numbers(one.setpoint), int(one.measured))
    return f"{{{', '.join(map(str, fields))}, {{{measurement}}}, {{{output}}}}}"


def defines(**named: object) -> str:
    """Return a macro for each argument, named with the prefix MRARL_."""
    return "".join(f"#define MRARL_{name} {value}\n" for name, value in named.items())


def _number(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else values.literal(float(value)).code


def _numbers(listed: Iterable[float]) -> str:
    return f"{{{', '.join(map(_number, listed))}}}"


def _word(word: int) -> str:
    return f"{word:#x}u" if word else "0"


def _words(words: Words) -> str:
    lines = (", ".join(map(_word, words[k : k + 4].tolist())) for k in range(0, len(words), 4))
    return "{\n" + "".join(f"    {line},\n" for line in lines) + "}"
