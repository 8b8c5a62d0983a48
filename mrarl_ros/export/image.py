"""The state of structs as one block of 64-bit words, which is valid at any address."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.codegen.struct import SLOT, Struct

Words = NDArray[np.uint64]


def image(roots: Sequence[Struct]) -> tuple[Words, list[int]]:
    """Return the words of these structs with all their parts, and the index of each root.

    A struct that several others hold is written once.
    """
    words: list[int] = []
    placed: dict[int, int] = {}

    def place(struct: Struct) -> int:
        if id(struct) not in placed:
            start = placed[id(struct)] = len(words)
            words.extend(struct._slots.tolist())
            for name, field in struct.fields.items():
                if field.nested:
                    part = place(getattr(struct, name))
                elif field.ndim:
                    part = len(words)
                    words.extend(getattr(struct, name).ravel().view(np.int64).tolist())
                else:
                    continue
                words[start + field.slot] = SLOT * (part - start - field.slot)
        return placed[id(struct)]

    starts = [place(root) for root in roots]
    return np.array(words, dtype=np.int64).view(np.uint64), starts


class ImageReader:
    """Gives structs the values of a later `image` of them, such as one that C has run."""

    def __init__(self, roots: Sequence[Struct]) -> None:
        words, starts = image(roots)
        self.size = len(words)
        self._numbers: list[tuple[NDArray[np.int64], NDArray[np.intp], NDArray[np.intp]]] = []
        self._arrays: list[tuple[NDArray[np.int64], slice]] = []
        for root, start in zip(roots, starts, strict=True):
            self._locate(root, start, words.view(np.int64))

    def _locate(self, struct: Struct, start: int, words: NDArray[np.int64]) -> None:
        slots: list[int] = []
        for name, field in struct.fields.items():
            part = start + field.slot + int(words[start + field.slot]) // SLOT
            if field.nested:
                self._locate(getattr(struct, name), part, words)
            elif field.ndim:
                entries = getattr(struct, name).reshape(-1).view(np.int64)
                self._arrays.append((entries, slice(part, part + len(entries))))
            else:
                slots += range(field.slot, field.slot + 1 + (field.kind is complex))
        own = np.array(slots, dtype=np.intp)
        self._numbers.append((struct._slots, own, start + own))

    def read(self, words: Words) -> None:
        """Copy every number and array. The distances between the parts stay the structs' own."""
        signed = words.view(np.int64)
        for slots, own, places in self._numbers:
            slots[own] = signed[places]
        for entries, span in self._arrays:
            entries[:] = signed[span]


def checksum(words: Words) -> int:
    """Return the 64-bit FNV-1a hash over whole words, as c/mrarl.c computes it."""
    total = 0xCBF29CE484222325
    for word in words.tolist():
        total = (total ^ word) * 0x100000001B3 % 2**64
    return total
