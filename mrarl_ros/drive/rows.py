"""The extremes between two reports, and the row of `records.ESTIMATE` that holds them."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import Estimate
from mrarl_ros.dfim.records import ESTIMATE, REPORT_PERIOD, put
from mrarl_ros.dfim.signals import AXES, N_PARAMETERS, N_SIGNALS, N_STATES
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import norm

# fmt: off
(
    PARAMETERS, A_HAT, GAIN, E, SIGNALS, LOW, HIGH, SETPOINT, RUN, MACHINE, UNCERTAINTY, OPEN,
    DEMAND, TORQUE, DRIVE,
) = map(ESTIMATE.start, (
    "parameters", "A_hat", "gain", "e", "signals", "low", "high", "setpoint", "run", "machine",
    "uncertainty", "open", "demand", "torque", "drive",
))
# fmt: on


class Tracker(Struct):
    """The last currents, voltages and torque, and their extremes since the last report."""

    slot: int
    last: Vector
    low: Vector
    high: Vector
    torque_sum: float
    count: int
    e_high: float
    peak: float  # of all four currents, over the run
    peak_current: float  # of a winding, over the run

    def __init__(self) -> None:
        """Start with nothing seen."""
        self.slot, self.last = -1, np.zeros(N_SIGNALS + 1)
        self.low, self.high = self.last + math.inf, self.last - math.inf


@kernel
def track(t: Tracker, stamp: int, x: Vector, u: Vector, torque: float, e: float) -> bool:
    """Take a sample, and tell whether a report is due."""
    t.last[put(t.last, put(t.last, 0, x), u)] = torque
    for i in range(len(t.last)):
        t.low[i], t.high[i] = min(t.low[i], t.last[i]), max(t.high[i], t.last[i])
    t.torque_sum, t.count, t.e_high = t.torque_sum + torque, t.count + 1, max(t.e_high, e)
    t.peak, t.peak_current = max(t.peak, norm(x)), max(t.peak_current, longest(x, AXES))
    slot, t.slot = t.slot, stamp // REPORT_PERIOD
    return slot != t.slot


@kernel
def put_signals(t: Tracker, row: Vector, u: Vector) -> None:
    """Fill in the signals with the present voltages, and start the next row's extremes."""
    put(t.last, N_STATES, u)
    put(row, SIGNALS, t.last[:N_SIGNALS])
    put(row, LOW, t.low[:N_SIGNALS])
    put(row, HIGH, t.high[:N_SIGNALS])
    row[RUN + 1], row[RUN + 4], row[DRIVE + 1] = t.peak, t.e_high, t.peak_current
    row[TORQUE], row[TORQUE + 1], row[TORQUE + 2] = t.last[-1], t.low[-1], t.high[-1]
    row[TORQUE + 3] = t.torque_sum / t.count if t.count else t.last[-1]
    t.low = t.high = t.last
    t.torque_sum, t.count, t.e_high = 0.0, 0, 0.0


@kernel
def put_estimate(estimate: Estimate, row: Vector) -> None:
    """Fill in what the law knows."""
    put(row, PARAMETERS, estimate.parameters[:N_PARAMETERS])
    put(row, MACHINE, estimate.parameters[N_PARAMETERS:])
    put(row, UNCERTAINTY, estimate.uncertainty)
    put(row, OPEN, estimate.open)
    put(row, A_HAT, estimate.A_hat)
    put(row, GAIN, estimate.gain)
    put(row, E, estimate.e)
    row[RUN + 2] = estimate.prediction_error
