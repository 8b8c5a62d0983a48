"""The voltage equation over one interval: its residual, and its derivative by each parameter.

Under a held voltage, ψ' + jΩψ is exactly p ψ - p* ψ⁻ with p = (Ω/2)(cot(Ωh/2) + j), with any
saturation. Only the small voltage drops need the current within the interval.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.control.machine import model as m
from mrarl_ros.dfim.signals import N_INPUTS
from mrarl_ros.dfim.space_vectors import abs_squared, join, split
from mrarl_ros.numerics.sampling import mean_state

MAX_HALF_ANGLE = 2.5  # rad: Ωh/2 is limited below π, where the cotangent has a pole


@kernel
def voltage_residual(
    model: m.Model, theta: Vector, before: Vector, after: Vector, applied: Vector, h: float
) -> Vector:
    """Return the residual: the voltage that theta does not account for.

    The currents at both ends are as the sensors read them, and the voltage is the commanded one.
    """
    a1, a2 = _true_currents(theta, before)
    b1, b2 = _true_currents(theta, after)
    v1, v2 = split(applied)
    (leak1, leak2), (omega1, omega2) = m.leakages(theta), m.frame_frequencies(theta)
    i1, i2 = _mean_currents(model, theta, join(a1, a2), join(b1, b2), h)
    a = m.inductances(model, theta, a1 + a2)[0] * (a1 + a2)
    b = m.inductances(model, theta, b1 + b2)[0] * (b1 + b2)
    factor1, factor2 = m.voltage_factors(theta)
    v1, v2 = factor1 * v1, factor2 * v2
    v1 -= _emf(_derivative_operator(omega1, h), leak1 * a1 + a, leak1 * b1 + b) + theta[m.R1] * i1
    v2 -= _emf(_derivative_operator(omega2, h), leak2 * a2 + a, leak2 * b2 + b) + theta[m.R2] * i2
    v1 -= theta[m.DEAD1] * m.direction(model, i1)
    return join(v1, v2 - theta[m.DEAD2] * m.direction(model, i2))


@kernel
def regressors(model: m.Model, theta: Vector, before: Vector, after: Vector, h: float) -> Matrix:
    """Return the derivatives of the voltage, with a row for each parameter.

    The currents at both ends are as the sensors read them. The rows of the converters' errors use
    the model's voltage. With the applied one, noise would seem to excite combinations of parameters
    that the currents do not.
    """
    (a1, a2), (b1, b2) = _true_currents(theta, before), _true_currents(theta, after)
    am, bm = a1 + a2, b1 + b2
    (leak1, leak2), (omega1, omega2) = m.leakages(theta), m.frame_frequencies(theta)
    p1, p2 = _derivative_operator(omega1, h), _derivative_operator(omega2, h)

    i1, i2 = _mean_currents(model, theta, join(a1, a2), join(b1, b2), h)
    own1, own2 = _emf(p1, a1, b1), _emf(p2, a2, b2)
    lost_a, lost_b = m.saturation(model, am)[0] * am, m.saturation(model, bm)[0] * bm
    along2 = m.direction(model, i2)

    X = np.zeros((m.N_THETA, N_INPUTS))
    _set(X[m.R1], i1, 0j)
    _set(X[m.R2], 0j, i2)
    _set(X[m.LEAKAGE], (1 + theta[m.SPLIT]) / 2 * own1, (1 - theta[m.SPLIT]) / 2 * own2)
    _set(X[m.LM], _emf(p1, am, bm), _emf(p2, am, bm))
    _set(X[m.SAG], -_emf(p1, lost_a, lost_b), -_emf(p2, lost_a, lost_b))
    _set(X[m.DEAD1], m.direction(model, i1), 0j)
    _set(X[m.DEAD2], 0j, along2)

    v1, v2 = 0j, 0j
    for k in range(m.SPEED):
        v1 += theta[k] * complex(X[k, 0], X[k, 1])
        v2 += theta[k] * complex(X[k, 2], X[k, 3])
    _set(X[m.VOLTAGE_ANGLE1], -1j * v1, 0j)
    _set(X[m.VOLTAGE_ANGLE2], 0j, -1j * v2)
    _set(X[m.VOLTAGE_GAIN], 0j, -v2 * (1 / (1 + theta[m.VOLTAGE_GAIN])))

    mutual = 0.5 * (theta[m.LM] * (am + bm) - theta[m.SAG] * (lost_a + lost_b))
    _set(X[m.SPEED], 0j, -1j * (leak2 * i2 + mutual))
    _set(X[m.FRAME], 1j * (leak1 * i1 + mutual), 1j * (leak2 * i2 + mutual))

    # An error of the rotor's sensors moves i2 by a multiple of itself: j for angle, 1 for gain.
    for k, by in ((m.ANGLE, 1j), (m.GAIN, complex(1 / (1 + theta[m.GAIN])))):
        a, b = _flux_change(model, theta, am, by * a2), _flux_change(model, theta, bm, by * b2)
        rotor = _emf(p2, a, b) + by * (leak2 * own2 + theta[m.R2] * i2)
        _set(X[k], _emf(p1, a, b), rotor - 1j * by.imag * (v2 - theta[m.DEAD2] * along2))

    # More offset is less current. At the start of the interval, the offset had not yet turned.
    earlier = cmath.rect(1.0, model.frequencies[1] * h)
    for k, axis in ((m.OFFSET_D, 1 + 0j), (m.OFFSET_Q, 1j)):
        less = -axis * cmath.rect(1 + theta[m.GAIN], theta[m.ANGLE])
        a, b = _flux_change(model, theta, am, earlier * less), _flux_change(model, theta, bm, less)
        rotor = _emf(p2, a + leak2 * earlier * less, b + leak2 * less) + theta[m.R2] * less
        _set(X[k], _emf(p1, a, b), rotor)
    return X


@kernel
def _true_currents(theta: Vector, measured: Vector) -> tuple[complex, complex]:
    i1, i2 = split(measured)
    return i1, i2 * cmath.rect(1 + theta[m.GAIN], theta[m.ANGLE])


@kernel
def _mean_currents(
    model: m.Model, theta: Vector, before: Vector, after: Vector, h: float
) -> tuple[complex, complex]:
    """Return the currents within the interval, weighted as the turning frames weigh a voltage.

    The dead time bends their path as a resistance does. Left out, that would pass for leakage.
    """
    change, (omega1, omega2) = after - before, m.frame_frequencies(theta)
    bend = h / 12 * (model.B @ (m.dead_time(model, after) - m.dead_time(model, before)))
    mean = mean_state(model.A, h, after, change) + bend
    (i1, i2), (change1, change2) = split(mean), split(change)
    return i1 + 1j * (omega1 * h / 12) * change1, i2 + 1j * (omega2 * h / 12) * change2


@kernel
def _derivative_operator(omega: float, h: float) -> complex:
    half = min(max(abs(omega) * h / 2, 1e-9), MAX_HALF_ANGLE)
    return complex(half / math.tan(half) / h, omega / 2)


@kernel
def _emf(p: complex, before: complex, after: complex) -> complex:
    return p * after - p.conjugate() * before


@kernel
def _flux_change(model: m.Model, theta: Vector, im: complex, change: complex) -> complex:
    Lm, reduction = m.inductances(model, theta, im)
    return Lm * change - reduction * (change * im.conjugate()).real / (abs_squared(im) + 1e-12) * im


@kernel
def _set(row: Vector, stator: complex, rotor: complex) -> None:
    row[0], row[1], row[2], row[3] = stator.real, stator.imag, rotor.real, rotor.imag
