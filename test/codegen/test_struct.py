"""A struct never hands compiled code an address with nothing behind it."""

import copy

import numpy as np
import pytest

from mrarl_ros.codegen import jit
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.sim import plant_step


class Inner(Struct):
    values: Vector


class Outer(Struct):
    inner: Inner
    scale: float


@jit.kernel
def first(outer):
    return outer.scale * outer.inner.values[0]


def test_an_unset_nested_field_is_refused_when_it_is_made():
    with pytest.raises(TypeError, match="Outer needs a value for inner"):
        Outer(scale=2.0)
    with pytest.raises(TypeError, match="must be a Inner"):
        Outer(inner=None)


@pytest.mark.skipif(bool(jit.trouble()), reason="needs the compiled kernels")
def test_an_unset_array_is_refused_when_it_is_passed():
    with pytest.raises(TypeError, match="Drift needs a value for start, per_kelvin"):
        plant_step.warming(plant_step.Drift(), 0.0)


def test_a_copy_has_memory_of_its_own():
    outer = Outer(inner=Inner(values=np.array([3.0])), scale=2.0)
    assert first(outer) == 6.0
    twin = copy.deepcopy(outer)
    twin.inner.values = [5.0]
    assert (first(outer), first(twin)) == (6.0, 10.0)
