"""Translate the expressions of one kernel."""

from __future__ import annotations

import ast
import builtins
import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType, ModuleType
from typing import Any, Protocol

import numpy as np

from mrarl_ros.codegen import operators, values
from mrarl_ros.codegen.functions import ATTRIBUTES, FUNCTIONS, METHODS, Translation
from mrarl_ros.codegen.jit import source_of
from mrarl_ros.codegen.values import MATRIX, VECTOR, Array, Type, UnsupportedError, Value, convert
from mrarl_ros.codegen.writer import Writer
from mrarl_ros.errors import UserError

# fmt: off
SYMBOLS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Pow: "**", ast.MatMult: "@",
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
}
# fmt: on
TRUE, FALSE = values.literal(True), values.literal(False)
_NOT_GLOBAL = object()


class TranslationError(UserError):
    """A kernel is outside the subset of Python that can be translated."""


class Callee(Protocol):
    """A kernel that has been translated for certain types of arguments."""

    name: str
    parameters: dict[str, Type]
    result: Type


class Expressions:
    """The names in one kernel, and what its expressions are in C.

    Attributes:
        variables: The type of each parameter and local variable.
        assigned: The variables that have a value on every path to the present statement.
        read: The variables that are read anywhere.
    """

    def __init__(
        self, function: FunctionType, find: Callable[[FunctionType, Sequence[Type]], Callee]
    ) -> None:
        self.function, self._find = function, find
        self.out = Writer()
        self.variables: dict[str, Type] = {}
        self.assigned: set[str] = set()
        self.read: set[str] = set()

    @contextlib.contextmanager
    def at(self, node: ast.stmt | ast.expr) -> Iterator[None]:
        """Give the file and line to an error in this part of the source."""
        try:
            yield
        except UnsupportedError as reason:
            place = f"{self.function.__code__.co_filename}:{node.lineno}"
            raise TranslationError(f"{place}: in {self.function.__qualname__}: {reason}") from None

    def value(self, node: ast.expr) -> Value:
        """Return an expression's value, with memory behind any array."""
        value = self.operand(node)
        with self.at(node):
            if value.transposed:  # a copy would not be the view that Python makes
                raise UnsupportedError("write .T.copy(), as .T alone serves only as an operand")
        return self.out.materialise(value)

    def operand(self, node: ast.expr) -> Value:
        """Return an expression's value, which may still be a transpose or a formula of arrays."""
        with self.at(node):
            if (found := self.global_of(node)) is not _NOT_GLOBAL:
                return values.literal(found)
            if not (translate := getattr(self, f"_{type(node).__name__}", None)):
                raise UnsupportedError(f"`{ast.unparse(node)}` is not supported in a kernel")
            value: Value = translate(node)
            return value

    def condition(self, node: ast.expr) -> Value:
        """Return an expression's truth."""
        with self.at(node):
            if isinstance(node, ast.BoolOp):
                return self._short_circuit(node.op, node.values, self.condition)
            return values.truth(self.value(node))

    def in_order(
        self, nodes: Sequence[ast.expr], translate: Callable[[ast.expr], Value]
    ) -> list[Value]:
        """Translate from left to right. A value is fixed before a later kernel can change it."""
        return [self.before(translate(node), *nodes[k + 1 :]) for k, node in enumerate(nodes)]

    def before(self, value: Value, *later: ast.expr) -> Value:
        """Return the value as it is now, whatever the evaluation of `later` does to the state."""
        return self.out.pin(value) if any(map(self.may_call_a_kernel, later)) else value

    def may_call_a_kernel(self, node: ast.expr) -> bool:
        """Tell whether evaluating an expression can change the state."""
        calls = (part for part in ast.walk(node) if isinstance(part, ast.Call))
        return not all(self._library_function(call.func) for call in calls)

    def global_of(self, node: ast.expr) -> Any:
        """Return the object that a global name, or a member of a module or class, stands for."""
        if isinstance(node, ast.Name) and node.id not in self.function.__code__.co_varnames:
            scope = vars(builtins) | self.function.__globals__
            if node.id not in scope or node.id in self.function.__code__.co_freevars:
                raise UnsupportedError(f"{node.id} is neither a variable nor a global")
            return scope[node.id]
        if isinstance(node, ast.Attribute):
            owner = self.global_of(node.value)
            if isinstance(owner, (ModuleType, type)):
                if not hasattr(owner, node.attr):
                    raise UnsupportedError(f"{owner.__name__} has no {node.attr}")
                return getattr(owner, node.attr)
        return _NOT_GLOBAL

    def field(self, struct: Value, name: str) -> tuple[Type, str]:
        """Return the type of a Struct's field, and the C member that holds it."""
        if not values.is_struct(struct.type) or name not in struct.type.fields:
            raise UnsupportedError(f"{values.describe(struct.type)} has no field {name}")
        field = struct.type.fields[name]
        self.out.types.append(struct.type)
        of = Array(field.ndim) if field.kind is np.ndarray else field.kind
        return of, f"{struct.code}->{values.c_name(name)}"

    def member(self, owner: Value, name: str) -> Value:
        """Return a Struct's field, or an attribute of an array or a number."""
        if not values.is_struct(owner.type) and name in ATTRIBUTES:
            return ATTRIBUTES[name](self.out, owner)
        of, member = self.field(owner, name)
        if isinstance(of, Array):
            return Value(of, f"{'mr_vector' if of == VECTOR else 'mr_matrix'}(&{member})")
        if values.is_struct(of):
            return Value(of, f"(({values.c_type(of)})mr_follow(&{member}.offset))")
        return Value(of, f"({member} != 0)" if of is bool else member)

    def item(self, owner: Value, index: ast.expr) -> Value:
        """Return an entry, a row or a slice. The C of an entry can be assigned to."""
        if isinstance(index, ast.Slice) and isinstance(owner.type, Array) and index.step is None:
            ends = (index.lower or ast.Constant(0), index.upper or ast.Constant(2**31 - 1))
            bounds = self.in_order([ast.copy_location(end, index) for end in ends], self.value)
            start, stop = (convert(bound, int).code for bound in bounds)
            return Value(owner.type, f"mr_slice({owner.code}, {start}, {stop})")
        where = self.value(index)
        if owner.items:
            return self._tuple_item(owner.items, convert(where, int))
        if any(
            part.type is not int for part in values.leaves(where)
        ):  # NumPy takes a bool as a mask
            raise UnsupportedError(f"an index must be an int, not {values.describe(where.type)}")
        if owner.type == MATRIX and where.type == (int, int):
            i, j = (part.code for part in where.items)
            return Value(float, f"(*mr_at2(mr, {owner.code}, {i}, {j}))")
        if owner.type == MATRIX and where.type is int:
            return Value(VECTOR, f"mr_row(mr, {owner.code}, {where.code})")
        if owner.type == VECTOR and where.type is int:
            return Value(float, f"(*mr_at(mr, {owner.code}, {where.code}))")
        raise UnsupportedError(f"{values.describe(owner.type)} has no [{ast.unparse(index)}]")

    def _tuple_item(self, items: tuple[Value, ...], index: Value) -> Value:
        if index.constant in range(-len(items), len(items)):
            return items[int(index.constant)]
        of = items[0].type
        if index.constant is not None or of not in values.NUMBERS:
            raise UnsupportedError("the index must be a constant that lies within this tuple")
        for item in items:
            of = values.common(of, item.type)
        listed = ", ".join(convert(item, of).code for item in items)
        at = f"mr_index(mr, {index.code}, {len(items)})"
        return Value(of, f"((const {values.c_type(of)}[]){{{listed}}})[{at}]")

    # One method for each kind of node

    def _Constant(self, node: ast.Constant) -> Value:
        return values.literal(node.value)

    def _Name(self, node: ast.Name) -> Value:
        if node.id not in self.assigned:
            raise UnsupportedError(f"{node.id} may have no value here")
        self.read.add(node.id)
        return values.named(self.variables[node.id], values.c_name(node.id))

    def _Tuple(self, node: ast.Tuple) -> Value:
        return values.packed(tuple(self.in_order(node.elts, self.value)))

    def _Attribute(self, node: ast.Attribute) -> Value:
        return self.member(self.value(node.value), node.attr)

    def _Subscript(self, node: ast.Subscript) -> Value:
        return self.item(self.before(self.value(node.value), node.slice), node.slice)

    def _BinOp(self, node: ast.BinOp) -> Value:
        a, b = self.in_order((node.left, node.right), self.operand)
        return operators.binary(self.out, symbol(node.op), a, b)

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return Value(bool, f"(!{self.condition(node.operand).code})")
        if not isinstance(node.op, ast.USub):
            raise UnsupportedError(f"`{ast.unparse(node)}` is not supported in a kernel")
        return operators.negative(self.out, self.operand(node.operand))

    def _IfExp(self, node: ast.IfExp) -> Value:
        test = self.condition(node.test)
        return self.out.choose(test, lambda: self.value(node.body), lambda: self.value(node.orelse))

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        return self._short_circuit(node.op, node.values, self.value)

    def _short_circuit(
        self, op: ast.boolop, nodes: Sequence[ast.expr], translate: Callable[[ast.expr], Value]
    ) -> Value:
        """`and` and `or` give the operand that decides them, and evaluate no later one."""
        first = translate(nodes[0])
        if len(nodes) == 1:
            return first

        def rest() -> Value:
            return self._short_circuit(op, nodes[1:], translate)

        is_and = isinstance(op, ast.And)
        if first.type is bool:
            test, decided = first, FALSE if is_and else TRUE
        else:
            test = values.truth(decided := self.out.pin(first))
        if is_and:
            return self.out.choose(test, rest, lambda: decided)
        return self.out.choose(test, lambda: decided, rest)

    def _Compare(self, node: ast.Compare) -> Value:
        return self._chain(self.value(node.left), node.ops, node.comparators)

    def _chain(self, left: Value, ops: Sequence[ast.cmpop], nodes: Sequence[ast.expr]) -> Value:
        """Translate `left < b <= c ...`, which evaluates each operand once at most."""
        left, right = self.before(left, nodes[0]), self.value(nodes[0])
        if len(ops) == 1:
            return self._compare(ops[0], left, right)
        right = self.out.pin(right)
        test = self._compare(ops[0], left, right)
        return self.out.choose(test, lambda: self._chain(right, ops[1:], nodes[1:]), lambda: FALSE)

    def _compare(self, op: ast.cmpop, left: Value, right: Value) -> Value:
        if not (isinstance(op, (ast.In, ast.NotIn)) and right.items):
            return operators.comparison(symbol(op), left, right)
        left = self.out.pin(left)
        found = " || ".join(operators.comparison("==", left, item).code for item in right.items)
        return Value(bool, f"({found})" if isinstance(op, ast.In) else f"(!({found}))")

    def _Call(self, node: ast.Call) -> Value:
        if node.keywords:
            raise UnsupportedError("a kernel passes arguments by position only")
        target, nodes = self.global_of(node.func), node.args
        if source := source_of(target):
            return self._call_kernel(source, self.in_order(nodes, self.value))
        if translate := self._library_function(node.func):
            return self._call_library(translate, self.in_order(nodes, self.value))
        if target is _NOT_GLOBAL and isinstance(node.func, ast.Attribute):
            name = node.func.attr
            owner = (self.operand if name == "copy" else self.value)(node.func.value)
            given = [self.before(owner, *nodes), *self.in_order(nodes, self.value)]
            if source := source_of(getattr(owner.type, name, None)):
                return self._call_kernel(source, given)
            if name in METHODS:
                return self._call_library(METHODS[name], given)
        raise UnsupportedError(
            f"{ast.unparse(node.func)} is no kernel, nor a function they may use"
        )

    def _library_function(self, node: ast.expr) -> Translation | None:
        target = self.global_of(node)
        return FUNCTIONS.get(target) if callable(target) else None

    def _call_library(self, translate: Translation, given: list[Value]) -> Value:
        try:
            inspect.signature(translate).bind(self.out, *given)
        except TypeError:
            raise UnsupportedError(f"a kernel cannot give this {len(given)} argument(s)") from None
        return translate(self.out, *given)

    def _call_kernel(self, function: FunctionType, given: list[Value]) -> Value:
        callee = self._find(function, [argument.type for argument in given])
        arguments = map(values.c_code, map(convert, given, callee.parameters.values()))
        call = f"{callee.name}({', '.join(['mr', *arguments])})"
        if callee.result is None:
            self.out.write(f"{call};")
            return Value(None, stable=True)
        keep = self.out.allocate if arrays_in(values.named(callee.result, "")) else self.out.store
        return keep(callee.result, call)


def symbol(op: ast.AST) -> str:
    """Return an operator as it is written."""
    if type(op) not in SYMBOLS:
        raise UnsupportedError(f"the operator {type(op).__name__} is not supported here")
    return SYMBOLS[type(op)]


def arrays_in(value: Value) -> list[str]:
    """Return the C of each array that a value is or holds."""
    return [leaf.code for leaf in values.leaves(value) if isinstance(leaf.type, Array)]
