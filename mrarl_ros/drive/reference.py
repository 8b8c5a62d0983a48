"""The reference generator, between the user's setpoint and the controller.

The setpoint passes through the soft start, the limits on voltage and current, and a rate limit on
the stator flux. Index d is the axis u of the signals' names, and q is the axis v.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import ControllerInputs, ControllerOutputs
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.setpoints import magnetising_currents, smallest_currents, stator_flux, torque_of
from mrarl_ros.dfim.signals import AXES, N_STATES
from mrarl_ros.dfim.space_vectors import join, per_stator_limit
from mrarl_ros.numerics import limit
from mrarl_ros.numerics.limit import longest
from mrarl_ros.numerics.linalg import squared

# Share of current_limit that the reference may take. The rest is left for ripple and overshoot.
MAX_CURRENT_SHARE = 0.85
# Share of that maximum that the magnetising current may take, so that some is left for torque.
MAX_MAGNETISING_SHARE = 0.9
# s in which a limited reference may rise from zero to the maximum. A step would overshoot and trip.
CURRENT_RISE_TIME = 0.05
# s in which the flux may rise from zero to rated. The flux sets most of the voltage, so one late
# command during a step of the flux would cause a current surge.
FLUX_RISE_TIME = 0.4
# A setpoint that leaves zero after the soft start has ended is ramped in this many times faster.
FAST_RAMP_FACTOR = 10
# At a flying start, a flux whose d part is this many times its q part is taken to lie on the
# d axis. The remainder is the current sensors' error.
ALIGNED_FLUX_RATIO = 5
TIME_TOLERANCE = 1e-9  # s, for the rounding of the drive's time against the schedule's
NEGLIGIBLE_FLUX = 1e-9  # Wb
_TINY = 1e-300  # in place of a zero divisor


class Reference(Struct):
    """The user's setpoint, and the state of the ramps and limits."""

    h: float
    soft_start: float  # s
    pole_pairs: int
    grid: bool
    omega_0: float
    rated_flux: float
    max_flux_step: float  # Wb per sample
    max_current: float  # A, per winding
    rotor_current_ratio: float  # the rotor's maximum over `max_current`
    voltage_limit: float  # V, per winding

    schedule: Matrix  # each row is a time, followed by a setpoint
    schedule_by_currents: bool
    next_setpoint: int  # the row of the schedule
    setpoint: Vector  # four currents; or the torque, then the flux or the reactive power
    by_currents: bool

    soft_start_ramp: float  # from 0 to 1
    fast_ramp: float  # from 0 to 1, since the setpoint was last zero
    flux_d: float  # Wb: the stator flux, after its rate limit
    flux_q: float
    current: float  # A: the larger winding's, in the last reference
    current_limited: bool
    voltage_limited: bool

    torque: float  # these three are the setpoint after the soft start, and before the limits
    flux: float
    reactive_power: float
    added_torque: float  # these two are added after the limits, by a phase drive on the grid
    added_reactive_power: float

    def __init__(self, design: Design, schedule: Matrix, *, by_currents: bool) -> None:
        """Start at zero, before the schedule's first row."""
        self.h, self.soft_start, self.grid = design.h, design.values["soft_start"], design.grid
        self.pole_pairs, self.omega_0 = design.motor.pole_pairs, design.motor.omega_0
        self.rated_flux, self.voltage_limit = design.rated_flux, design.values["voltage_limit"]
        self.max_current = MAX_CURRENT_SHARE * design.values["current_limit"]
        self.max_flux_step = design.rated_flux * design.h / FLUX_RISE_TIME
        self.schedule, self.schedule_by_currents = schedule, by_currents
        self.setpoint, self.rotor_current_ratio = np.zeros(N_STATES), 1.0


@kernel
def set_setpoint(r: Reference, by_currents: bool, setpoint: Vector) -> None:
    """Take the user's setpoint, laid out as `Reference.setpoint`. This ends any schedule."""
    r.by_currents, r.setpoint, r.next_setpoint = by_currents, setpoint, len(r.schedule)


@kernel
def restart(r: Reference) -> None:
    """Reset the ramps to zero, for a soft start."""
    r.soft_start_ramp = r.fast_ramp = r.flux_d = r.flux_q = r.current = 0.0
    r.voltage_limited = False


@kernel
def flying_start(r: Reference, L: Matrix, x: Vector) -> None:
    """Start the ramps from the flux of the measured currents x. On the grid they start at zero."""
    restart(r)
    if r.grid:
        return
    r.flux_d, r.flux_q = stator_flux(L, x)
    goal_d, goal_q = stator_flux(L, r.setpoint) if r.by_currents else (r.setpoint[1], 0.0)
    reached = math.hypot(r.flux_d, r.flux_q) / max(math.hypot(goal_d, goal_q), NEGLIGIBLE_FLUX)
    r.soft_start_ramp = r.fast_ramp = min(1.0, reached)
    r.current = longest(x, AXES)
    if not r.by_currents and r.flux_d > ALIGNED_FLUX_RATIO * abs(r.flux_q):
        r.flux_q = 0.0


@kernel
def update(r: Reference, time: float, outputs: ControllerOutputs, inputs: ControllerInputs) -> None:
    """Write this sample's reference into the controller's inputs, using its model in `outputs`."""
    rows = len(r.schedule)
    while r.next_setpoint < rows and r.schedule[r.next_setpoint, 0] < time + TIME_TOLERANCE:
        r.setpoint, r.by_currents = r.schedule[r.next_setpoint][1:], r.schedule_by_currents
        r.next_setpoint += 1
    ramp = _advance_soft_start(r, outputs)
    if r.grid:
        _power_reference(r, ramp, outputs.L, inputs)
    elif r.by_currents:
        _current_reference(r, ramp, outputs.L, outputs.Z, inputs)
    else:
        r.voltage_limited = False  # the controller weakens the field, or reports the limit itself
        _torque_reference(r, ramp, outputs.L, inputs)


@kernel
def _advance_soft_start(r: Reference, outputs: ControllerOutputs) -> float:
    """Return the factor on the setpoint, from 0 to 1.

    The soft start gives the controller time to identify the machine. So it runs only after
    self-commissioning, and only while a setpoint or a dither excites the machine.
    """
    increment, has_setpoint = r.h / max(r.soft_start, r.h), r.grid or squared(r.setpoint) > 0.0
    if outputs.ready and (has_setpoint or outputs.exciting):
        r.soft_start_ramp = min(1.0, r.soft_start_ramp + increment)
    r.fast_ramp = min(1.0, r.fast_ramp + FAST_RAMP_FACTOR * increment) if has_setpoint else 0.0
    return min(r.soft_start_ramp, r.fast_ramp)


@kernel
def _current_reference(
    r: Reference, ramp: float, L: Matrix, Z: Matrix, inputs: ControllerInputs
) -> None:
    """Limit a setpoint in currents. Only its magnetising part is delayed by the flux ramp."""
    currents = ramp * r.setpoint
    flux_d, flux_q = stator_flux(L, currents)
    r.torque, r.flux = torque_of(L, r.pole_pairs, currents), math.hypot(flux_d, flux_q)
    currents = _limit_voltage(r, Z, currents) * currents
    currents = _limit_current(r, np.zeros(N_STATES), currents) * currents
    flux_d, flux_q = stator_flux(L, currents)
    if not _ramp_flux(r, flux_d, flux_q):
        currents = currents + magnetising_currents(L, r.flux_d - flux_d, r.flux_q - flux_q)
    inputs.by_currents, inputs.currents = True, currents


@kernel
def _torque_reference(r: Reference, ramp: float, L: Matrix, inputs: ControllerInputs) -> None:
    """Limit a setpoint in torque and flux.

    The soft start scales the currents, so the torque rises with its square. While the flux is below
    its setpoint the torque is reduced in proportion, which keeps the torque current from rising.
    """
    torque, flux = r.setpoint[0], r.setpoint[1]
    r.torque, r.flux = ramp**2 * torque, ramp * flux
    no_load = magnetising_currents(L, r.flux, 0.0)
    magnetising = longest(per_stator_limit(no_load, r.rotor_current_ratio), AXES)
    flux_scale = min(1.0, MAX_MAGNETISING_SHARE * r.max_current / max(magnetising, _TINY))
    load = smallest_currents(L, r.pole_pairs, r.torque, r.flux) - no_load
    load_scale = _limit_current(r, flux_scale * no_load, load)
    r.current_limited = r.current_limited or flux_scale < 1.0
    _ramp_flux(r, flux_scale * r.flux, 0.0)

    inputs.flux = max(r.flux_d, 0.0)
    inputs.torque = load_scale * ramp * torque * inputs.flux / max(inputs.flux, flux, _TINY)
    # A setpoint in currents may have left the flux off the d axis. It is first moved there.
    inputs.by_currents = r.flux_d < 0.0 or r.flux_q != 0.0
    if inputs.by_currents:
        inputs.currents = magnetising_currents(L, r.flux_d, r.flux_q)


@kernel
def _power_reference(r: Reference, ramp: float, L: Matrix, inputs: ControllerInputs) -> None:
    """Limit a setpoint in torque and reactive power, on the grid.

    The controller computes the currents from the measured grid voltage. The limit uses those at
    rated flux, with the rotor magnetising the machine.
    """
    r.torque, r.flux, r.reactive_power = ramp * r.setpoint[0], r.rated_flux, ramp * r.setpoint[1]
    L1, Lm = L[0, 0], L[0, AXES]
    i1 = complex(
        r.reactive_power / (1.5 * r.omega_0 * r.rated_flux),
        r.torque / (1.5 * r.pole_pairs * r.rated_flux),
    )
    i2 = complex(-L1 / Lm * i1.real, -L1 / Lm * i1.imag)  # which leaves the stator flux unchanged
    scale = _limit_current(r, join(0j, complex(r.rated_flux / Lm, 0.0)), join(i1, i2))
    inputs.by_currents, inputs.flux = False, r.flux
    inputs.torque = scale * r.torque + r.added_torque
    inputs.reactive_power = scale * r.reactive_power + r.added_reactive_power


@kernel
def _limit_voltage(r: Reference, Z: Matrix, currents: Vector) -> float:
    """Return the factor, up to 1, that brings the steady-state voltage Z i within its limit.

    The controllers limit their reference too, but only after the flux ramp, which would wind up.
    Scaling begins above voltage_limit, and ends below the share that leaves room for feedback.
    """
    needed, available = longest(Z @ currents, AXES), limit.HEADROOM * r.voltage_limit
    r.voltage_limited = needed > (available if r.voltage_limited else r.voltage_limit)
    return available / needed if r.voltage_limited else 1.0


@kernel
def _limit_current(r: Reference, no_load: Vector, load: Vector) -> float:
    """Return the largest s ≤ 1 for which each winding of no_load + s load is within the limit."""
    no_load = per_stator_limit(no_load, r.rotor_current_ratio)
    load = per_stator_limit(load, r.rotor_current_ratio)
    current = longest(no_load + load, AXES)
    r.current_limited = current > r.max_current
    if not r.current_limited:
        r.current = current
        return 1.0
    r.current = min(r.max_current, r.current + r.max_current * r.h / CURRENT_RISE_TIME)
    scale = 1.0
    for i in range(0, N_STATES, AXES):  # |no_load + s load|² - current² = a s² + 2 b s + c
        a = load[i] ** 2 + load[i + 1] ** 2
        b = no_load[i] * load[i] + no_load[i + 1] * load[i + 1]
        c = no_load[i] ** 2 + no_load[i + 1] ** 2 - r.current**2
        if a > 0.0:
            scale = min(scale, (math.sqrt(max(0.0, b * b - a * c)) - b) / a)
    return max(0.0, scale)


@kernel
def _ramp_flux(r: Reference, goal_d: float, goal_q: float) -> bool:
    """Move the flux towards a goal by at most `max_flux_step`, and tell whether it has arrived."""
    distance = math.hypot(goal_d - r.flux_d, goal_q - r.flux_q)
    if distance <= r.max_flux_step:
        r.flux_d, r.flux_q = goal_d, goal_q
        return True
    r.flux_d += r.max_flux_step / distance * (goal_d - r.flux_d)
    r.flux_q += r.max_flux_step / distance * (goal_q - r.flux_q)
    return False
