"""The saturation curve of the rough plant, which the PI is told."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel


@kernel
def saturated(linear: float, sixth: float, total: float) -> float:
    """Return the z with z (linear + sixth z⁶) = total. Newton's method falls to it from above."""
    z = total / linear
    if sixth * z**6 > linear:
        z = (total / sixth) ** (1 / 7)
    for _ in range(50):
        bend = sixth * z**6
        fall = (z * (linear + bend) - total) / (linear + 7 * bend)
        z -= fall
        if not fall > 1e-6 * z:  # the next would be this, squared
            break
    return z
