"""Compile kernels into a Python extension module."""

from __future__ import annotations

import inspect
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import FunctionType, ModuleType

from mrarl_ros.codegen import library, values
from mrarl_ros.codegen.expressions import TranslationError
from mrarl_ros.codegen.jit import name_of, source_of
from mrarl_ros.codegen.program import NOTICE, Function, Program
from mrarl_ros.codegen.values import MATRIX, VECTOR, Type

HAND_WRITTEN = Path(__file__).with_name("c")
# No fused multiply-add, so that every processor rounds alike. Integers wrap, as NumPy's do.
FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fwrapv")
_FLAGS_OF = {
    "kernels.c": ("-fno-tree-slp-vectorize",),  # which would pass complex numbers through memory
    "runtime.c": ("-DMR_EXTENSION",),
    "entries.c": ("-O0",),  # it only passes arguments on, and would take long to optimise
}
MOST_VALUES = 16  # of a kernel's arguments, and of its results: MR_MOST_VALUES in entry.h

# The letter of each type in entry.h, and the member of `mr_value` that holds it.
_PASSED_AS: dict[Type, tuple[str, str]] = {
    None: ("n", ""),
    bool: ("b", "integer"),
    int: ("i", "integer"),
    float: ("f", "real"),
    complex: ("c", "number"),
    VECTOR: ("v", "array"),
    MATRIX: ("m", "array"),
}


class CompilerError(Exception):
    """The C compiler failed. The message is what it printed."""


def translate(modules: Sequence[ModuleType]) -> dict[str, str]:
    """Return all the C files of an extension that has every kernel of these modules, by name."""
    members = [
        member
        for module in modules
        for member in vars(module).values()
        if getattr(member, "__module__", None) == module.__name__
    ]
    structs = [member for member in members if values.is_struct(member)]
    program = Program(structs)
    functions = [
        function
        for kernel, owner in _kernels(members, structs)
        for function in program.add(kernel, owner)
    ]
    return {path.name: path.read_text("utf-8") for path in sorted(HAND_WRITTEN.iterdir())} | {
        "kernels.h": program.header(),
        "kernels.c": program.source(),
        "entries.c": _entries(functions),
    }


def compile_files(files: dict[str, str], folder: Path, flags: Sequence[str] = ()) -> Path:
    """Write the files into an empty folder, and return the extension that is built from them."""
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    compiler = [*library.compiler(), *FLAGS, "-fPIC", "-fvisibility=hidden", *flags]
    compiler += [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    sources = [name for name in files if name.endswith(".c")]
    _run([[*compiler, *_FLAGS_OF.get(name, ()), "-c", name] for name in sources], folder)
    result = folder / f"kernels{sysconfig.get_config_var('EXT_SUFFIX')}"
    objects = [f"{name[:-2]}.o" for name in sources]
    unresolved = ["-undefined", "dynamic_lookup"] * (sys.platform == "darwin")
    _run([[*compiler, "-shared", *unresolved, *objects, "-lm", "-o", result.name]], folder)
    return result


def _run(commands: list[list[str]], folder: Path) -> None:
    running = [
        subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True, errors="replace")
        for command in commands
    ]
    for process, (_, printed) in [(process, process.communicate()) for process in running]:
        if process.returncode:
            raise CompilerError(printed.strip() or f"{process.args!r} was ended")


def _kernels(
    members: Iterable[object], structs: Iterable[type]
) -> Iterator[tuple[FunctionType, type | None]]:
    """Yield each kernel, with the Struct that it is a method of."""
    yield from ((kernel, None) for kernel in map(source_of, members) if kernel)
    for struct in structs:
        yield from ((kernel, struct) for kernel in map(source_of, vars(struct).values()) if kernel)


def _entries(functions: Sequence[Function]) -> str:
    """Return entries.c: a function of one signature around each kernel, and the table of those."""
    wrappers, rows = [], []
    for function in functions:
        types, result = list(function.parameters.values()), values.named(function.result, "result")
        leaves = [leaf for leaf in values.leaves(result) if leaf.type is not None]
        passable = all(of in _PASSED_AS or values.is_struct(of) for of in types)
        returnable = all(leaf.type in _PASSED_AS for leaf in leaves)
        if not (passable and returnable) or max(len(types), len(leaves)) > MOST_VALUES:
            source = function.source
            raise TranslationError(
                f"{inspect.getfile(source)}:{source.__code__.co_firstlineno}: {source.__name__} "
                f"must take no tuple, return no Struct, and pass at most {MOST_VALUES} values"
            )
        given = "".join(f", in[{k}].{_passed_as(of)[1]}" for k, of in enumerate(types))
        kept = f"{values.declaration(function.result, 'result')} = " if leaves else ""
        stored = "".join(
            f" out[{k}].{_passed_as(leaf.type)[1]} = {leaf.code};" for k, leaf in enumerate(leaves)
        )
        wrappers.append(
            f"static void call_{function.name}(mr_context *mr, const mr_value *in, mr_value *out)"
            f" {{\n    (void)in, (void)out;\n    {kept}{function.name}(mr{given});{stored}\n}}\n"
        )
        layouts = "".join(f'"{of._layout}", ' for of in types if values.is_struct(of))
        rows.append(
            f'    {{"{name_of(function.source)}", "{"".join(map(_letters, types))}", '
            f'"{_letters(function.result)}", (const char *const[]){{{layouts}NULL}}, '
            f"call_{function.name}}},\n"
        )
    table = f"const mr_entry mr_entries[] = {{\n{''.join(rows)}    {{0}},\n}};\n"
    return "\n".join([f'{NOTICE}#include "entry.h"\n#include "kernels.h"\n', *wrappers, table])


def _passed_as(of: Type) -> tuple[str, str]:
    return _PASSED_AS.get(of, ("s", "fields"))


def _letters(of: Type) -> str:
    return f"({''.join(map(_letters, of))})" if isinstance(of, tuple) else _passed_as(of)[0]
