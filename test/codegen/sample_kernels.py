"""Kernels in which C differs from Python unless the translator takes care."""

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector

TABLE = (1.5, 2, -3.0)


class Counter(Struct):
    count: int
    on: bool
    signed: float  # a keyword of C
    phasor: complex
    values: Vector

    @kernel
    def bump(self) -> int:
        self.phasor += 1j * self.phasor + self.count
        self.count += 1
        self.values[0] += 10.0
        return self.count


@kernel
def integers(a: int, b: int) -> tuple[int, int, int, float, int]:
    return a // b, a % b, abs(a) + a**2, a / b, 100_000 * (100_000 if a > 0 else 1) * (b > 0)


@kernel
def floats(a: float, b: float) -> tuple[float, float, float, float, bool, float]:
    return min(a, b), max(a, b), min(a, b, 0), a or b, not a, a and 2


@kernel
def remainder(a: float, b: float) -> float:
    return a % b


@kernel
def roundings(x: float) -> tuple[int, int, int, int]:
    return round(x), int(x), math.floor(x), math.ceil(x)


@kernel
def complexes(a: complex, b: complex) -> tuple[complex, complex, float, bool, complex]:
    mixed = 0
    mixed += -a.conjugate() * 2 + cmath.rect(abs(a), cmath.phase(b))
    return a * b - 1, a / b, (a + b).imag, a != b, mixed


@kernel
def entry(x: Vector, i: int) -> float:
    return x[i]


@kernel
def entries(M: Matrix, i: int, j: int) -> tuple[float, Vector, float]:
    return M[i, j], M[i], TABLE[j]


@kernel
def sliced(x: Vector, start: int, stop: int) -> tuple[Vector, Vector, Vector]:
    return x[start:stop], x[start:], x[:stop]


@kernel
def stepped(start: int, stop: int, step: int) -> tuple[int, int]:
    total = i = 0
    for i in range(start, stop, step):
        total = 10 * total + i
        stop += 1
        i += 1  # noqa: PLW2901
    return total, i


@kernel
def overlapping(x: Vector) -> Vector:
    view = x[1:]
    view[0] = 7.0
    x[1:] = x[:-1]
    x[:-1] = 2 * x[1:] + x[:-1]
    x[1:] += 3 * x[:-1]
    x[2:] = x[:-2] - x[2:]
    alias = x
    alias += view[0]
    x[:1] = 0
    return x


@kernel
def swapped(a: float, b: float, x: Vector) -> tuple[float, float]:
    a, b = b, a + b
    x[0], x[1] = x[1], x[0]
    a = b = a * b
    return a, b


@kernel
def order_of_evaluation(c: Counter) -> tuple[int, float, float, bool]:
    first = c.count + 10 * c.bump() + 100 * c.count
    later = (c.values + 1.0) * c.bump()
    c.values[c.count % 2] += c.bump()
    c.count += c.bump()
    c.on = c.count < 0 < c.bump()
    c.signed = c.bump() if c.on else -1
    return first, later[0], c.values[1], c.on or c.bump() > 0


@kernel
def two_views(n: int) -> tuple[Vector, Vector, Matrix]:
    waste = np.ones(200) + 1.0
    x = np.zeros(n) + waste[0]
    return x[2:], x[:4], np.eye(n) * 3.0


@kernel
def outlives_its_callee(n: int) -> tuple[Vector, Vector, Matrix]:
    tail, head, M = two_views(n)
    later = np.full(300, 9.0)
    head[3] = later[0]
    return tail, head, M


@kernel
def long_loop(M: Matrix, passes: int) -> tuple[Matrix, Vector]:
    P, early = M, M[0]
    for k in range(passes):
        if k == 3:
            early = 2.0 * P[1]
        if k % 2:
            continue
        P = 0.5 * (P @ M.T) / (1.0 + abs(P[0, 0])) + M
    return P, early


@kernel
def products(A: Matrix, B: Matrix, x: Vector) -> tuple[Matrix, Matrix, Vector, float, Matrix]:
    return A @ B, B.T @ A.T, A.T @ (A @ x), x @ x, -(A @ A.T).reshape(1, len(A) ** 2)


@kernel
def summed(x: Vector, y: Vector) -> Vector:
    return x + y


@kernel
def large(n: int) -> float:
    return (np.ones((n, n)) + np.eye(n))[n - 1, n - 1]


@kernel
def loops(M: Matrix) -> float:
    total, double = 0, 0
    for row in M:
        for value in row:
            total += value
    for weight, more in ((1, 2.0), (3, M[0, 0])):
        total += weight * more
    while True:
        double += 1
        if double in (3, 5):
            return total * double
