"""Python outside the subset is refused with its file, line and reason."""

import importlib.util
import textwrap

import pytest

from mrarl_ros.codegen import extension
from mrarl_ros.codegen.expressions import TranslationError

OPENING = """\
import math
import numpy as np
from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
WEIGHTS = np.ones(3)
class Inner(Struct):
    on: bool
    n: int
class State(Struct):
    inner: Inner
def plain(): ...
@kernel
def half(y: float) -> float:
    return y / 2
@kernel
def f(s: State, M: Matrix, v: Vector, x: float, n: int) -> float:
"""

# The body of f, whose last line is at fault, and the reason.
REFUSED = {
    "print(x)": "print is no kernel",
    "plain()": "plain is no kernel",
    "raise ValueError": "`raise ValueError` is not supported",
    "y = [x]": r"`\[x\]` is not supported",
    "y = 'text'": "a constant must be",
    "y = WEIGHTS": "a constant must be",
    "y = 2**70": "a constant must be",
    "y = missing": "missing is neither a variable nor a global",
    "y = math.nope": "math has no nope",
    "y = np.zeros(3, dtype=int)": "by position only",
    "y = np.zeros(3, 4)": "cannot give this 2 argument",
    "y = np.full(3, 1)": "needs a float",
    "y = half(x, x)": "half takes 1 argument",
    "y = half(v)": "float is needed here, not Vector",
    "y = M + v": "does not broadcast",
    "y = v @ M": "there is no Vector @ Matrix",
    "y = v > 0": "there is no Vector > int",
    "y = M.T": r"write \.T\.copy\(\)",
    "y = v[::2]": "is not supported",
    "y = M[:, 0]": "is not supported",
    "y = v[x]": "an index must be an int",
    "y = v[n > 0]": "an index must be an int",
    "y = v.reshape(-1, 2)": "no -1",
    "y = (x > 0) + (n > 0)": "disagree on bool",
    "y = n**n": "constant exponent",
    "y = n << 1": "LShift is not supported",
    "y = x // 2": "int is needed here, not float",
    "y = (1, 2)[2]": "within this tuple",
    "y = s.typo": "State has no field typo",
    "s.inner.n = x": "int is needed here, not float",
    "s.inner.on = n": "bool is needed here, not int",
    "s.inner = s.inner": "cannot replace a Struct",
    "n = 0.5": "int is needed here, not float",
    "a, b = v": "Vector cannot be unpacked",
    "y = v\ny = M": "Vector and Matrix have no common type",
    "if x > 0: y = 1\nx = y": "y may have no value",
    "for k in range(n): y = 1\nx = y": "y may have no value",
    "if v: pass": "only a number is true or false",
    "for y in (1, 2): break": "no break or continue",
    "return 1j": "float is needed here, not complex",
    "return f(s, M, v, x, n)": "may not be recursive",
}


def translate(tmp_path, text):
    (path := tmp_path / "mine.py").write_text(text)
    spec = importlib.util.spec_from_file_location("mine", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return extension.translate([module])


@pytest.mark.parametrize("body", REFUSED)
def test_a_statement_is_refused_where_it_stands(tmp_path, body):
    text = OPENING + textwrap.indent(body, "    ") + "\n"
    place = rf"mine\.py:{len(text.splitlines())}: in f: .*"
    with pytest.raises(TranslationError, match=place + REFUSED[body]):
        translate(tmp_path, text + "    return x\n")


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        ("def g(x) -> None: pass", "needs an annotation for x"),
        ("def g(x: str) -> None: pass", "is not a number"),
        ("def g(*x: float) -> None: pass", "plain parameters"),
        ("def g(x: float) -> float:\n    if x > 0: return x", "can end without returning float"),
        ("def g(s: State) -> Inner: return s.inner", "return no Struct"),
    ],
)
def test_a_definition_is_refused(tmp_path, definition, reason):
    with pytest.raises(TranslationError, match=rf"mine\.py:1[89]: .*{reason}"):
        translate(tmp_path, f"{OPENING}    return x\n@kernel\n{definition}\n")
