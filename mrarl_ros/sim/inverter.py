"""What a three-phase bridge does to a winding. Vectors are complex, in the winding's own frame."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel

PHASE_B = cmath.rect(1.0, math.tau / 3)  # its axis; phase a lies along 1
PHASE_C = PHASE_B.conjugate()
FUNDAMENTAL = 4 / math.pi  # of a square wave: the dead time's volts, as the length of a vector
_SECTOR = math.tau / 6


@kernel
def dead_time(i: complex, volts: float, band: float) -> complex:
    """Return the voltage that is lost when each phase loses `volts` against its own current."""
    if volts == 0.0:
        return 0j
    a, b, c = i.real, (i * PHASE_C).real, (i * PHASE_B).real
    signs = _tanh(a / band) + PHASE_B * _tanh(b / band) + PHASE_C * _tanh(c / band)
    return 2 / 3 * volts * signs


@kernel
def _tanh(x: float) -> float:
    """Return tanh x, within 1e-15. The library's takes a fifth of a simulation's time."""
    return math.copysign(1.0, x) if abs(x) > 19.0 else 1 - 2 / (math.exp(2 * x) + 1)


@kernel
def between_rails(v: complex, limit: float) -> complex:
    """Return the nearest voltage at which no two phases differ by more than √3 `limit`.

    Those voltages fill a hexagon. Within it every diode blocks; on an edge two phases conduct, and
    at a corner all three.
    """
    normal = cmath.rect(1.0, (math.floor(math.atan2(v.imag, v.real) / _SECTOR) + 0.5) * _SECTOR)
    turned, half_edge = v * normal.conjugate(), limit / math.sqrt(3)
    if turned.real <= limit:
        return v
    return complex(limit, min(max(turned.imag, -half_edge), half_edge)) * normal
