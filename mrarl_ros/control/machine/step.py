"""One sample of the machine controller: estimate, update the model and the gain, and control."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import (
    ControllerInputs,
    ControllerOutputs,
    Converter,
    Estimate,
    Interval,
    MeasuredMachine,
)
from mrarl_ros.control.machine import first_guess, resistance_test
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.command import (
    CurrentLoop,
    continue_from,
    control,
    predict_over_delay,
    start_at_pwm_rate,
    track_late_commands,
    update_gain,
)
from mrarl_ros.control.machine.commissioning import (
    COMMISSIONING_TIME,
    EXTRA_TIME,
    CommissioningSignal,
    commissioning_voltage,
    reset_signal,
)
from mrarl_ros.control.machine.estimate import Readout, read_estimate
from mrarl_ros.control.machine.estimator import (
    MAX_IDENTIFIER_INTERVAL,
    MIN_CURRENT,
    OFFSET_TIME,
    Estimator,
    estimate_interval,
    observe_without_voltage,
    reinitialise_observer,
    reset_estimates,
    update_model,
)
from mrarl_ros.control.machine.identifier import (
    reset_covariance,
)
from mrarl_ros.control.machine.leakage_test import LeakageTest, leakage_test_current, run_for
from mrarl_ros.control.machine.mismatch import (
    is_mismatched,
    is_validated,
    on_bound,
)
from mrarl_ros.control.machine.observer import (
    assume_steady_state,
    disturbance_estimate,
)
from mrarl_ros.control.machine.resistance_test import ResistanceTest
from mrarl_ros.control.machine.setpoint import Setpoint, filter_grid_voltage, update_setpoint
from mrarl_ros.control.machine.speed_estimator import (
    has_valid_encoder,
    speed_from_voltages,
    update_frequencies,
    update_speed,
)
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import clip, join, per_stator_limit, split
from mrarl_ros.mrarl.dither import Dither, next_dither
from mrarl_ros.mrarl.predictor import record_command
from mrarl_ros.numerics import command_queue
from mrarl_ros.numerics.limit import longest, share_within
from mrarl_ros.numerics.linalg import finite, norm, solve, squared

MAX_OBSERVER_INTERVAL = 4.0  # periods; after a longer gap, the observer is reinitialised
LATE_COMMAND_SHARE = 0.03  # of a voltage step squared, as variance, if the step's time is unknown

# Without an encoder, the speed cannot be observed below these shares of the rated current and flux.
SENSORLESS_CURRENT, SENSORLESS_FLUX = 0.1, 0.1

# Self-commissioning starts from what it finds. On the grid, the stator's current is held, and from
# the first of these times to the second it is ramped to its setpoint.
HOLD_TIME, RELEASE_TIME = 0.25, 0.5  # s
TEST_TIME = 0.5  # s of the leakage test, under a phase drive
VOLTAGE_DECAY = 0.15  # s: on inverters, the time constant with which the initial voltage decays


class MachineKernel(Struct):
    """The per-sample part of the machine controller. It is an `interface.ControllerKernel`."""

    answer: ControllerOutputs
    estimator: Estimator
    model: m.Model  # the estimator's
    commissioning: CommissioningSignal
    leakage_test: LeakageTest
    resistance_test: ResistanceTest
    setpoint: Setpoint
    current_loop: CurrentLoop
    dither: Dither
    readout: Readout

    samples: int  # since the restart
    started_blocked: bool  # on the grid: the rotor's pulses were off at the restart
    initial: Vector  # at the restart: the currents on the grid, else the voltages
    measured: bool  # the prior is what a phase drive has measured
    blocked_intervals: int  # still to come, over which a phase drive's pulses were off

    @kernel
    def step(self, sample: ControllerInputs) -> None:
        """Update the estimates from the interval just ended, and write the outputs to `answer`."""
        first, setpoint = self.samples == 0, self.setpoint
        _update_speed(self.estimator, sample, first)
        _estimate(self, sample)
        if self.resistance_test.window > 0.0 and resistance_test.add(self.resistance_test, sample):
            resistance_test.finish(self.resistance_test, self.model, self.estimator.identifier)
        change = update_model(self.estimator, sample, self.answer.u, first)
        setpoint.disturbance = setpoint.disturbance + change
        update_gain(self.current_loop, self.model, self.estimator.identifier)
        if first:
            _start_bumpless(self, sample)
        self.samples += 1
        _update_status(self, sample)
        u = _control_currents(self, sample)
        _write_outputs(self, _add_test_signals(self, sample, u))

    @kernel
    def needed(self, interval: Interval) -> Vector:
        """Return the inverse model's voltage, with the saturation that a grid dip runs through."""
        model = self.model
        before, x = model.to_true_currents @ interval.before, model.to_true_currents @ interval.x
        return model.to_commanded_voltages @ m.transition_voltage(model, before, x, interval.length)

    @kernel
    def restart(self, acting: Vector) -> None:
        """Reset the dynamic state. The estimates are kept, except after a model mismatch."""
        if self.answer.misfit:
            discard_estimates(self)
        if not self.answer.ready:
            self.commissioning.time = self.leakage_test.time = 0.0
        reset_signal(self.commissioning)
        self.leakage_test.level = 0.0
        self.samples, self.answer.u = 0, acting

    @kernel
    def describe(self, estimate: Estimate) -> None:
        """Write the present estimates."""
        model, loop, identifier = self.model, self.current_loop, self.estimator.identifier
        read_estimate(self.readout, model, identifier, self.estimator.speed, estimate)
        estimate.A_hat = -1.0 * solve(model.L, model.Z)
        estimate.gain = loop.input_selection.T.copy() @ loop.critic.K
        estimate.e, estimate.prediction_error = loop.e, norm(identifier.fast.residual)

    @kernel
    def set_converter(self, converter: Converter) -> None:
        """Take the frame's speed and the limits for the next step."""
        rating = self.model.rating
        rating.voltage_limit, rating.current_limit = (
            converter.voltage_limit,
            converter.current_limit,
        )
        rating.rotor_voltage_ratio = converter.rotor_voltage_ratio
        first_guess.set_frame_speed(self.estimator, converter.frame_speed)

    @kernel
    def take_over(self, machine: MeasuredMachine, acting: Vector) -> None:
        """Close the loop at the next step. Earlier estimates are kept if the measurement agrees."""
        estimator, outputs = self.estimator, self.answer
        if outputs.misfit or not (self.measured and first_guess.agrees_with(estimator, machine)):
            first_guess.start_from(estimator, machine)
            self.readout.initial_deviation = estimator.identifier.prior.deviation
        first_guess.take_aligned_encoder(estimator)
        first_guess.limit_update_rate(estimator)
        estimator.speed.supervised = True
        start_at_pwm_rate(self.current_loop, self.model, estimator.identifier)
        self.model.rating.offset, self.setpoint.stator_share = machine.offset_deviation, 0.0
        run_for(self.leakage_test, TEST_TIME)
        if self.model.rating.grid:
            resistance_test.begin(self.resistance_test, self.model, TEST_TIME)
            self.leakage_test.frequency = self.resistance_test.frequency
        self.measured, outputs.ready, outputs.misfit = True, True, False
        outputs.L, outputs.Z = self.model.L, self.model.Z
        self.restart(acting)

    @kernel
    def resume(self, sample: ControllerInputs) -> None:
        """Continue from these currents after the pulses were blocked. All estimates are kept."""
        continue_from(self.current_loop, self.model, self.estimator.observer, sample.x)
        self.blocked_intervals = len(self.current_loop.pending.sent)

    @kernel
    def losses(self) -> tuple[float, float, float]:
        """Return R1, and the dead-time voltages of the stator's and the rotor's inverter."""
        theta = self.model.theta
        return theta[m.R1], theta[m.DEAD1], theta[m.DEAD2]


@kernel
def discard_estimates(controller: MachineKernel) -> None:
    """Return to the prior, so that the next restart runs self-commissioning again."""
    reset_estimates(controller.estimator)
    controller.answer.ready = controller.answer.misfit = False


@kernel
def _update_speed(estimator: Estimator, sample: ControllerInputs, first: bool) -> None:
    speed, identifier, rating = estimator.speed, estimator.identifier, estimator.model.rating
    restarted = first or sample.elapsed > MAX_OBSERVER_INTERVAL * rating.h
    update_speed(speed, identifier, sample.speed, sample.elapsed, restarted)
    if first and rating.grid and not speed.supervised:
        speed_from_voltages(speed, identifier, sample.applied)
    update_frequencies(speed, identifier, estimator.model)


@kernel
def _estimate(controller: MachineKernel, sample: ControllerInputs) -> None:
    """Run as much of the estimator as this interval allows."""
    estimator, loop, model = controller.estimator, controller.current_loop, controller.model
    commissioned, h = controller.answer.ready, model.rating.h
    pulses_off = controller.started_blocked and controller.samples < len(loop.pending.sent)
    continued = controller.samples > 0 and not pulses_off and sample.elapsed > 0.0
    observable = continued and sample.elapsed < MAX_OBSERVER_INTERVAL * h
    if controller.blocked_intervals > 0:
        controller.blocked_intervals, observable = controller.blocked_intervals - 1, False
    if observable and finite(sample.applied):
        timing_variance = 0.0
        if sample.echoed:
            track_late_commands(loop, sample.applied)
        if not sample.echoed or sample.elapsed > MAX_IDENTIFIER_INTERVAL * h:
            voltage_step = loop.input_selection @ (sample.applied - loop.previous_command)
            timing_variance = LATE_COMMAND_SHARE * squared(voltage_step)
        testing = not commissioned or controller.leakage_test.level > 0.0
        estimator.identifier.excitation.commissioning = testing
        estimate_interval(estimator, sample, timing_variance, commissioned)
    elif observable and not sample.passive:
        v = model.to_true_voltages @ loop.pending.sent[0] + controller.setpoint.grid_voltage
        observe_without_voltage(estimator, sample, v)
    else:
        reinitialise_observer(estimator, sample, continued)


@kernel
def _start_bumpless(controller: MachineKernel, sample: ControllerInputs) -> None:
    """Initialise the current loop from the present currents and voltages."""
    estimator, loop, setpoint = controller.estimator, controller.current_loop, controller.setpoint
    model, observer, identifier = estimator.model, estimator.observer, estimator.identifier
    rating, x, u = model.rating, observer.x, controller.answer.u.copy()
    if sample.echoed and finite(sample.applied) and (rating.grid or squared(u) == 0.0):
        u = sample.applied.copy()
    observer.w, observer.K_a, controller.initial = np.zeros(N_STATES), 0.0 * observer.K_a, u
    if not has_valid_encoder(estimator.speed):
        reset_covariance(identifier, m.SPEED, identifier.prior.deviation[m.SPEED])
        if longest(x, AXES) < SENSORLESS_CURRENT * rating.current:  # commission to find the speed
            controller.answer.ready, controller.commissioning.time = False, 0.0
    if rating.grid:
        u = _synchronise(controller, u)

    setpoint.disturbance, setpoint.target = observer.w, x
    setpoint.Lm = m.inductances(model, model.theta, split(model.magnetising_sum @ x)[0])[0]
    loop.reference, loop.previous_command = x, u
    command_queue.fill(loop.pending.sent, u)


@kernel
def _synchronise(controller: MachineKernel, applied: Vector) -> Vector:
    """On the grid, return the command that keeps the machine in its present steady state.

    The disturbance is what the model's steady-state voltage exceeds the applied one by. If the
    rotor's pulses are off, its disturbance is the stator's times the slip, as for an error of flux.
    """
    model, observer = controller.model, controller.estimator.observer
    (v1, v2), (omega1, omega2) = split(applied), m.frame_frequencies(model.theta)
    required = m.steady_state_voltage(model, observer.x)
    w1, w2 = split(required - model.to_true_voltages @ applied)
    rotor_fed = abs(split(observer.x)[1]) > MIN_CURRENT * model.rating.current
    controller.started_blocked = v2 == 0 or not rotor_fed
    if controller.started_blocked:
        w2 = w1 * (omega2 / omega1)
        v2 = split(model.to_commanded_voltages @ (required - join(w1, w2)))[1]
    assume_steady_state(observer, model, join(w1, w2))
    controller.initial, controller.setpoint.grid_voltage = observer.x, join(v1, 0j)
    return join(0j, v2)


@kernel
def _update_status(controller: MachineKernel, sample: ControllerInputs) -> None:
    """End self-commissioning once the model is validated, and set the flags for diagnostics.

    Data from another controller may lack excitation, so with those no validation is required.
    """
    outputs, signal, estimator = controller.answer, controller.commissioning, controller.estimator
    identifier = estimator.identifier
    if not outputs.ready:
        signal.time += min(sample.elapsed, MAX_OBSERVER_INTERVAL * controller.model.rating.h)
        if signal.time >= COMMISSIONING_TIME:
            outputs.ready = sample.passive or is_validated(estimator.mismatch, identifier)
    timed_out = not outputs.ready and signal.time >= COMMISSIONING_TIME + EXTRA_TIME
    outputs.misfit = is_mismatched(estimator.mismatch) or timed_out
    outputs.wrong_speed = estimator.speed.wrong and not outputs.misfit
    at_limit = on_bound(identifier, m.LEAKAGE) or on_bound(identifier, m.LM)
    outputs.on_bound = outputs.ready and at_limit


@kernel
def _control_currents(controller: MachineKernel, sample: ControllerInputs) -> Vector:
    """Return the current loop's command. On inverters, the loop is open until commissioned."""
    model, loop, setpoint = controller.model, controller.current_loop, controller.setpoint
    observer, outputs = controller.estimator.observer, controller.answer
    grid_voltage = filter_grid_voltage(setpoint, model, sample.applied)
    predicted = predict_over_delay(loop, model, observer, grid_voltage)
    disturbance = disturbance_estimate(observer, observer.x)
    if observer.age < OFFSET_TIME and model.rating.grid:
        setpoint.disturbance = disturbance  # unfiltered, while the stator's offset is being found
    update_setpoint(setpoint, model, sample, disturbance)

    if not (outputs.ready or model.rating.grid):
        outputs.target, loop.reference = model.to_measured_currents @ setpoint.target, predicted
        return math.exp(-controller.commissioning.time / VOLTAGE_DECAY) * controller.initial
    target = _commissioning_target(controller, sample)
    outputs.target = model.to_measured_currents @ target
    return model.to_commanded_voltages @ control(loop, model, observer, predicted, target)


@kernel
def _commissioning_target(controller: MachineKernel, sample: ControllerInputs) -> Vector:
    """Return the setpoint's currents, with what self-commissioning adds to them."""
    model, setpoint, estimator = controller.model, controller.setpoint, controller.estimator
    target, commissioned = setpoint.target.copy(), controller.answer.ready
    if not (commissioned or sample.by_currents):
        ramp = (RELEASE_TIME - controller.commissioning.time) / (RELEASE_TIME - HOLD_TIME)
        held = clip(ramp, 0.0, 1.0) * split(controller.initial - target)[0]
        target = target + m.at_constant_flux(model, held)
    constrained = sample.by_currents or sample.passive or setpoint.weakened or setpoint.starved
    allowed = commissioned and estimator.learning and not constrained
    test = controller.leakage_test
    return target + leakage_test_current(test, model, estimator.identifier, target, allowed)


@kernel
def _add_test_signals(controller: MachineKernel, sample: ControllerInputs, u: Vector) -> Vector:
    """Add the commissioning voltage and the dither. The first also finds a speed at zero flux."""
    model, loop, signal = controller.model, controller.current_loop, controller.commissioning
    estimator, outputs, rating = controller.estimator, controller.answer, model.rating
    unmagnetised = norm(model.L @ loop.reference) < SENSORLESS_FLUX * rating.flux
    injecting = not outputs.ready or (unmagnetised and not has_valid_encoder(estimator.speed))
    if injecting and rating.grid:
        u = u + commissioning_voltage(signal, model, loop.e, np.zeros(N_INPUTS))
    elif injecting:
        applied = sample.applied if finite(sample.applied) else loop.pending.sent[0]
        x = sample.x - model.to_measured_currents @ estimator.observer.offset
        u = u + commissioning_voltage(signal, model, x, applied)
    elif signal.level > 0.0:
        reset_signal(signal)
    dithering = controller.dither.amplitude > 0.0 and outputs.ready
    if dithering:
        u = u + next_dither(controller.dither)
    outputs.exciting = injecting or dithering or controller.leakage_test.level > 0.0
    return join(0j, split(u)[1]) if rating.grid else u


@kernel
def _write_outputs(controller: MachineKernel, u: Vector) -> None:
    """Limit the command and queue it. If it is not finite, repeat the last one and restart."""
    model, loop, outputs = controller.model, controller.current_loop, controller.answer
    outputs.failed = not finite(u)
    if outputs.failed:
        u, controller.samples = loop.pending.sent[-1].copy(), 0
    rating = model.rating
    share = share_within(
        per_stator_limit(u, rating.rotor_voltage_ratio), rating.voltage_limit, AXES
    )
    outputs.u, outputs.saturated = share * u, share < 1.0
    loop.previous_command = loop.pending.sent[0]
    record_command(loop.pending, outputs.u)

    outputs.L = model.to_commanded_voltages @ model.L @ model.to_true_currents
    outputs.Z = model.to_commanded_voltages @ model.Z @ model.to_true_currents
    outputs.tracking_error, outputs.no_gain = norm(loop.e), loop.critic.failing
    outputs.weakened, outputs.starved = controller.setpoint.weakened, controller.setpoint.starved
