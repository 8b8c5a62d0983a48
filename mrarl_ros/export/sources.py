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
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.phase_signals import AT_ENABLE, SETPOINT_MODES
from mrarl_ros.dfim.signals import LEARNED, N_SIGNALS, N_STATES
from mrarl_ros.drive import diagnostics, step
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases import step as phase_step
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.drive.phases.faults import FAULTS, WARNS
from mrarl_ros.drive.phases.sequence import STAGES
from mrarl_ros.export import interface, phase_interface
from mrarl_ros.export.image import Words, checksum
from mrarl_ros.export.recording import Excerpt, RecordedPhaseStep, RecordedStep, roots, state_image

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
_CALLED_FOR_PHASES: tuple[Callable[..., Any], ...] = (
    phase_interface.sample_after,
    phase_interface.skip_period,
    phase_step.stop,
    phase_step.reset,
    phase_step.set_setpoint,
    phase_interface.outputs,
    phase_interface.estimate,
    phase_interface.diagnostic,
    phase_interface.trip_for_internal_fault,
)


def controller_files(drive: Drive | PhaseDrive) -> dict[str, str]:
    """Return all that is needed to build this drive, in its present state, by file name."""
    (core, controller), phases = map(type, roots(drive)), isinstance(drive, PhaseDrive)
    program, kernels = Program([controller]), _CALLED_FOR_PHASES if phases else _CALLED
    called = [program.add(source)[0] for source in map(source_of, kernels) if source]
    files = {path.name: path.read_text("utf-8") for path in sorted(HAND_WRITTEN.iterdir())}
    example = files.pop("phase_main.c")
    files["main.c"] = example if phases else files["main.c"]
    files |= {
        n: (extension.HAND_WRITTEN / n).read_text("utf-8") for n in ("runtime.h", "runtime.c")
    }
    files |= {"kernels.h": program.header(), "kernels.c": program.source()}
    code = "".join(files[name] for name in ("kernels.h", "kernels.c", "runtime.h"))
    fingerprint = int(hashlib.sha256(code.encode()).hexdigest()[:16], 16)
    words, (core_at, controller_at) = state_image(drive)

    design, kinds = drive.design, _phase_kinds() if phases else _dq_kinds()
    files["mrarl_config.h"] = NOTICE + defines(
        PHASES=int(phases),
        SAMPLE_PERIOD=_number(design.h),
        ON_GRID=int(design.grid),
        RATED_FLUX=_number(design.rated_flux),
        RATED_VOLTAGE=_number(design.rated_voltage),
        STATE_WORDS=len(words),
        SCRATCH_WORDS=SCRATCH_WORDS,
        DIAGNOSTIC_KINDS=len(kinds),
    )
    files["mrarl_config.h"] += f"\n#define MRARL_PARAMETER_NAMES {', '.join(LEARNED)}\n"
    files["bindings.h"] = (
        f'{NOTICE}#include "kernels.h"\n\n'
        + defines(FINGERPRINT=_word(fingerprint), CORE_AT=core_at, CONTROLLER_AT=controller_at)
        + "".join(f"#define call_{one.source.__name__} {one.name}\n" for one in called)
        + f"\ntypedef {values.c_type(controller).strip(' *')} controller_state;\n"
        + f"typedef {values.c_type(core).strip(' *')} core_state;\n"
        + "".join(
            f"typedef {values.c_type(one.result)} {one.source.__name__}_result;\n"
            for one in called
            if isinstance(one.result, tuple)
        )
        + "\nstatic const struct { char key[32]; int level, index; } kinds[] = {\n"
        + "".join(f'    {{"{key}", {level}, {index}}},\n' for key, level, index in kinds)
        + "};\n"
        + (_phase_tables() if phases else _dq_tables(drive.values))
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


def _dq_kinds() -> list[tuple[str, int, int]]:
    """Return each diagnostic's key, level and number, the most severe first."""
    return [(key, kind.level, k) for k, (key, kind) in enumerate(diagnostics.KINDS.items())]


def _phase_kinds() -> list[tuple[str, int, int]]:
    own = [
        (fault.key, diagnostics.WARN if fault.reaction == WARNS else diagnostics.ERROR, number)
        for number, fault in enumerate(FAULTS, phase_interface.FIRST_FAULT)
    ]
    others = [kind for kind in _dq_kinds() if kind[-1] != diagnostics.TRIP]
    listed = [("trip", diagnostics.ERROR, phase_interface.TRIP), *own, *others]
    return sorted(listed, key=lambda kind: -kind[1])


def _dq_tables(parameters: Values) -> str:
    causes = {code: text.format_map(parameters) for code, text in diagnostics.TRIP_CAUSES.items()}
    return defines(TRIP=diagnostics.TRIP) + _texts("trip_causes", causes)


def _phase_tables() -> str:
    modes = {f"{name.upper()}_MODE": mode for mode, name in enumerate(SETPOINT_MODES)}
    return (
        defines(TRIP=phase_interface.TRIP, **modes)
        + _texts("trip_causes", {k: fault.key for k, fault in enumerate(FAULTS)})
        + _texts("stages", dict(enumerate(STAGES)))
    )


def _texts(name: str, texts: dict[int, str]) -> str:
    """Rows of characters need no relocation, so the table stays in flash memory."""
    rows = "".join(f"    [{k}] = {json.dumps(text)},\n" for k, text in texts.items())
    longest = max(len(text.encode()) for text in texts.values())
    return f"static const char {name}[][{longest + 1}] = {{\n{rows}}};\n"


def _step(one: RecordedStep | RecordedPhaseStep) -> str:
    signals = _dq_signals(one) if isinstance(one, RecordedStep) else _phase_signals(one)
    fields = (one.action, _numbers(one.setpoint), int(one.measured))
    return f"{{{', '.join([*map(str, fields), *(f'{{{part}}}' for part in signals)])}}}"


def _phase_signals(one: RecordedPhaseStep) -> tuple[str, str]:
    """Return the members of `mrarl_phase_measurement` and of `mrarl_phase_output`."""

    def members(row: list[float], sizes: Iterable[int]) -> list[str]:
        rest = iter(row)
        parts = ([next(rest) for _ in range(size)] for size in sizes)
        return [_numbers(part) if part[1:] else _number(part[0]) for part in parts]

    measurement = [*members(one.readings, (3, 3, 1, 1, 3, 3, 1, 1)), "0.0"]
    flags = [str(int(flag)) for flag in one.command[AT_ENABLE:]]
    output = [*members(one.command, (3, 3)), *flags, str(one.state), json.dumps(one.stage)]
    return ", ".join(measurement), ", ".join(output)


def _dq_signals(one: RecordedStep) -> tuple[str, str]:
    """Return the members of `mrarl_measurement` and of `mrarl_output`."""
    currents, applied = one.readings[:N_STATES], one.readings[N_STATES:N_SIGNALS]
    speed, elapsed = _number(one.readings[-1]), _number(one.elapsed)
    measurement = f"{_numbers(currents)}, {_numbers(applied)}, true, {speed}, {elapsed}"
    return measurement, f"{_numbers(one.voltages)}, {int(one.enable)}, {one.state}"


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
