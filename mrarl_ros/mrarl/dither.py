"""The dither: on each input, the mean of sines whose frequencies no other input shares."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector

LOWEST_FREQUENCY, HIGHEST_FREQUENCY = (
    0.003,
    0.1,
)  # rad per sample; the band stays well below the Nyquist frequency


class Dither(Struct):
    """A multisine that is rich of order n + 1 on every input."""

    amplitude: float
    frequencies: Matrix  # one row per input, in rad per sample
    sample: int

    def __init__(self, n: int, m: int, amplitude: float) -> None:
        """Assign geometrically spaced frequencies to the inputs in turn."""
        tones = n // 2 + 2
        self.amplitude = amplitude
        self.frequencies = (
            np.geomspace(LOWEST_FREQUENCY, HIGHEST_FREQUENCY, tones * m).reshape(tones, m).T
        )


@kernel
def next_dither(dither: Dither) -> Vector:
    """Return the dither of this sample, and advance the sample counter."""
    m, tones = dither.frequencies.shape
    d = np.zeros(m)
    for i in range(m):
        for frequency in dither.frequencies[i]:
            d[i] += dither.amplitude / tones * math.sin(frequency * dither.sample)
    dither.sample += 1
    return d
