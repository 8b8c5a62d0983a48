"""On the grid, measure R1 with the test current of `leakage_test`, while a phase drive starts.

R1 sets the copper loss, and so the torque for a stator power. At the grid's frequency its voltage
is lost beside the sensors' errors, which Lm multiplies. But a test current at Ω, near ω, makes the
stator carry nearly direct current, and R1 then makes its flux swing. With d along the flux,

    v_d = R1 i_d + ψ_d' - ω ψ_q        v_q = R1 i_q + ψ_q' + ω ψ_d

ψ_d depends on the slope of the saturation curve, which is not known yet, and is eliminated:

    V_d - jr V_q + ω (1 - r²) Ψ_q = R1 (I_d - jr I_q)        r = Ω/ω

An error of the rotor's angle adds a share of i2_d to ψ_q. The mean of the first equation gives it.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerInputs
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.identifier import (
    ParameterIdentifier,
    reset_covariance,
    take_as_known,
)
from mrarl_ros.dfim.space_vectors import clip, split

# ω - Ω is 1/Lm in per unit, which keeps both the sensors' errors and the torque small. It makes a
# whole number of cycles in the window, and two or more keep the sensors' offsets out of the result.
MIN_CYCLES = 2
MIN_CURRENT = 0.03  # share of the rated current that the test and the magnetising current need
MAX_GAP = 0.005  # s between two samples; a longer one ends the test with no result
DEVIATION = 0.002  # per unit, of the result

_I1_D, _I1_Q, _I2_D, _I2_Q, _V_D, _V_Q, _SIZE = range(7)


class ResistanceTest(Struct):
    """Means over a Hann window: of each signal, and of it times cos Ωt and sin Ωt."""

    window: float  # s; 0 when no test runs
    frequency: float  # rad/s: Ω
    time: float  # s
    mean: Vector
    cosine: Vector
    sine: Vector

    def __init__(self) -> None:
        """Start with no test."""
        self.mean = self.cosine = self.sine = np.zeros(_SIZE)


@kernel
def begin(test: ResistanceTest, model: m.Model, window: float) -> None:
    """Choose Ω for a test of this many seconds."""
    omega, rating = model.theta[m.FRAME], model.rating
    difference = min(rating.volts / (rating.current * model.theta[m.LM]), omega / 2)
    cycles = max(round(difference * window / math.tau), MIN_CYCLES)
    test.window, test.frequency, test.time = window, omega - cycles * math.tau / window, 0.0
    test.mean = test.cosine = test.sine = np.zeros(_SIZE)


@kernel
def add(test: ResistanceTest, sample: ControllerInputs) -> bool:
    """Take a sample whose grid voltage lies on the real axis. Tell whether the test is complete."""
    test.time += sample.elapsed
    if sample.elapsed > MAX_GAP:
        test.window = 0.0
        return False
    (i1, i2), v1, signals = split(sample.x), split(sample.applied)[0], np.empty(_SIZE)
    for d, vector in ((_I1_D, i1), (_I2_D, i2), (_V_D, v1)):
        signals[d], signals[d + 1] = -vector.imag, vector.real
    weight = 2 * sample.elapsed / test.window * math.sin(math.pi * test.time / test.window) ** 2
    test.mean = test.mean + weight * signals
    test.cosine = test.cosine + weight * math.cos(test.frequency * test.time) * signals
    test.sine = test.sine + weight * math.sin(test.frequency * test.time) * signals
    return test.time >= test.window


@kernel
def finish(test: ResistanceTest, model: m.Model, identifier: ParameterIdentifier) -> None:
    """Correct the estimate of R1, unless the test current was too small."""
    rating, theta, mean, test.window = model.rating, identifier.theta, test.mean, 0.0
    omega, least = theta[m.FRAME], MIN_CURRENT * rating.current
    r, L1, Lm = test.frequency / omega, model.L[0, 0], model.L[0, 2] * (1 + theta[m.GAIN])
    current = _phasor(test, _I1_D) - 1j * r * _phasor(test, _I1_Q)
    if not min(abs(current), mean[_I2_D]) > least:
        return
    mean_flux = (theta[m.R1] * mean[_I1_D] - mean[_V_D]) / omega
    by_angle = (mean_flux - L1 * mean[_I1_Q] - Lm * mean[_I2_Q]) / mean[_I2_D]
    flux = L1 * _phasor(test, _I1_Q) + Lm * _phasor(test, _I2_Q) + by_angle * _phasor(test, _I2_D)
    voltage = _phasor(test, _V_D) - 1j * r * _phasor(test, _V_Q) + omega * (1 - r * r) * flux

    variance, prior = identifier.C[m.R1, m.R1], identifier.prior
    gain = variance / (variance + (DEVIATION * rating.volts / rating.current) ** 2)
    estimate = theta[m.R1] + gain * ((voltage / current).real - theta[m.R1])
    take_as_known(identifier, m.R1, clip(estimate, prior.low[m.R1], prior.high[m.R1]))
    reset_covariance(identifier, m.R1, math.sqrt((1 - gain) * variance))


@kernel
def _phasor(test: ResistanceTest, signal: int) -> complex:
    return complex(test.cosine[signal], -test.sine[signal])
