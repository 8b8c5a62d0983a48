"""One sample of the law: observe, identify, judge the fit, aim, command."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import ControllerInputs, ControllerOutputs, Estimate, Interval
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.command import Command, control, criticise, note_echo, predict
from mrarl_ros.control.machine.estimate import Readout, read
from mrarl_ros.control.machine.fit import Fit, confirmed, on_bound, refuted, weigh
from mrarl_ros.control.machine.identifier import (
    Identifier,
    filter_regressors,
    follow_saturation,
    identify,
    reset_covariance,
    reset_to_prior,
)
from mrarl_ros.control.machine.leakage_test import LeakageTest, leakage_test_current
from mrarl_ros.control.machine.noise import Noise, hear
from mrarl_ros.control.machine.observer import (
    Observer,
    assume_steady_state,
    bridge_gap,
    disturbance_estimate,
    observe,
    reinitialise,
    release_rotor_offset,
    stator_offset_variance,
)
from mrarl_ros.control.machine.probe import DURATION, OVERTIME, Probe, excite, silence
from mrarl_ros.control.machine.regressors import slopes, unexplained
from mrarl_ros.control.machine.ripple import ripple
from mrarl_ros.control.machine.rotor_offset import (
    advance_offset,
    allow_for_drift,
    reset_rotor_offset,
    rotor_offset,
)
from mrarl_ros.control.machine.setpoint import Setpoint, aim, measure_grid
from mrarl_ros.control.machine.speed import (
    Encoder,
    accelerate,
    follow,
    from_voltages,
    usable,
    winding_frequencies,
)
from mrarl_ros.dfim.records import put
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import clip, each, join, split
from mrarl_ros.mrarl.dither import Dither, next_dither
from mrarl_ros.mrarl.predictor import remember
from mrarl_ros.numerics.limit import longest, share_within
from mrarl_ros.numerics.linalg import finite, norm, shifted, solve, squared

# In periods. The identifier needs an interval to have had one voltage; the observer guesses.
LEARNABLE, OBSERVABLE = 1.5, 4.0
AT_REST = 0.03  # share of the rated current below which there is only noise to learn from
MAGNETISED = 0.15  # share of the rated flux that teaches, however small its current
OFFSET_TIME = 0.01  # s in which the observer finds the offsets after a start
UNSETTLED = 10.0  # factor on the stator offset's variance until twice that, as its error lasts
# The observer takes the identifier's rotor offset through a low-pass filter, which keeps its noise
# out of the currents. The time constant is this share of the time since the start, up to these s.
OFFSET_AVERAGING, OFFSET_FILTER = 0.2, 0.3
LARGEST_OFFSET = 0.06  # share of the rated current that a sensor may read with no current
SETTLING = 0.02  # s, of the operating point. At each sample's currents, saturation would oscillate.
# Variances that the observer adds to a voltage: shares of the identifier's doubt, which is far from
# white; of the square of a step that may have come late; and of the rated voltage's square.
DOUBTED, LATE, GUESSED = 0.1, 0.03, 1e-4


class MachineKernel(Struct):
    """The parts of the law. It is an `interface.ControllerKernel`."""

    answer: ControllerOutputs
    model: m.Model
    identifier: Identifier
    encoder: Encoder
    observer: Observer
    noise: Noise
    fit: Fit
    probe: Probe
    leakage_test: LeakageTest
    setpoint: Setpoint
    command: Command
    dither: Dither
    readout: Readout

    learning: bool
    samples: int  # since the restart
    blocked: bool  # on the grid: it began with the rotor's pulses off
    previous: Vector  # the measured currents
    found: Vector  # at the restart: the currents on the grid, else the voltages

    @kernel
    def step(self, sample: ControllerInputs) -> None:
        """Learn from the interval just ended, and fill `answer`."""
        model, observer, h = self.model, self.observer, self.model.rating.h
        waiting = self.blocked and self.samples < len(self.command.pending.sent)
        continued = self.samples > 0 and not waiting and sample.elapsed > 0.0
        joined = continued and sample.elapsed < OBSERVABLE * h
        fresh = self.samples == 0 or sample.elapsed > OBSERVABLE * h
        follow(self.encoder, self.identifier, sample.speed, sample.elapsed, fresh)
        if self.samples == 0 and model.rating.grid:
            from_voltages(self.encoder, self.identifier, sample.applied)
        winding_frequencies(self.encoder, self.identifier, model)
        if joined and finite(sample.applied):
            _learn(self, sample)
        elif joined and not sample.passive:
            _coast(self, sample)
        elif continued and not observer.has_rotor_offset:
            bridge_gap(observer, model, model.sensing @ sample.x, sample.elapsed)
            advance_offset(self.identifier, model, sample.elapsed)
        else:
            _initialise_observer(self, sample.x)
        self.previous = sample.x
        _update_model(self, sample)
        if self.samples == 0:
            _take_over(self, sample)
        self.samples += 1
        _judge(self, sample)
        _answer(self, _voltage(self, sample))

    @kernel
    def needed(self, interval: Interval) -> Vector:
        """Follow the saturation curve, along which a dip of the grid swings the flux."""
        model = self.model
        before, x = model.sensing @ interval.before, model.sensing @ interval.x
        return model.commanding @ m.moving(model, before, x, interval.length)

    @kernel
    def restart(self, acting: Vector) -> None:
        """Forget the last state, and keep what was learned, unless it fitted no machine."""
        answer = self.answer
        if answer.misfit:
            discard_estimate(self)
        if not answer.ready:
            self.probe.time = self.leakage_test.time = 0.0
        silence(self.probe)
        self.leakage_test.level = 0.0
        self.samples, answer.u = 0, acting

    @kernel
    def describe(self, estimate: Estimate) -> None:
        """Fill in what is known."""
        model, command = self.model, self.command
        read(self.readout, model, self.identifier, self.encoder, estimate)
        estimate.A_hat = -1.0 * solve(model.L, model.Z)
        estimate.gain = command.driven.T.copy() @ command.critic.K
        estimate.e, estimate.prediction_error = command.e, norm(self.identifier.fast.residual)


@kernel
def discard_estimate(law: MachineKernel) -> None:
    """Go back to the prior, so that the next restart commissions again."""
    reset_to_prior(law.identifier)
    m.adopt(law.model, law.identifier.theta)
    law.fit.suspicion = law.fit.unexplained = law.fit.applied = 0.0
    law.answer.ready = law.answer.misfit = law.encoder.trusted = law.encoder.wrong = False


@kernel
def _rotor_fed(model: m.Model, x: Vector) -> bool:
    return abs(split(x)[1]) > AT_REST * model.rating.current


@kernel
def _learn(law: MachineKernel, sample: ControllerInputs) -> None:
    """Run the observer, and then the identifier."""
    model, identifier, observer, command = law.model, law.identifier, law.observer, law.command
    rating, h, applied = model.rating, sample.elapsed, sample.applied
    doubt = DOUBTED * identifier.voltage_covariance
    if sample.echoed:
        note_echo(command, applied)
    if not sample.echoed or h > LEARNABLE * rating.h:
        shifted(doubt, LATE * squared(command.driven @ (applied - command.overdue)))
    smooth = applied - model.commanding @ ripple(model, observer.x, observer.q, 0.0, h)
    before = model.reading @ observer.x
    _observe(law, sample, model.turning @ applied, doubt)
    if law.answer.ready and not usable(law.encoder):
        accelerate(law.encoder, rating, model.L @ observer.x, observer.correction, h)
    if h < LEARNABLE * rating.h and not observer.has_rotor_offset:
        _identify(law, sample, before, smooth)


@kernel
def _identify(law: MachineKernel, sample: ControllerInputs, before: Vector, v: Vector) -> None:
    """Run the identifier on an interval under the voltage v, from the observer's currents `before`.

    The regressors come from the observer's currents. The measured ones share their noise with the
    residual, and the inductances would shrink to explain it away.
    """
    model, identifier, observer, h = law.model, law.identifier, law.observer, sample.elapsed
    rating, theta, back = model.rating, identifier.theta, m.offset_transition(model, -h)
    # Both ends take the latest offsets, or a correction of those would pass for a change of flux.
    offset = join(split(observer.offset)[0], rotor_offset(identifier))
    x, previous = sample.x - offset, law.previous - back @ offset
    shift = model.reading @ observer.offset - offset
    X = slopes(model, theta, before + back @ shift, model.reading @ observer.x + shift, h)
    residual = unexplained(model, theta, previous, x, v, h)
    if not (finite(X) and finite(residual)):
        return
    hear(law.noise, rating, model.sensing @ (x - previous))
    filter_regressors(identifier, X, residual, sample.applied, h)
    weigh(law.fit, identifier, h)

    excitation = identifier.excitation
    flowing = longest(x, AXES) > AT_REST * rating.current + 4 * rating.noise
    magnetised = longest(model.L @ model.operating, AXES) > MAGNETISED * rating.flux
    excitation.energised, excitation.speed_measured = flowing or magnetised, usable(law.encoder)
    excitation.probing = not law.answer.ready or law.leakage_test.level > 0.0
    unsettled = stator_offset_variance(observer) * (observer.age < 2 * OFFSET_TIME)
    allow_for_drift(identifier, model, h)
    identify(identifier, model, h, UNSETTLED * unsettled)


@kernel
def _coast(law: MachineKernel, sample: ControllerInputs) -> None:
    """Run only the observer, over an interval whose voltage we can but guess."""
    model, doubt = law.model, complex(GUESSED * law.model.rating.volts**2)
    v = model.turning @ law.command.pending.sent[0] + law.setpoint.grid_voltage
    _observe(law, sample, v, each(doubt, doubt))


@kernel
def _observe(
    law: MachineKernel, sample: ControllerInputs, v: Vector, voltage_covariance: Matrix
) -> None:
    """Run the observer. After `OFFSET_TIME`, it leaves the rotor's offset to the identifier."""
    model, observer, identifier, h = law.model, law.observer, law.identifier, sample.elapsed
    observe(observer, model, model.sensing @ sample.x, v, h, voltage_covariance)
    advance_offset(identifier, model, h)
    if observer.has_rotor_offset and observer.age >= OFFSET_TIME:
        _hand_over_rotor_offset(law)


@kernel
def _initialise_observer(law: MachineKernel, x: Vector) -> None:
    """Start the observer from the measured currents x.

    Only on a machine at rest can it tell the rotor's offset from an error of the model.
    """
    model, rating = law.model, law.model.rating
    reinitialise(law.observer, model, model.sensing @ x)
    if rating.grid or longest(x, AXES) > LARGEST_OFFSET * rating.current:
        _hand_over_rotor_offset(law)


@kernel
def _hand_over_rotor_offset(law: MachineKernel) -> None:
    offset = split(law.model.reading @ law.observer.offset)[1]
    reset_rotor_offset(law.identifier, offset, release_rotor_offset(law.observer))


@kernel
def _update_model(law: MachineKernel, sample: ControllerInputs) -> None:
    """Take the new estimate. The observer hands over what it explains, so that nothing jumps."""
    model, observer, u = law.model, law.observer, law.answer.u
    speed = law.identifier.theta[m.SPEED]
    model.theta[m.SPEED] += law.encoder.moved  # that is the shaft, not our view of it
    measured, offset = model.reading @ observer.x, model.reading @ observer.offset
    if not observer.has_rotor_offset and observer.age > 0.0:
        share = min(model.rating.h / min(OFFSET_AVERAGING * observer.age, OFFSET_FILTER), 1.0)
        change = join(0j, share * (rotor_offset(law.identifier) - split(offset)[1]))
        measured, offset = measured - change, offset + change
    before = m.holding(model, observer.x) - model.turning @ u
    model.theta[m.SPEED], model.acceleration = speed, law.encoder.acceleration
    if law.learning:
        m.adopt(model, law.identifier.theta)
    observer.x = model.sensing @ measured
    observer.offset = model.sensing @ offset
    explained = m.holding(model, observer.x) - model.turning @ u - before
    observer.w, law.setpoint.missing = observer.w + explained, law.setpoint.missing + explained

    share = min(sample.elapsed / SETTLING, 1.0) if law.samples else 1.0
    model.operating = model.operating + share * (observer.x - model.operating)
    im = split(model.coupling @ model.operating)[0]
    follow_saturation(law.identifier, m.saturation(model, im)[0])
    m.linearise(model)
    criticise(law.command, model, law.identifier)


@kernel
def _take_over(law: MachineKernel, sample: ControllerInputs) -> None:
    """Start from the currents and the voltages that are there."""
    model, observer, command, setpoint = law.model, law.observer, law.command, law.setpoint
    rating, x, acting = model.rating, observer.x, law.answer.u.copy()
    if sample.echoed and finite(sample.applied) and (rating.grid or squared(acting) == 0.0):
        acting = sample.applied.copy()
    observer.w, observer.K_a, law.found = np.zeros(N_STATES), 0.0 * observer.K_a, acting
    if not usable(law.encoder):
        reset_covariance(law.identifier, m.SPEED, law.identifier.prior.deviation[m.SPEED])
        if longest(x, AXES) < 0.1 * rating.current:  # nothing shows the speed, so probe for it
            law.answer.ready, law.probe.time = False, 0.0

    if rating.grid:  # the machine is steady, so what the model does not hold is missing
        (v1, v2), (omega1, omega2) = split(acting), m.frames(model.theta)
        needed = m.holding(model, x)
        w1, w2 = split(needed - model.turning @ acting)
        law.blocked = v2 == 0 or not _rotor_fed(model, x)
        if law.blocked:
            w2 = w1 * (omega2 / omega1)
            v2 = split(model.commanding @ (needed - join(w1, w2)))[1]
        assume_steady_state(observer, model, join(w1, w2))
        law.found, acting = x, join(0j, v2)
        setpoint.grid_voltage = join(v1, 0j)

    setpoint.missing, setpoint.target, command.reference, command.overdue = observer.w, x, x, acting
    setpoint.Lm = m.inductances(model, model.theta, split(model.coupling @ x)[0])[0]
    for k in range(len(command.pending.sent)):
        put(command.pending.sent[k], 0, acting)


@kernel
def _judge(law: MachineKernel, sample: ControllerInputs) -> None:
    """End the probing once the data fit. Another controller's data need not show anything."""
    answer, probe, identifier = law.answer, law.probe, law.identifier
    if not answer.ready:
        probe.time += min(sample.elapsed, OBSERVABLE * law.model.rating.h)
        answer.ready = probe.time >= DURATION and (sample.passive or confirmed(law.fit, identifier))
    answer.misfit = refuted(law.fit) or (not answer.ready and probe.time >= DURATION + OVERTIME)
    answer.wrong_speed = law.encoder.wrong and not answer.misfit
    answer.on_bound = answer.ready and (
        on_bound(identifier, m.LEAKAGE) or on_bound(identifier, m.LM)
    )


@kernel
def _voltage(law: MachineKernel, sample: ControllerInputs) -> Vector:
    """Return the voltage to command, before its limit."""
    model, observer, command, setpoint = law.model, law.observer, law.command, law.setpoint
    rating, answer, probe = model.rating, law.answer, law.probe
    ahead = predict(command, model, observer, measure_grid(setpoint, model, sample.applied))
    if observer.age < OFFSET_TIME and rating.grid:  # it changes as the stator's offset is found
        setpoint.missing = disturbance_estimate(observer, observer.x)
    aim(setpoint, model, sample, disturbance_estimate(observer, observer.x))

    target = setpoint.target
    if answer.ready or rating.grid:
        if not (answer.ready or sample.by_currents):  # hold what was found, then let go of it
            held = clip(2 - 4 * probe.time, 0.0, 1.0) * split(law.found - target)[0]
            target = target + m.at_constant_flux(model, held)
        free = not (sample.by_currents or sample.passive or setpoint.weakened or setpoint.starved)
        target = target + leakage_test_current(
            law.leakage_test, model, law.identifier, target, answer.ready and law.learning and free
        )
        u = model.commanding @ control(command, model, observer, ahead, target)
    else:  # no feedback yet: let any voltage that was found die away
        u, command.reference = math.exp(-probe.time / 0.15) * law.found, ahead
    answer.target = model.reading @ target

    unmagnetised = norm(model.L @ command.reference) < 0.1 * rating.flux
    blind = unmagnetised and not usable(law.encoder)
    answer.exciting = blind or not answer.ready
    if answer.exciting and rating.grid:
        u = u + excite(probe, model, command.e, np.zeros(N_INPUTS))
    elif answer.exciting:
        acted = sample.applied if finite(sample.applied) else command.pending.sent[0]
        u = u + excite(probe, model, sample.x - model.reading @ observer.offset, acted)
    elif probe.level > 0.0:
        silence(probe)
    answer.exciting = answer.exciting or law.leakage_test.level > 0.0
    if law.dither.amplitude > 0.0 and answer.ready:
        u, answer.exciting = u + next_dither(law.dither), True
    return join(0j, split(u)[1]) if rating.grid else u


@kernel
def _answer(law: MachineKernel, u: Vector) -> None:
    model, command, answer = law.model, law.command, law.answer
    answer.failed = not finite(u)
    if answer.failed:
        u, law.samples = command.pending.sent[-1].copy(), 0
    share = share_within(u, model.rating.voltage_limit, AXES)
    answer.u, answer.saturated = share * u, share < 1.0
    command.overdue = command.pending.sent[0]
    remember(command.pending, answer.u)

    back = model.commanding
    answer.L, answer.Z = back @ model.L @ model.sensing, back @ model.Z @ model.sensing
    answer.tracking_error = norm(command.e)
    answer.weakened, answer.starved = law.setpoint.weakened, law.setpoint.starved
    answer.no_gain = command.critic.failing
