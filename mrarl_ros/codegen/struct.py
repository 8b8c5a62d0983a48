"""Objects whose fields Python and C share.

A `Struct` is a row of 8-byte slots. C receives the row's address, and reads and writes the fields
in place. The slot of an array or of a nested Struct holds the distance to it in bytes.
"""

from __future__ import annotations

import functools
import hashlib
import typing
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], 1]
Matrix = Annotated[NDArray[np.float64], 2]

SLOT = 8  # bytes


class Field(NamedTuple):
    """Where a field lives. An array takes a slot for its distance and one per dimension."""

    slot: int
    kind: type  # bool, int, float, complex (two slots), np.ndarray or a Struct
    ndim: int

    @property
    def nested(self) -> bool:
        """Whether the field is another struct."""
        return isinstance(self.kind, _Made)


class _Made(type):
    if not typing.TYPE_CHECKING:

        def __call__(cls, *args: Any, **kwargs: Any) -> Any:
            """Refuse a struct that lacks a nested one, whose null address would be followed."""
            struct = super().__call__(*args, **kwargs)
            struct._require(name for name, field in cls.fields.items() if field.nested)
            return struct


class Struct(metaclass=_Made):
    """Base of a record whose annotated fields are numbers, Vectors, Matrices or Structs.

    Numbers start at zero. A struct owns its arrays: the first assignment fixes the shape, and
    every assignment copies into the same memory, so a name bound to the field sees the new value.
    Nested structs must be set when it is made, and arrays before C first gets it.
    A method that is a `kernel` can be called from other kernels too.
    """

    fields: ClassVar[dict[str, Field]]
    _size: ClassVar[int]
    _layout: ClassVar[str]  # C takes a Struct only if it was translated for this very layout
    _slots: NDArray[np.int64]

    def __init__(self, **values: Any) -> None:
        """Set these fields."""
        self.__setstate__(values)

    def __init_subclass__(cls) -> None:
        """Lay out the annotated fields."""
        cls.fields, cls._size = {}, 0
        for name, hint in typing.get_type_hints(cls, include_extras=True).items():
            if name in Struct.__annotations__:
                continue
            ndim = hint.__metadata__[0] if hint in (Vector, Matrix) else 0
            cls.fields[name] = Field(cls._size, np.ndarray if ndim else hint, ndim)
            if hint in (bool, int, float, complex):
                setattr(cls, name, _number(cls._size, hint))
            cls._size += 1 + ndim + (hint is complex)
        described = [
            (name, field.ndim, getattr(field.kind, "_layout", field.kind.__name__))
            for name, field in cls.fields.items()
        ]
        checksum = hashlib.sha256(repr((cls.__module__, described)).encode()).hexdigest()
        cls._layout = f"{cls.__name__} {checksum[:12]}"

    def _require(self, names: Iterable[str]) -> None:
        if unset := [name for name in names if name not in vars(self)]:
            raise TypeError(f"{type(self).__name__} needs a value for {', '.join(unset)}")

    def _point(self, slot: int, address: int) -> None:
        self._slots[slot] = address - (self._slots.ctypes.data + SLOT * slot)

    @functools.cached_property
    def _address(self) -> int:
        """What C gets, once there is memory behind every field."""
        self._require(name for name, field in self.fields.items() if field.ndim or field.nested)
        for name, field in self.fields.items():
            if field.nested:
                self._point(field.slot, getattr(self, name)._address)
        return int(self._slots.ctypes.data)

    if not typing.TYPE_CHECKING:  # so that mypy still reports a misspelt field

        def __new__(cls, *_args: Any, **_kwargs: Any) -> Any:
            """Give the instance its slots."""
            self = super().__new__(cls)
            slots = np.zeros(cls._size, dtype=np.int64)
            vars(self).update(_slots=slots, _floats=slots.view(float))
            return self

        def __setattr__(self, name: str, value: Any) -> None:
            """Store a value where C finds it."""
            slot, kind, ndim = self.fields[name]
            own = vars(self)
            if kind is float:
                self._floats[slot] = value
            elif kind is complex:
                self._floats[slot : slot + 2] = value.real, value.imag
            elif kind is int or kind is bool:
                self._slots[slot] = value
            elif not ndim:
                if not isinstance(value, kind):
                    raise TypeError(f"{name} must be a {kind.__name__}, not {value!r}")
                if "_address" in own:
                    self._point(slot, value._address)
                own[name] = value
            elif name in own:
                own[name][...] = value
            else:
                own[name] = array = np.array(value, dtype=float, order="C")
                if array.ndim != ndim:
                    raise TypeError(f"{name} must have {ndim} dimension(s), not {array.ndim}")
                self._point(slot, array.ctypes.data)
                self._slots[slot + 1 : slot + 1 + ndim] = array.shape

    def __getstate__(self) -> dict[str, Any]:
        """Copy and pickle the values, never the addresses."""
        return {name: getattr(self, name) for name in self.fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take the values of `__getstate__`."""
        for name, value in state.items():
            setattr(self, name, value)


def _number(slot: int, kind: type) -> property:
    if kind is float:
        return property(lambda self: self._floats[slot])
    if kind is complex:
        return property(lambda self: complex(self._floats[slot], self._floats[slot + 1]))
    return property(lambda self: kind(self._slots[slot]))
