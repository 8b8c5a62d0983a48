"""The doubly fed induction motor as x' = Ax + Bu, in the frame that turns at omega_0.

========  =====  ==================================================
x         A      (i1u, i1v, i2u, i2v): stator and rotor currents
u         V      (u1u, u1v, u2u, u2v): stator and rotor voltages
L1 L2 Lm  H      stator, rotor and mutual inductance
R1 R2     ohm    stator and rotor resistance
omega_r   rad/s  electrical speed of the rotor
========  =====  ==================================================

The axes u and v are the d and q axes.

    L = [[L1, Lm], [Lm, L2]] ⊗ I
    Z = diag(R1, R2) ⊗ I + (diag(omega_0, omega_0 - omega_r) ⊗ J) L,    J = [[0, -1], [1, 0]]
    A = -L⁻¹Z,    B = L⁻¹
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrarl_ros.dfim.signals import N_PARAMETERS, N_STATES
from mrarl_ros.errors import UserError

Array = NDArray[np.float64]

MIN_LEAKAGE_FACTOR = 1e-12  # 1 - Lm²/(L1 L2); below this, L is singular to rounding error


@dataclass(frozen=True)
class Motor:
    """The fixed data of a machine. `model` is "physical", or "printed" for the paper's matrix."""

    L1: float
    L2: float
    Lm: float
    omega_0: float
    pole_pairs: int
    model: str = "physical"

    def __post_init__(self) -> None:
        """Refuse a machine with no leakage."""
        if self.Lm**2 >= self.L1 * self.L2 * (1 - MIN_LEAKAGE_FACTOR):
            raise UserError(
                f"motor.Lm = {self.Lm:g} H is too large: Lm² must be below L1·L2, so Lm below "
                f"{np.sqrt(self.L1 * self.L2):g} H"
            )

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Motor:
        """Take the `motor.*` parameters of a node."""
        return cls(**{field.name: settings[f"motor.{field.name}"] for field in fields(cls)})

    @cached_property
    def L(self) -> Array:
        """The inductance matrix."""
        return np.asarray(np.kron([[self.L1, self.Lm], [self.Lm, self.L2]], np.eye(2)), float)

    @cached_property
    def B(self) -> Array:
        """The input matrix."""
        return np.asarray(np.linalg.inv(self.L), float)

    @cached_property
    def offset(self) -> Array:
        """A with no resistance, at standstill."""
        return self._matrix(0.0, 0.0, 0.0)

    @cached_property
    def basis(self) -> Array:
        """The derivatives of A by R1, R2 and omega_r."""
        return np.array([self._matrix(*unit) - self.offset for unit in np.eye(N_PARAMETERS)])

    @cached_property
    def basis_pinv(self) -> Array:
        """The least-squares map from A - offset, flattened, to the parameters."""
        return np.asarray(np.linalg.pinv(self.basis.reshape(N_PARAMETERS, -1)), float)

    @property
    def torque_constant(self) -> float:
        """The factor of i1v i2u - i1u i2v in the torque."""
        return 1.5 * self.pole_pairs * self.Lm

    def A(self, parameters: ArrayLike) -> Array:
        """Return A for (R1, R2, omega_r), or one A for each row of them."""
        entries = np.asarray(parameters, float) @ self.basis.reshape(N_PARAMETERS, -1)
        return np.asarray(self.offset + entries.reshape(*entries.shape[:-1], N_STATES, N_STATES))

    def parameters(self, A: Array) -> Array:
        """Return the (R1, R2, omega_r) whose matrix is nearest to A, or to each of several."""
        return np.asarray((A - self.offset).reshape(*A.shape[:-2], N_STATES**2) @ self.basis_pinv)

    def radius(self, bounds: ArrayLike) -> float:
        """Return the radius of the smallest Frobenius ball that holds the box of these bounds."""
        corners = np.array(list(itertools.product((-1, 1), repeat=N_PARAMETERS))) * bounds
        return float(np.linalg.norm(self.A(corners) - self.offset, axis=(1, 2)).max())

    def torque(self, x: Array) -> Array:
        """Return the torque in N m for a state, or for each row of states."""
        return self.torque_constant * (x[..., 1] * x[..., 2] - x[..., 0] * x[..., 3])

    def currents(self, torque: float, flux: float) -> Array:
        """Return the smallest currents that give this torque, with this d-axis stator flux."""
        if flux < 0 or (torque and not flux):
            raise UserError(f"a torque of {torque:g} N m needs a flux above zero, not {flux:g}")
        i1v = torque / (1.5 * self.pole_pairs * flux) if torque else 0.0
        magnetising = flux / (self.L1**2 + self.Lm**2)
        return np.array(
            [self.L1 * magnetising, i1v, self.Lm * magnetising, -self.L1 / self.Lm * i1v]
        )

    def _matrix(self, R1: float, R2: float, omega_r: float) -> Array:
        printed = self.model == "printed"  # the paper flips omega_0, and then entry (2, 4)
        omega_0 = -self.omega_0 if printed else self.omega_0
        rotation = np.kron(np.diag([omega_0, omega_0 - omega_r]), [[0.0, -1.0], [1.0, 0.0]])
        A: Array = -self.B @ (np.diag([R1, R1, R2, R2]) + rotation @ self.L)
        if printed:
            A[1, 3] = -A[1, 3]
        return A
