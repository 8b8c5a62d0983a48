"""Arithmetic and comparisons, on numbers and on arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from mrarl_ros.codegen.values import (
    MATRIX,
    NUMBERS,
    VECTOR,
    Array,
    UnsupportedError,
    Value,
    common,
    convert,
    describe,
    literal,
)
from mrarl_ros.codegen.writer import Writer

_IN_PYTHON: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
}
_COMPLEX = {"+": "mr_add", "-": "mr_subtract", "*": "mr_multiply", "/": "mr_divide"}
_LARGEST_UNROLLED_POWER = 16


def binary(out: Writer, symbol: str, a: Value, b: Value) -> Value:
    """Return `a symbol b`."""
    if symbol == "@":
        return _product(out, a, b)
    if isinstance(a.type, Array) or isinstance(b.type, Array):
        return _entrywise(out, symbol, a, b)
    if a.type not in NUMBERS or b.type not in NUMBERS:
        raise _no_operator(symbol, a, b)
    if a.type is b.type is bool and symbol in "+-":
        raise UnsupportedError(f"NumPy and Python disagree on bool {symbol} bool: write int(...)")
    if a.constant is not None and b.constant is not None:
        try:
            return literal(_IN_PYTHON[symbol](a.constant, b.constant))
        except (ArithmeticError, TypeError) as error:
            raise UnsupportedError(str(error)) from None
    of = common(common(a.type, b.type), float if symbol == "/" else int)
    if of is complex:
        return _complex(symbol, a, b)
    if symbol == "**":
        return _power(out, a, b)
    x, y = convert(a, of).code, convert(b, of).code
    if symbol == "%":
        return Value(of, f"mr_modulo(mr, {x}, {y})" if of is int else f"mr_float_modulo({x}, {y})")
    if symbol == "//":
        return Value(int, f"mr_floor_divide(mr, {convert(a, int).code}, {convert(b, int).code})")
    return Value(of, f"({x} {symbol} {y})")


def negative(out: Writer, a: Value) -> Value:
    """Return `-a`."""
    if a.constant is not None:
        return literal(-a.constant)
    if a.type is complex:
        return Value(complex, f"mr_negate({a.code})")
    if a.type in (int, float):
        return Value(a.type, f"(-{a.code})")
    return binary(out, "*", literal(-1), a)


def comparison(symbol: str, a: Value, b: Value) -> Value:
    """Return `a symbol b`, for one of the six comparisons."""
    of = common(a.type, b.type) if a.type in NUMBERS and b.type in NUMBERS else None
    if of is None or (of is complex and symbol not in ("==", "!=")):
        raise _no_operator(symbol, a, b)
    x, y = convert(a, of).code, convert(b, of).code
    if of is complex:
        return Value(bool, f"mr_equal({x}, {y})" if symbol == "==" else f"(!mr_equal({x}, {y}))")
    return Value(bool, f"({x} {symbol} {y})")


def _complex(symbol: str, a: Value, b: Value) -> Value:
    if symbol not in _COMPLEX:
        raise _no_operator(symbol, a, b)
    if symbol == "*" and a.type != b.type:
        factor, number = (a, b) if b.type is complex else (b, a)
        return Value(complex, f"mr_scale({convert(factor, float).code}, {number.code})")
    x, y = convert(a, complex).code, convert(b, complex).code
    return Value(complex, f"{_COMPLEX[symbol]}({x}, {y})")


def _power(out: Writer, a: Value, b: Value) -> Value:
    unrolled = b.type is int and b.constant in range(1, _LARGEST_UNROLLED_POWER + 1)
    if float not in (a.type, b.type):
        if not unrolled:  # the result would be an int or a float, by the exponent's sign
            raise UnsupportedError("the power of an int needs a small, constant exponent")
        return Value(int, f"({' * '.join([out.pin(convert(a, int)).code] * b.constant)})")
    if unrolled:
        return Value(float, f"mr_power({a.code}, {b.code})")
    return Value(float, f"pow({convert(a, float).code}, {convert(b, float).code})")


def _entrywise(out: Writer, symbol: str, a: Value, b: Value) -> Value:
    if symbol not in ("+", "-", "*", "/"):
        raise _no_operator(symbol, a, b)
    if {a.type, b.type} == {VECTOR, MATRIX}:
        raise UnsupportedError("a kernel does not broadcast a Vector over a Matrix")
    x, y = _entry(out, a), _entry(out, b)
    of = a.type if isinstance(a.type, Array) else b.type
    return Value(of, f"({x.code} {symbol} {y.code})", operands=x.operands + y.operands)


def _entry(out: Writer, side: Value) -> Value:
    """Return what one side contributes to entry `mr_i` of the result."""
    if not isinstance(side.type, Array):
        return out.pin(convert(side, float))
    if side.operands:
        return side
    array = out.pin(out.materialise(side)).code
    return Value(side.type, f"{array}.data[mr_i]", operands=(array,))


def _product(out: Writer, a: Value, b: Value) -> Value:
    if (a.type, b.type) not in ((MATRIX, MATRIX), (MATRIX, VECTOR), (VECTOR, VECTOR)):
        raise _no_operator("@", a, b)
    left, right = a if a.transposed else out.materialise(a), out.materialise(b)
    if a.type == VECTOR:
        return Value(float, f"mr_dot(mr, {left.code}, {right.code})")
    function = "mr_transposed_product" if a.transposed else "mr_product"
    return out.allocate(b.type, f"{function}(mr, {left.code}, {right.code})")


def _no_operator(symbol: str, a: Value, b: Value) -> UnsupportedError:
    return UnsupportedError(f"there is no {describe(a.type)} {symbol} {describe(b.type)}")
