"""The sampled MR-ARL controller: its public class, and the checks of its arguments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.codegen.jit import say_if_slow
from mrarl_ros.codegen.struct import Matrix, Vector
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl import critic, retuning
from mrarl_ros.mrarl import step as law_step
from mrarl_ros.mrarl.actor import Actor
from mrarl_ros.mrarl.bias import BiasEstimator
from mrarl_ros.mrarl.diagnostics import diagnose
from mrarl_ros.mrarl.dither import Dither
from mrarl_ros.mrarl.identifier import MIN_EXCITATION, GradientGains, Identifier, is_on_bound
from mrarl_ros.mrarl.predictor import Predictor, record_command
from mrarl_ros.mrarl.validation import Validator
from mrarl_ros.numerics import checks, limit
from mrarl_ros.numerics.limit import VectorLimit

IDENTIFIERS = ("least_squares", "gradient")
_OVERFLOW = 1e150  # the square of a larger entry, summed over a vector, may not be finite


class Controller:
    """Learn the gain that minimises ∫ xᵀQx + uᵀRu for x' = Ax + Bu, while controlling the plant.

    B is known. A is unknown, may drift, and lies in a set around `A_nominal`: give either
    `radius`, or `basis` and `bounds`. The gain tends to the sampled-data LQR gain of the true A.
    That needs A - A_nominal to lie in the range of B. `findings` reports data that contradict this.

    Args:
        A_nominal: The centre of the set, n x n.
        B: The input matrix, n x m.
        Q: The state weight, symmetric and positive semidefinite.
        R: The input weight, symmetric and positive definite.
        sample_period: Seconds between calls of `step`.
        state_scale: The size of a normal state, such as the rated current.
        dither_amplitude: Peak of the excitation signal on each input.
        radius: A lies in this Frobenius ball.
        basis: Or A = A_nominal + Σ theta_i basis[i]; shape (p, n, n).
        bounds: |theta_i| ≤ bounds[i]; shape (p,).
        delay_steps: The command for sample k acts from sample k + delay_steps.
        input_limit: A number that no entry of the command exceeds, a `VectorLimit`, or a
            function from command to command.
        noise_std: Sensor noise on each state. Above zero, a Kalman filter estimates the state.
        identifier: "least_squares", or the paper's "gradient".
        gradient_gains: The gains of the gradient identifier.
        actor: False leaves the adaptive actor out, which gives indirect adaptive LQR.
        learn_bias: Also learn and cancel a constant b in x' = Ax + B(u + b).

    Raises:
        UserError: A `ValueError` that names the argument at fault.
    """

    def __init__(
        self,
        A_nominal: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        sample_period: float,
        state_scale: float,
        dither_amplitude: float,
        radius: float | None = None,
        basis: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
        delay_steps: int = 1,
        input_limit: float | VectorLimit | Callable[[Vector], ArrayLike] | None = None,
        noise_std: float = 0.0,
        identifier: str = "least_squares",
        gradient_gains: GradientGains | None = None,
        actor: bool = True,
        learn_bias: bool = False,
    ) -> None:
        A, B, Q, R = checks.system(A_nominal, B, Q, R)
        n, m = B.shape
        h = checks.number("sample_period", sample_period)
        state_scale = checks.number("state_scale", state_scale)
        amplitude = checks.number("dither_amplitude", dither_amplitude, zero=True)
        noise_std = checks.number("noise_std", noise_std, zero=True)
        if not isinstance(delay_steps, numbers.Integral) or delay_steps < 0:
            raise UserError(f"delay_steps must be a whole number from 0, not {delay_steps!r}")
        if identifier not in IDENTIFIERS:
            raise UserError(f"identifier must be one of {IDENTIFIERS}, not {identifier!r}")
        given = checks.uncertainty_set(n, radius, basis, bounds)
        region = given[1][:, None, None] * given[0] if isinstance(given, tuple) else given
        self._bounds: Vector | None = given[1] if isinstance(given, tuple) else None
        self._limit_function: Any = input_limit if callable(input_limit) else None
        say_if_slow()

        B_pinv = np.linalg.pinv(B)
        law = law_step.Law(
            identifier=Identifier(A, B_pinv, region),
            critic=critic.Critic(),
            actor=Actor(n, m, state_scale, enabled=actor),
            dither=Dither(n, m, amplitude),
            predictor=Predictor(n, m, int(delay_steps), noise_std),
            bias=BiasEstimator(n, m, enabled=bool(learn_bias)),
            validator=Validator(B, B_pinv, state_scale),
        )
        self.law: law_step.Law = law
        law.h, law.B, law.B_pinv = h, B, B_pinv
        law.B_null = np.eye(m) - law.B_pinv @ B if np.linalg.matrix_rank(B) < m else 0 * R
        law.limit, law.limit_size = _vector_limit(input_limit, m)
        law.identifier.rest = MIN_EXCITATION * state_scale
        if identifier == "gradient":
            law.identifier.use_gradient(gradient_gains or GradientGains(), h)
        law.Phi, law.Gamma, law.gain, law.d_gain = A, B, B.T, R  # shapes only; `retune` fills them
        law.x_previous, law.target, law.u = np.zeros(n), np.zeros(n), np.zeros(m)
        self._zero: Vector = np.zeros(n)
        critic.allocate(law.critic, n, m)
        self._solve(Q, R)

    def step(
        self,
        x: ArrayLike,
        applied: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        elapsed: float | None = None,
    ) -> Vector:
        """Learn from the state x, and return the command.

        Args:
            x: The measured state.
            applied: The input that acted over the interval just ended. Default: the controller's
                own command, `delay_steps` late.
            reference: The state to hold. Default: zero.
            elapsed: Seconds since the previous sample. Default: `sample_period`. Nothing is
                learned from an interval that is more than 10 % off, or whose `applied` is not
                finite.

        Raises:
            UserError: An argument has the wrong shape, or `x` or `reference` is not finite. The
                controller is then as it was.
        """
        law, zero = self.law, self._zero
        x = _vector("x", x, zero)
        applied = law.predictor.sent[0] if applied is None else _vector("applied", applied, law.u)
        reference = zero if reference is None else _vector("reference", reference, zero)
        elapsed = law.h if elapsed is None else float(elapsed)
        if self._limit_function is None:
            if not law_step.step(law, x, applied, reference, elapsed):
                raise _not_finite(x, reference)
            return law.u.copy()

        if not np.isfinite(x @ x + reference @ reference):
            raise _not_finite(x, reference)
        law_step.learn(law, x, applied, elapsed)
        if reference.any():
            holding = law_step.holding_input(law, reference) / limit.HEADROOM
            offset = -law.bias.estimate / limit.HEADROOM
            reference = reference * limit.share_within_function(
                holding, self._limit_function, offset
            )
        law.u = limit.apply_function(self._limit_function, law_step.command(law, reference))
        record_command(law.predictor, law.u)
        return law.u.copy()

    @property
    def A_hat(self) -> Matrix:
        """The estimate of A."""
        return self.law.identifier.A_hat.copy()

    @property
    def theta(self) -> Vector:
        """The estimate's offsets from nominal: along `basis`, or for a ball entry by entry."""
        identifier = self.law.identifier
        if self._bounds is None:
            return (identifier.A_hat - identifier.A_nominal).ravel()
        return identifier.t * self._bounds

    @property
    def bias(self) -> Vector:
        """The estimate of the input bias, which the command cancels. Zero without `learn_bias`."""
        return self.law.bias.estimate.copy()

    @property
    def findings(self) -> dict[str, str]:
        """The active diagnostics: a sentence by a short key. Empty if the plant fits the model.

        The tests on the data run when this is read, and cost as much as a hundred steps.
        """
        return diagnose(self.law)

    @property
    def gain(self) -> Matrix:
        """The total feedback gain in use: u = -gain x_predicted + feedforward."""
        return self.law.gain.copy()

    @property
    def tracking_error(self) -> Vector:
        """The difference e between the state and the reference model."""
        return self.law.actor.e.copy()

    @property
    def excitation(self) -> float:
        """How well recent data identify the least excited direction of the set, from 0 to 1."""
        uncertainty = self.law.identifier.ignorance()
        free = True if self._bounds is None else self._bounds > 0
        return 1.0 - float(np.max(uncertainty, initial=0.0, where=free))

    @property
    def on_bound(self) -> bool:
        """Whether the estimate is on the boundary of its set, a sign that A may lie outside."""
        return bool(is_on_bound(self.law.identifier))

    @property
    def learning(self) -> bool:
        """Whether the estimates are updated. The actor keeps adapting either way."""
        return self.law.identifier.enabled

    @learning.setter
    def learning(self, on: bool) -> None:
        self.law.identifier.enabled = bool(on)

    def retune(
        self,
        *,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        dither_amplitude: float | None = None,
    ) -> None:
        """Change weights or dither between two steps. If one value is refused, none changes."""
        law = self.law
        n, m = law.B.shape
        amplitude = law.dither.amplitude
        if dither_amplitude is not None:
            amplitude = checks.number("dither_amplitude", dither_amplitude, zero=True)
        if Q is not None or R is not None:
            self._solve(
                law.critic.Q if Q is None else checks.weight("Q", Q, n, definite=False),
                law.critic.R if R is None else checks.weight("R", R, m, definite=True),
            )
        law.dither.amplitude = amplitude

    def warm_start(self, A_hat: ArrayLike) -> None:
        """Start from an earlier estimate, or from the point of the set that is nearest to it."""
        guess = checks.array("A_hat", A_hat, *self.law.identifier.A_hat.shape)
        critic.require_stable(retuning.start_from(self.law, guess), self.law.h)

    def restart(self) -> None:
        """Discard the last state and the pending commands, and keep the estimates."""
        self.law.started = False
        self.law.predictor.sent.fill(0.0)

    def _solve(self, Q: Matrix, R: Matrix) -> None:
        critic.require_stable(retuning.retune(self.law, Q, R), self.law.h)


def _vector(name: str, value: Any, like: Vector) -> Vector:
    try:
        vector = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise UserError(f"{name} must be an array of numbers, not {value!r}") from None
    if vector.shape != like.shape:
        raise UserError(f"{name} must have shape {like.shape}, not {vector.shape}")
    return vector


def _not_finite(x: Vector, reference: Vector) -> UserError:
    name, value = ("reference", reference) if np.abs(x).max() < _OVERFLOW else ("x", x)
    return UserError(f"{name} must be finite, not {value}")


def _vector_limit(input_limit: Any, m: int) -> tuple[float, int]:
    if input_limit is None or callable(input_limit):
        return math.inf, 1
    given = input_limit if isinstance(input_limit, VectorLimit) else VectorLimit(input_limit)
    if given.size < 1 or m % given.size:
        raise UserError(f"input_limit's size must divide the {m} inputs, not be {given.size}")
    unlimited = given.length == math.inf
    return math.inf if unlimited else checks.number("input_limit", given.length), given.size
