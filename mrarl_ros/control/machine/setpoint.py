"""The current setpoint for the requested torque, within the voltage and current limits."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerInputs
from mrarl_ros.control.machine import model as m
from mrarl_ros.control.machine.rating import against_limit
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.dfim.space_vectors import abs_squared, clip, join, split
from mrarl_ros.numerics.limit import HEADROOM, share_within

CURRENT_CEILING = 0.8  # share of current_limit up to which current may make up for reduced flux
INDUCTANCE_GAIN = 0.5  # per sample, of the iteration between the setpoint and its saturated Lm
DISTURBANCE_FILTER = 0.1  # s; unfiltered, the disturbance estimate would add noise to the setpoint
GRID_FILTER = 0.01  # s, the same for the grid's voltage
MIN_GRID_VOLTAGE = 0.1  # share of the rated voltage; it bounds the current in a deep dip

# Field weakening.
WEAKENING_TIME = 0.02  # s, the time constant of the flux limit
MAX_WEAKENING_GAIN = 0.5  # per sample; a higher one would oscillate at a long period
PULL_OUT = 0.7  # share of flux/leakage: above this q current, less flux needs more voltage
LIGHT_LOAD = 0.5  # share of the available voltage below which the flux is not limited
MIN_FLUX_LIMIT = 1e-3  # share of the rated flux, from which the limit can rise again
MAX_VOLTAGE_EXCESS = 0.2  # on the grid, the largest relative voltage error that is integrated


class Setpoint(Struct):
    """The current setpoint, and the filtered quantities that it is computed from."""

    target: Vector  # A
    Lm: float  # H, at the setpoint's flux
    disturbance: Vector  # V, the observer's estimate
    grid_voltage: Vector  # V
    flux: float  # Wb, the most that the voltage limit allows
    stator_share: float  # A: on the grid, magnetising current that the stator takes from the rotor
    weakened: bool  # field weakening is active
    starved: bool  # voltage-limited: the torque or the current is reduced

    def __init__(self, Lm: float) -> None:
        """Start with no current."""
        self.target = self.disturbance = self.grid_voltage = np.zeros(N_STATES)
        self.Lm, self.flux = Lm, math.inf


@kernel
def update_setpoint(
    setpoint: Setpoint, model: m.Model, sample: ControllerInputs, disturbance: Vector
) -> None:
    """Compute this sample's current setpoint."""
    rating, (i1, i2) = model.rating, split(setpoint.target)
    setpoint.Lm += INDUCTANCE_GAIN * (m.inductances(model, model.theta, i1 + i2)[0] - setpoint.Lm)
    share = min(rating.h / DISTURBANCE_FILTER, 1.0)
    setpoint.disturbance = setpoint.disturbance + share * (disturbance - setpoint.disturbance)
    setpoint.weakened = setpoint.starved = False
    if rating.grid:
        _on_grid(setpoint, model, sample)
    elif sample.by_currents:
        requested = model.to_true_currents @ sample.currents
        required = m.steady_state_voltage(model, requested)
        share = share_within(required, HEADROOM * rating.voltage_limit, AXES)
        setpoint.target, setpoint.starved = share * requested, share < 1.0
    else:
        _on_inverters(setpoint, model, sample.torque, sample.flux)


@kernel
def filter_grid_voltage(setpoint: Setpoint, model: m.Model, applied: Vector) -> Vector:
    """Update the filtered grid voltage, and return the unfiltered one. Off the grid it is zero."""
    if not model.rating.grid:
        return np.zeros(N_STATES)
    v1, filtered = split(applied)[0], setpoint.grid_voltage
    now = join(v1, 0j) if cmath.isfinite(v1) else filtered.copy()
    setpoint.grid_voltage = filtered + min(model.rating.h / GRID_FILTER, 1.0) * (now - filtered)
    return now


@kernel
def _on_inverters(setpoint: Setpoint, model: m.Model, torque: float, flux_reference: float) -> None:
    """Orient the stator flux ψ along d, with the least total current.

        i1d = ψ L1/(L1² + Lm²)        i1q = torque/(1.5 p ψ)        i2 = (ψ - L1 i1)/Lm

    If the voltage does not suffice, the flux is reduced first and then the torque.
    """
    rating, Lm = model.rating, setpoint.Lm
    L1, flux = Lm + m.leakages(model.theta)[0], min(flux_reference, setpoint.flux)
    i1d = flux * L1 / (L1**2 + Lm**2)
    i1q = torque / (rating.torque_factor * flux) if flux > 0.0 else 0.0
    if flux < flux_reference:
        pull_out = PULL_OUT * flux / model.theta[m.LEAKAGE]
        ceiling = CURRENT_CEILING * rating.current_limit
        available = math.sqrt(max(ceiling**2 - i1d**2, 0.0)) * Lm / L1
        i1q_limit = max(min(pull_out, available), abs(i1q) * (flux / flux_reference) ** 2)
        setpoint.weakened, setpoint.starved = True, abs(i1q) > i1q_limit
        i1q = clip(i1q, -i1q_limit, i1q_limit)
    i1 = complex(i1d, i1q)
    setpoint.target = join(i1, (flux - L1 * i1) * (1 / Lm))

    required = m.steady_state_voltage(model, setpoint.target) - setpoint.disturbance
    utilisation = against_limit(rating, required) / (HEADROOM * rating.voltage_limit)
    if utilisation < LIGHT_LOAD and flux == flux_reference:
        setpoint.flux = max(flux, rating.flux) / LIGHT_LOAD
    else:
        limit = max(flux, MIN_FLUX_LIMIT * rating.flux) / max(utilisation, LIGHT_LOAD)
        before = min(setpoint.flux, max(flux, limit))
        gain = min(rating.h / WEAKENING_TIME, MAX_WEAKENING_GAIN)
        setpoint.flux = before + gain * (limit - before)


@kernel
def _on_grid(setpoint: Setpoint, model: m.Model, sample: ControllerInputs) -> None:
    """Take i1 from the stator's powers, and i2 from its equation v1 + w1 = Z1 i1 + Zm i2."""
    rating, theta = model.rating, model.theta
    v1, omega = split(setpoint.grid_voltage)[0], theta[m.FRAME]
    Zm = 1j * omega * setpoint.Lm
    Z1 = theta[m.R1] + 1j * omega * m.leakages(theta)[0] + Zm
    total = v1 + split(setpoint.disturbance)[0]
    if sample.by_currents:
        i2 = split(model.to_true_currents @ sample.currents)[1]
        setpoint.target = join((total - Zm * i2) / Z1, i2)
        return

    # Both powers are divided by 1.5. The active one is the air-gap power plus the copper loss.
    volts = max(abs(v1), MIN_GRID_VOLTAGE * rating.volts)
    copper_loss = theta[m.R1] * abs_squared(split(setpoint.target)[0])
    active = sample.torque * omega / rating.torque_factor + copper_loss
    reactive = sample.reactive_power / 1.5 + setpoint.stator_share * volts
    i1 = complex(active, -(math.copysign(1.0, omega) * reactive)) * v1 * (1 / volts**2)
    at_rated_flux = abs(sample.torque) / rating.torque_factor / rating.flux
    available = max(CURRENT_CEILING * rating.current_limit, at_rated_flux)
    if abs(i1) > available:
        i1, setpoint.starved = i1 * (available / abs(i1)), True
    setpoint.target = join(i1, (total - Z1 * i1) / Zm)

    # The grid fixes the stator flux. The rotor's falls a little as the stator draws reactive power.
    required = abs(split(m.steady_state_voltage(model, setpoint.target) - setpoint.disturbance)[1])
    excess = required / (HEADROOM * rating.voltage_limit) - 1
    excess = clip(excess, -MAX_VOLTAGE_EXCESS, MAX_VOLTAGE_EXCESS)
    change = excess * rating.current * rating.h / WEAKENING_TIME
    setpoint.stator_share = clip(setpoint.stator_share + change, 0.0, rating.current)
    setpoint.weakened = setpoint.stator_share > 0.0
    setpoint.starved = setpoint.starved or setpoint.stator_share == rating.current
