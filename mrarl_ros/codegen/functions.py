"""The functions of Python, math, cmath and NumPy, and the members of values, that kernels may use.

Each is translated by a function that takes the `Writer` and then the values of the arguments.
"""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mrarl_ros.codegen import values
from mrarl_ros.codegen.values import MATRIX, VECTOR, Array, Type, UnsupportedError, Value, convert
from mrarl_ros.codegen.writer import Writer

Translation = Callable[..., Value]

_ZERO = values.literal(0.0)


def _plain(template: str, result: Type, *parameters: Type) -> Translation:
    """Return the translation of a function that is one C expression of its arguments."""

    def translate(_out: Writer, *given: Value) -> Value:
        if len(given) != len(parameters):
            raise UnsupportedError(f"this takes {len(parameters)} argument(s) in a kernel")
        return Value(result, template.format(*(x.code for x in map(convert, given, parameters))))

    return translate


def _abs(out: Writer, x: Value) -> Value:
    if x.type is int:
        return Value(int, "mr_max_int({0}, -{0})".format(out.pin(x).code))
    if x.type is complex:
        return Value(float, f"mr_length({x.code})")
    return Value(float, f"fabs({convert(x, float).code})")


def _extreme(name: str, _out: Writer, first: Value, second: Value, *others: Value) -> Value:
    def of_two(a: Value, b: Value) -> Value:
        of = float if float in (a.type, b.type) else int
        return Value(of, f"mr_{name}_{of.__name__}({convert(a, of).code}, {convert(b, of).code})")

    return functools.reduce(of_two, (second, *others), first)


def _to_int(rounding: str, _out: Writer, x: Value) -> Value:
    if x.type is float:
        return Value(int, f"mr_int(mr, {rounding}({x.code}))")
    return convert(x, int)


def _complex(_out: Writer, real: Value, imag: Value = _ZERO) -> Value:
    if real.type is complex and imag is _ZERO:
        return real
    return Value(complex, f"mr_make({convert(real, float).code}, {convert(imag, float).code})")


def _len(_out: Writer, x: Value) -> Value:
    if x.items:
        return values.literal(len(x.items))
    return Value(int, f"(int64_t){_array(x)}.rows")


def _array(x: Value) -> str:
    if not isinstance(x.type, Array):
        raise UnsupportedError(
            f"a Vector or a Matrix is needed here, not {values.describe(x.type)}"
        )
    return x.code


def _shape(*given: Value) -> tuple[Array, str]:
    """Return the type of an array of this shape, and its rows and columns as C arguments."""
    sizes = [convert(size, int).code for size in values.leaves(values.packed(given))]
    if len(sizes) > MATRIX.ndim:
        raise UnsupportedError("an array has one or two dimensions")
    return Array(len(sizes)), ", ".join([*sizes, "1"][:2])


def _empty(out: Writer, shape: Value) -> Value:
    of, sizes = _shape(shape)
    return out.allocate(of, f"mr_empty(mr, {sizes})")


def _full(out: Writer, shape: Value, entry: Value) -> Value:
    if entry.type is not float:  # NumPy would take the array's type from it
        raise UnsupportedError("np.full needs a float")
    of, sizes = _shape(shape)
    return out.allocate(of, f"mr_fill(mr_empty(mr, {sizes}), {entry.code})")


FUNCTIONS: dict[Any, Translation] = {
    abs: _abs,
    min: functools.partial(_extreme, "min"),
    max: functools.partial(_extreme, "max"),
    len: _len,
    bool: lambda _out, x: values.truth(x),
    int: functools.partial(_to_int, ""),
    float: lambda _out, x: convert(x, float),
    complex: _complex,
    round: functools.partial(_to_int, "nearbyint"),  # to the even neighbour, as in Python
    math.floor: functools.partial(_to_int, "floor"),
    math.ceil: functools.partial(_to_int, "ceil"),
    **{
        getattr(math, name): _plain(name + "({})", float, float)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "tanh")
    },
    **{
        getattr(math, name): _plain(name + "({}, {})", float, float, float)
        for name in ("atan2", "hypot", "copysign")
    },
    **{
        getattr(math, name): _plain(f"({name}({{}}) != 0)", bool, float)
        for name in ("isfinite", "isinf", "isnan")
    },
    cmath.rect: _plain("mr_rect({}, {})", complex, float, float),
    cmath.phase: _plain("mr_phase({})", float, complex),
    cmath.isfinite: _plain("mr_finite({})", bool, complex),
    np.empty: _empty,
    np.full: _full,
    np.zeros: lambda out, shape: _full(out, shape, _ZERO),
    np.ones: lambda out, shape: _full(out, shape, values.literal(1.0)),
    np.eye: lambda out, size: out.allocate(MATRIX, f"mr_eye(mr, {convert(size, int).code})"),
}


def _reshape(_out: Writer, x: Value, *shape: Value) -> Value:
    of, sizes = _shape(*shape)
    if any((size.constant or 0) < 0 for size in values.leaves(values.packed(shape))):
        raise UnsupportedError("reshape needs all its sizes, with no -1")
    return Value(of, f"mr_reshape(mr, {_array(x)}, {sizes})")


def _copy(out: Writer, x: Value) -> Value:
    if x.transposed or x.operands:
        return out.materialise(x)
    return out.allocate(x.type, f"mr_copy(mr, {_array(x)})")


def _sizes(out: Writer, x: Value) -> Value:
    array = _array(out.pin(x))
    names = ("rows",) if x.type == VECTOR else ("rows", "columns")
    return values.packed(tuple(Value(int, f"(int64_t){array}.{name}") for name in names))


def _transpose(_out: Writer, x: Value) -> Value:
    return Value(x.type, _array(x), stable=x.stable, transposed=x.type == MATRIX)


METHODS: dict[str, Translation] = {
    "conjugate": _plain("mr_conjugate({})", complex, complex),
    "copy": _copy,
    "reshape": _reshape,
}
ATTRIBUTES: dict[str, Translation] = {
    "real": _plain("{}.re", float, complex),
    "imag": _plain("{}.im", float, complex),
    "shape": _sizes,
    "size": lambda _out, x: Value(int, f"(int64_t)mr_size({_array(x)})"),
    "flat": lambda _out, x: Value(VECTOR, f"mr_flat({_array(x)})"),
    "T": _transpose,
}
