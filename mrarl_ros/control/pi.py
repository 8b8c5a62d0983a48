"""The PI to beat: current control as a drives engineer would design it, told the true machine.

It is a complex-vector PI in disturbance-observer form, designed in discrete time. Each winding's
flux, in a frame that turns at ω against that winding, moves in one period as

    ψ⁺ = Φ ψ + Γ (u - drop(i) + d)        Φ = e^-jωh,  Γ = (1 - Φ) / jω

The drop is that of the resistance and of the dead time's fundamental, and the integral d takes up
what this missed in the last period. The command carries ψ across the delay, and then shrinks its
error by a fixed share in each period, with no coupling of the axes.

The flux is leak·i + Lm·im. That multiplies a sensor's error in the magnetising current im by a
large inductance, so im is filtered: by a low-pass, or better by a flux observer. On the grid only
the rotor is controlled, and its flux comes from its current and the stator's voltage, as in the
textbooks.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import (
    ControllerInputs,
    ControllerOutputs,
    CurrentController,
    Estimate,
    Interval,
)
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.saturation import saturated
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.numerics import checks
from mrarl_ros.numerics.limit import share_within

DEAD_BAND = 0.05  # pu of current below which the compensation of the dead time fades out


class Tuning(NamedTuple):
    """Shares, each taken in every sample.

    Attributes:
        proportional: Of the flux's error, that the command removes.
        integral: Of the voltage that was missed, that the integral takes up.
        filter: Of its distance to the measured magnetising current, that the filter moves.
        observer: The filter first follows the voltages, so it can be far slower with no lag.
    """

    proportional: float = 0.7
    integral: float = 0.1
    filter: float = 0.02
    observer: bool = True


class PiKernel(Struct):
    """What the PI knows and does. Its vectors are the true ones, after calibration."""

    answer: ControllerOutputs
    R1: float
    R2: float
    dead_time: float  # V, as the length of a vector
    dead_band: float  # A
    leak1: float
    leak2: float
    unsaturated: float
    saturation: float
    rated_flux: float
    omega_0: float
    pole_pairs: int
    angle_offset: float
    rotor_gain: float
    grid: bool
    h: float
    voltage_limit: float
    proportional: float
    integral: float
    filter: float
    observer: bool

    started: bool
    speed: float
    Lm: float  # at the setpoint's flux
    magnetising: Vector  # filtered, and its setpoint; this and the next three hold two numbers
    flux: Vector
    currents: Vector
    d: Vector
    pending: Matrix  # the commands that have yet to act, oldest first

    @kernel
    def step(self, sample: ControllerInputs) -> None:
        """Update the integral, and answer."""
        turn = cmath.rect(1.0, self.angle_offset)
        i1, i2 = _get(sample.x, 0), _get(sample.x, 1) * turn * (1 / self.rotor_gain)
        v1, v2 = _get(sample.applied, 0), _get(sample.applied, 1) * turn
        if math.isfinite(sample.speed):
            self.speed = sample.speed
        r1, r2 = _setpoint(self, sample, v1, turn)
        slip = self.omega_0 - self.speed

        im = _get(self.magnetising, 0) if self.started else i1 + i2
        if self.observer and self.started and cmath.isfinite(v1 + v2):
            stator = _expected(self, 0, self.R1, self.omega_0, sample.elapsed, i1, v1) / self.leak1
            rotor = _expected(self, 1, self.R2, slip, sample.elapsed, i2, v2) / self.leak2
            im = (stator + rotor) / (1 + self.Lm / self.leak1 + self.Lm / self.leak2)
        elif self.started:  # only its distance from the setpoint is filtered
            im += r1 + r2 - _get(self.magnetising, 1)
        _put(self.magnetising, 1, r1 + r2)
        im += self.filter * (i1 + i2 - im)
        _put(self.magnetising, 0, im)

        u1 = 0j
        if self.grid:
            share = self.Lm / (self.Lm + self.leak1)
            held = share * (v1 - self.R1 * r1) * (-1j / self.omega_0)
            transient = self.leak2 + share * self.leak1
            flux, wanted = transient * i2 + held, transient * r2 + held
        else:
            flux, wanted = self.leak1 * i1 + self.Lm * im, self.leak1 * r1 + self.Lm * (r1 + r2)
            u1 = _winding(self, 0, self.R1, self.omega_0, sample.elapsed, i1, v1, flux, wanted, r1)
            flux, wanted = self.leak2 * i2 + self.Lm * im, self.leak2 * r2 + self.Lm * (r1 + r2)
        u2 = _winding(self, 1, self.R2, slip, sample.elapsed, i2, v2, flux, wanted, r2)
        self.started = True

        answer, back = self.answer, turn.conjugate()
        _put(answer.u, 0, u1)
        _put(answer.u, 1, u2 * back)
        _put(answer.target, 0, r1)
        _put(answer.target, 1, r2 * back * self.rotor_gain)
        share = share_within(answer.u, self.voltage_limit, AXES)
        answer.saturated, answer.tracking_error = share < 1, math.hypot(abs(i1 - r1), abs(i2 - r2))
        for j in range(N_INPUTS):
            answer.u[j] *= share
        if len(self.pending):
            for k in range(len(self.pending) - 1):
                _put(self.pending[k], 0, _get(self.pending[k + 1], 0))
                _put(self.pending[k], 1, _get(self.pending[k + 1], 1))
            _put(self.pending[-1], 0, share * u1)
            _put(self.pending[-1], 1, share * u2)
        _model(self, turn)

    @kernel
    def needed(self, interval: Interval) -> Vector:
        """Follow the true saturation curve, so that the drive doubts it no more than our law."""
        turn, u = cmath.rect(1.0, self.angle_offset), np.zeros(N_INPUTS)
        sensing = turn * (1 / self.rotor_gain)
        before = _get(interval.before, 0), _get(interval.before, 1) * sensing
        now = _get(interval.x, 0), _get(interval.x, 1) * sensing
        start, end = _mutual(self, before[0] + before[1]), _mutual(self, now[0] + now[1])
        for k in range(2):
            R, leak = (self.R2, self.leak2) if k else (self.R1, self.leak1)
            i, change = 0.5 * (before[k] + now[k]), leak * (now[k] - before[k]) + end - start
            turning = 1j * (self.omega_0 - k * self.speed) * (leak * i + 0.5 * (start + end))
            v = R * i + turning + change * (1 / interval.length)
            _put(u, k, v * turn.conjugate() if k else v)
        return u

    @kernel
    def restart(self, acting: Vector) -> None:
        """Forget the last state and the integral."""
        self.started, self.d = False, np.zeros(N_INPUTS)
        for k in range(len(self.pending)):
            _put(self.pending[k], 0, _get(acting, 0))
            _put(self.pending[k], 1, _get(acting, 1) * cmath.rect(1.0, self.angle_offset))

    @kernel
    def describe(self, estimate: Estimate) -> None:
        """Give what it was told. It has no state feedback that the optimum could judge."""
        estimate.gain = estimate.A_hat = np.full((N_INPUTS, N_STATES), math.nan)
        told, Lm = estimate.parameters, self.Lm
        told[0], told[1], told[2] = self.R1, self.R2, self.speed
        told[3], told[4], told[5] = Lm + self.leak1, Lm + self.leak2, Lm
        told[6], told[7], told[8] = self.leak1 + self.leak2, self.angle_offset, self.rotor_gain


@kernel
def _get(pairs: Vector, k: int) -> complex:
    return complex(pairs[AXES * k], pairs[AXES * k + 1])


@kernel
def _put(pairs: Vector, k: int, value: complex) -> None:
    pairs[AXES * k], pairs[AXES * k + 1] = value.real, value.imag


@kernel
def _period(omega: float, h: float) -> tuple[complex, complex]:
    """Return Φ and Γ."""
    half = omega * h / 2
    sinc = math.sin(half) / half if abs(half) > 1e-9 else 1.0
    return cmath.rect(1.0, -2 * half), cmath.rect(h * sinc, -half)


@kernel
def _drop(pi: PiKernel, R: float, i: complex) -> complex:
    return (R + pi.dead_time / math.hypot(abs(i), pi.dead_band)) * i


@kernel
def _expected(
    pi: PiKernel, k: int, R: float, omega: float, elapsed: float, i: complex, applied: complex
) -> complex:
    """Return the flux that the interval just ended should have left in one winding."""
    Phi, Gamma = _period(omega, elapsed)
    drop = 0.5 * (_drop(pi, R, i) + _drop(pi, R, _get(pi.currents, k)))
    return Phi * _get(pi.flux, k) + Gamma * (applied - drop + _get(pi.d, k))


@kernel
def _winding(
    pi: PiKernel,
    k: int,
    R: float,
    omega: float,
    elapsed: float,
    i: complex,
    applied: complex,
    flux: complex,
    wanted: complex,
    setpoint: complex,
) -> complex:
    """Return the command for one winding."""
    Phi, Gamma = _period(omega, pi.h)
    d = _get(pi.d, k)
    if pi.started and elapsed > 0.0 and cmath.isfinite(applied):
        missed = flux - _expected(pi, k, R, omega, elapsed, i, applied)
        d += pi.integral * missed * cmath.rect(1 / abs(Gamma), omega * elapsed / 2)
    _put(pi.d, k, d)
    _put(pi.flux, k, flux)
    _put(pi.currents, k, i)

    for step in range(len(pi.pending)):
        flux = Phi * flux + Gamma * (_get(pi.pending[step], k) - _drop(pi, R, i) + d)
    holding = _drop(pi, R, setpoint) + 1j * omega * wanted - d
    return holding + (Phi - 1 + pi.proportional) / Gamma * (wanted - flux)


@kernel
def _setpoint(
    pi: PiKernel, sample: ControllerInputs, v1: complex, turn: complex
) -> tuple[complex, complex]:
    """Return the currents that give what is asked, and leave Lm at their flux."""
    r1, r2 = _get(sample.currents, 0), _get(sample.currents, 1) * turn * (1 / pi.rotor_gain)
    per_flux, rated = 1 / (1.5 * pi.pole_pairs), pi.omega_0 * pi.rated_flux
    if pi.grid and not sample.by_currents:
        r1 = 0j
    for _ in range(4):
        L1 = pi.Lm + pi.leak1
        if pi.grid and sample.by_currents:
            r1 = (v1 - 1j * pi.omega_0 * pi.Lm * r2) / complex(pi.R1, pi.omega_0 * L1)
        elif pi.grid:  # the air gap takes the stator's power, less its loss
            power = sample.torque * per_flux * pi.omega_0 + pi.R1 * abs(r1) ** 2
            r1 = complex(power, -sample.reactive_power / 1.5) * v1 / max(abs(v1), 0.1 * rated) ** 2
        elif not sample.by_currents:
            across = sample.torque * per_flux / sample.flux if sample.flux > 0.0 else 0.0
            r1 = complex(sample.flux * L1 / (L1**2 + pi.Lm**2), across)
        stator = (v1 - pi.R1 * r1) * (-1j / pi.omega_0) if pi.grid else complex(sample.flux)
        mutual = pi.Lm * (r1 + r2) if sample.by_currents else stator - pi.leak1 * r1
        Lm = pi.unsaturated / (1 + pi.saturation * (abs(mutual) / pi.rated_flux) ** 6)
        pi.Lm += (0.2 if sample.by_currents else 1.0) * (Lm - pi.Lm)  # currents feed it back
        if not sample.by_currents:
            r2 = mutual * (1 / pi.Lm) - r1
    return r1, r2


@kernel
def _mutual(pi: PiKernel, im: complex) -> complex:
    """Return the mutual flux of a magnetising current."""
    z = saturated(1.0, pi.saturation, pi.unsaturated * abs(im) / pi.rated_flux)
    return im * (pi.unsaturated / (1 + pi.saturation * z**6))


@kernel
def _model(pi: PiKernel, turn: complex) -> None:
    """Leave L and Z for the drive, in the currents as measured and the voltages as commanded."""
    for row in range(2):
        for column in range(2):
            own = row == column
            scale = (turn * (1 / pi.rotor_gain) if column else 1 + 0j) * (1 / turn if row else 1)
            L = scale * (pi.Lm + own * (pi.leak2 if row else pi.leak1))
            Z = scale * own * (pi.R2 if row else pi.R1) + 1j * (pi.omega_0 - row * pi.speed) * L
            for matrix, entry in ((pi.answer.L, L), (pi.answer.Z, Z)):
                _put(matrix[AXES * row], column, entry.conjugate())
                _put(matrix[AXES * row + 1], column, 1j * entry.conjugate())


class PiController(CurrentController):
    """`controller: pi`. It learns nothing, and takes the machine from `motor.*` or a checkpoint.

    Args:
        values: The controller's parameters.
        plant: For a comparison, the simulator's. The PI is then told that machine, with its
            saturation, dead time and sensor errors.
        tuning: In place of the parameters `pi.*`.
    """

    title = "PI"
    needs_speed = True

    kernel: PiKernel

    def __init__(
        self, values: Values, plant: Values | None = None, tuning: Tuning | None = None
    ) -> None:
        machine = plant or values
        if machine["motor.model"] != "physical" or not machine.get("sensors.speed", True):
            raise UserError("the PI needs a physical machine whose speed is measured")
        Lm, omega_0 = machine["motor.Lm"], machine["motor.omega_0"]
        grid = machine["motor.stator"] == "grid"
        if min(machine["motor.L1"], machine["motor.L2"]) <= Lm:
            raise UserError("the PI needs motor.L1 and motor.L2 above motor.Lm: refer the rotor")
        if grid and abs(omega_0) < 1.0:
            raise UserError("motor.stator: grid needs the grid's frequency as motor.omega_0")
        answer = ControllerOutputs(np.zeros((N_STATES, N_STATES)), np.zeros((N_STATES, N_STATES)))
        answer.ready = True
        self.kernel = PiKernel(
            answer=answer,
            R1=machine["motor.R1"],
            R2=machine["motor.R2"],
            dead_band=DEAD_BAND * values["state_scale"],
            leak1=machine["motor.L1"] - Lm,
            leak2=machine["motor.L2"] - Lm,
            unsaturated=Lm,
            rated_flux=machine["motor.rated_flux"]
            or machine["voltage_limit"] / max(abs(omega_0), 1),
            omega_0=omega_0,
            pole_pairs=machine["motor.pole_pairs"],
            rotor_gain=1.0,
            grid=grid,
            h=values["sample_period"],
            voltage_limit=values["voltage_limit"],
            speed=machine["motor.omega_r"],
            Lm=Lm,
            magnetising=np.zeros(N_STATES),
            flux=np.zeros(N_STATES),
            currents=np.zeros(N_STATES),
            d=np.zeros(N_INPUTS),
            pending=np.zeros((values["delay_steps"], N_INPUTS)),
        )
        self._fixed_tuning = tuning
        self.retune(values)
        if plant:
            self._take_imperfections(plant)
        _model(self.kernel, cmath.rect(1.0, self.kernel.angle_offset))

    def retune(self, values: Values) -> None:
        """Take the parameters `pi.*`."""
        self.tuning = self._fixed_tuning or Tuning(*(values[f"pi.{n}"] for n in Tuning._fields))
        for name, value in self.tuning._asdict().items():
            setattr(self.kernel, name, value)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Take the machine that another controller has learned, at the flux it was saved at."""
        pi = self.kernel
        known = {name: float(checks.array(name, x)) for name, x in checkpoint["parameters"].items()}
        if "Lm" in known:  # the paper's controller learns only the resistances
            Lm = checks.number("Lm", known["Lm"])
            leakages = [checks.number(f"{name} - Lm", known[name] - Lm) for name in ("L1", "L2")]
            pi.rotor_gain = checks.number("rotor_current_gain", known["rotor_current_gain"])
            pi.unsaturated, pi.Lm, (pi.leak1, pi.leak2) = Lm, Lm, leakages
            pi.angle_offset, dead_times = known["rotor_angle_offset"], (known["dead_time2"],)
            pi.dead_time = min(dead_times if pi.grid else (*dead_times, known["dead_time1"]))
        pi.R1, pi.R2 = known["R1"], known["R2"]
        _model(pi, cmath.rect(1.0, pi.angle_offset))

    def _take_imperfections(self, plant: Values) -> None:
        pi = self.kernel
        pi.leak1, pi.leak2 = plant["faults.leakage"] * pi.leak1, plant["faults.leakage"] * pi.leak2
        pi.dead_time = 4 / math.pi * plant["inverter.dead_time"]  # the square wave's fundamental
        pi.saturation = plant["motor.saturation"]
        pi.omega_0 *= plant["grid.frequency"] if pi.grid else 1
        pi.angle_offset, pi.rotor_gain = plant["sensors.rotor_angle"], plant["sensors.rotor_gain"]
