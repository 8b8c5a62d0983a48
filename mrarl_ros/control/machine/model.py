"""The controller's model of the machine. Each winding k obeys, in space vectors,

    v = R i + ψ' + jΩψ + dead i/|i|         Ω1 = frame,  Ω2 = frame - speed
    ψ = leak i + (Lm - sag s(|im|)) im      im = i1 + i2,  leak = leakage (1 ± split)/2

Currents and voltages in this package are the true ones, unless they are called measured or
commanded. Sensors and converters have errors:

    i2 = (measured - offset) (1 + gain) e^(j angle)
    v1 = commanded e^(j voltage_angle1)
    v2 = commanded (1 + voltage_gain) e^(j (angle + voltage_angle2))

Two things cannot be identified from the terminals. A gain on both voltages is the same as scaled
resistances and inductances, so the stator's voltage is taken as right. Another split of the
leakage is the same as another turns ratio, which the rotor's two gains cover, so the split is the
nameplate's.
"""  # noqa: D400

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.dfim.space_vectors import abs_squared, diagonal_matrix, join, split
from mrarl_ros.numerics.linalg import outer, solve
from mrarl_ros.numerics.sampling import zero_order_hold

# The entries of theta. The voltage is linear in those before SPEED.
NAMES = (
    *("R1", "R2", "leakage", "Lm", "sag", "dead1", "dead2", "speed", "frame", "angle", "gain"),
    *("voltage_angle1", "voltage_angle2", "voltage_gain", "offset_d", "offset_q", "split"),
)
N_THETA = len(NAMES)
R1, R2, LEAKAGE, LM, SAG, DEAD1, DEAD2, SPEED, FRAME, ANGLE, GAIN = range(11)
VOLTAGE_ANGLE1, VOLTAGE_ANGLE2, VOLTAGE_GAIN, OFFSET_D, OFFSET_Q, SPLIT = range(GAIN + 1, N_THETA)

DIRECT_CURRENT = 0.5  # rad/s below which a winding's current counts as direct
S_LIMIT = 4.0  # the saturation function s rises as (|im|/knee)², and levels off at this value
# Floors that keep the inductances positive, however far the flux is beyond the fitted range.
MIN_SECANT, MAX_REDUCTION = 0.3, 0.75  # shares: of the unsaturated Lm, and of the saturated one
MIN_SLOPE = 0.2  # share of Lm: the least slope that `fluxes` gives the curve
DEAD_TIME_BAND = 0.05  # share of the rated current below which the dead time fades


class Model(Struct):
    """The parameters in use, and the linear model x' = Ax + B(v - voltage_bias) about a point."""

    rating: Rating
    theta: Vector
    knee: float  # A: the nameplate's magnetising current at rated flux
    magnetising_sum: Matrix  # gives im = i1 + i2, in the place of each winding

    acceleration: float  # rad/s², of the shaft
    # Ω1 and Ω2, by the encoder if there is one: while the estimate of the speed converges, it is
    # too rough to follow the phase of an offset. The variances are the frame's and the speed's.
    frequencies: Vector
    frequency_variances: Vector
    operating_point: Vector
    to_true_currents: Matrix  # from measured to true currents
    to_measured_currents: Matrix  # the inverse
    to_true_voltages: Matrix  # from commanded to true voltages
    to_commanded_voltages: Matrix  # the inverse
    L: Matrix  # ψ = Lx
    Z: Matrix  # v = Zx in steady state, without the dead time
    Z_slope: Matrix  # the same for small changes, with the incremental Lm along the flux
    voltage_bias: Vector  # (Z - Z_slope) operating_point
    A: Matrix
    B: Matrix
    Phi: Matrix  # A and B under a zero-order hold of one period
    Gamma: Matrix

    def __init__(self, rating: Rating, theta: Vector) -> None:
        """Start at the nameplate, with no current."""
        self.rating, self.theta, self.knee = rating, theta, rating.flux / theta[LM]
        self.magnetising_sum = np.tile(np.eye(2), (2, 2))
        self.operating_point = self.voltage_bias = np.zeros(N_STATES)
        self.to_true_currents = self.to_measured_currents = np.eye(N_STATES)
        self.to_true_voltages = self.to_commanded_voltages = np.eye(N_STATES)
        self.L = self.Z = np.eye(N_STATES)
        self.frequencies = self.frequency_variances = np.zeros(2)
        self.Z_slope = self.A = self.B = self.Phi = self.Gamma = np.eye(N_STATES)


@kernel
def saturation(model: Model, im: complex) -> tuple[float, float]:
    """Return the saturation function s, and |im| times its derivative."""
    z = min(abs_squared(im) / model.knee**2, 1e6)
    s = z / (1 + z / S_LIMIT)
    return s, 2 * s / (1 + z / S_LIMIT)


@kernel
def inductances(model: Model, theta: Vector, im: complex) -> tuple[float, float]:
    """Return the secant Lm at this current, and by how much the incremental one is lower."""
    s, slope = saturation(model, im)
    Lm = max(theta[LM] - theta[SAG] * s, MIN_SECANT * theta[LM])
    return Lm, min(theta[SAG] * slope, MAX_REDUCTION * Lm)


@kernel
def leakages(theta: Vector) -> tuple[float, float]:
    """Return the stator's and the rotor's leakage inductance."""
    return theta[LEAKAGE] * (1 + theta[SPLIT]) / 2, theta[LEAKAGE] * (1 - theta[SPLIT]) / 2


@kernel
def voltage_factors(theta: Vector) -> tuple[complex, complex]:
    """Return the true voltage over the commanded one, for the stator and the rotor."""
    rotor = cmath.rect(1 + theta[VOLTAGE_GAIN], theta[ANGLE] + theta[VOLTAGE_ANGLE2])
    return cmath.rect(1.0, theta[VOLTAGE_ANGLE1]), rotor


@kernel
def frame_frequencies(theta: Vector) -> tuple[float, float]:
    """Return Ω1 and Ω2: the speed of the frame relative to the stator and to the rotor."""
    return theta[FRAME], theta[FRAME] - theta[SPEED]


@kernel
def offset_transition(model: Model, h: float) -> Matrix:
    """Return the matrix that advances by h what stands still in each winding, as an offset does."""
    omega1, omega2 = model.frequencies[0], model.frequencies[1]
    return diagonal_matrix(cmath.rect(1.0, -omega1 * h), cmath.rect(1.0, -omega2 * h))


@kernel
def direct_current(omega: float) -> float:
    """Return a smooth switch: 1 for a winding whose frequency Ω is zero, and 0 well above."""
    return 1 / (1 + (omega / DIRECT_CURRENT) * (omega / DIRECT_CURRENT))


@kernel
def direction(model: Model, i: complex) -> complex:
    """Return i/|i|, rounded off near zero."""
    return i * (1 / math.sqrt(abs_squared(i) + (DEAD_TIME_BAND * model.rating.current) ** 2))


@kernel
def dead_time(model: Model, x: Vector) -> Vector:
    """Return the fundamental of the voltage that the inverters lose to dead time."""
    (i1, i2), theta = split(x), model.theta
    return join(theta[DEAD1] * direction(model, i1), theta[DEAD2] * direction(model, i2))


@kernel
def steady_state_voltage(model: Model, x: Vector) -> Vector:
    """Return the voltage that keeps these currents constant."""
    (i1, i2), theta = split(x), model.theta
    (leak1, leak2), (omega1, omega2) = leakages(theta), frame_frequencies(theta)
    mutual = inductances(model, theta, i1 + i2)[0] * (i1 + i2)
    v1 = theta[R1] * i1 + 1j * omega1 * (leak1 * i1 + mutual)
    v2 = theta[R2] * i2 + 1j * omega2 * (leak2 * i2 + mutual)
    return join(v1, v2) + dead_time(model, x)


@kernel
def at_constant_flux(model: Model, i1: complex) -> Vector:
    """Return a change of the stator's current, with the rotor's that keeps the stator's flux."""
    return join(i1, -model.L[0, 0] / model.L[0, 2] * i1)


@kernel
def fluxes(model: Model, x: Vector) -> Vector:
    """Return ψ of these currents."""
    (i1, i2), (leak1, leak2) = split(x), leakages(model.theta)
    mutual = _secant(model, i1 + i2) * (i1 + i2)
    return join(leak1 * i1 + mutual, leak2 * i2 + mutual)


@kernel
def _secant(model: Model, im: complex) -> float:
    """Return the mutual inductance, also far beyond the currents that the curve was fitted to.

    There, strong saturation would make the flux fall. So the curve continues as a straight line
    from where its slope is down to MIN_SLOPE. With y = (|im|/knee)²/S_LIMIT, that is where

        1 - MIN_SLOPE = sag/Lm · S_LIMIT y(3 + y)/(1 + y)²
    """
    theta = model.theta
    c = (1 - MIN_SLOPE) * theta[LM] / max(S_LIMIT * theta[SAG], 1e-30)
    if c < 9 / 8:
        last = model.knee * math.sqrt(S_LIMIT * 2 * c / (3 - 2 * c + math.sqrt(9 - 8 * c)))
        if abs(im) > last:
            flux = inductances(model, theta, complex(last))[0] * last
            return float((flux + MIN_SLOPE * theta[LM] * (abs(im) - last)) / abs(im))
    return inductances(model, theta, im)[0]


@kernel
def largest_sag(model: Model, Lm: float) -> float:
    """Return the sag with which the curve's slope is down to MIN_SLOPE just at the rated flux.

    With more, the curve would level off below the flux that the machine is rated for, and no
    current could explain its voltage. y is as in `_secant`, and is found by iteration.
    """
    y, unsaturated = 0.0, model.rating.flux / (Lm * model.knee)
    for _ in range(3):
        secant = 1 - (1 - MIN_SLOPE) * (1 + y) / (3 + y)
        y = min((unsaturated / secant) ** 2 / S_LIMIT, 3.0)  # the slope is least at 3
    return Lm * (1 - MIN_SLOPE) * (1 + y) ** 2 / (S_LIMIT * y * (3 + y))


@kernel
def transition_voltage(model: Model, before: Vector, x: Vector, h: float) -> Vector:
    """Return the voltage that takes the currents from `before` to x in h, without dead time."""
    theta, start, end = model.theta, fluxes(model, before), fluxes(model, x)
    (i1, i2), (psi1, psi2) = split(0.5 * (before + x)), split(0.5 * (start + end))
    omega1, omega2 = frame_frequencies(theta)
    held = join(theta[R1] * i1 + 1j * omega1 * psi1, theta[R2] * i2 + 1j * omega2 * psi2)
    return held + (1 / h) * (end - start)


@kernel
def set_parameters(model: Model, theta: Vector) -> None:
    """Take new parameters. The linear model stays as it is until `linearise`."""
    model.theta = theta
    turn, (stator, rotor) = cmath.rect(1.0, theta[ANGLE]), voltage_factors(theta)
    model.to_true_voltages = diagonal_matrix(stator, rotor)
    model.to_commanded_voltages = diagonal_matrix(
        stator.conjugate(), rotor.conjugate() * (1 / abs_squared(rotor))
    )
    model.to_true_currents = diagonal_matrix(1 + 0j, turn * (1 + theta[GAIN]))
    model.to_measured_currents = diagonal_matrix(1 + 0j, turn.conjugate() * (1 / (1 + theta[GAIN])))


@kernel
def linearise(model: Model) -> None:
    """Compute the matrices for the present parameters and operating point."""
    (i1, i2), theta = split(model.operating_point), model.theta
    (leak1, leak2), (omega1, omega2) = leakages(theta), frame_frequencies(theta)
    Lm, reduction = inductances(model, theta, i1 + i2)
    along = join(i1 + i2, i1 + i2)
    L_reduction = reduction / (abs_squared(i1 + i2) + 1e-12) * outer(along, along)
    rotation = diagonal_matrix(1j * omega1, 1j * omega2)

    model.L = Lm * model.magnetising_sum + diagonal_matrix(complex(leak1), complex(leak2))
    model.Z = diagonal_matrix(complex(theta[R1]), complex(theta[R2])) + rotation @ model.L
    model.Z_slope = model.Z - rotation @ L_reduction
    model.voltage_bias = (model.Z - model.Z_slope) @ model.operating_point
    model.B = solve(model.L - L_reduction, diagonal_matrix(1 + 0j, 1 + 0j))
    model.A = -1.0 * (model.B @ model.Z_slope)
    model.Phi, model.Gamma = zero_order_hold(model.A, model.B, model.rating.h)
