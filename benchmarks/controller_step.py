"""The execution time of `Controller.step`, with learning on."""

import time
import timeit

import control
import numpy as np

from benchmarks.figures import show
from mrarl_ros import Controller
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.numerics.sampling import zero_order_hold
from mrarl_ros.settings.tables import CONTROLLER, PLANT, defaults
from mrarl_ros.sim.plant import Plant

PERIOD = 0.002  # s, at the rate that we recommend


def step() -> None:
    """Time a step on the paper's machine, against python-control's discretisation and LQR."""
    A = Plant(defaults(PLANT)).A(0.0)
    names = {"K": np.ones((4, 4)), "x": np.ones(4)}
    fixed = min(timeit.repeat("-K @ x", number=10_000, globals=names)) / 10_000
    _show_time("a fixed gain in NumPy, -K @ x", fixed)
    for uncertainty, noise in (("parameters", 0.0), ("ball", 0.0), ("parameters", 0.05)):
        design = Design(defaults(CONTROLLER) | {"uncertainty": uncertainty})
        controller = Controller(
            design.A, design.B, design.Q, design.R, **design.region,
            sample_period=1e-3, state_scale=30, dither_amplitude=10, noise_std=noise,
        )  # fmt: skip
        label = f"Controller.step, {uncertainty}{', Kalman filter' if noise else ''}"
        _times(controller, A, 20)  # loads the machine code
        times = _times(controller, A, 20_000)
        _show_time(f"{label}: mean", float(times.mean()))
        _show_time(f"{label}: p99", float(np.percentile(times, 99)))
        show("  the mean, over the fixed gain's", float(times.mean()) / fixed, "times", most=15)
        show("  p99, over it", float(np.percentile(times, 99)) / fixed, "times", most=60)

    def python_control() -> None:
        sampled = control.ss(A, design.B, np.eye(4), 0).sample(1e-3)
        control.dlqr(sampled.A, sampled.B, design.Q, design.R)

    _show_time(
        "python-control, sample and dlqr", min(timeit.repeat(python_control, number=100)) / 100
    )


def sizes() -> None:
    """Time random plants with n states and n/2 inputs, with a ball as the uncertainty set."""
    for n in (2, 4, 8, 12, 16, 24, 32):
        random, m = np.random.default_rng(n), n // 2
        A, B = random.standard_normal((n, n)) / np.sqrt(n), random.standard_normal((n, m))
        offset = B @ random.standard_normal((m, n)) / n
        controller = Controller(
            A - offset, B, np.eye(n), np.eye(m), radius=1.3 * float(np.linalg.norm(offset)),
            sample_period=0.01, state_scale=1, dither_amplitude=2,
        )  # fmt: skip
        mean = min(float(_times(controller, A, 1200).mean()) for _ in range(5))
        _show_time(f"Controller.step, n = {n}, m = {m}: mean", mean)


def _show_time(label: str, seconds: float) -> None:
    show(label, seconds * 1e6, f"µs, {seconds / PERIOD:.2%} of the period")


def _times(controller: Controller, A: Array, samples: int) -> Array:
    """Close the loop, and return the seconds of each step."""
    Phi, Gamma = zero_order_hold(A, controller.law.B, controller.law.h)
    x, applied, times = np.zeros(len(A)), np.zeros(Gamma.shape[1]), np.empty(samples)
    controller.restart()
    for k in range(samples):
        start = time.perf_counter()
        u = controller.step(x)
        times[k] = time.perf_counter() - start
        x, applied = Phi @ x + Gamma @ applied, u
    return times
