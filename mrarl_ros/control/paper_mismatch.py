"""Whether the data fit any machine in the set of the paper's law, which trusts its inductances.

Both sides of the voltage equation pass one low-pass. The parameters and a constant error of each
voltage are then fitted to the latest data, at a price for leaving their bounds. What that leaves
unexplained is a quarter of the energy if the drive applies twice or half the voltage.

An offset δ of the current sensors turns in our frame, so the fit cannot take it up. It leaves up to
ω Lm δ unexplained, which is allowed for. At rest the sensors read only their offsets, so the first
reading bounds δ.

Twice the voltage can make the loop ring out of bounds before that fit has data, so `_rings` looks
at single intervals.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_INPUTS, N_PARAMETERS, N_STATES
from mrarl_ros.numerics.linalg import finite, norm, solve_vector, squared

POLE = 0.9  # of the low-pass, per sample
EVERY = 4  # samples between two fits
RATE = 0.02  # a fit forgets this share of the data before it
OFFSET = 0.015  # bound on the error of a voltage, as a share of the machine's
PRICE = 0.02  # share of the energy that an unknown costs at its bound
MISFIT = 0.13  # share of the energy that a healthy drive never leaves unexplained
QUIET = 0.004  # a smaller share of the machine's voltage tells nothing
FIRST_READING_MARGIN = 1.3  # times the first reading, for a speed above the frame's
MOST_SENSOR_OFFSET = 0.07  # of the rated current, for both windings: 3 % and 1 % of drift in each
SENSOR_DRIFT = 0.01  # of the rated current per second: how fast the bound rises to that
QUICK_RATE = 0.3  # of the means over single intervals
LOUD = 0.5  # share of the rated current by which a ringing command pushes
TOO_KEEN = 1.6  # times the answer that the inductances allow
OFFSET_ANSWER = 0.25  # of |hA| δ: the part of an offset's effect that can look like such an answer
UNKNOWNS = N_PARAMETERS + N_INPUTS


class Fit(Struct):
    """Filtered signals, and the running sums of the least-squares problem."""

    L_by_h: Matrix
    Z: Matrix  # the nominal one
    slopes: Matrix  # of Z by each parameter, times its bound, stacked
    volts: float
    v: Vector
    phi: Vector
    dx: Vector
    gram: Matrix  # of the regressors, and last the residual
    energy_applied: float
    energy_needed: float
    h_A: Matrix
    h_B: Matrix
    loud: float
    push: Vector  # these two of the interval before
    move: Vector
    pushed: float
    answered: float
    reactance: float  # ohm: ω Lm
    sensor_offset: float  # A: the bound on the current sensors' offsets
    most_sensor_offset: float  # A
    sensor_drift: float  # A per sample
    offset_answer: float  # A of apparent answer for each ampere of offset
    samples: int
    misfit: bool

    def __init__(self, design: Design) -> None:
        """Start with no data."""
        L = design.motor.L
        self.L_by_h, self.Z, self.volts = L / design.h, -L @ design.A, design.volts
        self.slopes = (design.bounds[:, None, None] * L @ design.motor.basis).reshape(-1, N_STATES)
        self.v, self.phi, self.dx = np.zeros(N_INPUTS), np.zeros(N_STATES), np.zeros(N_STATES)
        self.h_A, self.h_B = design.h * design.A, design.h * design.B
        rated = design.values["state_scale"]
        self.loud, self.reactance = LOUD * rated, abs(design.motor.omega_0) * design.motor.Lm
        self.most_sensor_offset = MOST_SENSOR_OFFSET * rated
        self.sensor_drift = SENSOR_DRIFT * rated * design.h
        self.offset_answer = OFFSET_ANSWER * float(np.linalg.norm(self.h_A, 2))
        self.push = self.move = np.zeros(N_STATES)
        self.gram = np.zeros((UNKNOWNS + 1, UNKNOWNS + 1))


@kernel
def add(fit: Fit, before: Vector, x: Vector, applied: Vector, echoed: bool) -> None:
    """Take one regular interval."""
    offset = fit.sensor_offset if fit.samples else FIRST_READING_MARGIN * norm(before)
    fit.sensor_offset = min(offset + fit.sensor_drift, fit.most_sensor_offset)
    for i in range(N_STATES):
        fit.v[i] += (1 - POLE) * (applied[i] - fit.v[i])
        fit.phi[i] += (1 - POLE) * ((x[i] + before[i]) / 2 - fit.phi[i])
        fit.dx[i] += (1 - POLE) * (x[i] - before[i] - fit.dx[i])
    fit.samples += 1
    if fit.samples % EVERY == 0:
        _judge(fit)
    if echoed and _rings(fit, before, x, applied):
        fit.misfit = True


@kernel
def _rings(fit: Fit, before: Vector, x: Vector, applied: Vector) -> bool:
    """Compare, in amperes, how the voltages have just changed and how the currents answered."""
    push, move = fit.h_B @ applied, x - before - fit.h_A @ (0.5 * (x + before))
    if fit.samples > 1:
        pushed = push - fit.push
        fit.pushed += QUICK_RATE * (squared(pushed) - fit.pushed)
        fit.answered += QUICK_RATE * (float(pushed @ (move - fit.move)) - fit.answered)
    fit.push, fit.move = push, move
    by_offsets = fit.offset_answer * fit.sensor_offset * math.sqrt(fit.pushed)
    return fit.pushed > fit.loud**2 and fit.answered > TOO_KEEN * fit.pushed + by_offsets


@kernel
def _judge(fit: Fit) -> None:
    needed, slopes = fit.L_by_h @ fit.dx + fit.Z @ fit.phi, fit.slopes @ fit.phi
    rows = np.zeros((UNKNOWNS + 1, N_INPUTS))
    for i in range(N_INPUTS):
        for k in range(N_PARAMETERS):
            rows[k, i] = slopes[k * N_INPUTS + i]
        rows[N_PARAMETERS + i, i] = OFFSET * fit.volts
        rows[UNKNOWNS, i] = fit.v[i] - needed[i]
    if not finite(rows):
        return
    gram = fit.gram
    for j in range(UNKNOWNS + 1):
        for k in range(UNKNOWNS + 1):
            product = 0.0
            for i in range(N_INPUTS):
                product += rows[j, i] * rows[k, i]
            gram[j, k] += RATE * (product - gram[j, k])
    fit.energy_applied += RATE * (squared(fit.v) - fit.energy_applied)
    fit.energy_needed += RATE * (squared(needed) - fit.energy_needed)

    energy, left = max(fit.energy_applied, fit.energy_needed), gram[UNKNOWNS, UNKNOWNS]
    allowed = max(MISFIT * energy, (fit.reactance * fit.sensor_offset) ** 2)
    fit.misfit = fit.energy_applied > (QUIET * fit.volts) ** 2 and left > allowed
    if fit.misfit:  # with the nominal machine; is there a better one?
        normal, right = np.empty((UNKNOWNS, UNKNOWNS)), gram[UNKNOWNS][:UNKNOWNS]
        for j in range(UNKNOWNS):
            for k in range(UNKNOWNS):
                normal[j, k] = gram[j, k] + PRICE * energy * (j == k)
        fit.misfit = left - right @ solve_vector(normal, right) > allowed
