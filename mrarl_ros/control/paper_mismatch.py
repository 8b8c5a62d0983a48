"""Model mismatch detection for the paper's controller, which takes its inductances as given.

Both sides of the voltage equation u = L x' + Z x pass through the same low-pass filter. The
parameters and a constant error of each voltage are fitted to the recent data by ridge regression,
scaled to their bounds. If the converter applies twice or half the voltage, the residual is a
quarter of the signal energy.

An offset δ of the current sensors rotates in the dq frame, so the fit cannot absorb it. It leaves a
residual of up to ω Lm δ, which the threshold allows for. At rest the sensors read only their
offsets, so the first reading bounds δ.

Twice the voltage can make the current loop oscillate before that fit has enough data.
`_oscillates` detects this from single intervals.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_INPUTS, N_PARAMETERS, N_STATES
from mrarl_ros.numerics.linalg import finite, norm, solve_vector, squared

FILTER_POLE = 0.9  # per sample; ten samples average out the noise of the current's slope
FIT_PERIOD = 4  # samples between two fits; the filtered signals change little in between
FORGETTING_RATE = 0.02  # per fit, which gives a memory of 200 samples
VOLTAGE_OFFSET = 0.015  # pu of voltage: the bound on the constant error of each voltage
RIDGE_WEIGHT = 0.02  # of the signal energy: the penalty on an unknown that is at its bound
MAX_RESIDUAL = 0.13  # of the signal energy; a healthy drive stays below it
MIN_VOLTAGE = 0.004  # pu; below this, the signals are too small to test
FIRST_READING_MARGIN = 1.3  # times the first reading, for a speed above the frame's
MAX_SENSOR_OFFSET = 0.07  # pu of current, for both windings: 3 % and 1 % of drift in each
SENSOR_DRIFT = 0.01  # pu of current per second, at which the bound on the offsets rises to that
OSCILLATION_RATE = 0.3  # per sample, of the running means in `_oscillates`
OSCILLATION_LEVEL = 0.5  # pu of current: the change of hBu per sample in an oscillating loop
MAX_GAIN_RATIO = 1.6  # measured over modelled response; twice the voltage gives 2
OFFSET_RESPONSE = 0.25  # of |hA| δ: the part of an offset's effect that can mimic such a response
UNKNOWNS = N_PARAMETERS + N_INPUTS


class MismatchDetector(Struct):
    """Filtered signals, and the running sums of the least-squares problem."""

    L_by_h: Matrix
    Z: Matrix  # the nominal one
    slopes: Matrix  # the derivatives of Z by each parameter, times its bound, stacked
    rated_voltage: float
    v: Vector  # V, the filtered applied voltage
    phi: Vector  # A, the filtered mean current of an interval
    dx: Vector  # A, the filtered change of the current over an interval
    gram: Matrix  # of the regressors, and last the residual
    energy_applied: float
    energy_needed: float
    h_A: Matrix
    h_B: Matrix
    oscillation_level: float  # A
    modelled: Vector  # A: hBu, the forced response that the model gave for the previous interval
    measured: Vector  # A: dx - hAx, the forced response that was measured
    input_power: float  # A²: the mean square of the change in `modelled`
    cross_power: float  # A²: the mean product of the changes in `modelled` and `measured`
    reactance: float  # ohm: ω Lm
    sensor_offset: float  # A: the bound on the current sensors' offsets
    max_sensor_offset: float  # A
    sensor_drift: float  # A per sample
    offset_response: float  # A of apparent response for each ampere of offset
    samples: int
    mismatch: bool

    def __init__(self, design: Design) -> None:
        """Start with no data."""
        L = design.motor.L
        self.L_by_h, self.Z, self.rated_voltage = L / design.h, -L @ design.A, design.rated_voltage
        self.slopes = (design.bounds[:, None, None] * L @ design.motor.basis).reshape(-1, N_STATES)
        self.v, self.phi, self.dx = np.zeros(N_INPUTS), np.zeros(N_STATES), np.zeros(N_STATES)
        self.h_A, self.h_B = design.h * design.A, design.h * design.B
        rated = design.values["state_scale"]
        self.oscillation_level = OSCILLATION_LEVEL * rated
        self.reactance = abs(design.motor.omega_0) * design.motor.Lm
        self.max_sensor_offset = MAX_SENSOR_OFFSET * rated
        self.sensor_drift = SENSOR_DRIFT * rated * design.h
        self.offset_response = OFFSET_RESPONSE * float(np.linalg.norm(self.h_A, 2))
        self.modelled = self.measured = np.zeros(N_STATES)
        self.gram = np.zeros((UNKNOWNS + 1, UNKNOWNS + 1))


@kernel
def update(
    detector: MismatchDetector, before: Vector, x: Vector, applied: Vector, is_measured: bool
) -> None:
    """Filter the signals of one regular interval, and update `mismatch`."""
    offset = detector.sensor_offset if detector.samples else FIRST_READING_MARGIN * norm(before)
    detector.sensor_offset = min(offset + detector.sensor_drift, detector.max_sensor_offset)
    for i in range(N_STATES):
        detector.v[i] += (1 - FILTER_POLE) * (applied[i] - detector.v[i])
        detector.phi[i] += (1 - FILTER_POLE) * ((x[i] + before[i]) / 2 - detector.phi[i])
        detector.dx[i] += (1 - FILTER_POLE) * (x[i] - before[i] - detector.dx[i])
    detector.samples += 1
    if detector.samples % FIT_PERIOD == 0:
        _test_residual(detector)
    if is_measured and _oscillates(detector, before, x, applied):
        detector.mismatch = True


@kernel
def _oscillates(detector: MismatchDetector, before: Vector, x: Vector, applied: Vector) -> bool:
    """Return whether the currents follow large voltage changes with far too high a gain."""
    modelled, measured = detector.h_B @ applied, x - before - detector.h_A @ (0.5 * (x + before))
    if detector.samples > 1:
        change = modelled - detector.modelled
        product = float(change @ (measured - detector.measured))
        detector.input_power += OSCILLATION_RATE * (squared(change) - detector.input_power)
        detector.cross_power += OSCILLATION_RATE * (product - detector.cross_power)
    detector.modelled, detector.measured = modelled, measured
    by_offsets = detector.offset_response * detector.sensor_offset * math.sqrt(detector.input_power)
    large = detector.input_power > detector.oscillation_level**2
    return large and detector.cross_power > MAX_GAIN_RATIO * detector.input_power + by_offsets


@kernel
def _test_residual(detector: MismatchDetector) -> None:
    """Update the normal equations, and test the residual of their solution."""
    needed, slopes = (
        detector.L_by_h @ detector.dx + detector.Z @ detector.phi,
        detector.slopes @ detector.phi,
    )
    rows = np.zeros((UNKNOWNS + 1, N_INPUTS))
    for i in range(N_INPUTS):
        for k in range(N_PARAMETERS):
            rows[k, i] = slopes[k * N_INPUTS + i]
        rows[N_PARAMETERS + i, i] = VOLTAGE_OFFSET * detector.rated_voltage
        rows[UNKNOWNS, i] = detector.v[i] - needed[i]
    if not finite(rows):
        return
    gram = detector.gram
    for j in range(UNKNOWNS + 1):
        for k in range(UNKNOWNS + 1):
            product = 0.0
            for i in range(N_INPUTS):
                product += rows[j, i] * rows[k, i]
            gram[j, k] += FORGETTING_RATE * (product - gram[j, k])
    detector.energy_applied += FORGETTING_RATE * (squared(detector.v) - detector.energy_applied)
    detector.energy_needed += FORGETTING_RATE * (squared(needed) - detector.energy_needed)

    energy, residual = (
        max(detector.energy_applied, detector.energy_needed),
        gram[UNKNOWNS, UNKNOWNS],
    )
    allowed = max(MAX_RESIDUAL * energy, (detector.reactance * detector.sensor_offset) ** 2)
    detector.mismatch = (
        detector.energy_applied > (MIN_VOLTAGE * detector.rated_voltage) ** 2 and residual > allowed
    )
    if detector.mismatch:  # the nominal machine does not fit, so test the best one
        normal, right = np.empty((UNKNOWNS, UNKNOWNS)), gram[UNKNOWNS][:UNKNOWNS]
        for j in range(UNKNOWNS):
            for k in range(UNKNOWNS):
                normal[j, k] = gram[j, k] + RIDGE_WEIGHT * energy * (j == k)
        detector.mismatch = residual - right @ solve_vector(normal, right) > allowed
