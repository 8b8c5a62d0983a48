"""From what is asked to the four currents, within what the voltage and the current allow."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerInputs
from mrarl_ros.control.machine import model as m
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.dfim.space_vectors import clip, join, split, square
from mrarl_ros.numerics.limit import HEADROOM, longest, share_within

CEILING = 0.8  # share of current_limit up to which the current may make up for lost flux
SETTLING = 0.02  # s, of the weakening
STEADY = 0.1  # s over which the missing voltage is smoothed, or it would move the target with noise
GRID = 0.01  # s, the same for the grid's voltage


class Setpoint(Struct):
    """The currents to aim at, and the slow quantities that they are worked out from."""

    target: Vector
    Lm: float  # at the target
    missing: Vector  # the observer's missing voltage, smoothed
    grid_voltage: Vector
    flux: float  # Wb: the most that the voltage can hold
    borrowed: float  # A: on the grid, magnetising current that is moved to the stator
    weakened: bool
    starved: bool

    def __init__(self, Lm: float) -> None:
        """Start with no current."""
        self.target = self.missing = self.grid_voltage = np.zeros(N_STATES)
        self.Lm, self.flux = Lm, math.inf


@kernel
def aim(setpoint: Setpoint, model: m.Model, sample: ControllerInputs, missing: Vector) -> None:
    """Work out this sample's target."""
    rating, (i1, i2) = model.rating, split(setpoint.target)
    setpoint.Lm += 0.5 * (m.inductances(model, model.theta, i1 + i2)[0] - setpoint.Lm)
    share = min(rating.h / STEADY, 1.0)
    setpoint.missing = setpoint.missing + share * (missing - setpoint.missing)
    setpoint.weakened = setpoint.starved = False
    if rating.grid:
        _on_grid(setpoint, model, sample)
    elif sample.by_currents:
        wanted = model.sensing @ sample.currents
        share = share_within(m.holding(model, wanted), HEADROOM * rating.voltage_limit, AXES)
        setpoint.target, setpoint.starved = share * wanted, share < 1.0
    else:
        _on_inverters(setpoint, model, sample.torque, sample.flux)


@kernel
def measure_grid(setpoint: Setpoint, model: m.Model, applied: Vector) -> Vector:
    """Return the stator's measured voltage as four axes, and smooth it. Off the grid it is zero."""
    if not model.rating.grid:
        return np.zeros(N_STATES)
    v1, smooth = split(applied)[0], setpoint.grid_voltage
    now = join(v1, 0j) if cmath.isfinite(v1) else smooth.copy()
    setpoint.grid_voltage = smooth + min(model.rating.h / GRID, 1.0) * (now - smooth)
    return now


@kernel
def _on_inverters(setpoint: Setpoint, model: m.Model, torque: float, asked: float) -> None:
    """Put the stator's flux along u, with the least current. Give up flux first, then torque."""
    rating, Lm = model.rating, setpoint.Lm
    L1, flux = Lm + m.leakages(model.theta)[0], min(asked, setpoint.flux)
    i1u = flux * L1 / (L1**2 + Lm**2)
    i1v = torque / (rating.torque_factor * flux) if flux > 0.0 else 0.0
    if flux < asked:
        pull_out = 0.7 * flux / model.theta[m.LEAKAGE]  # beyond it, less flux takes more voltage
        spare = math.sqrt(max((CEILING * rating.current_limit) ** 2 - i1u**2, 0.0)) * Lm / L1
        most = max(min(pull_out, spare), abs(i1v) * (flux / asked) ** 2)
        setpoint.weakened, setpoint.starved = True, abs(i1v) > most
        i1v = clip(i1v, -most, most)
    i1 = complex(i1u, i1v)
    setpoint.target = join(i1, (flux - L1 * i1) * (1 / Lm))

    needed = longest(m.holding(model, setpoint.target) - setpoint.missing, AXES)
    load = needed / (HEADROOM * rating.voltage_limit)
    if load < 0.5 and flux == asked:
        setpoint.flux = 2 * max(flux, rating.flux)
    else:
        reach = max(flux, 1e-3 * rating.flux) / max(load, 0.5)
        before = min(setpoint.flux, max(flux, reach))
        setpoint.flux = before + min(rating.h / SETTLING, 0.5) * (reach - before)


@kernel
def _on_grid(setpoint: Setpoint, model: m.Model, sample: ControllerInputs) -> None:
    """Take i1 from the powers, and i2 from the stator's equation v1 = Z1 i1 + Zm i2."""
    rating, theta = model.rating, model.theta
    v1, omega = split(setpoint.grid_voltage)[0], theta[m.FRAME]
    Zm = 1j * omega * setpoint.Lm
    Z1 = theta[m.R1] + 1j * omega * m.leakages(theta)[0] + Zm
    driving = v1 + split(setpoint.missing)[0]
    if sample.by_currents:
        i2 = split(model.sensing @ sample.currents)[1]
        setpoint.target = join((driving - Zm * i2) / Z1, i2)
        return

    # Both powers are over 1.5. The air gap carries the torque's, and the copper takes the rest.
    volts = max(abs(v1), 0.1 * rating.volts)
    copper = theta[m.R1] * square(split(setpoint.target)[0])
    active = sample.torque * omega / rating.torque_factor + copper
    reactive = math.copysign(1.0, omega) * (sample.reactive_power / 1.5 + setpoint.borrowed * volts)
    i1 = complex(active, -reactive) * v1 * (1 / volts**2)
    spare = max(
        CEILING * rating.current_limit, abs(sample.torque) / rating.torque_factor / rating.flux
    )
    if abs(i1) > spare:
        i1, setpoint.starved = i1 * (spare / abs(i1)), True
    setpoint.target = join(i1, (driving - Z1 * i1) / Zm)

    # The grid sets the stator's flux. The rotor's falls a little as the stator draws more vars.
    needed = abs(split(m.holding(model, setpoint.target) - setpoint.missing)[1])
    excess = clip(needed / (HEADROOM * rating.voltage_limit) - 1, -0.2, 0.2)
    change = excess * rating.current * rating.h / SETTLING
    setpoint.borrowed = clip(setpoint.borrowed + change, 0.0, rating.current)
    setpoint.weakened = setpoint.borrowed > 0.0
    setpoint.starved = setpoint.starved or setpoint.borrowed == rating.current
