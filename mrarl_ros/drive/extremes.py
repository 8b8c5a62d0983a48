"""The minima and maxima of currents, voltages and torque between two reports."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.records import put
from mrarl_ros.dfim.signals import AXES, N_SIGNALS
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import norm


class Extremes(Struct):
    """The latest signals and their statistics, since the last report unless stated otherwise."""

    signals: Vector  # the four currents, then the four voltages
    signals_min: Vector
    signals_max: Vector
    torque: float
    torque_min: float
    torque_max: float
    torque_sum: float
    samples: int
    tracking_error_max: float
    peak_state: float  # A, the norm of all four currents, over the whole run
    peak_current: float  # A, of one winding, over the whole run

    def __init__(self) -> None:
        """Start with no sample."""
        self.signals = np.zeros(N_SIGNALS)
        self.signals_min, self.signals_max = self.signals + math.inf, self.signals - math.inf
        self.torque_min, self.torque_max = math.inf, -math.inf


@kernel
def add(e: Extremes, x: Vector, u: Vector, torque: float, tracking_error: float) -> None:
    """Add one sample of the currents x and the voltages u."""
    put(e.signals, put(e.signals, 0, x), u)
    for i in range(N_SIGNALS):
        e.signals_min[i] = min(e.signals_min[i], e.signals[i])
        e.signals_max[i] = max(e.signals_max[i], e.signals[i])
    e.torque_min, e.torque_max = min(e.torque_min, torque), max(e.torque_max, torque)
    e.torque, e.torque_sum, e.samples = torque, e.torque_sum + torque, e.samples + 1
    e.tracking_error_max = max(e.tracking_error_max, tracking_error)
    e.peak_state, e.peak_current = max(e.peak_state, norm(x)), max(e.peak_current, longest(x, AXES))


@kernel
def restart(e: Extremes) -> None:
    """Begin the next report's interval at the latest sample."""
    e.signals_min = e.signals_max = e.signals
    e.torque_min = e.torque_max = e.torque
    e.torque_sum, e.samples, e.tracking_error_max = 0.0, 0, 0.0
