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
        alike = (f"mr_alike(mr, {result.code}, {other})" for other in dict.fromkeys(value.operands))
        self.write(
            f"if ({' && '.join(alike)})",
            f"{INDENT}for (size_t mr_i = 0; mr_i < mr_size({result.code}); mr_i++)",
            f"{INDENT * 2}{result.code}.data[mr_i] = {value.code};",
        )
        return result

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
