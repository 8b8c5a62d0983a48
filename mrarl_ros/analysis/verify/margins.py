"""Gain and delay margins of a running controller, with its observer, predictor and integral action.

The controller is treated as a black box. A copy of it, with adaptation frozen, controls the rig's
true machine, linearised at the present load. An impulse on each current gives the frequency
response N(z) of the command. An unmodelled gain or delay adds D(z) u to the currents. By Nyquist's
criterion, the loop stays stable while det(I - N D) does not encircle the origin.
"""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import AXES, MACHINE, N_INPUTS, N_STATES
from mrarl_ros.drive.drive import Drive
from mrarl_ros.sim.plant import Plant

SETTLING_TIME, RESPONSE_TIME = 0.3, 0.7  # s before the impulse, and after it
FEWEST_SAMPLES = 200  # in either time, however low the rate
IMPULSE = 1e-4  # of the rated current: small enough for a linear response
LEAST_GAIN, MOST_GAIN, MOST_DELAY = 0.1, 10.0, 10.0  # searched; the last is in periods
GAIN_STEPS, DELAY_STEPS, BISECTIONS = 11, 15, 6  # of that search, for a resolution of about 1 %
ZERO_PADDING = 4  # times the response's length, so that the phase moves little between frequencies
LARGE_PHASE_STEP = 0.5  # relative change of the determinant above which its angle is ambiguous
_J = np.array([[0.0, -1.0], [1.0, 0.0]])


class Margins(NamedTuple):
    """How far the loop is from instability, with all axes changed alike.

    An unstable loop has 1, 1 and 0.
    """

    gain: float  # factor by which the loop's gain may rise
    lower_gain: float  # and to which it may fall
    delay: float  # s that may be added


class Linear(NamedTuple):
    """x' = A(x - x0) + B(u - u0), in measured currents and commanded voltages."""

    A: Array
    B: Array
    x0: Array
    u0: Array

    def hold(self, h: float) -> tuple[Array, Array]:
        """Return Phi and Gamma of the zero-order hold over h seconds."""
        both = np.vstack([np.hstack([self.A, self.B]), np.zeros((N_INPUTS, N_STATES + N_INPUTS))])
        held = scipy.linalg.expm(h * both)[:N_STATES]
        return held[:, :N_STATES], held[:, N_STATES:]


def margins(drive: Drive, machine: Linear) -> Margins | None:
    """Return the margins, or None if voltage_limit cuts the commands: the loop is not linear."""
    response = _impulse_response(drive, machine)
    if response is None:
        return None
    quarter = len(response) // 4
    if not np.abs(response[-quarter:]).max() < np.abs(response[:quarter]).max():
        return Margins(1.0, 1.0, 0.0)

    h, first = drive.design.h, AXES * drive.design.grid
    taper = np.cos(np.linspace(0, math.pi / 2, len(response)) ** 2 / (math.pi / 2)) ** 2
    tapered = taper[:, None, None] * response[:, first:]
    N = np.fft.rfft(tapered, ZERO_PADDING * len(response), axis=0)
    z_inverse = np.exp(-1j * np.linspace(0, math.pi, len(N)))[:, None, None]
    N = N * z_inverse ** (drive.values["delay_steps"] + 1)
    Gamma = machine.hold(h)[1][:, first:]
    loop = N @ Gamma

    def with_gain(gain: float) -> bool:
        return _stable((gain - 1) * loop)

    def with_delay(periods: float) -> bool:
        # The delayed command acts over the last 1 - part of an interval.
        whole, part = divmod(periods, 1.0)
        rest = N @ machine.hold((1 - part) * h)[1][:, first:]
        return _stable(z_inverse**whole * (rest + z_inverse * (loop - rest)) - loop)

    return Margins(
        _stability_limit(with_gain, np.geomspace(1, MOST_GAIN, GAIN_STEPS)),
        _stability_limit(with_gain, np.geomspace(1, LEAST_GAIN, GAIN_STEPS)),
        _stability_limit(with_delay, MOST_DELAY * np.linspace(0, 1, DELAY_STEPS) ** 2) * h,
    )


def linearised(plant: Plant, x0: Array) -> Linear:
    """Return the plant as it is now, about these measured currents. Dead time is its mean."""
    truth = plant.report()
    now = dict(zip(MACHINE, TRUTH.group(truth, "machine"), strict=True))
    R1, R2, omega_r = TRUTH.group(truth, "parameters")
    motor = plant.linear()
    turn = scipy.linalg.block_diag(np.eye(AXES), scipy.linalg.expm(now["rotor_angle_offset"] * _J))
    sensing = turn / np.repeat([1.0, now["rotor_current_gain"]], AXES)
    x = sensing @ x0

    # The magnetising current is psi/Lm (1 + s z⁶): along the flux, its slope has 7 s z⁶.
    along = np.tile(_unit(x[:AXES] + x[AXES:]), 2)
    tangent = plant.motor.Lm / (1 + 7 * (plant.motor.Lm / motor.Lm - 1))
    L = motor.L - (motor.Lm - tangent) * np.outer(along, along)
    turning = np.kron(np.diag([motor.omega_0, motor.omega_0 - omega_r]), _J)
    R = np.diag(np.repeat([R1, R2], AXES))
    Z, v0 = R + turning @ L, (R + turning @ motor.L) @ x
    for k, volts in enumerate((now["dead_time1"], now["dead_time2"])):
        axes = slice(AXES * k, AXES * (k + 1))
        size, across = float(np.linalg.norm(x[axes])), _J @ _unit(x[axes])
        v0[axes] += volts * _unit(x[axes])
        Z[axes, axes] += (
            volts / max(size, plant.values["inverter.dead_band"]) * np.outer(across, across)
        )
    B = np.linalg.inv(L @ sensing)
    converter = turn @ _voltage_error(plant)  # from commanded to true voltages
    return Linear(-B @ Z @ sensing, B @ converter, x0, np.linalg.solve(converter, v0))


def _voltage_error(plant: Plant) -> Array:
    """Return the matrix by which the converters' voltages are off their commands."""
    values = plant.values
    turns = (scipy.linalg.expm(angle * _J) for angle in values["faults.voltage_angle"])
    error: Array = scipy.linalg.block_diag(*turns) * np.array(values["faults.voltage_gain"])
    if values["motor.stator"] == "grid":
        error[:AXES, :AXES] = np.eye(AXES)
    return error


def _unit(vector: Array) -> Array:
    return vector / (float(np.linalg.norm(vector)) or 1.0)


class _LinearisedLoop:
    """A copy of the controller on the linear machine, with exact timing and no noise."""

    def __init__(self, drive: Drive, machine: Linear) -> None:
        law = copy.deepcopy(drive.law)
        law.retune(drive.values | {"learning": False, "dither.amplitude": 0.0})
        self.law, self.sample = law.kernel, copy.deepcopy(drive.core.inputs)
        self.sample.elapsed = drive.design.h
        self.x0, self.u0, self.step = machine.x0, machine.u0, machine.hold(drive.design.h)
        self.grid = self.sample.applied[: AXES * drive.design.grid].copy()
        self.x, self.saturated = self.sample.x - self.x0, False
        self.pending = deque([drive.command] * drive.values["delay_steps"])
        self._advance(drive.command)

    def run(self, samples: int) -> Array:
        """Return the commands of the next samples."""
        commands, answer = np.empty((samples, N_INPUTS)), self.law.answer
        for command in commands:
            self.sample.x = self.x0 + self.x
            self.law.step(self.sample)
            command[:] = answer.u
            self.saturated = self.saturated or answer.saturated
            self._advance(command)
        return commands

    def _advance(self, command: Array) -> None:
        self.pending.append(command)
        applied = self.sample.applied
        applied[:] = self.pending.popleft()
        applied[: len(self.grid)] = self.grid
        self.x = self.step[0] @ self.x + self.step[1] @ (applied - self.u0)


def _impulse_response(drive: Drive, machine: Linear) -> Array | None:
    """Return the commands that follow a unit impulse, by sample, voltage and disturbed current."""
    settling, recorded = (
        max(FEWEST_SAMPLES, round(seconds / drive.design.h))
        for seconds in (SETTLING_TIME, RESPONSE_TIME)
    )
    impulse = IMPULSE * drive.values["state_scale"]
    undisturbed, disturbed = _LinearisedLoop(drive, machine), []
    with np.errstate(all="ignore"):
        undisturbed.run(settling)
        undisturbed.saturated = False
        for axis in range(N_STATES):
            loop = copy.deepcopy(undisturbed)
            loop.x[axis] += impulse
            disturbed.append(loop.run(recorded))
        response = (np.stack(disturbed, axis=2) - undisturbed.run(recorded)[:, :, None]) / impulse
    return None if undisturbed.saturated else response


def _stable(ND: Array) -> bool:
    """Apply Nyquist's criterion to N D, given from zero to half the sample rate."""
    M = np.eye(ND.shape[1]) - ND
    det = np.linalg.det(M)
    turns = np.angle(det[1:] * det[:-1].conj())
    # Where several axes pass near zero together, their angles must be summed one by one.
    near_zero = np.flatnonzero(np.abs(np.diff(det)) > LARGE_PHASE_STEP * np.abs(det[1:]))
    ratios = np.linalg.solve(M[near_zero], M[near_zero + 1])
    turns[near_zero] = np.angle(np.linalg.eigvals(ratios)).sum(axis=1)
    return bool(det[0].real > 0 and abs(turns.sum()) < 1)


def _stability_limit(stable: Callable[[float], bool], steps: Iterable[float]) -> float:
    """Return where stability ends on the way along `steps`, the first of which is stable."""
    last_stable, *others = map(float, steps)
    for beyond in others:
        if not stable(beyond):
            break
        last_stable = beyond
    else:
        return last_stable
    for _ in range(BISECTIONS):
        middle = (last_stable + beyond) / 2
        last_stable, beyond = (middle, beyond) if stable(middle) else (last_stable, middle)
    return last_stable
