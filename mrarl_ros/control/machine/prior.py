"""What the nameplate says of each parameter, how far to trust it, and how fast it may change."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.machine.model import NAMES, SPLIT
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.design import Values


class Prior(Struct):
    """One entry for each of `model.NAMES`."""

    theta: Vector
    deviation: Vector  # standard deviation; zero for a parameter that is not learned
    process_noise: Vector  # the deviation that it gains in a second; it grows as the root of time
    low: Vector
    high: Vector

    def __init__(self, values: Values, rating: Rating) -> None:
        """Take the parameters of `mrarl_controller`."""
        L1, L2, Lm, omega_0, omega_r = (
            values[f"motor.{name}"] for name in ("L1", "L2", "Lm", "omega_0", "omega_r")
        )
        least = 0.002 * rating.volts / rating.current  # for a nameplate that gives no resistance
        R1, R2 = max(values["motor.R1"], least), max(values["motor.R2"], least)
        leakage, dead, grid = L1 + L2 - 2 * Lm, 0.02 * rating.volts, float(rating.grid)
        split = (L1 - L2) / leakage
        # fmt: off
        table = {
            #                  start    unit          deviation, process noise, range down and up
            "R1":             (R1,      R1,                  1.0,  0.05, 0.9,  5.0),
            "R2":             (R2,      R2,                  1.0,  0.05, 0.9,  5.0),
            "leakage":        (leakage, leakage,             0.5,  3e-3, 0.75, 3.0),
            "Lm":             (Lm,      Lm,                  0.3,  1e-3, 0.65, 2.0),
            "sag":            (0.0,     Lm,                  0.2,  3e-3, 0.0,  0.8),
            "dead1":          (0.0,     dead * (1 - grid),   1.0,  0.01, 0.0,  3.0),
            "dead2":          (0.0,     dead,                1.0,  0.01, 0.0,  3.0),
            "speed":          (omega_r, rating.omega,        0.5,  0.1,  6.0,  6.0),
            "frame":          (omega_0, rating.omega * grid, 6e-3, 5e-4, 0.05, 0.05),
            "angle":          (0.0,     1.0,                 0.05, 1e-5, 0.25, 0.25),
            "gain":           (0.0,     1.0,                 0.03, 1e-5, 0.12, 0.12),
            "voltage_angle1": (0.0,     1.0 - grid,          0.05, 1e-5, 0.25, 0.25),
            "voltage_angle2": (0.0,     1.0,                 0.05, 1e-5, 0.25, 0.25),
            "voltage_gain":   (0.0,     1.0,                 0.05, 1e-5, 0.25, 0.3),
            "offset_d":       (0.0,     rating.current,      0.02, 3e-4, 0.1,  0.1),
            "offset_q":       (0.0,     rating.current,      0.02, 3e-4, 0.1,  0.1),
            "split":          (split,   1.0,                 0.0,  0.0,  0.0,  0.0),
        }
        # fmt: on
        start, unit, deviation, noise, down, up = np.array([table[name] for name in NAMES]).T
        self.theta, self.deviation, self.process_noise = start, unit * deviation, unit * noise
        self.low, self.high = start - unit * down, start + unit * up
        self.low[SPLIT], self.high[SPLIT] = min(split, -1.0), max(split, 1.0)  # for a checkpoint's
