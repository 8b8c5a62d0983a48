"""The paper's Algorithm 1 in continuous time, simulated around a plant x' = Ax + Bu.

This module checks the arguments and runs the loop. The control law is in `equations`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.continuous.dither import corners, paper_dither_frequencies, triangles
from mrarl_ros.mrarl.continuous.equations import Equations, State
from mrarl_ros.mrarl.continuous.solver import integrate
from mrarl_ros.numerics import checks
from mrarl_ros.numerics.checks import Array

Signal = Callable[[float], ArrayLike]

MATCHING_TOLERANCE = 1e-8  # of the radius; a smaller part outside the image of B is rounding error


class Trajectory(NamedTuple):
    """A run, or a block of it, at k output times."""

    time: Array  # k, in seconds
    x: Array  # k x n, state
    u: Array  # k x m, input
    A_hat: Array  # k x n x n, estimate of A
    gain: Array  # k x m x n, R⁻¹BᵀP̂ − K̂a
    e: Array  # k x n, x − x_m
    P: Array  # k x n x n, the critic's value matrix
    K_a: Array  # k x m x n, the actor's adaptive gain
    xi: Array  # k x n, swapping filter
    zeta: Array  # k x n, swapping filter


class ContinuousController:
    """Algorithm 1 for a plant whose A lies within `radius` (Frobenius) of `A_nominal`.

    `lam`, `gamma`, `nu`, `g` and `mu` are the paper's gains λ, γ, ν, g and μ. The `critic` is the
    Riccati "flow" of Theorem 2 or the "algebraic" solution of Theorem 1, which ignores `g` and
    `P0`. `dither`, a function from time to m inputs, replaces the paper's triangular waves and
    their `dither_amplitude`. Â, P̂ and K̂a start at `A_hat0`, `P0` and `K_a0`, by default at
    `A_nominal`, zero and zero.

    `tolerance` is the solver's relative error per step. A loop that keeps its steps shorter than
    `min_step` seconds is taken to be diverging; lower it for a plant that is that fast.
    Every run starts from the initial values, so one controller can run many times.
    """

    def __init__(
        self,
        A_nominal: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        radius: float,
        dither_amplitude: float = 10.0,
        lam: float = 20.0,
        gamma: float = 200.0,
        nu: float = 1e-3,
        g: float = 10.0,
        mu: float = 5.0,
        critic: str = "flow",
        dither: Signal | None = None,
        A_hat0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        K_a0: ArrayLike | None = None,
        tolerance: float = 1e-5,
        min_step: float = 5e-5,
    ) -> None:
        """Check the arguments, and raise a UserError that names the one at fault."""
        A_nominal, B, Q, R = checks.system(A_nominal, B, Q, R)
        n, m = B.shape
        if critic not in ("flow", "algebraic"):
            raise UserError(f"critic must be 'flow' or 'algebraic', not {critic!r}")
        if dither is not None and not callable(dither):
            raise UserError(f"dither must be a function of time, not {dither!r}")
        self._equations = Equations(
            A_nominal=A_nominal,
            B=B,
            B_pinv=np.asarray(np.linalg.pinv(B), dtype=float),
            R_inv_Bt=np.asarray(np.linalg.solve(R, B.T), dtype=float),
            Q=Q,
            radius=checks.number("radius", radius),
            lam=checks.number("lam", lam),
            gamma=checks.number("gamma", gamma),
            nu=checks.number("nu", nu),
            g=checks.number("g", g),
            mu=checks.number("mu", mu),
            algebraic=critic == "algebraic",
        )
        self._user_dither = dither
        self._amplitude = checks.number("dither_amplitude", dither_amplitude, zero=True)
        self._frequencies = paper_dither_frequencies(m)
        self._min_step = checks.number("min_step", min_step, zero=True)
        self._tolerance = checks.number("tolerance", tolerance)
        if not 1e-12 <= tolerance <= 1e-4:
            raise UserError(f"tolerance must be from 1e-12 to 1e-4, not {tolerance:g}")

        zero, square = np.zeros((n, 1)), np.zeros((n, n))
        self._start = State(
            x=zero,
            xi=zero,
            zeta=zero,
            x_m=zero,
            offset=square if A_hat0 is None else self._initial_offset(A_hat0),
            K_a=np.zeros((m, n)) if K_a0 is None else checks.array("K_a0", K_a0, m, n),
            P=square if P0 is None else checks.weight("P0", P0, n, definite=False),
        )
        try:
            self._equations.unpack(self._equations.pack(self._start))
        except np.linalg.LinAlgError:
            raise UserError(
                "critic 'algebraic' needs a stabilising Riccati solution for the first estimate, "
                "and there is none: let Q weigh every undamped mode"
            ) from None

    def run(
        self,
        A: ArrayLike | Signal,
        duration: float,
        *,
        x0: ArrayLike | None = None,
        output_period: float = 0.001,
    ) -> Iterator[Trajectory]:
        """Close the loop around a plant whose A is a matrix or a function of time.

        Yields blocks of at most 1000 samples. They are `output_period` apart from t = 0 on, and
        the last is at `duration`. A run that diverges yields its samples so far, then raises
        `Diverged`.
        """
        equations, n = self._equations, len(self._start.x)
        duration = checks.number("duration", duration)
        output_period = checks.number("output_period", output_period)
        x = self._start.x if x0 is None else checks.array("x0", x0, n)[:, None]
        y0 = equations.pack(self._start._replace(x=x))
        first_A = _evaluate("A", A, 0.0, n, n) if callable(A) else checks.array("A", A, n, n)

        def rates(t: float, y: Array) -> Array:
            A_now = _evaluate("A", A, t, n, n) if callable(A) else first_A
            return equations.pack(equations.rates(equations.unpack(y), A_now, self._dither(t)))

        breaks = corners(self._frequencies) if self._user_dither is None else ()
        blocks = integrate(
            rates, y0, duration, breaks, output_period, self._tolerance, self._min_step
        )
        return (self._outputs(time, y) for time, y in blocks)

    def simulate(
        self,
        A: ArrayLike | Signal,
        duration: float,
        *,
        x0: ArrayLike | None = None,
        output_period: float = 0.001,
    ) -> Trajectory:
        """Return the blocks of `run`, joined into one."""
        blocks = self.run(A, duration, x0=x0, output_period=output_period)
        return Trajectory(*(np.concatenate(field) for field in zip(*blocks, strict=True)))

    def _initial_offset(self, A_hat0: ArrayLike) -> Array:
        """Return Â(0) − Ā, which must lie in the ball and in the image of B."""
        law = self._equations
        offset = checks.array("A_hat0", A_hat0, *law.A_nominal.shape) - law.A_nominal
        distance = np.linalg.norm(offset)
        if distance > law.radius:
            raise UserError(f"A_hat0 is {distance:g} from A_nominal, beyond radius {law.radius:g}")
        if np.linalg.norm(offset - law.B @ law.B_pinv @ offset) > MATCHING_TOLERANCE * law.radius:
            raise UserError("A_hat0 − A_nominal must lie in the image of B")
        return offset

    def _dither(self, t: float | Array) -> Array:
        """Return d as a column, or a stack of columns for an array of times."""
        if self._user_dither is None:
            return self._amplitude * triangles(self._frequencies, t)[..., None]
        if isinstance(t, np.ndarray):
            return np.array([self._dither(one) for one in t])
        return _evaluate("dither", self._user_dither, t, len(self._frequencies))[:, None]

    def _outputs(self, time: Array, y: Array) -> Trajectory:
        law = self._equations
        state = law.unpack(y)
        return Trajectory(
            time=time,
            x=state.x[..., 0],
            u=law.system_input(state, self._dither(time))[..., 0],
            A_hat=law.A_nominal + state.offset,
            gain=law.gain(state),
            e=(state.x - state.x_m)[..., 0],
            P=state.P,
            K_a=state.K_a,
            xi=state.xi[..., 0],
            zeta=state.zeta[..., 0],
        )


def _evaluate(name: str, signal: Signal, t: float, *shape: int) -> Array:
    """Return a user's signal at time t. An overflow inside it, as in a sigmoid, is harmless."""
    with np.errstate(all="ignore"):
        return checks.array(f"{name}({t:g})", signal(t), *shape)
