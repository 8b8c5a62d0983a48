"""The types that a kernel may use, and what each is in C."""

from __future__ import annotations

import math
import numbers
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from mrarl_ros.codegen.struct import Matrix, Struct, Vector


class UnsupportedError(Exception):
    """Python that has no translation. The message is the reason, and the caller adds the place."""


@dataclass(frozen=True)
class Array:
    """The type of a vector or a matrix of floats. Its sizes are known only at run time."""

    ndim: int


Type: TypeAlias = "type | Array | tuple[Type, ...] | None"  # a `type` is a number or a Struct

VECTOR, MATRIX = Array(1), Array(2)
NUMBERS = (bool, int, float, complex)  # each converts to those after it

_C_TYPES: dict[Type, str] = {
    None: "void",
    bool: "bool",
    int: "int64_t",
    float: "double",
    complex: "mr_complex",
    VECTOR: "mr_array",
    MATRIX: "mr_array",
}
_RESERVED = frozenset(
    """auto bool case char const default do double enum extern false float goto inline int long
    register restrict short signed sizeof static struct switch true typedef union unsigned void
    volatile int64_t size_t mr INFINITY NAN NULL acos asin atan atan2 ceil copysign cos exp fabs
    floor hypot isfinite isinf isnan log nearbyint pow sin sqrt tan tanh""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Value:
    """A translated expression. Evaluating its code changes nothing but the context's fault.

    Attributes:
        type: Its type.
        code: A C expression. A tuple has `items` instead.
        items: The values in a tuple.
        constant: The number itself, if it is known at translation.
        stable: No later statement of the same Python expression can change what `code` gives.
        operands: If there are any, this is arithmetic on these arrays that has no memory yet, and
            `code` gives its entry `mr_i`. So a whole formula becomes one loop.
        transposed: This is the transpose of the matrix that `code` gives.
    """

    type: Type
    code: str = ""
    items: tuple[Value, ...] = ()
    constant: Any = None
    stable: bool = False
    operands: tuple[str, ...] = ()
    transposed: bool = False


def is_struct(of: object) -> TypeGuard[type[Struct]]:
    """Tell whether a type is a `Struct`."""
    return isinstance(of, type) and issubclass(of, Struct)


def describe(of: Type) -> str:
    """Return the name of a type as a kernel's author writes it."""
    if isinstance(of, tuple):
        return f"tuple[{', '.join(map(describe, of))}]"
    if isinstance(of, Array):
        return "Vector" if of == VECTOR else "Matrix"
    return "None" if of is None else of.__name__


def annotated(hint: Any) -> Type:
    """Return the type that an annotation names."""
    if hint in (Vector, Matrix):
        return Array(hint.__metadata__[0])
    if typing.get_origin(hint) is tuple:
        return tuple(map(annotated, typing.get_args(hint)))
    if hint is type(None):
        return None
    if hint in NUMBERS or is_struct(hint):
        return typing.cast(type, hint)
    raise UnsupportedError(f"{hint} is not a number, Vector, Matrix, Struct or tuple of those")


def c_name(name: str) -> str:
    """Return the C name of a variable or a field: its own, unless C or the runtime has taken it."""
    return f"{name}_" if name in _RESERVED or name.lower().startswith(("mr_", "mrarl_")) else name


def c_path(definition: Any) -> str:
    """Return the C name of a kernel or a Struct: its module and name, joined by underscores."""
    module = definition.__module__.removeprefix("mrarl_ros.")
    return f"mrarl_{module}_{definition.__qualname__}".replace(".<locals>", "").replace(".", "_")


def c_type(of: Type) -> str:
    """Return the C type. A Struct is passed by its address, and a tuple as a C struct."""
    if isinstance(of, tuple):
        return "mr_tuple_" + "_".join(c_type(item).strip(" *") for item in of) + "_end"
    return f"{c_path(of)} *" if is_struct(of) else _C_TYPES[of]


def declaration(of: Type, name: str) -> str:
    """Return the C that declares a name."""
    return f"{c_type(of)} {name}".replace("* ", "*")


def zero(of: Type) -> str:
    """Return the C that initialises a variable."""
    return "0" if of in (bool, int, float) or is_struct(of) else f"({c_type(of)}){{0}}"


def named(of: Type, code: str) -> Value:
    """Return the value of a C variable."""
    if isinstance(of, tuple):
        items = tuple(named(item, f"{code}._{k}") for k, item in enumerate(of))
        return Value(of, items=items, stable=True)
    return Value(of, code, stable=True)


def packed(items: tuple[Value, ...]) -> Value:
    """Return the tuple of these values."""
    if not items:
        raise UnsupportedError("a tuple must have items")
    return Value(tuple(item.type for item in items), items=items)


def leaves(value: Value) -> Iterator[Value]:
    """Yield the value, or else all that a tuple holds at any depth."""
    if not value.items:
        yield value
    for item in value.items:
        yield from leaves(item)


def c_code(value: Value) -> str:
    """Return the C expression of any value, also of a tuple."""
    if value.items:
        return f"({c_type(value.type)}){{{', '.join(map(c_code, value.items))}}}"
    return value.code


def literal(given: object) -> Value:
    """Return a constant of the source, or of a module."""
    if isinstance(given, tuple):
        return packed(tuple(map(literal, given)))
    if isinstance(given, (bool, np.bool_)):
        return Value(bool, str(given).lower(), constant=bool(given), stable=True)
    if isinstance(given, numbers.Integral) and abs(int(given)) < 2**63:
        code = str(int(given)) if abs(int(given)) < 2**31 else f"INT64_C({int(given)})"
        return Value(int, f"({code})" if "-" in code else code, constant=int(given), stable=True)
    if isinstance(given, float):
        size = "(double)NAN" if math.isnan(given) else repr(abs(float(given)))
        code = size.replace("inf", "(double)INFINITY")
        negative = math.copysign(1, given) < 0
        return Value(float, f"(-{code})" if negative else code, constant=float(given), stable=True)
    if isinstance(given, complex):
        code = f"mr_make({literal(given.real).code}, {literal(given.imag).code})"
        return Value(complex, code, constant=complex(given), stable=True)
    raise UnsupportedError(
        f"a constant must be a bool, a 64-bit int, a float, a complex or a tuple, not {given!r:.40}"
    )


def common(a: Type, b: Type) -> Type:
    """Return the narrowest type that holds values of both."""
    if a in NUMBERS and b in NUMBERS:
        return a if NUMBERS.index(a) > NUMBERS.index(b) else b
    if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        return tuple(map(common, a, b))
    if a != b:
        raise UnsupportedError(f"{describe(a)} and {describe(b)} have no common type")
    return a


def convert(value: Value, to: Type) -> Value:
    """Return the value as a type that holds it with no loss."""
    if value.type == to:
        return value
    if isinstance(to, tuple) and len(to) == len(value.items):
        return packed(tuple(map(convert, value.items, to)))
    if to not in NUMBERS or value.type not in NUMBERS or common(value.type, to) != to:
        raise UnsupportedError(f"{describe(to)} is needed here, not {describe(value.type)}")
    if value.constant is not None:
        return literal(typing.cast(type, to)(value.constant))
    if to is complex:
        return Value(to, f"mr_make({convert(value, float).code}, 0.0)", stable=value.stable)
    return Value(to, f"({c_type(to)}){value.code}", stable=value.stable)


def truth(value: Value) -> Value:
    """Return `bool(value)`. As in Python, NaN is true."""
    if value.type not in NUMBERS:
        raise UnsupportedError(f"only a number is true or false, not {describe(value.type)}")
    if value.type is complex:
        return Value(bool, f"(!mr_equal({value.code}, mr_make(0.0, 0.0)))")
    return value if value.type is bool else Value(bool, f"({value.code} != 0)")
