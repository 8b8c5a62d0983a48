"""Check, before any voltage is commanded, whether this computer can hold the control rate."""

from __future__ import annotations

import statistics
import time

import numpy as np

from mrarl_ros.codegen import jit
from mrarl_ros.dfim.signals import N_MEASUREMENTS
from mrarl_ros.drive.drive import Drive
from mrarl_ros.settings.parameter import Values

STEPS = 41  # timed for the median
MESSAGING = 3e-4  # s of each period for the transport of a measurement and its command
HEADROOM = 3  # times the step's duration, as the manager shares the computer


def rate_problem(values: Values) -> str | None:
    """Return why `sample_period` is too short for this computer, if it is."""
    period, step = values["sample_period"], step_time(values)
    needed = MESSAGING + HEADROOM * step
    if needed <= period:
        return None
    text = (
        f"this computer cannot hold {1 / period:.4g} Hz: a step takes {step * 1e6:.0f} µs, "
        f"so sample_period must be at least {needed:.2g} s"
    )
    return f"{text}. It runs as NumPy, because {why}" if (why := jit.trouble()) else text


def step_time(values: Values) -> float:
    """Return the median seconds of a step, on a separate, observing drive that cannot trip."""
    drive = Drive(values | {"checkpoint.load": ""}, observing=True)
    states = np.random.default_rng(0).normal(
        0, values["state_scale"] / 100, (STEPS, N_MEASUREMENTS)
    )
    states[:, -1] = values["motor.omega_r"]
    times = []
    for k, signals in enumerate(states):
        start = time.perf_counter()
        drive.sample(round(k * values["sample_period"] * 1e9), signals)
        times.append(time.perf_counter() - start)
    return statistics.median(times)
