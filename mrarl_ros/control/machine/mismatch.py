"""The model mismatch monitor: whether any machine within the bounds explains the measurements.

It compares the identifier's filtered residual with limits that allow for the sensors' own errors.
"""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.control.machine.identifier import ParameterIdentifier, currents
from mrarl_ros.control.machine.model import LEAKAGE, LM
from mrarl_ros.dfim.space_vectors import clip
from mrarl_ros.numerics.linalg import squared

RESIDUAL_LIMIT = 0.04  # share of the rated voltage; a healthy drive exceeds it only briefly
FAULT_TIME = 0.25  # s above that limit, less the time below it, that make a mismatch
FAULT_NOISE_MARGIN = 4.0  # times the power of the sensors' noise, which is added to the limit's
UNBALANCE = 0.015  # error of a current, as a share of it, from gains that differ by ±2 %

# Self-commissioning ends only with a residual below half of that limit, and within these.
MAX_RESIDUAL_SHARE = 0.3  # of the applied voltage's power
VALIDATION_NOISE_MARGIN = 2.0
MIN_LEARNING_TIME = 0.3  # s for which the machine must have been energised
POWER_FILTER, MAX_FILTER_GAIN = 0.15, 0.5  # s, of the two mean powers; and the most per sample

BOUND_MARGIN = 0.02  # share of a bound within which an estimate counts as on it


class MismatchMonitor(Struct):
    """Mean squares of the filtered voltage equation, and the fault timer."""

    voltage_power: float  # V²
    residual_power: float  # V²
    fault_time: float  # s


@kernel
def update_monitor(monitor: MismatchMonitor, identifier: ParameterIdentifier, h: float) -> None:
    """Take the identifier's latest interval, of length h."""
    gain, residual = min(h / POWER_FILTER, MAX_FILTER_GAIN), squared(identifier.fast.residual)
    monitor.voltage_power += gain * (squared(identifier.fast.v) - monitor.voltage_power)
    monitor.residual_power += gain * (residual - monitor.residual_power)
    sensors = FAULT_NOISE_MARGIN * _noise_power(identifier) + _unbalance_power(identifier)
    exceeded = residual > (RESIDUAL_LIMIT * identifier.rating.volts) ** 2 + sensors
    monitor.fault_time = clip(monitor.fault_time + (h if exceeded else -h), 0.0, 2 * FAULT_TIME)


@kernel
def is_mismatched(monitor: MismatchMonitor) -> bool:
    """Tell whether the residual has stayed large. A lack of excitation does not cause that."""
    return monitor.fault_time > FAULT_TIME


@kernel
def is_validated(monitor: MismatchMonitor, identifier: ParameterIdentifier) -> bool:
    """Tell whether the estimate explains most of the applied voltage, with a plausible leakage."""
    absolute = (RESIDUAL_LIMIT / 2 * identifier.rating.volts) ** 2
    allowed = min(MAX_RESIDUAL_SHARE * monitor.voltage_power, absolute)
    allowed += VALIDATION_NOISE_MARGIN * _noise_power(identifier)
    small = monitor.residual_power < allowed + _unbalance_power(identifier)
    return small and identifier.age > MIN_LEARNING_TIME and not on_bound(identifier, LEAKAGE)


@kernel
def on_bound(identifier: ParameterIdentifier, k: int) -> bool:
    """Tell whether a positive parameter is at either end of its range."""
    low, high = identifier.prior.low[k], identifier.prior.high[k]
    return not (1 + BOUND_MARGIN) * low < identifier.theta[k] < (1 - BOUND_MARGIN) * high


@kernel
def _unbalance_power(identifier: ParameterIdentifier) -> float:
    """Return the square of the residual that unequal gains of the phases' sensors may leave."""
    ohms = UNBALANCE * identifier.rating.omega * identifier.theta[LM]
    return float(ohms * ohms * squared(currents(identifier.fast)))


@kernel
def _noise_power(identifier: ParameterIdentifier) -> float:
    """Return the mean square that the sensors' noise σ leaves in the residual.

    Through the filter of time constant τ, Lm im' gives 8 (σ Lm/τ)²: two sensors on each of four
    axes. The speed voltage ω Lm im adds the second term.
    """
    rating = identifier.rating
    rate = 8 / identifier.fast.time_constant**2 + rating.omega**2 * rating.h / rating.design_period
    return float((rating.noise * identifier.theta[LM]) ** 2 * rate)
