"""Translate one kernel, statement by statement, into a C function.

A variable has one type: the narrowest that holds all that is assigned to it. The kernel is
translated again until those types are settled.

Temporary arrays lie on a stack. A function gives them back when it returns, and a loop before each
pass. Arrays that are still needed then move down the stack, so the memory stays bounded.
"""

from __future__ import annotations

import ast
import contextlib
import inspect
import textwrap
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType

from mrarl_ros.codegen import operators, values
from mrarl_ros.codegen.expressions import Callee, Expressions, arrays_in, symbol
from mrarl_ros.codegen.values import VECTOR, Array, Type, UnsupportedError, Value, convert
from mrarl_ros.codegen.writer import Writer

MOST_KEPT = 64  # arrays that `mr_compact` can move at once


def parse(function: FunctionType) -> ast.FunctionDef:
    """Return a function's syntax tree, with the line numbers of its file."""
    lines, first = inspect.getsourcelines(function)
    tree = ast.parse(textwrap.dedent("".join(lines))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return ast.increment_lineno(tree, first - 1)


class Statements(Expressions):
    """The body of one kernel, for certain types of arguments."""

    def __init__(
        self,
        function: FunctionType,
        signature: Callee,
        find: Callable[[FunctionType, Sequence[Type]], Callee],
    ) -> None:
        super().__init__(function, find)
        self._signature, self._tree = signature, parse(function)
        self.variables = dict(signature.parameters)
        self._uses_scratch, self._reachable = False, True
        self._unrolling = False

    def translate(self) -> list[str]:
        """Return the lines between the function's braces."""
        settled = False
        while not settled:
            assumed = (dict(self.variables), self._uses_scratch)
            self.out, self._reachable = Writer(), True
            self.assigned = set(self._signature.parameters)
            self._body(self._tree.body[ast.get_docstring(self._tree) is not None :])
            self._uses_scratch = self.out.allocations > 0
            settled = assumed == (self.variables, self._uses_scratch)
        result = self._signature.result
        with self.at(self._tree):
            if self._reachable and result is not None:
                raise UnsupportedError(f"it can end without returning {values.describe(result)}")
        if not isinstance(self._tree.body[-1], ast.Return):
            self._release("mr_start", [], wanted=self._uses_scratch)
            self.out.write(*([] if result is None else [f"return {values.zero(result)};"]))
        self.out.types += self.variables.values()
        return [*self._declarations(), *self.out.lines]

    def _declarations(self) -> Iterator[str]:
        for name, of in self.variables.items():
            if name not in self._signature.parameters:
                yield f"{values.declaration(of, values.c_name(name))} = {values.zero(of)};"
        if self._uses_scratch:
            yield "double *const mr_start = mr->top;"
        unread = ["mr", *(values.c_name(name) for name in self.variables if name not in self.read)]
        yield " ".join(f"(void){name};" for name in unread)

    def _body(self, statements: Sequence[ast.stmt]) -> None:
        for node in statements:
            with self.at(node):
                heading = ast.unparse(node).splitlines()[0]
                if not (translate := getattr(self, f"_{type(node).__name__}", None)):
                    raise UnsupportedError(f"`{heading}` is not supported in a kernel")
                self.out.write(f"// {heading}")
                translate(node)

    def _release(self, start: str, kept: list[str], *, wanted: bool) -> None:
        """Give back the scratch memory above `start`, but for these arrays."""
        if len(kept) > MOST_KEPT:
            raise UnsupportedError(f"more than {MOST_KEPT} arrays are in use here")
        if wanted and kept:
            addresses = ", ".join(f"&{array}" for array in kept)
            self.out.write(f"mr_keep(mr, {start}, (mr_array *[]){{{addresses}}}, {len(kept)});")
        elif wanted:
            self.out.write(f"mr->top = {start};")

    # Assignments

    def _Assign(self, node: ast.Assign) -> None:
        first, *others = node.targets
        copied = not (others or isinstance(first, (ast.Name, ast.Tuple)))  # into existing memory
        value = (self.operand if copied else self.value)(node.value)
        if others or value.items:  # an early target may be part of the value
            value = self.out.snapshot(value)
        for target in (first, *others):
            self._assign(target, self.before(value, target))

    def _assign(self, target: ast.expr, value: Value) -> None:
        if value.type is None:
            raise UnsupportedError("None cannot be assigned")
        if isinstance(target, ast.Name):
            self._assign_variable(target.id, value)
        elif isinstance(target, ast.Tuple):
            if len(target.elts) != len(value.items):
                found = values.describe(value.type)
                raise UnsupportedError(
                    f"{found} cannot be unpacked into {len(target.elts)} targets"
                )
            for part, item in zip(target.elts, value.items, strict=True):
                self._assign(part, item)
        else:
            self._store(self._place(target), value)

    def _assign_variable(self, name: str, value: Value) -> None:
        of = self.variables.get(name, value.type)
        if name not in self._signature.parameters:
            self.variables[name] = of = values.common(of, value.type)
        self.out.write(f"{values.c_name(name)} = {values.c_code(convert(value, of))};")
        self.assigned.add(name)

    def _place(self, target: ast.expr) -> Value:
        """Return a field, an entry or a view, as C that can be stored into."""
        if isinstance(target, ast.Attribute):
            owner = self.value(target.value)
            of, member = self.field(owner, target.attr)
            if values.is_struct(of):
                raise UnsupportedError("a kernel cannot replace a Struct within another")
            return self.member(owner, target.attr) if isinstance(of, Array) else Value(of, member)
        if isinstance(target, ast.Subscript):
            owner = self.before(self.value(target.value), target.slice)
            if isinstance(owner.type, Array):
                return self.item(owner, target.slice)
        raise UnsupportedError(f"`{ast.unparse(target)}` cannot be assigned to")

    def _store(self, place: Value, value: Value) -> None:
        if not isinstance(place.type, Array):
            self.out.write(f"{place.code} = {convert(value, place.type).code};")
        elif isinstance(value.type, Array):
            self.out.assign(place, convert(value, place.type))
        else:
            self.out.write(f"mr_fill({place.code}, {convert(value, float).code});")

    def _AugAssign(self, node: ast.AugAssign) -> None:
        name = node.target.id if isinstance(node.target, ast.Name) else None
        place = self.value(node.target) if name else self._place(node.target)
        if not name and self.may_call_a_kernel(node.value):
            place = self._fixed(place)
        old = self.before(place, node.value)
        new = operators.binary(self.out, symbol(node.op), old, self.operand(node.value))
        if name and not isinstance(place.type, Array):
            self._assign_variable(name, self.out.materialise(new))
        else:  # an array changes in place
            self._store(place, new)

    def _fixed(self, place: Value) -> Value:
        """Return the same place, even if a kernel then changes what its index is computed from."""
        if isinstance(place.type, Array):
            return self.out.pin(place)
        pointer = "int64_t" if place.type is bool else values.c_type(place.type)
        self.out.write(f"{pointer} *{(name := self.out.new_name())} = &{place.code};")
        return Value(place.type, f"(*{name})")

    # Control flow

    def _Expr(self, node: ast.Expr) -> None:
        if (value := self.value(node.value)).type is not None:
            self.out.write(*(f"(void){leaf.code};" for leaf in values.leaves(value)))

    def _Pass(self, _node: ast.Pass) -> None:
        pass

    def _Return(self, node: ast.Return) -> None:
        given = Value(None) if node.value is None else self.value(node.value)
        value = convert(given, self._signature.result)
        code = values.c_code(value)
        if self._uses_scratch and value.type is not None:
            code = self.out.new_name()
            self.out.write(f"{values.declaration(value.type, code)} = {values.c_code(value)};")
        self._release(
            "mr_start", arrays_in(values.named(value.type, code)), wanted=self._uses_scratch
        )
        self.out.write(f"return {code};" if code else "return;")
        self._reachable = False

    def _Break(self, node: ast.Break | ast.Continue) -> None:
        if self._unrolling:
            raise UnsupportedError("a loop over a tuple is unrolled, and has no break or continue")
        self.out.write(f"{ast.unparse(node)};")
        self._reachable = False

    _Continue = _Break

    def _If(self, node: ast.If) -> None:
        test, before, ends = self.condition(node.test), self.assigned, []
        for head, branch in ((f"if ({test.code})", node.body), ("else", node.orelse)):
            self.assigned, self._reachable = set(before), True
            if branch:
                with self.out.block(head):
                    self._body(branch)
            ends += [self.assigned] * self._reachable
        self.assigned, self._reachable = set.intersection(*ends or [before]), bool(ends)

    def _While(self, node: ast.While) -> None:
        with self._loop(node, "while (!mr->fault)"):
            test = self.condition(node.test)
            self.out.write(f"if (!{test.code}) break;")
        breaks = any(isinstance(part, ast.Break) for part in ast.walk(node))
        self._reachable = breaks or test.constant is not True

    def _For(self, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call) and self.global_of(node.iter.func) is range:
            self._for_range(node, node.iter)
            return
        over, k = self.out.snapshot(self.value(node.iter)), self.out.new_name()
        if isinstance(over.type, Array):
            with self._loop(node, f"for (int64_t {k} = 0; {k} < {over.code}.rows; {k}++)"):
                entry = Value(float, f"{over.code}.data[{k}]")
                row = Value(VECTOR, f"mr_row(mr, {over.code}, {k})")
                self._assign(node.target, entry if over.type == VECTOR else row)
        elif over.items and not node.orelse:
            outer, self._unrolling = self._unrolling, True
            for item in over.items:
                self._assign(node.target, item)
                self._body(node.body)
            self._unrolling = outer
        else:
            raise UnsupportedError("a loop runs over a range, an array or a tuple, with no else")

    def _for_range(self, node: ast.For, call: ast.Call) -> None:
        if call.keywords or len(call.args) not in (1, 2, 3):
            raise UnsupportedError("range takes one to three arguments")
        given = [convert(bound, int) for bound in self.in_order(call.args, self.value)]
        bounds = [self.out.snapshot(bound).code for bound in given]
        start, stop, step = [*(["0", *bounds] if len(bounds) == 1 else bounds), "1"][:3]
        k = self.out.new_name()
        test = f"{k} < {stop}" if step == "1" else f"mr_in_range(mr, {k}, {stop}, {step})"
        with self._loop(node, f"for (int64_t {k} = {start}; {test}; {k} += {step})"):
            self._assign(node.target, values.named(int, k))

    @contextlib.contextmanager
    def _loop(self, node: ast.For | ast.While, head: str) -> Iterator[None]:
        """Translate a loop. The caller writes what each pass begins with."""
        if node.orelse:
            raise UnsupportedError("a loop has no else in a kernel")
        before, allocations = set(self.assigned), self.out.allocations
        outer, self._unrolling = self._unrolling, False
        with self.out.aside() as body:
            yield
            self._body(node.body)
        self.assigned, self._reachable, self._unrolling = before, True, outer

        allocates, start = self.out.allocations > allocations, self.out.new_name()
        if allocates:
            self.out.write(f"double *const {start} = mr->top;")
        with self.out.block(head):
            self._release(start, self._carried(node), wanted=allocates)
            self.out.write(*body)

    def _carried(self, loop: ast.stmt) -> list[str]:
        """Return the array variables that a loop assigns, and that may so outlive a pass."""
        names = {
            part.id: None
            for part in ast.walk(loop)
            if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)
        }
        variables = (values.named(self.variables[name], values.c_name(name)) for name in names)
        return [array for variable in variables for array in arrays_in(variable)]
