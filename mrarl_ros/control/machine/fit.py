"""Whether the data fit a machine within the bounds."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.control.machine.identifier import Identifier, currents
from mrarl_ros.control.machine.model import LEAKAGE, LM
from mrarl_ros.dfim.space_vectors import clip
from mrarl_ros.numerics.linalg import squared

GROSS = 0.04  # share of the rated voltage that no healthy drive leaves unexplained for long
PATIENCE = 0.25  # s
UNBALANCE = 0.015  # error of a current, as a share of it, from gains that differ by ±2 %


class Fit(Struct):
    """Running means over the filtered voltage equation."""

    applied: float  # V²
    unexplained: float  # V²
    suspicion: float  # s with a gross residual, less those without


@kernel
def weigh(fit: Fit, identifier: Identifier, h: float) -> None:
    """Take the identifier's latest interval."""
    share, residual = min(h / 0.15, 0.5), squared(identifier.fast.residual)
    fit.applied += share * (squared(identifier.fast.v) - fit.applied)
    fit.unexplained += share * (residual - fit.unexplained)
    sensors = 4 * _noise(identifier) + _unbalance(identifier)
    gross = residual > (GROSS * identifier.rating.volts) ** 2 + sensors
    fit.suspicion = clip(fit.suspicion + (h if gross else -h), 0.0, 2 * PATIENCE)


@kernel
def refuted(fit: Fit) -> bool:
    """Tell whether the data speak against every machine. Quiet data do not."""
    return fit.suspicion > PATIENCE


@kernel
def confirmed(fit: Fit, identifier: Identifier) -> bool:
    """Tell whether the data speak for the estimate: it explains most of the voltage."""
    allowed = min(0.3 * fit.applied, (GROSS / 2 * identifier.rating.volts) ** 2)
    close = fit.unexplained < allowed + 2 * _noise(identifier) + _unbalance(identifier)
    return close and identifier.age > 0.3 and not on_bound(identifier, LEAKAGE)


@kernel
def on_bound(identifier: Identifier, k: int) -> bool:
    """Tell whether a positive parameter is at either end of its range."""
    prior = identifier.prior
    return not 1.02 * prior.low[k] < identifier.theta[k] < 0.98 * prior.high[k]


@kernel
def _unbalance(identifier: Identifier) -> float:
    """Return the square of the residual that unequal gains of the phases' sensors may leave."""
    ohms = UNBALANCE * identifier.rating.omega * identifier.theta[LM]
    return float(ohms * ohms * squared(currents(identifier.fast)))


@kernel
def _noise(identifier: Identifier) -> float:
    """Return the mean square that the sensors' noise leaves in the residual."""
    rating = identifier.rating
    rate = 8 / identifier.fast.time_constant**2 + rating.omega**2 * rating.h / rating.pace
    return float((rating.noise * identifier.theta[LM]) ** 2 * rate)
