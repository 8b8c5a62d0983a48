"""From the identifier's parameters to those that a user reads, each with its uncertainty."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import Estimate
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.excitation import LEAST_CURRENT
from mrarl_ros.control.machine.identifier import ParameterIdentifier
from mrarl_ros.control.machine.speed_estimator import SpeedEstimator
from mrarl_ros.dfim.signals import LEARNED, N_LEARNED
from mrarl_ros.dfim.space_vectors import split

NOT_IDENTIFIED = 0.5  # share of its first deviation above which the data have not fixed a parameter
DEAD_TIME_ERROR = 0.035  # share of the dead time, of assumed shape, that may pass for impedance
LM_ERROR_FACTOR = 4.0  # on that voltage for Lm, which it also reaches through the resistances
HARMONIC_ERROR = 0.1  # share of the dead time by which its harmonics move its mean along i
OFFSET_ERROR = 0.012  # share of the rated current: the deviation on each axis, if up to 3 %
SPLIT_ERROR = 0.05  # share of the leakage that the nameplate may give to the wrong winding

_L1, _L2, _LM, _GAIN = map(LEARNED.index, ("L1", "L2", "Lm", "rotor_current_gain"))
_SOURCES = {
    "R1": m.R1,
    "R2": m.R2,
    "omega_r": m.SPEED,
    "L1": m.LM,
    "L2": m.LM,
    "Lm": m.LM,
    "leakage": m.LEAKAGE,
    "rotor_angle_offset": m.ANGLE,
    "rotor_current_gain": m.GAIN,
    "dead_time1": m.DEAD1,
    "dead_time2": m.DEAD2,
}


class Readout(Struct):
    """The Jacobian of `signals.LEARNED` by theta, which carries the covariance over to them."""

    jacobian: Matrix
    initial_deviation: Vector  # the deviation of each parameter before any data

    def __init__(self, deviation: Vector) -> None:
        """Enter the derivatives that are constant."""
        self.jacobian, self.initial_deviation = np.zeros((N_LEARNED, m.N_THETA)), deviation
        for row, name in zip(self.jacobian, LEARNED, strict=True):
            row[_SOURCES[name]] = 1.0


@kernel
def read_estimate(
    readout: Readout,
    model: m.Model,
    identifier: ParameterIdentifier,
    speed_estimator: SpeedEstimator,
    estimate: Estimate,
) -> None:
    """Fill in the parameters in use. While learning is off, their lag counts as uncertainty."""
    (i1, i2), jacobian, theta = split(model.operating_point), readout.jacobian, model.theta
    (leak1, leak2), Lm = m.leakages(theta), m.inductances(model, theta, i1 + i2)[0]
    for k in (_L1, _L2, _LM):
        jacobian[k, m.SAG] = -m.saturation(model, i1 + i2)[0]
    jacobian[_L1, m.LEAKAGE] = leak1 / theta[m.LEAKAGE]
    jacobian[_L2, m.LEAKAGE] = leak2 / theta[m.LEAKAGE]
    # Leakage that is moved from the rotor to the stator, with a turns ratio that hides it.
    moved = theta[m.LEAKAGE] / 2
    jacobian[_LM, m.SPLIT], jacobian[_L2, m.SPLIT] = -moved, -2 * moved
    jacobian[_GAIN, m.SPLIT] = moved / Lm

    values, lag = jacobian @ theta, jacobian @ (theta - identifier.theta)
    values[_L1], values[_L2], values[_LM] = Lm + leak1, Lm + leak2, Lm
    values[_GAIN] = 1 / (1 + theta[m.GAIN])  # measured over true
    estimate.parameters = values

    JC = jacobian @ _total_covariance(model, identifier, speed_estimator)
    for k in range(N_LEARNED):
        variance, initial_deviation = lag[k] ** 2, 0.0
        for j in range(m.N_THETA):
            variance += JC[k, j] * jacobian[k, j]
            initial_deviation += (jacobian[k, j] * readout.initial_deviation[j]) ** 2
        estimate.open[k] = variance > NOT_IDENTIFIED**2 * initial_deviation > 0.0
        estimate.uncertainty[k] = math.sqrt(abs(variance))


@kernel
def _total_covariance(
    model: m.Model, identifier: ParameterIdentifier, speed_estimator: SpeedEstimator
) -> Matrix:
    """Return the identifier's covariance, widened by the errors that it does not model."""
    C, theta, rating = identifier.C.copy(), model.theta, model.rating
    volts = DEAD_TIME_ERROR * (theta[m.DEAD1] + theta[m.DEAD2])
    C[m.R1, m.R1] += (volts / rating.current) ** 2
    C[m.R2, m.R2] += (volts / rating.current) ** 2
    C[m.LEAKAGE, m.LEAKAGE] += (volts / rating.current / rating.omega) ** 2
    C[m.LM, m.LM] += (LM_ERROR_FACTOR * volts / rating.volts * theta[m.LM]) ** 2
    C[m.SPEED, m.SPEED] += speed_estimator.variance * speed_estimator.trusted
    C[m.SPLIT, m.SPLIT] += (2 * SPLIT_ERROR) ** 2

    # With direct current in a winding, the harmonics of its dead time pass for a steady voltage.
    (i1, i2), (omega1, omega2) = split(model.operating_point), m.frame_frequencies(theta)
    least = LEAST_CURRENT * rating.current
    for k, dead, i, omega in ((m.R1, m.DEAD1, i1, omega1), (m.R2, m.DEAD2, i2, omega2)):
        share, current = m.direct_current(omega), max(abs(i), least)
        C[k, k] += share * (HARMONIC_ERROR * theta[dead] / current) ** 2
        C[dead, dead] += (HARMONIC_ERROR * theta[dead]) ** 2
    # On the grid, the sensors are never seen at rest. With no slip, an offset passes for Lm.
    unseen = rating.grid * m.direct_current(omega2)
    C[m.LM, m.LM] += unseen * (OFFSET_ERROR * rating.current / model.knee * theta[m.LM]) ** 2
    return C
