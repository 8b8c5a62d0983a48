"""The command: feedforward along a reference model, and the critic's gain on what is left.

    r⁺ = r + POLE (target - r)        u = hold(r) + L (r⁺ - r)/h - missing - K (x_ahead - r)

x_ahead is the state that the command will meet, after those that are still on their way.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.machine.identifier import Identifier
from mrarl_ros.control.machine.model import LEAKAGE, Model
from mrarl_ros.control.machine.observer import Observer, disturbance
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.mrarl.critic import PERIOD, Critic, Solver, initialise, track
from mrarl_ros.mrarl.predictor import Predictor
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import block, shifted, solve_vector, squared

POLE = 0.5  # of the reference model. A faster step overshoots when its command is held too long.
SHARPNESS = 0.5  # an ampere weighs as much as this many leakage/h volts; more gains little
CAUTION = 4.0  # times the leakage's relative doubt, by which the gain is softened
ECHO_RESOLUTION = 1e-6  # share of the voltage; commands that differ by less cannot be told apart
LATE_RATE = 0.01  # of the running share of late commands


class Command(Struct):
    """The gain, the reference model, and the commands that are on their way."""

    critic: Critic
    solver: Solver
    own_R: bool  # R follows the leakage, as the user gave none
    driven: Matrix  # takes the four voltages to those that we set
    reference: Vector
    e: Vector

    pending: Predictor
    overdue: Vector  # what a drive that is one period late applied over the last interval
    late: Vector  # the share of late commands: after one on time, and after a late one
    was_late: int

    def __init__(self, delay_steps: int, *, grid: bool) -> None:
        """Start with nothing sent. `critic` must be started before the first step."""
        self.driven = driven = np.eye(N_INPUTS)[AXES * grid :]
        Q, R = np.eye(N_STATES), driven @ driven.T
        self.critic = Critic(Q=Q, R=R, A=Q, P=Q, K=driven, Gamma=driven.T, Phi_m=Q)
        self.solver = Solver(N_STATES, len(driven))
        self.reference = self.e = np.zeros(N_STATES)
        self.pending = Predictor(N_STATES, N_INPUTS, delay_steps, 0.0)
        self.overdue, self.late = np.zeros(N_INPUTS), np.zeros(2)


@kernel
def input_weight(command: Command, identifier: Identifier) -> Matrix:
    """Return the R that corrects a set share of an error in each period; less while in doubt."""
    leakage, inputs = identifier.theta[LEAKAGE], len(command.driven)
    doubt = math.sqrt(abs(identifier.C[LEAKAGE, LEAKAGE])) / identifier.prior.theta[LEAKAGE]
    ohms = SHARPNESS * leakage / identifier.rating.h / (1 + CAUTION * doubt)
    return shifted(np.zeros((inputs, inputs)), 1 / ohms**2)


@kernel
def criticise(command: Command, model: Model, identifier: Identifier) -> None:
    """Take the optimal gain for the model, which saturation moves with the flux."""
    critic = command.critic
    if command.own_R and critic.age == PERIOD - 1:
        critic.R = input_weight(command, identifier)
    track(critic, command.solver, model.A, _input_matrix(command, model), model.rating.h)


@kernel
def retune(command: Command, model: Model, Q: Matrix, R: Matrix, own_R: bool) -> bool:
    """Take new weights and their optimal gain. If there is none, return False and keep the old."""
    B = _input_matrix(command, model)
    if not initialise(command.critic, model.A, B, Q, R, model.rating.h):
        return False
    command.own_R, command.solver.passes_left = own_R, 0
    return True


@kernel
def _input_matrix(command: Command, model: Model) -> Matrix:
    return block(model.B, 0, N_STATES, N_INPUTS - len(command.driven), N_INPUTS)


@kernel
def note_echo(command: Command, applied: Vector) -> None:
    """Learn from the echo how often a command is late."""
    on_time = squared(command.driven @ (applied - command.pending.sent[0]))
    overdue = squared(command.driven @ (applied - command.overdue))
    late = int(overdue + ECHO_RESOLUTION**2 * squared(applied) < on_time)
    command.late[command.was_late] += LATE_RATE * (late - command.late[command.was_late])
    command.was_late = late


@kernel
def predict(command: Command, model: Model, observer: Observer, grid_voltage: Vector) -> Vector:
    """Roll the currents through the pending commands, each as likely to be late as any."""
    x, sent, late = observer.x, command.pending.sent, command.late[command.was_late]
    h = model.rating.h
    for k in range(1, len(sent)):
        v = model.turning @ (sent[k] + late * (sent[k - 1] - sent[k])) + grid_voltage
        v = v + disturbance(observer, model, x, (k - 1) * h, h) - model.rest
        x = model.Phi @ x + model.Gamma @ v
    return x


@kernel
def control(
    command: Command, model: Model, observer: Observer, ahead: Vector, target: Vector
) -> Vector:
    """Return the true voltage that is wanted, and advance the reference model."""
    driven, r, rating = command.driven, command.reference, model.rating
    spread = driven.T.copy()
    command.e = ahead - r
    step = POLE * (target - r)
    mean = r + 0.5 * (command.e + step)
    delay = (len(command.pending.sent) - 1) * rating.h
    steady = model.Z_slope @ r + model.rest - disturbance(observer, model, mean, delay, rating.h)
    u = driven @ steady - command.critic.K @ command.e
    push = solve_vector(driven @ model.B @ spread, driven @ step) / rating.h
    push = push + 0.5 * (driven @ (model.Z_slope @ step))

    share, limit = 1.0, max(rating.voltage_limit, longest(u, AXES))
    while share > 0.02 and longest(u + share * push, AXES) > limit:  # a slower step, not a cut one
        share /= 2
    command.reference = r + share * step
    return spread @ (u + share * push)
