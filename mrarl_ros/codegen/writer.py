"""The lines of one C function, and the temporary variables in them."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

from mrarl_ros.codegen import values
from mrarl_ros.codegen.values import Array, Type, UnsupportedError, Value

INDENT = "    "


class Writer:
    """Collects C statements.

    Whatever has an effect, such as a call of a kernel or an allocation, becomes a statement of its
    own. So the order of evaluation is Python's, and is never left to the C compiler.

    Attributes:
        lines: The statements of the innermost open block.
        allocations: How many statements so far take scratch memory.
        types: The types of the variables so far, which the program must define.
    """

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.allocations = 0
        self.types: list[Type] = []
        self._names = 0

    def write(self, *lines: str) -> None:
        self.lines += lines

    def new_name(self) -> str:
        self._names += 1
        return f"mr_{self._names}"

    @contextlib.contextmanager
    def aside(self) -> Iterator[list[str]]:
        """Collect statements in a list of their own, which the caller places."""
        outer, self.lines = self.lines, []
        yield self.lines
        self.lines = outer

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        """Put statements in braces, after `head`."""
        with self.aside() as inner:
            yield
        self.write(f"{head} {{", *(INDENT + line for line in inner), "}")

    def store(self, of: Type, code: str) -> Value:
        """Evaluate C now, into a new variable."""
        self.types.append(of)
        self.write(f"{values.declaration(of, name := self.new_name())} = {code};")
        return values.named(of, name)

    def allocate(self, of: Type, code: str) -> Value:
        """The same for C whose result lies in scratch memory."""
        self.allocations += 1
        return self.store(of, code)

    def snapshot(self, value: Value) -> Value:
        """Return a value that stays as it is, even if a variable in it is assigned."""
        if value.items:
            return values.packed(tuple(map(self.snapshot, value.items)))
        return value if value.constant is not None else self.store(value.type, value.code)

    def pin(self, value: Value) -> Value:
        """Return a value that no call of a kernel can change, and that is cheap to repeat."""
        if value.items:
            return values.packed(tuple(map(self.pin, value.items)))
        if value.operands:
            return self.materialise(value)
        if value.stable:
            return value
        return dataclasses.replace(self.store(value.type, value.code), transposed=value.transposed)

    def materialise(self, value: Value) -> Value:
        """Give memory to a transpose, or to arithmetic on arrays."""
        if value.transposed:
            return self.allocate(value.type, f"mr_transpose(mr, {value.code})")
        if not value.operands:
            return value
        first = value.operands[0]
        columns = 1 if value.type == values.VECTOR else f"{first}.columns"
        result = self.allocate(value.type, f"mr_empty(mr, {first}.rows, {columns})")
        self._fill(result.code, value)
        return result

    def assign(self, target: Value, value: Value) -> None:
        """Copy an array into another. A formula is computed in place, unless the two overlap."""
        if not value.operands:
            self.write(f"mr_assign(mr, {target.code}, {self.materialise(value).code});")
            return
        place = self.pin(target).code
        apart = " && ".join(
            f"mr_same_or_apart({place}, {x})" for x in dict.fromkeys(value.operands)
        )
        spare = f"mr_empty(mr, {place}.rows, {place}.columns)"
        result = self.allocate(value.type, f"{apart} ? {place} : {spare}").code
        self._fill(result, value)
        self.write(f"if ({result}.data != {place}.data) mr_assign(mr, {place}, {result});")

    def _fill(self, array: str, formula: Value) -> None:
        alike = (f"mr_alike(mr, {array}, {other})" for other in dict.fromkeys(formula.operands))
        with self.block(f"if ({' && '.join(alike)})"):
            self.write(f"MR_EACH_ENTRY(mr_i, {array}) {array}.data[mr_i] = {formula.code};")

    def choose(
        self, test: Value, if_true: Callable[[], Value], if_false: Callable[[], Value]
    ) -> Value:
        """Evaluate only one of two expressions."""
        with self.aside() as true_lines:
            a = if_true()
        with self.aside() as false_lines:
            b = if_false()
        of = values.common(a.type, b.type)
        if of is None:
            raise UnsupportedError("both sides of a condition must have a value")
        first, second = (values.c_code(values.convert(side, of)) for side in (a, b))
        if not (true_lines or false_lines or isinstance(of, (tuple, Array)) or of is int):
            if second == "false" or first == "true":
                joined = f"&& {first}" if second == "false" else f"|| {second}"
                return Value(bool, f"({test.code} {joined})")
            return Value(of, f"({test.code} ? {first} : {second})")
        self.types.append(of)
        self.write(f"{values.declaration(of, name := self.new_name())};")
        with self.block(f"if ({test.code})"):
            self.write(*true_lines, f"{name} = {first};")
        with self.block("else"):
            self.write(*false_lines, f"{name} = {second};")
        return values.named(of, name)
