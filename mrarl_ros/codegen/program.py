"""A set of kernels with all that they call, as a C header and a C source."""

from __future__ import annotations

import inspect
import itertools
import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from types import FunctionType, UnionType
from typing import Any

from mrarl_ros.codegen import values
from mrarl_ros.codegen.expressions import Expressions
from mrarl_ros.codegen.statements import Statements, parse
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.codegen.values import Type, UnsupportedError
from mrarl_ros.codegen.writer import INDENT

NOTICE = "/* Translated from the Python of mrarl_ros. Change that, and not this file. */\n"
INLINED_LINES = 24
_NUMBER_FIELDS: dict[type, str] = {float: "double", complex: "mr_complex"}
_LOOP = re.compile(r"for \(|while \(|MR_EACH")


@dataclass
class Function:
    """A kernel for one choice of argument types. It has no `body` while it is being translated."""

    source: FunctionType
    name: str
    parameters: dict[str, Type]
    result: Type
    body: list[str] = field(default_factory=list)

    @property
    def head(self) -> str:
        """The C declaration."""
        listed = (values.declaration(of, values.c_name(n)) for n, of in self.parameters.items())
        call = f"{self.name}({', '.join(['mr_context *mr', *listed])})"
        return values.declaration(self.result, call)

    @property
    def definition(self) -> str:
        """The C function. The compiler is asked to inline a short one with no loop."""
        short = len(self.body) <= INLINED_LINES and not any(_LOOP.search(x) for x in self.body)
        lines = "".join(f"{INDENT}{line}\n" for line in self.body)
        return f"{'inline ' * short}{self.head} {{\n{lines}}}\n"


class Program:
    """Translates kernels on request, each once for each choice of argument types.

    The annotations give the types. An argument that is annotated with a union or a protocol takes
    the type of what is passed, which is how a drive comes to call its own controller.

    Args:
        structs: Those that `add` tries for an argument that is annotated with a protocol.
    """

    def __init__(self, structs: Iterable[type[Struct]] = ()) -> None:
        self._structs = list(structs)
        self._functions: dict[tuple[FunctionType, tuple[Type, ...]], Function] = {}
        self._types: list[Type] = []

    def add(self, kernel: FunctionType, owner: type | None = None) -> list[Function]:
        """Translate a kernel for all that its annotations allow. A method needs its `owner`."""
        with Expressions(kernel, self.function).at(parse(kernel)):
            hints, _ = _annotations(kernel)
            choices = [[owner] if hint is None else self._allowed(hint) for hint in hints.values()]
            return [self.function(kernel, chosen) for chosen in itertools.product(*choices)]

    def function(self, kernel: FunctionType, given: Sequence[Type]) -> Function:
        """Return the translation of a kernel that takes arguments of these types."""
        hints, result = _annotations(kernel)
        if len(given) != len(hints):
            raise UnsupportedError(f"{kernel.__name__} takes {len(hints)} argument(s), all given")
        types = tuple(map(_parameter_type, hints.values(), given))
        if (found := self._functions.get((kernel, types))) is None:
            chosen = [of for hint, of in zip(hints.values(), types, strict=True) if _is_open(hint)]
            name = "_".join([values.c_path(kernel), *map(values.describe, chosen)])
            while any(name == other.name for other in self._functions.values()):
                name += "_"
            found = Function(kernel, name, dict(zip(hints, types, strict=True)), result)
            self._functions[kernel, types] = found
            statements = Statements(kernel, found, self.function)
            found.body = statements.translate()
            self._types += [*statements.out.types, result]
        elif not found.body:
            raise UnsupportedError("a kernel may not be recursive, as its stack must be bounded")
        return found

    def header(self) -> str:
        """Return kernels.h: the structs, and the declarations of the functions."""
        definitions: dict[str, None] = {}
        for of in self._types:
            definitions |= dict.fromkeys(_definitions(of))
        heads = "".join(f"{function.head};\n" for function in self._functions.values())
        opening = '#ifndef MRARL_KERNELS_H\n#define MRARL_KERNELS_H\n\n#include "runtime.h"\n'
        return "\n".join([NOTICE + opening, *definitions, heads, "#endif\n"])

    def source(self) -> str:
        """Return kernels.c."""
        definitions = (function.definition for function in self._functions.values())
        return "\n".join([f'{NOTICE}#include "kernels.h"\n', *definitions])

    def _allowed(self, hint: Any) -> list[Type]:
        if _is_protocol(hint):
            methods = [name for name in vars(hint) if not name.startswith("_")]
            return [of for of in self._structs if all(hasattr(of, name) for name in methods)]
        return [
            values.annotated(one) for one in (typing.get_args(hint) if _is_open(hint) else [hint])
        ]


def _annotations(kernel: FunctionType) -> tuple[dict[str, Any], Type]:
    """Return the annotation of each parameter, None for a method's first, and the result's type."""
    hints = typing.get_type_hints(kernel, include_extras=True)
    parameters = inspect.signature(kernel).parameters
    if any(p.kind is not p.POSITIONAL_OR_KEYWORD for p in parameters.values()):
        raise UnsupportedError(f"{kernel.__name__} must have plain parameters, with no * or /")
    if missing := [name for name in (*parameters, "return") if name not in (*hints, "self")]:
        raise UnsupportedError(f"{kernel.__name__} needs an annotation for {missing[0]}")
    return {name: hints.get(name) for name in parameters}, values.annotated(hints["return"])


def _is_protocol(hint: Any) -> bool:
    return bool(getattr(hint, "_is_protocol", False))


def _is_open(hint: Any) -> bool:
    """Tell whether an annotation allows several types."""
    return _is_protocol(hint) or typing.get_origin(hint) in (typing.Union, UnionType)


def _parameter_type(hint: Any, given: Type) -> Type:
    if values.is_struct(given) and (hint is None or _is_protocol(hint)):
        return given
    if not _is_open(hint):
        return values.annotated(hint)
    if given not in map(values.annotated, typing.get_args(hint)):
        raise UnsupportedError(
            f"{values.describe(given)} does not fit the annotation of an argument"
        )
    return given


def _definitions(of: Type) -> Iterator[str]:
    """Yield the C definitions that a type needs, its own last."""
    members: list[str] = []
    if isinstance(of, tuple):
        for item in of:
            yield from _definitions(item)
        members = [values.declaration(item, f"_{k}") for k, item in enumerate(of)]
    elif values.is_struct(of):
        for name, one in of.fields.items():
            if one.nested:
                yield from _definitions(one.kind)
            scalar = "mr_struct_field" if one.nested else _NUMBER_FIELDS.get(one.kind, "int64_t")
            member = (scalar, "mr_vector_field", "mr_matrix_field")[one.ndim]
            members.append(f"{member} {values.c_name(name)}")
        members = members or ["char unused"]  # C has no empty struct
    if members:
        listed = "".join(f"{INDENT}{member};\n" for member in members)
        yield f"typedef struct {{\n{listed}}} {values.c_type(of).strip(' *')};\n"
