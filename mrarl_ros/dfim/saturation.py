"""The saturation curve of the main flux, which the simulated machine and the PI share."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel

MAX_ITERATIONS = 50  # a bound for non-finite input; Newton's method takes a few
TOLERANCE = 1e-6  # relative step that ends the iteration; the error left is about its square


@kernel
def solve_saturation_curve(linear: float, sixth: float, total: float) -> float:
    """Solve z (linear + sixth z⁶) = total by Newton's method, which converges from above."""
    z = total / linear
    if sixth * z**6 > linear:
        z = (total / sixth) ** (1 / 7)
    for _ in range(MAX_ITERATIONS):
        nonlinear = sixth * z**6
        step = (z * (linear + nonlinear) - total) / (linear + 7 * nonlinear)
        z -= step
        if not step > TOLERANCE * z:
            break
    return z
