"""One sample of the baseline, a conventional PI current controller for a known machine.

It is a complex-vector PI in disturbance-observer form, designed in discrete time. In a frame that
rotates at ω relative to a winding, that winding's flux linkage changes over one period as

    ψ⁺ = Φ ψ + Γ (u - drop(i) + d)        Φ = e^-jωh,  Γ = (1 - Φ) / jω

The drop is the voltage across the resistance plus the fundamental of the dead-time error. The
integrator estimates the disturbance d from the prediction error of ψ. The controller predicts ψ
across the delay, and then removes a fixed fraction of its error in each period, with the d and q
axes decoupled.

The flux linkage is L_leakage i + Lm im. This multiplies a sensor error in the magnetising current
im by a large inductance, so im is filtered, by a low-pass or by a flux observer. On the grid only
the rotor is controlled, and its flux is computed from the rotor current and the stator voltage.

Index 1 is the stator and 2 the rotor. Rotor quantities are corrected for the angle offset and the
current sensor's gain on the way in, and converted back on the way out.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import (
    ControllerInputs,
    ControllerOutputs,
    Converter,
    Estimate,
    Interval,
    MeasuredMachine,
)
from mrarl_ros.dfim.saturation import solve_saturation_curve
from mrarl_ros.dfim.signals import AXES, LEARNED, N_INPUTS, N_STATES
from mrarl_ros.dfim.space_vectors import join, per_stator_limit, split
from mrarl_ros.numerics import command_queue
from mrarl_ros.numerics.limit import share_within

MIN_GRID_VOLTAGE = 0.1  # pu; it bounds the current reference for a given power in a deep dip
SATURATION_ITERATIONS = 4  # per sample, between the current reference and the Lm at its flux
# Fraction of the step of Lm that one iteration takes for a reference in currents. Lm then feeds
# back on the flux, and full steps would oscillate.
RELAXATION = 0.2
SMALL_ANGLE = 1e-9  # rad, below which sin(x)/x is 1

_R1, _R2, _SPEED, _L1, _L2, _LM = map(LEARNED.index, ("R1", "R2", "omega_r", "L1", "L2", "Lm"))
_LEAKAGE, _ANGLE_OFFSET, _ROTOR_GAIN = map(
    LEARNED.index, ("leakage", "rotor_angle_offset", "rotor_current_gain")
)


class WindingLoop(Struct):
    """The parameters of one winding, and the state of its control loop."""

    is_rotor: bool
    R: float  # ohm
    leakage: float  # H
    dead_time: float  # V, the magnitude of the inverter's voltage error
    flux: complex  # Wb, at the previous sample
    current: complex  # A, at the previous sample
    disturbance: complex  # V, the integrator

    def __init__(self, R: float, leakage: float, *, is_rotor: bool) -> None:
        self.is_rotor, self.R, self.leakage = is_rotor, R, leakage


class PiKernel(Struct):
    """The machine's parameters, the gains and the state of the PI."""

    answer: ControllerOutputs
    stator: WindingLoop
    rotor: WindingLoop
    dead_band: float  # A
    Lm_unsaturated: float
    saturation: float  # Lm = Lm_unsaturated / (1 + saturation (flux / rated_flux)⁶)
    rated_flux: float
    omega_0: float
    pole_pairs: int
    angle_offset: float  # rad
    rotor_gain: float  # measured over true rotor current
    grid: bool
    h: float
    voltage_limit: float
    rotor_voltage_ratio: float  # the rotor's limit over `voltage_limit`
    proportional: float
    integral: float
    filter: float
    observer: bool

    told: bool  # it has the simulator's machine
    started: bool
    speed: float
    Lm: float  # at the flux of the reference
    magnetising_current: complex  # filtered
    magnetising_reference: complex
    pending: Matrix  # a `command_queue` of the commands that have yet to act

    @kernel
    def step(self, sample: ControllerInputs) -> None:
        """Update the disturbance estimates, and compute the command."""
        stator, rotor, elapsed = self.stator, self.rotor, sample.elapsed
        rotation = cmath.rect(1.0, self.angle_offset)
        i1, i2 = split(sample.x)
        v1, v2 = split(sample.applied)
        i2, v2 = i2 * rotation * (1 / self.rotor_gain), v2 * rotation
        if math.isfinite(sample.speed):
            self.speed = sample.speed
        i1_ref, i2_ref = _current_reference(self, sample, v1, rotation)
        im_ref = i1_ref + i2_ref
        im = _filter_magnetising_current(self, elapsed, i1, i2, v1, v2, im_ref)

        u1 = 0j
        if self.grid:
            coupling = self.Lm / (self.Lm + stator.leakage)
            from_stator = coupling * (v1 - stator.R * i1_ref) * (-1j / self.omega_0)
            L_transient = rotor.leakage + coupling * stator.leakage
            flux, flux_ref = L_transient * i2 + from_stator, L_transient * i2_ref + from_stator
        else:
            flux = stator.leakage * i1 + self.Lm * im
            flux_ref = stator.leakage * i1_ref + self.Lm * im_ref
            u1 = _control_winding(self, stator, elapsed, i1, v1, flux, flux_ref, i1_ref)
            flux = rotor.leakage * i2 + self.Lm * im
            flux_ref = rotor.leakage * i2_ref + self.Lm * im_ref
        u2 = _control_winding(self, rotor, elapsed, i2, v2, flux, flux_ref, i2_ref)
        self.started = True

        outputs, u = self.answer, join(u1, u2 * rotation.conjugate())
        scale = share_within(
            per_stator_limit(u, self.rotor_voltage_ratio), self.voltage_limit, AXES
        )
        outputs.u, outputs.saturated = scale * u, scale < 1
        outputs.target = join(i1_ref, i2_ref * rotation.conjugate() * self.rotor_gain)
        outputs.tracking_error = math.hypot(abs(i1 - i1_ref), abs(i2 - i2_ref))
        command_queue.push(self.pending, join(scale * u1, scale * u2))
        write_model(self)

    @kernel
    def needed(self, interval: Interval) -> Vector:
        """Return u = R i + dψ/dt + jωψ for the measured currents, with the saturation curve."""
        rotation = cmath.rect(1.0, self.angle_offset)
        calibration = rotation * (1 / self.rotor_gain)
        i1_start, i2_start = split(interval.before)
        i1_end, i2_end = split(interval.x)
        i2_start, i2_end = i2_start * calibration, i2_end * calibration
        start, end = _main_flux(self, i1_start + i2_start), _main_flux(self, i1_end + i2_end)
        u1 = _mean_voltage(self, self.stator, interval.length, i1_start, i1_end, start, end)
        u2 = _mean_voltage(self, self.rotor, interval.length, i2_start, i2_end, start, end)
        return join(u1, u2 * rotation.conjugate())

    @kernel
    def restart(self, acting: Vector) -> None:
        """Reset the filter and the integrators."""
        self.started = False
        self.stator.disturbance = self.rotor.disturbance = 0j
        u1, u2 = split(acting)
        command_queue.fill(self.pending, join(u1, u2 * cmath.rect(1.0, self.angle_offset)))

    @kernel
    def describe(self, estimate: Estimate) -> None:
        """Write the given parameters. The PI has no state-feedback gain and no estimate of A."""
        estimate.gain = estimate.A_hat = np.full((N_INPUTS, N_STATES), math.nan)
        parameters, stator, rotor = estimate.parameters, self.stator, self.rotor
        parameters[_R1], parameters[_R2], parameters[_SPEED] = stator.R, rotor.R, self.speed
        parameters[_L1], parameters[_L2] = self.Lm + stator.leakage, self.Lm + rotor.leakage
        parameters[_LM], parameters[_LEAKAGE] = self.Lm, stator.leakage + rotor.leakage
        parameters[_ANGLE_OFFSET], parameters[_ROTOR_GAIN] = self.angle_offset, self.rotor_gain

    @kernel
    def set_converter(self, converter: Converter) -> None:
        """Take the frame's speed and the limits for the next step."""
        self.omega_0, self.voltage_limit = converter.frame_speed, converter.voltage_limit
        self.rotor_voltage_ratio = converter.rotor_voltage_ratio

    @kernel
    def take_over(self, machine: MeasuredMachine, acting: Vector) -> None:
        """Take the measured dead times, and the measured inductances unless others were given."""
        if not (machine.inductances_given or self.told):
            self.Lm_unsaturated = self.Lm = machine.Lm
            self.stator.leakage = self.rotor.leakage = machine.leakage / 2
        self.stator.dead_time = machine.stator_dead_time
        self.rotor.dead_time, self.angle_offset = machine.rotor_dead_time, 0.0
        self.restart(acting)
        write_model(self)

    @kernel
    def resume(self, sample: ControllerInputs) -> None:
        """Continue from these currents after the pulses were blocked. The integrators are kept."""
        self.started = False
        command_queue.fill(self.pending, self.answer.Z @ sample.x)

    @kernel
    def losses(self) -> tuple[float, float, float]:
        """Return R1, and the dead-time voltages of the stator's and the rotor's inverter."""
        return self.stator.R, self.stator.dead_time, self.rotor.dead_time


@kernel
def _frame_speed(pi: PiKernel, winding: WindingLoop) -> float:
    """Return ω, the speed of the frame relative to a winding: for the rotor, the slip speed."""
    return pi.omega_0 - pi.speed if winding.is_rotor else pi.omega_0


@kernel
def _discretise(omega: float, h: float) -> tuple[complex, complex]:
    """Return Φ and Γ."""
    half = omega * h / 2
    sinc = math.sin(half) / half if abs(half) > SMALL_ANGLE else 1.0
    return cmath.rect(1.0, -2 * half), cmath.rect(h * sinc, -half)


@kernel
def _drop(pi: PiKernel, winding: WindingLoop, i: complex) -> complex:
    """Return the voltage that the resistance and the dead time take at this current."""
    return (winding.R + winding.dead_time / math.hypot(abs(i), pi.dead_band)) * i


@kernel
def _predicted_flux(
    pi: PiKernel, winding: WindingLoop, elapsed: float, i: complex, applied: complex
) -> complex:
    """Return the flux linkage that the model predicts for the end of the interval just ended."""
    Phi, Gamma = _discretise(_frame_speed(pi, winding), elapsed)
    drop = 0.5 * (_drop(pi, winding, i) + _drop(pi, winding, winding.current))
    return Phi * winding.flux + Gamma * (applied - drop + winding.disturbance)


@kernel
def _filter_magnetising_current(
    pi: PiKernel, elapsed: float, i1: complex, i2: complex, v1: complex, v2: complex, ref: complex
) -> complex:
    """Predict im from the voltages or from its reference, and correct it towards i1 + i2."""
    stator, rotor = pi.stator, pi.rotor
    if not pi.started:
        im = i1 + i2
    elif pi.observer and cmath.isfinite(v1 + v2):
        by_stator = _predicted_flux(pi, stator, elapsed, i1, v1) / stator.leakage
        by_rotor = _predicted_flux(pi, rotor, elapsed, i2, v2) / rotor.leakage
        im = (by_stator + by_rotor) / (1 + pi.Lm / stator.leakage + pi.Lm / rotor.leakage)
    else:
        im = pi.magnetising_current + (ref - pi.magnetising_reference)
    im += pi.filter * (i1 + i2 - im)
    pi.magnetising_current = im
    pi.magnetising_reference = ref
    return im


@kernel
def _control_winding(
    pi: PiKernel,
    winding: WindingLoop,
    elapsed: float,
    i: complex,
    applied: complex,
    flux: complex,
    flux_ref: complex,
    i_ref: complex,
) -> complex:
    """Update one winding's disturbance estimate, and return its voltage command."""
    omega, d = _frame_speed(pi, winding), winding.disturbance
    Phi, Gamma = _discretise(omega, pi.h)
    if pi.started and elapsed > 0.0 and cmath.isfinite(applied):
        error = flux - _predicted_flux(pi, winding, elapsed, i, applied)
        d += pi.integral * error * cmath.rect(1 / abs(Gamma), omega * elapsed / 2)
    winding.disturbance = d
    winding.flux = flux
    winding.current = i

    for command in pi.pending:
        u1, u2 = split(command)
        flux = Phi * flux + Gamma * ((u2 if winding.is_rotor else u1) - _drop(pi, winding, i) + d)
    feedforward = _drop(pi, winding, i_ref) + 1j * omega * flux_ref - d
    return feedforward + (Phi - 1 + pi.proportional) / Gamma * (flux_ref - flux)


@kernel
def _current_reference(
    pi: PiKernel, sample: ControllerInputs, v1: complex, rotation: complex
) -> tuple[complex, complex]:
    """Return the currents that give the reference, and set Lm to its value at their flux."""
    i1, i2 = split(sample.currents)
    i2, R1, leakage = i2 * rotation * (1 / pi.rotor_gain), pi.stator.R, pi.stator.leakage
    flux_times_iq = sample.torque * (1 / (1.5 * pi.pole_pairs))
    voltage = max(abs(v1), MIN_GRID_VOLTAGE * (pi.omega_0 * pi.rated_flux))
    if pi.grid and not sample.by_currents:
        i1 = 0j
    for _ in range(SATURATION_ITERATIONS):
        L1 = pi.Lm + leakage
        if pi.grid and sample.by_currents:
            i1 = (v1 - 1j * pi.omega_0 * pi.Lm * i2) / complex(R1, pi.omega_0 * L1)
        elif pi.grid:  # the stator's power is the air-gap power plus the copper loss
            power = flux_times_iq * pi.omega_0 + R1 * abs(i1) ** 2
            i1 = complex(power, -sample.reactive_power / 1.5) * v1 / voltage**2
        elif not sample.by_currents:
            iq = flux_times_iq / sample.flux if sample.flux > 0.0 else 0.0
            i1 = complex(sample.flux * L1 / (L1**2 + pi.Lm**2), iq)
        stator_flux = (v1 - R1 * i1) * (-1j / pi.omega_0) if pi.grid else complex(sample.flux)
        main_flux = pi.Lm * (i1 + i2) if sample.by_currents else stator_flux - leakage * i1
        Lm = pi.Lm_unsaturated / (1 + pi.saturation * (abs(main_flux) / pi.rated_flux) ** 6)
        pi.Lm += (RELAXATION if sample.by_currents else 1.0) * (Lm - pi.Lm)
        if not sample.by_currents:
            i2 = main_flux * (1 / pi.Lm) - i1
    return i1, i2


@kernel
def _main_flux(pi: PiKernel, im: complex) -> complex:
    """Return the main flux linkage of a magnetising current, on the saturation curve."""
    per_unit = solve_saturation_curve(
        1.0, pi.saturation, pi.Lm_unsaturated * abs(im) / pi.rated_flux
    )
    return im * (pi.Lm_unsaturated / (1 + pi.saturation * per_unit**6))


@kernel
def _mean_voltage(
    pi: PiKernel,
    winding: WindingLoop,
    length: float,
    i_start: complex,
    i_end: complex,
    main_flux_start: complex,
    main_flux_end: complex,
) -> complex:
    """Return R i + jωψ + dψ/dt of one winding over an interval, by the trapezoidal rule."""
    i = 0.5 * (i_start + i_end)
    flux = winding.leakage * i + 0.5 * (main_flux_start + main_flux_end)
    change = winding.leakage * (i_end - i_start) + main_flux_end - main_flux_start
    return winding.R * i + 1j * _frame_speed(pi, winding) * flux + change * (1 / length)


@kernel
def write_model(pi: PiKernel) -> None:
    """Write L and Z for the drive, in the currents as measured and the voltages as commanded."""
    rotation = cmath.rect(1.0, pi.angle_offset)
    for row, winding in ((0, pi.stator), (AXES, pi.rotor)):
        to_commanded = 1 / rotation if winding.is_rotor else 1 + 0j
        for column, to_true in ((0, 1 + 0j), (AXES, rotation * (1 / pi.rotor_gain))):
            scale, diagonal = to_true * to_commanded, row == column
            L = scale * (pi.Lm + diagonal * winding.leakage)
            Z = scale * diagonal * winding.R + 1j * _frame_speed(pi, winding) * L
            for M, z in ((pi.answer.L, L), (pi.answer.Z, Z)):
                M[row, column], M[row, column + 1] = z.real, -z.imag
                M[row + 1, column], M[row + 1, column + 1] = z.imag, z.real
