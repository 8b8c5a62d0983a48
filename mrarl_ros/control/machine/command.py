"""The current loop: feedforward along a reference model r, and LQR feedback on the error from it.

    r⁺ = r + POLE (target - r)        u = Z r + L (r⁺ - r)/h - disturbance - K (x_predicted - r)

x_predicted is the state at the time when the command begins to act, after those that are pending.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.identifier import ParameterIdentifier
from mrarl_ros.control.machine.model import LEAKAGE, Model, steady_state_voltage
from mrarl_ros.control.machine.observer import Observer, disturbance
from mrarl_ros.control.machine.rating import against_limit
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.mrarl.critic import PERIOD, Critic, Solver, initialise, track
from mrarl_ros.mrarl.predictor import Predictor
from mrarl_ros.numerics import command_queue
from mrarl_ros.numerics.linalg import block, shifted, solve_vector, squared

POLE = 0.5  # of the reference model. A faster one overshoots when a command is held for too long.
STIFFNESS = 0.5  # in the cost, 1 A weighs as much as this many leakage/h volts; more gains little
UNCERTAINTY_DETUNING = 4.0  # times the leakage's relative deviation, by which that is reduced
# At the voltage limit, the reference model's step is reduced by a factor, again and again, down to
# a least share. Halving leaves room for a late command. A phase drive has none, and takes less off.
STEP_REDUCTION, FINE_STEP_REDUCTION, MIN_STEP_SHARE = 0.5, 0.9, 0.02
VOLTAGE_RESOLUTION = 1e-6  # share of the voltage; commands that differ by less cannot be told apart
LATE_FILTER_GAIN = 0.01  # per sample, of the probability that a command is late


class CurrentLoop(Struct):
    """The feedback gain, the reference model, and the pending commands."""

    critic: Critic
    solver: Solver
    automatic_R: bool  # the user gave no R, so it follows the leakage
    input_selection: Matrix  # picks the voltages that are commanded: on the grid, the rotor's
    reference: Vector  # A, the state r of the reference model
    e: Vector  # A, the predicted currents less r
    step_reduction: float

    pending: Predictor
    previous_command: Vector  # V: what acted over the last interval, if its command was late
    late: Vector  # the probability of a late command: after one on time, and after a late one
    last_was_late: int

    def __init__(self, delay_steps: int, *, grid: bool) -> None:
        """Start with nothing sent. `critic` must be started before the first step."""
        self.input_selection = selection = np.eye(N_INPUTS)[AXES * grid :]
        Q, R = np.eye(N_STATES), selection @ selection.T
        self.critic = Critic(Q=Q, R=R, A=Q, P=Q, K=selection, Gamma=selection.T, Phi_m=Q)
        self.solver = Solver(N_STATES, len(selection))
        self.reference = self.e = np.zeros(N_STATES)
        self.step_reduction = STEP_REDUCTION
        self.pending = Predictor(N_STATES, N_INPUTS, delay_steps, 0.0)
        self.previous_command, self.late = np.zeros(N_INPUTS), np.zeros(2)


@kernel
def input_weight(loop: CurrentLoop, identifier: ParameterIdentifier) -> Matrix:
    """Return the R that corrects a set share of an error in each period, or less if uncertain."""
    leakage, inputs = identifier.theta[LEAKAGE], len(loop.input_selection)
    uncertainty = math.sqrt(abs(identifier.C[LEAKAGE, LEAKAGE])) / identifier.prior.theta[LEAKAGE]
    ohms = STIFFNESS * leakage / identifier.rating.h / (1 + UNCERTAINTY_DETUNING * uncertainty)
    return shifted(np.zeros((inputs, inputs)), 1 / ohms**2)


@kernel
def update_gain(loop: CurrentLoop, model: Model, identifier: ParameterIdentifier) -> None:
    """Track the optimal gain of the model, which saturation moves with the flux."""
    critic = loop.critic
    if loop.automatic_R and critic.age == PERIOD - 1:
        critic.R = input_weight(loop, identifier)
    track(critic, loop.solver, model.A, _input_matrix(loop, model), model.rating.h)


@kernel
def retune(loop: CurrentLoop, model: Model, Q: Matrix, R: Matrix, automatic_R: bool) -> bool:
    """Take new weights and their optimal gain. If there is none, return False and keep the old."""
    B = _input_matrix(loop, model)
    if not initialise(loop.critic, model.A, B, Q, R, model.rating.h):
        return False
    loop.automatic_R, loop.solver.passes_left = automatic_R, 0
    return True


@kernel
def start_at_pwm_rate(loop: CurrentLoop, model: Model, identifier: ParameterIdentifier) -> None:
    """Solve for the gain of a model that a phase drive has just measured."""
    R = input_weight(loop, identifier) if loop.automatic_R else loop.critic.R.copy()
    retune(loop, model, loop.critic.Q.copy(), R, loop.automatic_R)
    loop.step_reduction = FINE_STEP_REDUCTION


@kernel
def continue_from(loop: CurrentLoop, model: Model, observer: Observer, measured: Vector) -> None:
    """Start the reference model at these currents, and take the pending commands to hold them."""
    loop.reference = model.to_true_currents @ measured
    holding = steady_state_voltage(model, loop.reference) - observer.w
    u1, u2 = split(model.to_commanded_voltages @ holding)
    command_queue.fill(loop.pending.sent, join(0j if model.rating.grid else u1, u2))


@kernel
def _input_matrix(loop: CurrentLoop, model: Model) -> Matrix:
    return block(model.B, 0, N_STATES, N_INPUTS - len(loop.input_selection), N_INPUTS)


@kernel
def track_late_commands(loop: CurrentLoop, applied: Vector) -> None:
    """Estimate from the applied voltage how often a command acts one period late."""
    if_on_time = squared(loop.input_selection @ (applied - loop.pending.sent[0]))
    if_late = squared(loop.input_selection @ (applied - loop.previous_command))
    late = int(if_late + VOLTAGE_RESOLUTION**2 * squared(applied) < if_on_time)
    loop.late[loop.last_was_late] += LATE_FILTER_GAIN * (late - loop.late[loop.last_was_late])
    loop.last_was_late = late


@kernel
def predict_over_delay(
    loop: CurrentLoop, model: Model, observer: Observer, grid_voltage: Vector
) -> Vector:
    """Predict the currents through the pending commands, with the expected share of late ones."""
    x, sent, late = observer.x, loop.pending.sent, loop.late[loop.last_was_late]
    h = model.rating.h
    for k in range(1, len(sent)):
        v = model.to_true_voltages @ (sent[k] + late * (sent[k - 1] - sent[k])) + grid_voltage
        v = v + disturbance(observer, model, x, (k - 1) * h, h) - model.voltage_bias
        x = model.Phi @ x + model.Gamma @ v
    return x


@kernel
def control(
    loop: CurrentLoop, model: Model, observer: Observer, predicted: Vector, target: Vector
) -> Vector:
    """Return the true voltage that the loop requires, and advance the reference model.

    At the voltage limit, the reference model takes a smaller step, so the command is not clipped.
    """
    selection, r, rating = loop.input_selection, loop.reference, model.rating
    to_all_axes, step = selection.T.copy(), POLE * (target - r)
    loop.e = predicted - r
    mean, delay = r + 0.5 * (loop.e + step), (len(loop.pending.sent) - 1) * rating.h
    expected = disturbance(observer, model, mean, delay, rating.h)
    u = selection @ (model.Z_slope @ r + model.voltage_bias - expected) - loop.critic.K @ loop.e
    transition = solve_vector(selection @ model.B @ to_all_axes, selection @ step) / rating.h
    transition = transition + 0.5 * (selection @ (model.Z_slope @ step))

    share, limit = 1.0, max(rating.voltage_limit, against_limit(rating, u))
    while share > MIN_STEP_SHARE and against_limit(rating, u + share * transition) > limit:
        share *= loop.step_reduction
    loop.reference = r + share * step
    return to_all_axes @ (u + share * transition)
