"""The estimation in one sample: the observer and the identifier, and what passes between them.

The observer estimates the currents with the present model. The identifier takes its regressors from
those currents and estimates the parameters, which become the model of the next sample.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import ControllerInputs
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.dead_time_harmonics import harmonic_voltage
from mrarl_ros.control.machine.identifier import (
    ParameterIdentifier,
    filter_regressors,
    follow_saturation,
    identify,
    reset_to_prior,
)
from mrarl_ros.control.machine.mismatch import (
    MismatchMonitor,
    update_monitor,
)
from mrarl_ros.control.machine.observer import (
    Observer,
    bridge_gap,
    observe,
    reinitialise,
    release_rotor_offset,
    stator_offset_variance,
)
from mrarl_ros.control.machine.prior import Prior
from mrarl_ros.control.machine.rating import Rating
from mrarl_ros.control.machine.regressors import regressors, voltage_residual
from mrarl_ros.control.machine.rotor_offset import (
    advance_offset,
    allow_for_drift,
    reset_rotor_offset,
    rotor_offset,
)
from mrarl_ros.control.machine.sensor_noise import NoiseEstimator, estimate_noise
from mrarl_ros.control.machine.speed_estimator import (
    SpeedEstimator,
    estimate_acceleration,
    has_valid_encoder,
)
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.dfim.space_vectors import diagonal_matrix, join, split
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import finite, shifted

# The identifier needs one constant voltage over an interval, which a longer one may not have had.
MAX_IDENTIFIER_INTERVAL = 1.5  # periods

# The machine counts as energised above either of these.
MIN_CURRENT = 0.03  # share of the rated current, to which NOISE_MARGIN deviations are added
NOISE_MARGIN = 4.0
MIN_FLUX = 0.15  # share of the rated flux; a large machine is magnetised by very little current

OFFSET_TIME = 0.01  # s that the observer needs to find the offsets after a start
OFFSET_ERROR_FACTOR = 10.0  # on the stator offset's variance until twice that, as its error lasts
LARGEST_OFFSET = 0.06  # share of the rated current that a sensor may read with no current
# The observer takes the identifier's rotor offset through a low-pass filter, which keeps its noise
# out of the currents. The time constant is this share of the time since the start, up to these s.
OFFSET_AVERAGING, OFFSET_FILTER = 0.2, 0.3

# Linearised at each sample's own currents, a saturating model would oscillate.
OPERATING_POINT_FILTER = 0.02  # s

# The variance of the voltage, as the observer assumes it.
MODEL_ERROR_SHARE = 0.1  # of the identifier's voltage covariance, which is far from white noise
UNKNOWN_VOLTAGE_SHARE = 1e-4  # of the rated voltage squared, when the command stands in for it


class Estimator(Struct):
    """All that estimates the machine's state and parameters."""

    model: m.Model
    identifier: ParameterIdentifier
    observer: Observer
    speed: SpeedEstimator
    noise: NoiseEstimator
    mismatch: MismatchMonitor
    learning: bool  # the model takes the identifier's estimate; if not, only its speed
    previous: Vector  # A, the measured currents of the previous sample
    # The parameters are updated in one of every `stride` samples, and the model in the next. The
    # observer and the regressors' filters run in every sample.
    stride: int
    count: int  # the sample's place in those
    unidentified: float  # s of filtered intervals since the last update

    def __init__(self, rating: Rating, prior: Prior, *, actor: bool) -> None:
        """Start from the prior."""
        self.model = m.Model(rating, prior.theta)
        m.linearise(self.model)
        self.identifier, self.observer = ParameterIdentifier(rating, prior), Observer(actor=actor)
        self.speed, self.noise = SpeedEstimator(reading=math.nan), NoiseEstimator(rating)
        self.mismatch, self.previous = MismatchMonitor(), np.zeros(N_STATES)
        self.stride = 1


@kernel
def reset_estimates(estimator: Estimator) -> None:
    """Return to the prior, and discard all evidence on the model and the encoder."""
    monitor = estimator.mismatch
    reset_to_prior(estimator.identifier)
    m.set_parameters(estimator.model, estimator.identifier.theta)
    monitor.fault_time = monitor.residual_power = monitor.voltage_power = 0.0
    estimator.speed.trusted = estimator.speed.wrong = False


@kernel
def estimate_interval(
    estimator: Estimator, sample: ControllerInputs, timing_variance: float, commissioned: bool
) -> None:
    """Run the observer and then the identifier, over an interval whose voltage is known.

    `timing_variance` is the variance of that voltage, in V², from not knowing when it changed.
    """
    model, observer, h = estimator.model, estimator.observer, sample.elapsed
    covariance = shifted(
        MODEL_ERROR_SHARE * estimator.identifier.voltage_covariance, timing_variance
    )
    harmonics = harmonic_voltage(model, observer.x, observer.q, 0.0, h)
    fundamental = sample.applied - model.to_commanded_voltages @ harmonics
    before = model.to_measured_currents @ observer.x
    _observe(estimator, sample, model.to_true_voltages @ sample.applied, covariance)
    if commissioned and not has_valid_encoder(estimator.speed):
        flux = model.L @ observer.x
        estimate_acceleration(estimator.speed, model.rating, flux, observer.correction, h)
    if h < MAX_IDENTIFIER_INTERVAL * model.rating.h and not observer.has_rotor_offset:
        _identify(estimator, sample, before, fundamental)


@kernel
def observe_without_voltage(estimator: Estimator, sample: ControllerInputs, v: Vector) -> None:
    """Run only the observer, with v as an assumption of the true voltage."""
    variance = complex(UNKNOWN_VOLTAGE_SHARE * estimator.model.rating.volts**2)
    _observe(estimator, sample, v, diagonal_matrix(variance, variance))


@kernel
def reinitialise_observer(estimator: Estimator, sample: ControllerInputs, continued: bool) -> None:
    """Start the observer from the measured currents.

    If time has `continued` from the previous sample, the offsets are kept. Otherwise they are
    estimated anew. Only on a machine at rest can the observer tell the rotor's from a model error.
    """
    model, observer, rating = estimator.model, estimator.observer, estimator.model.rating
    y = model.to_true_currents @ sample.x
    if continued and not observer.has_rotor_offset:
        bridge_gap(observer, model, y, sample.elapsed)
        advance_offset(estimator.identifier, model, sample.elapsed)
        return
    reinitialise(observer, model, y)
    if rating.grid or longest(sample.x, AXES) > LARGEST_OFFSET * rating.current:
        _hand_over_rotor_offset(estimator)


@kernel
def update_model(estimator: Estimator, sample: ControllerInputs, u: Vector, first: bool) -> Vector:
    """Give the model the new estimate, and linearise it. u is the last command.

    The observer's disturbance takes up the change of the model's steady-state voltage, so that the
    command does not jump. That change is returned.
    """
    model, observer, identifier = estimator.model, estimator.observer, estimator.identifier
    estimator.previous = sample.x
    model.theta[m.SPEED] += estimator.speed.increment  # a real change, which is not compensated
    stride, estimator.count = estimator.stride, (estimator.count + 1) % estimator.stride
    if estimator.count != 2 % stride and not first:
        return np.zeros(N_STATES)
    measured = model.to_measured_currents @ observer.x
    offset = model.to_measured_currents @ observer.offset
    if not observer.has_rotor_offset and observer.age > 0.0:
        share = min(
            stride * model.rating.h / min(OFFSET_AVERAGING * observer.age, OFFSET_FILTER), 1.0
        )
        correction = join(0j, share * (rotor_offset(identifier) - split(offset)[1]))
        measured, offset = measured - correction, offset + correction

    before = m.steady_state_voltage(model, observer.x) - model.to_true_voltages @ u
    model.theta[m.SPEED] = identifier.theta[m.SPEED]
    model.acceleration = estimator.speed.acceleration
    if estimator.learning:
        m.set_parameters(model, identifier.theta)
    observer.x, observer.offset = model.to_true_currents @ measured, model.to_true_currents @ offset
    change = m.steady_state_voltage(model, observer.x) - model.to_true_voltages @ u - before
    observer.w = observer.w + change

    share = 1.0 if first else min(stride * sample.elapsed / OPERATING_POINT_FILTER, 1.0)
    model.operating_point = model.operating_point + share * (observer.x - model.operating_point)
    im = split(model.magnetising_sum @ model.operating_point)[0]
    follow_saturation(identifier, m.saturation(model, im)[0])
    m.linearise(model)
    return change


@kernel
def _observe(estimator: Estimator, sample: ControllerInputs, v: Vector, covariance: Matrix) -> None:
    """Run the observer. After `OFFSET_TIME`, the identifier takes over the rotor's offset."""
    model, observer, h = estimator.model, estimator.observer, sample.elapsed
    observe(observer, model, model.to_true_currents @ sample.x, v, h, covariance)
    advance_offset(estimator.identifier, model, h)
    if observer.has_rotor_offset and observer.age >= OFFSET_TIME:
        _hand_over_rotor_offset(estimator)


@kernel
def _hand_over_rotor_offset(estimator: Estimator) -> None:
    offset = split(estimator.model.to_measured_currents @ estimator.observer.offset)[1]
    reset_rotor_offset(estimator.identifier, offset, release_rotor_offset(estimator.observer))


@kernel
def _identify(estimator: Estimator, sample: ControllerInputs, before: Vector, v: Vector) -> None:
    """Run the identifier on an interval under the voltage v, from the observer's currents `before`.

    The regressors come from the observer's currents, as instrumental variables. The measured
    currents share their noise with the residual, which would bias the inductances low.
    """
    model, identifier, observer = estimator.model, estimator.identifier, estimator.observer
    rating, theta, h = model.rating, identifier.theta, sample.elapsed
    # Both ends take the latest offsets, or a correction of those would look like a change of flux.
    offset = join(split(observer.offset)[0], rotor_offset(identifier))
    back = m.offset_transition(model, -h)
    x, previous = sample.x - offset, estimator.previous - back @ offset
    shift = model.to_measured_currents @ observer.offset - offset
    after = model.to_measured_currents @ observer.x + shift
    X = regressors(model, theta, before + back @ shift, after, h)
    residual = voltage_residual(model, theta, previous, x, v, h)
    if not (finite(X) and finite(residual)):
        return
    estimate_noise(estimator.noise, rating, model.to_true_currents @ (x - previous))
    filter_regressors(identifier, X, residual, sample.applied, h)
    estimator.unidentified += h
    if estimator.count != 0:
        return
    h, estimator.unidentified = estimator.unidentified, 0.0
    update_monitor(estimator.mismatch, identifier, h)

    flowing = longest(x, AXES) > MIN_CURRENT * rating.current + NOISE_MARGIN * rating.noise
    magnetised = longest(model.L @ model.operating_point, AXES) > MIN_FLUX * rating.flux
    identifier.excitation.energised = flowing or magnetised
    identifier.excitation.speed_measured = has_valid_encoder(estimator.speed)
    offset_variance = stator_offset_variance(observer) * (observer.age < 2 * OFFSET_TIME)
    allow_for_drift(identifier, model, h)
    identify(identifier, model, h, OFFSET_ERROR_FACTOR * offset_variance)
