"""Seeded random plants under a `Controller`, healthy or with one violated assumption."""

import math
from types import SimpleNamespace

import numpy as np

from mrarl_ros import Controller
from support.truth import hold

H = 0.01
SIZES = [(2, 1), (3, 2), (4, 1), (6, 2), (8, 3), (1, 1), (2, 3)]  # five have directions beyond B


def run(
    seed,
    samples=4000,
    *,
    noise=0.0,
    disturbance=0.0,
    drift_period=math.inf,
    setpoint=False,
    unmatched=0.0,
    bias=0.0,
    reach=1.0,
    box=False,
    **options,
):
    """Close the loop, and read the findings every 250 samples.

    `noise` is the sensors' and `disturbance` that of x', both white. A drifts by half of its offset
    from nominal. `reach` scales the set, which at 1 just holds every A of the run.
    """
    random, (n, m) = np.random.default_rng(seed), SIZES[seed % len(SIZES)]
    A, B = random.standard_normal((n, n)) / math.sqrt(n), random.standard_normal((n, m))
    offset, drift = B @ random.standard_normal((2, m, n)) / [[[2]], [[4]]]
    region = {"radius": reach * (np.linalg.norm(offset) + np.linalg.norm(drift))}
    if box:
        region = {"basis": [offset, drift], "bounds": [reach, reach]}
    delay, filters_noise = int(random.integers(3)), random.integers(2)
    options = {"dither_amplitude": 2, "noise_std": noise * filters_noise} | region | options
    controller = Controller(
        A - offset, B, np.eye(n), np.eye(m),
        sample_period=H, state_scale=1, delay_steps=delay, **options,
    )  # fmt: skip
    reached = np.linalg.pinv(B) @ B
    A = A + unmatched * (np.eye(n) - B @ np.linalg.pinv(B)) @ random.standard_normal((n, n))
    b = bias * reached @ random.choice([-1.0, 1.0], m)
    x, reference = random.standard_normal((2, n)) * [[1], [setpoint]]
    errors, disturbances = random.standard_normal((2, samples, n)) * [
        [[noise]],
        [[H * disturbance]],
    ]

    pending, ever = [np.zeros(m)] * delay, set()
    for k in range(samples):
        if k == 0 or (k % 20 == 0 and drift_period < math.inf):
            Phi, Gamma = hold(A + math.sin(math.tau * k / drift_period) * drift, B, H)
        pending.append(controller.step(x + errors[k], reference=reference))
        x = Phi @ x + Gamma @ (pending.pop(0) + b) + disturbances[k]
        if k % 250 == 249:
            ever |= controller.findings.keys()
    return SimpleNamespace(controller=controller, A=A, B=B, bias=b, ever=ever)
