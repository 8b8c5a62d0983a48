"""The offset of the rotor's current sensors, as two of the identifier's parameters.

An offset stands still in its winding, so in the dq frame it turns backwards: o⁺ = e^(-jΩ2 h) o.
Near synchronous speed it turns slowly, and looks like an error of Lm or of the rotor's angle. On a
large machine, 3 % of the rated current is a third of the magnetising current. So it is estimated
together with those parameters, and the observer is handed the result.
"""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.control.machine.covariance import add_limited_variance, add_phase_noise
from mrarl_ros.control.machine.identifier import (
    ParameterIdentifier,
    below,
    reset_covariance,
)
from mrarl_ros.control.machine.model import FRAME, OFFSET_D, OFFSET_Q, Model, inductances
from mrarl_ros.dfim.space_vectors import abs_squared, split

LOW_SLIP = 20.0  # rad/s below which the identifier's slow filter passes what turns with the rotor
TRACKING_TIME = 0.1  # s in which the offset's variance grows by what a lasting residual shows

# s. After a longer gap the offset's phase is simply unknown, and a covariance that went on growing
# with the gap would lose all its digits in the next update.
LONGEST_TRACKED_GAP = 1.0


@kernel
def rotor_offset(identifier: ParameterIdentifier) -> complex:
    """Return the offset of the rotor's sensors, as they read it."""
    return complex(identifier.theta[OFFSET_D], identifier.theta[OFFSET_Q])


@kernel
def reset_rotor_offset(identifier: ParameterIdentifier, offset: complex, deviation: float) -> None:
    """Start the rotor's offset from this value and standard deviation."""
    identifier.theta[OFFSET_D], identifier.theta[OFFSET_Q] = offset.real, offset.imag
    reset_covariance(identifier, OFFSET_D, deviation)
    reset_covariance(identifier, OFFSET_Q, deviation)


@kernel
def advance_offset(identifier: ParameterIdentifier, model: Model, h: float) -> None:
    """Turn the rotor's offset over an interval h, and with it all that refers to it.

    With F the Jacobian of that turn, C becomes FCFᵀ and the filtered regressors F⁻ᵀX. F has a
    column for the frame's frequency, so the offset's phase also shows an error of that.
    """
    turn = cmath.rect(1.0, -model.frequencies[1] * h)
    offset = turn * rotor_offset(identifier)
    span = min(h, LONGEST_TRACKED_GAP)
    by_frame = -1j * span * offset
    identifier.theta[OFFSET_D], identifier.theta[OFFSET_Q] = offset.real, offset.imag
    for low_pass in (identifier.fast, identifier.slow):
        X = low_pass.X
        _turn_offset_rows(X, turn, 0j)
        X[FRAME] = X[FRAME] - by_frame.real * X[OFFSET_D] - by_frame.imag * X[OFFSET_Q]
    _turn_offset_rows(identifier.C, turn, by_frame)
    C = identifier.C.T.copy()
    _turn_offset_rows(C, turn, by_frame)
    add_phase_noise(C, OFFSET_D, offset, model.frequency_variances[1], span)
    identifier.C = C


@kernel
def _turn_offset_rows(M: Matrix, turn: complex, by_frame: complex) -> None:
    for j in range(len(M[OFFSET_D])):
        turned = turn * complex(M[OFFSET_D, j], M[OFFSET_Q, j]) + by_frame * M[FRAME, j]
        M[OFFSET_D, j], M[OFFSET_Q, j] = turned.real, turned.imag


@kernel
def allow_for_drift(identifier: ParameterIdentifier, model: Model, h: float) -> None:
    """At low slip, let the offset explain a lasting residual of the stator before a constant does.

    Such a residual comes from an offset that drifts, or from unequal gains of the rotor's phases.
    The variance may exceed the prior's. Much of it is shared with parameters that are held at low
    slip, and with no room above that part the offset could not move at all.
    """
    im = split(model.magnetising_sum @ model.operating_point)[0]
    secant, reduction = inductances(model, identifier.theta, im)
    reactance = identifier.rating.omega * (secant - reduction)  # the incremental one
    shown = abs_squared(split(identifier.slow.residual)[0]) / (reactance * reactance)
    variance = shown * h / TRACKING_TIME * below(abs(model.frequencies[1]), LOW_SLIP)
    for k in (OFFSET_D, OFFSET_Q):
        add_limited_variance(identifier.C, k, variance, identifier.prior.high[k])
