"""From the identifier's parameters to those that a user reads, each with its uncertainty."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import Estimate
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.identifier import Identifier
from mrarl_ros.control.machine.speed import Encoder
from mrarl_ros.dfim.signals import LEARNED, N_LEARNED
from mrarl_ros.dfim.space_vectors import split

OPEN = 0.5  # share of its first doubt above which the data have left a parameter open
MISTAKEN = 0.035  # share of the dead time, whose shape we only guess, that may pass for impedance
_GAIN = LEARNED.index("rotor_current_gain")

_MADE_OF = {
    "R1": {m.R1: 1.0},
    "R2": {m.R2: 1.0},
    "omega_r": {m.SPEED: 1.0},
    "L1": {m.LM: 1.0, m.LEAKAGE: 0.5, m.SKEW: 0.5},
    "L2": {m.LM: 1.0, m.LEAKAGE: 0.5, m.SKEW: -0.5},
    "Lm": {m.LM: 1.0},
    "leakage": {m.LEAKAGE: 1.0},
    "rotor_angle_offset": {m.ANGLE: 1.0},
    "rotor_current_gain": {m.GAIN: 1.0},
    "dead_time1": {m.DEAD1: 1.0},
    "dead_time2": {m.DEAD2: 1.0},
}


class Readout(Struct):
    """A row of slopes by theta for each of `signals.LEARNED`."""

    slopes: Matrix
    first: Vector  # the deviation of each parameter before any data

    def __init__(self, deviation: Vector) -> None:
        """Lay out the table."""
        self.slopes, self.first = np.zeros((N_LEARNED, m.N_THETA)), deviation
        for row, name in zip(self.slopes, LEARNED, strict=True):
            row[list(_MADE_OF[name])] = list(_MADE_OF[name].values())


@kernel
def read(
    readout: Readout, model: m.Model, identifier: Identifier, encoder: Encoder, estimate: Estimate
) -> None:
    """Fill in the parameters in use. While they are frozen, their lag counts as doubt."""
    (i1, i2), slopes, rating = split(model.operating), readout.slopes, model.rating
    for k in range(N_LEARNED):
        slopes[k, m.SAG] = -slopes[k, m.LM] * m.saturation(model, i1 + i2)[0]
    values, lag = slopes @ model.theta, slopes @ (model.theta - identifier.theta)

    C = identifier.C.copy()  # with what the filter does not know of
    dead = model.theta[m.DEAD1] + model.theta[m.DEAD2]
    mistaken = MISTAKEN * dead / rating.current
    C[m.R1, m.R1] += mistaken**2
    C[m.R2, m.R2] += mistaken**2
    C[m.LEAKAGE, m.LEAKAGE] += (mistaken / rating.omega) ** 2
    C[m.LM, m.LM] += (4 * MISTAKEN * dead / rating.volts * model.theta[m.LM]) ** 2  # by R i too
    C[m.SPEED, m.SPEED] += encoder.variance * encoder.trusted
    spread = slopes @ C
    for k in range(N_LEARNED):
        variance, first = lag[k] ** 2, 0.0
        for j in range(m.N_THETA):
            variance += spread[k, j] * slopes[k, j]
            first += (slopes[k, j] * readout.first[j]) ** 2
        estimate.open[k] = variance > OPEN**2 * first > 0.0
        estimate.uncertainty[k] = math.sqrt(abs(variance))
    values[_GAIN] = 1 / (1 + values[_GAIN])  # measured over true
    estimate.parameters = values
