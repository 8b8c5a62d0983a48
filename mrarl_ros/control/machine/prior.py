"""What the nameplate says of each parameter, how far to trust it, and how fast it may change."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import MeasuredMachine
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.design import Values

LEAST_RESISTANCE = 0.002  # per unit, for a nameplate that gives none
USUAL_DEAD_TIME = 0.02  # share of the rated voltage
RESISTANCE_SPREAD = 0.025  # per unit, among machines of one size
# The rotor's two gains also cover the error of the nameplate's turns ratio: usually, and at most.
TURNS_RATIO_ERROR, MAX_TURNS_RATIO_ERROR = 0.05, 0.35
MEASURED_ANGLE_ERROR = 0.002  # rad, of the encoder's offset between two inverters
MEASURED_DEAD_TIME_ERROR = 0.25  # share of a measured dead time, which includes errors of R


class Prior(Struct):
    """One entry for each of `model.NAMES`."""

    theta: Vector
    deviation: Vector  # standard deviation; zero for a parameter that is not learned
    process_noise: Vector  # the deviation that it gains in a second; it grows as the root of time
    low: Vector
    high: Vector

    def __init__(self, values: Values, rating: Rating) -> None:
        """Take the parameters of `mrarl_controller`."""
        self.theta = self.deviation = self.process_noise = np.zeros(m.N_THETA)
        self.low = self.high = np.zeros(m.N_THETA)
        self.theta[m.SPEED] = values["motor.omega_r"]
        self.theta[m.FRAME] = values["motor.omega_0"]
        R1, R2, L1, L2, Lm = (values[f"motor.{name}"] for name in ("R1", "R2", "L1", "L2", "Lm"))
        set_prior(self, rating, R1, R2, L1, L2, Lm)


@kernel
def set_prior(
    prior: Prior, rating: Rating, R1: float, R2: float, L1: float, L2: float, Lm: float
) -> None:
    """Centre the prior on this machine. The speed and the frame's frequency keep their values."""
    least = LEAST_RESISTANCE * rating.volts / rating.current
    R1, R2, leakage = max(R1, least), max(R2, least), L1 + L2 - 2 * Lm
    dead, grid, split = USUAL_DEAD_TIME * rating.volts, 1.0 * rating.grid, (L1 - L2) / leakage
    speed, frame, omega = prior.theta[m.SPEED], prior.theta[m.FRAME], rating.omega
    # The last four columns are in the unit: deviation, process noise, range down and range up.
    # fmt: off
    #                               start    unit
    _enter(prior, m.R1,             R1,      R1,                1.0,   0.05, 0.9,  5.0)
    _enter(prior, m.R2,             R2,      R2,                1.0,   0.05, 0.9,  5.0)
    _enter(prior, m.LEAKAGE,        leakage, leakage,           0.5,   3e-3, 0.75, 3.0)
    _enter(prior, m.LM,             Lm,      Lm,                0.3,   1e-3, 0.65, 2.0)
    _enter(prior, m.SAG,            0.0,     Lm,                0.2,   3e-3, 0.0,  0.8)
    _enter(prior, m.DEAD1,          0.0,     dead * (1 - grid), 1.0,   0.01, 0.0,  3.0)
    _enter(prior, m.DEAD2,          0.0,     dead,              1.0,   0.01, 0.0,  3.0)
    _enter(prior, m.SPEED,          speed,   omega,             0.5,   0.1,  6.0,  6.0)
    _enter(prior, m.FRAME,          frame,   omega * grid,      0.006, 5e-4, 0.05, 0.05)
    _enter(prior, m.ANGLE,          0.0,     1.0,               0.05,  1e-5, 0.25, 0.25)
    _enter(prior, m.GAIN,           0.0,     1.0,               0.03,  1e-5, 0.12, 0.12)
    _enter(prior, m.VOLTAGE_ANGLE1, 0.0,     1 - grid,          0.05,  1e-5, 0.25, 0.25)
    _enter(prior, m.VOLTAGE_ANGLE2, 0.0,     1.0,               0.05,  1e-5, 0.25, 0.25)
    _enter(prior, m.VOLTAGE_GAIN,   0.0,     1.0,               0.05,  1e-5, 0.25, 0.3)
    _enter(prior, m.OFFSET_D,       0.0,     rating.current,    0.02,  3e-4, 0.1,  0.1)
    _enter(prior, m.OFFSET_Q,       0.0,     rating.current,    0.02,  3e-4, 0.1,  0.1)
    _enter(prior, m.SPLIT,          split,   1.0,               0.0,   0.0,  0.0,  0.0)
    # fmt: on
    prior.low[m.SPLIT], prior.high[m.SPLIT] = min(split, -1.0), max(split, 1.0)  # a checkpoint's


@kernel
def centre_on_measurement(prior: Prior, rating: Rating, machine: MeasuredMachine) -> None:
    """Centre the prior on what a phase drive has measured. The resistances keep their values.

    Such a drive knows its frame, and compensates the delay of its voltages itself.
    """
    L1 = machine.Lm + machine.leakage * (1 + prior.theta[m.SPLIT]) / 2
    L2 = machine.Lm + machine.leakage * (1 - prior.theta[m.SPLIT]) / 2
    set_prior(prior, rating, prior.theta[m.R1], prior.theta[m.R2], L1, L2, machine.Lm)
    for k in (m.R1, m.R2):
        deviation = max(prior.deviation[k], RESISTANCE_SPREAD * rating.volts / rating.current)
        prior.deviation[k], prior.high[k] = deviation, prior.theta[k] + 5 * deviation
    for k, dead in ((m.DEAD1, machine.stator_dead_time), (m.DEAD2, machine.rotor_dead_time)):
        deviation = max(prior.deviation[k], MEASURED_DEAD_TIME_ERROR * dead)
        _enter(prior, k, dead, deviation, 1.0, 0.01, 0.0, 6.0)
        prior.low[k] = 0.0
    for k in (m.GAIN, m.VOLTAGE_GAIN):
        _enter(
            prior,
            k,
            0.0,
            1.0,
            TURNS_RATIO_ERROR,
            1e-5,
            MAX_TURNS_RATIO_ERROR,
            MAX_TURNS_RATIO_ERROR,
        )
    fix(prior, m.FRAME, prior.theta[m.FRAME])
    fix(prior, m.VOLTAGE_ANGLE1, 0.0)
    if not rating.grid:
        prior.deviation[m.ANGLE] = MEASURED_ANGLE_ERROR


@kernel
def fix(prior: Prior, k: int, value: float) -> None:
    """Give one parameter a value that is known, and is not learned."""
    _enter(prior, k, value, 0.0, 0.0, 0.0, 0.0, 0.0)


@kernel
def _enter(
    prior: Prior,
    k: int,
    start: float,
    unit: float,
    deviation: float,
    process_noise: float,
    down: float,
    up: float,
) -> None:
    prior.theta[k], prior.low[k], prior.high[k] = start, start - unit * down, start + unit * up
    prior.deviation[k], prior.process_noise[k] = unit * deviation, unit * process_noise
