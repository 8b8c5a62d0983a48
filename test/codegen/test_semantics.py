"""Translated kernels give what Python gives, also where C would not by itself."""

import copy
import itertools
import math
import threading
import tracemalloc

import numpy as np
import pytest
import sample_kernels as samples

from mrarl_ros.codegen import extension, jit, library

pytestmark = pytest.mark.skipif(bool(library.missing_tool()), reason="needs a C compiler")

ODD = (0.0, -0.0, 1.5, -2.5, math.nan, math.inf, -math.inf)
RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def in_c(tmp_path_factory):
    """Give the function that returns a sample kernel as C. It is built with warnings as errors."""
    files, folder = extension.translate([samples]), tmp_path_factory.mktemp("c")
    built = extension.compile_files(files, folder, ["-Wall", "-Wextra", "-Werror"])
    module = library.open_extension(built)
    return lambda kernel: module.bind(jit.name_of(kernel))


def assert_same(ours, pythons):
    if isinstance(pythons, tuple):
        for pair in zip(ours, pythons, strict=True):
            assert_same(*pair)
    elif isinstance(pythons, samples.Counter):
        assert_same(*(tuple(one.__getstate__().values()) for one in (ours, pythons)))
    else:
        assert np.shape(ours) == np.shape(pythons)
        np.testing.assert_allclose(ours, pythons, rtol=1e-13, atol=0)
        if isinstance(pythons, float) and pythons == 0:
            assert math.copysign(1, ours) == math.copysign(1, pythons)


CASES = {
    "integers": itertools.product((7, -7, 6, 0), (2, -2, -1, 7)),
    "floats": itertools.product(ODD, ODD),
    "remainder": itertools.product((7.5, -7.5, 6.0, -6.0, math.nan), (2.0, -2.0, math.inf)),
    "roundings": [(x,) for x in (0.5, 1.5, 2.5, -0.5, -1.5, -2.7, 1e15 + 0.5)],
    "complexes": [(1 + 2j, 3 - 1j), (2j, 2j), (1e200 + 1e100j, 1e-100 - 1e100j), (3, 0.5)],
    "entry": [(np.arange(3.0), i) for i in range(-3, 3)],
    "entries": [(RANDOM.random((2, 3)), i, j) for i in range(-2, 2) for j in range(-3, 3)],
    "sliced": [(np.arange(4.0), *ends) for ends in itertools.product(range(-6, 7), repeat=2)],
    "stepped": [(0, 5, 2), (5, 0, -2), (3, 3, 1), (0, 4, -1)],
    "overlapping": [(np.arange(6.0),), (np.arange(12.0)[::2],)],
    "swapped": [(2.0, 3.0, np.arange(2.0))],
    "order_of_evaluation": [(samples.Counter(count=n, values=[1.0, 2.0]),) for n in (0, 1, -20)],
    "outlives_its_callee": [(5,), (12,)],
    "long_loop": [(RANDOM.random((4, 4)), 20_000)],
    "products": [
        (RANDOM.random((n, k)), RANDOM.random((k, m)), RANDOM.random(k))
        for n, k, m in itertools.product((1, 4, 5), repeat=3)
    ],
    "large": [(400,)],
    "loops": [(RANDOM.random((2, 3)),)],
}


@pytest.mark.parametrize("name", CASES)
def test_c_agrees_with_python(in_c, name):
    kernel = getattr(samples, name)
    for arguments in CASES[name]:
        theirs = copy.deepcopy(arguments)
        assert_same(in_c(kernel)(*arguments), kernel(*theirs))
        assert_same(arguments, theirs)


@pytest.mark.parametrize(
    ("kernel", "arguments", "error"),
    [
        (samples.entry, (np.ones(3), 3), IndexError),
        (samples.entry, (np.ones(3), -4), IndexError),
        (samples.entry, (np.ones(0), 0), IndexError),
        (samples.entries, (np.ones((2, 2)), 0, 2), IndexError),
        (samples.entries, (np.ones((2, 5)), 0, 3), IndexError),
        (samples.integers, (1, 0), ArithmeticError),
        (samples.roundings, (math.inf,), ArithmeticError),
        (samples.summed, (np.ones(2), np.ones(3)), ValueError),
        (samples.products, (np.ones((2, 2)), np.ones((3, 2)), np.ones(2)), ValueError),
        (samples.large, (-1,), ValueError),
    ],
)
def test_c_raises_where_python_does(in_c, kernel, arguments, error):
    for function in (kernel, in_c(kernel)):
        with pytest.raises(error):
            function(*arguments)


@pytest.mark.parametrize(
    "arguments",
    [([1.0], 0), (np.ones(2, np.float32), 0), (np.ones((1, 1)), 0), (np.ones(1), 0.0), (None,)],
)
def test_c_declines_arguments_of_other_types(in_c, arguments):
    assert in_c(samples.entry)(*arguments) is NotImplemented


def test_c_declines_a_struct_of_another_layout(in_c):
    class Counter(samples.Counter):
        more: float

    assert in_c(samples.order_of_evaluation)(Counter(values=[0.0, 0.0])) is NotImplemented


def test_an_array_from_a_message_is_read_though_it_is_unaligned_and_read_only(in_c):
    values = np.frombuffer(b"?" + np.arange(3.0).tobytes(), offset=1)
    assert in_c(samples.entry)(values, np.int64(2)) == 2.0


def test_a_long_loop_takes_no_more_memory_than_a_short_one(in_c):
    peaks = []
    for passes in (10, 10, 50_000):
        tracemalloc.start()
        in_c(samples.long_loop)(np.eye(4), passes)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1000


def test_each_thread_has_scratch_memory_of_its_own(in_c):
    results = {}

    def work(n):
        results[n] = [in_c(samples.large)(n) for _ in range(20)]

    threads = [threading.Thread(target=work, args=(n,)) for n in (2, 200, 300)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == {n: [2.0] * 20 for n in (2, 200, 300)}


def test_fast_math_is_refused(tmp_path):
    files = {"runtime.h": (extension.HAND_WRITTEN / "runtime.h").read_text()}
    with pytest.raises(extension.CompilerError, match="without -ffast-math"):
        extension.compile_files(files | {"a.c": '#include "runtime.h"'}, tmp_path, ["-ffast-math"])
