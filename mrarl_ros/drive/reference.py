"""From what is asked to what the law is given: the schedule, the soft start and two limits."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import ControllerInputs, ControllerOutputs
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.setpoints import magnetising, smallest_currents, stator_flux, torque_of
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.numerics import limit
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import squared

HEADROOM = 0.85  # share of current_limit that a setpoint may take; the rest is for ripple
APPROACH = 0.05  # s in which a setpoint that is scaled down rises to that, so as not to overshoot
FLUX_TIME = 0.4  # s in which the flux may rise to rated


class Reference(Struct):
    """What is asked, and how far the ramps have come."""

    h: float
    soft_start: float
    pole_pairs: int
    grid: bool
    omega_0: float
    rated_flux: float
    flux_step: float  # per sample
    ceiling: float  # A
    voltage_limit: float  # V

    schedule: Matrix  # rows of a time and an `asked`
    schedule_by_currents: bool
    next_setpoint: int
    asked: Vector  # four currents; or torque, then flux or reactive power
    by_currents: bool

    ramp: float  # the soft start, from 0 to 1
    onset: float  # the same, ten times faster, for a setpoint that rises from zero later
    flux_u: float  # of the stator, as far as it has come
    flux_v: float
    size: float  # the last setpoint's longest current
    limited: bool  # by the ceiling
    voltage_limited: bool  # a setpoint in currents is scaled down for lack of voltage

    torque: float  # these three as asked, after the soft start
    flux: float
    reactive_power: float

    def __init__(self, design: Design, schedule: Matrix, *, by_currents: bool) -> None:
        """Start at zero, before the schedule's first row."""
        self.h, self.soft_start, self.grid = design.h, design.values["soft_start"], design.grid
        self.pole_pairs, self.omega_0 = design.motor.pole_pairs, design.motor.omega_0
        self.rated_flux, self.ceiling = design.rated_flux, HEADROOM * design.values["current_limit"]
        self.flux_step = design.rated_flux * design.h / FLUX_TIME
        self.voltage_limit = design.values["voltage_limit"]
        self.schedule, self.schedule_by_currents = schedule, by_currents
        self.asked = np.zeros(N_STATES)


@kernel
def request(r: Reference, by_currents: bool, asked: Vector) -> None:
    """Take the user's setpoint, laid out as `Reference.asked`. This ends any schedule."""
    r.by_currents, r.asked, r.next_setpoint = by_currents, asked, len(r.schedule)


@kernel
def restart(r: Reference) -> None:
    """Rearm the soft start."""
    r.ramp = r.onset = r.flux_u = r.flux_v = r.size = 0.0
    r.voltage_limited = False


@kernel
def take_up(r: Reference, L: Matrix, x: Vector) -> None:
    """Go on from the flux that is there, and rearm the soft start for the rest."""
    restart(r)
    if not r.grid:
        r.flux_u, r.flux_v = stator_flux(L, x)
        there = math.hypot(r.flux_u, r.flux_v)
        wanted_u, wanted_v = stator_flux(L, r.asked) if r.by_currents else (r.asked[1], 0.0)
        r.ramp = r.onset = min(1.0, there / max(math.hypot(wanted_u, wanted_v), 1e-9))
        r.size = longest(x, AXES)
        if not r.by_currents and r.flux_u > 5 * abs(r.flux_v):  # the rest is the sensors' error
            r.flux_v = 0.0


@kernel
def aim(r: Reference, time: float, law: ControllerOutputs, sample: ControllerInputs) -> None:
    """Fill in what the law is to aim at in this sample."""
    while r.next_setpoint < len(r.schedule) and r.schedule[r.next_setpoint, 0] < time + 1e-9:
        r.asked, r.by_currents = r.schedule[r.next_setpoint][1:], r.schedule_by_currents
        r.next_setpoint += 1
    share = _soft_start(r, law)
    if r.grid:
        _on_the_grid(r, share, law.L, sample)
    elif r.by_currents:
        _by_currents(r, share, law.L, law.Z, sample)
    else:
        r.voltage_limited = False
        _by_torque(r, share, law.L, sample)


@kernel
def _soft_start(r: Reference, law: ControllerOutputs) -> float:
    """Return the share of the setpoint. It waits for the law, and for something to learn from."""
    rise, wanted = r.h / max(r.soft_start, r.h), r.grid or squared(r.asked) > 0.0
    if law.ready and (wanted or law.exciting):
        r.ramp = min(1.0, r.ramp + rise)
    r.onset = min(1.0, r.onset + 10 * rise) if wanted else 0.0
    return min(r.ramp, r.onset)


@kernel
def _by_currents(
    r: Reference, share: float, L: Matrix, Z: Matrix, sample: ControllerInputs
) -> None:
    x = share * r.asked
    flux_u, flux_v = stator_flux(L, x)
    r.torque, r.flux = torque_of(L, r.pole_pairs, x), math.hypot(flux_u, flux_v)
    x = _within_voltage_limit(r, Z, x) * x
    x = _within_ceiling(r, np.zeros(N_STATES), x) * x
    flux_u, flux_v = stator_flux(L, x)
    if not _move_flux(r, flux_u, flux_v):
        x = x + magnetising(L, r.flux_u - flux_u, r.flux_v - flux_v)
    sample.by_currents, sample.currents = True, x


@kernel
def _by_torque(r: Reference, share: float, L: Matrix, sample: ControllerInputs) -> None:
    """The soft start scales the currents. While the flux moves, the torque is never too high."""
    torque, flux = r.asked[0], r.asked[1]
    r.torque, r.flux = share**2 * torque, share * flux
    idle = magnetising(L, r.flux, 0.0)
    flux_share = min(1.0, 0.9 * r.ceiling / max(longest(idle, AXES), 1e-300))
    load = smallest_currents(L, r.pole_pairs, r.torque, r.flux) - idle
    load_share = _within_ceiling(r, flux_share * idle, load)
    r.limited = r.limited or flux_share < 1.0
    _move_flux(r, flux_share * r.flux, 0.0)

    sample.flux = max(r.flux_u, 0.0)
    sample.torque = load_share * share * torque * sample.flux / max(sample.flux, flux, 1e-300)
    sample.by_currents = r.flux_u < 0.0 or r.flux_v != 0.0  # on its way from other currents
    if sample.by_currents:
        sample.currents = magnetising(L, r.flux_u, r.flux_v)


@kernel
def _on_the_grid(r: Reference, share: float, L: Matrix, sample: ControllerInputs) -> None:
    """The currents are the law's to find. Those at the rated voltage serve for the ceiling."""
    r.torque, r.flux, r.reactive_power = share * r.asked[0], r.rated_flux, share * r.asked[1]
    idle, load = np.zeros(N_STATES), np.empty(N_STATES)
    idle[2] = r.rated_flux / L[0, 2]
    load[0] = r.reactive_power / (1.5 * r.omega_0 * r.rated_flux)
    load[1] = r.torque / (1.5 * r.pole_pairs * r.rated_flux)
    load[2], load[3] = -L[0, 0] / L[0, 2] * load[0], -L[0, 0] / L[0, 2] * load[1]
    share = _within_ceiling(r, idle, load)
    sample.by_currents, sample.flux = False, r.flux
    sample.torque, sample.reactive_power = share * r.torque, share * r.reactive_power


@kernel
def _within_voltage_limit(r: Reference, Z: Matrix, currents: Vector) -> float:
    """Return the factor, up to 1, by which the currents are scaled to suit their voltage Z i.

    The controllers limit their reference too, but only after the flux ramp, which would wind up.
    Scaling begins above voltage_limit, and ends below the share that leaves room for feedback.
    """
    needed, available = longest(Z @ currents, AXES), limit.HEADROOM * r.voltage_limit
    r.voltage_limited = needed > (available if r.voltage_limited else r.voltage_limit)
    return available / needed if r.voltage_limited else 1.0


@kernel
def _within_ceiling(r: Reference, idle: Vector, load: Vector) -> float:
    """Return the largest share s, up to 1, for which no winding of idle + s load is too long."""
    size = longest(idle + load, AXES)
    r.limited = size > r.ceiling
    if not r.limited:
        r.size = size
        return 1.0
    r.size, share = min(r.ceiling, r.size + r.ceiling * r.h / APPROACH), 1.0
    for i in range(0, N_STATES, AXES):
        a = load[i] ** 2 + load[i + 1] ** 2
        b = idle[i] * load[i] + idle[i + 1] * load[i + 1]
        c = idle[i] ** 2 + idle[i + 1] ** 2 - r.size**2
        if a > 0.0:
            share = min(share, (math.sqrt(max(0.0, b * b - a * c)) - b) / a)
    return max(0.0, share)


@kernel
def _move_flux(r: Reference, to_u: float, to_v: float) -> bool:
    """Take one step towards a flux, and tell whether it is reached.

    The flux sets most of the voltage, so one late command during a step of it would be a surge.
    """
    distance = math.hypot(to_u - r.flux_u, to_v - r.flux_v)
    if distance <= r.flux_step:
        r.flux_u, r.flux_v = to_u, to_v
        return True
    r.flux_u += r.flux_step / distance * (to_u - r.flux_u)
    r.flux_v += r.flux_step / distance * (to_v - r.flux_v)
    return False
