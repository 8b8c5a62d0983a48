"""Gain and delay margins of a law as it runs: gain, observer, prediction and integral action.

The law is a black box. A copy of it, with learning frozen, controls the rig's true machine,
linearised at the present load. A kick to each current gives the response N(z) of the command. A
gain or delay that the law does not know of adds D(z) u to the currents, and by Nyquist's criterion
the loop stays stable while det(I - N D) does not go round zero.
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

SETTLE, WATCH = 0.3, 0.7  # s before the kick, and after it
FEWEST = 200  # samples in either
KICK = 1e-4  # of the rated current
LEAST_GAIN, MOST_GAIN, MOST_DELAY = 0.1, 10.0, 10.0  # searched; the last is in periods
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
        """Return Phi and Gamma over h seconds."""
        both = np.vstack([np.hstack([self.A, self.B]), np.zeros((N_INPUTS, N_STATES + N_INPUTS))])
        held = scipy.linalg.expm(h * both)[:N_STATES]
        return held[:, :N_STATES], held[:, N_STATES:]


def margins(drive: Drive, machine: Linear) -> Margins | None:
    """Return the margins, or None if voltage_limit cuts the commands, which makes them moot."""
    response = _response(drive, machine)
    if response is None:
        return None
    quarter = len(response) // 4
    if not np.abs(response[-quarter:]).max() < np.abs(response[:quarter]).max():
        return Margins(1.0, 1.0, 0.0)

    h, first = drive.design.h, AXES * drive.design.grid
    taper = np.cos(np.linspace(0, math.pi / 2, len(response)) ** 2 / (math.pi / 2)) ** 2
    N = np.fft.rfft(taper[:, None, None] * response[:, first:], 4 * len(response), axis=0)
    back = np.exp(-1j * np.linspace(0, math.pi, len(N)))[:, None, None]  # 1/z
    N = N * back ** (drive.values["delay_steps"] + 1)
    Gamma = machine.hold(h)[1][:, first:]
    loop = N @ Gamma

    def with_gain(gain: float) -> bool:
        return _stable((gain - 1) * loop)

    def with_delay(periods: float) -> bool:
        whole, part = divmod(periods, 1.0)
        rest = N @ machine.hold((1 - part) * h)[1][:, first:]  # the interval's end has the new one
        return _stable(back**whole * (rest + back * (loop - rest)) - loop)

    return Margins(
        _edge(with_gain, np.geomspace(1, MOST_GAIN, 11)),
        _edge(with_gain, np.geomspace(1, LEAST_GAIN, 11)),
        _edge(with_delay, MOST_DELAY * np.linspace(0, 1, 15) ** 2) * h,
    )


def linearised(plant: Plant, x0: Array) -> Linear:
    """Return the plant as it is now, about these measured currents. Dead time is its mean."""
    truth = plant.report()
    now = dict(zip(MACHINE, TRUTH.group(truth, "machine"), strict=True))
    R1, R2, omega_r = TRUTH.group(truth, "parameters")
    motor = plant.rough.linear() if plant.rough else plant.motor
    turn = scipy.linalg.block_diag(np.eye(AXES), scipy.linalg.expm(now["rotor_angle_offset"] * _J))
    sense = turn / np.repeat([1.0, now["rotor_current_gain"]], AXES)
    x = sense @ x0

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
    B = np.linalg.inv(L @ sense)
    converter = turn @ _voltage_error(plant)  # from commanded to true voltages
    return Linear(-B @ Z @ sense, B @ converter, x0, np.linalg.solve(converter, v0))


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


class _Loop:
    """A copy of the law on the linear machine, with exact timing and no noise."""

    def __init__(self, drive: Drive, machine: Linear) -> None:
        law = copy.deepcopy(drive.law)
        law.retune(drive.values | {"learning": False, "dither.amplitude": 0.0})
        self.law, self.sample = law.kernel, copy.deepcopy(drive.core.sample)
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


def _response(drive: Drive, machine: Linear) -> Array | None:
    """Return the commands that follow a unit kick, by sample, voltage and kicked current."""
    settle, watch = (max(FEWEST, round(seconds / drive.design.h)) for seconds in (SETTLE, WATCH))
    kick, calm, kicked = KICK * drive.values["state_scale"], _Loop(drive, machine), []
    with np.errstate(all="ignore"):
        calm.run(settle)
        calm.saturated = False
        for axis in range(N_STATES):
            loop = copy.deepcopy(calm)
            loop.x[axis] += kick
            kicked.append(loop.run(watch))
        response = (np.stack(kicked, axis=2) - calm.run(watch)[:, :, None]) / kick
    return None if calm.saturated else response


def _stable(ND: Array) -> bool:
    """Apply Nyquist's criterion to N D, given from zero to half the sample rate."""
    M = np.eye(ND.shape[1]) - ND
    det = np.linalg.det(M)
    turns = np.angle(det[1:] * det[:-1].conj())
    # Where several axes pass near zero together, their angles must be summed one by one.
    quick = np.flatnonzero(np.abs(np.diff(det)) > 0.5 * np.abs(det[1:]))
    turns[quick] = np.angle(np.linalg.eigvals(np.linalg.solve(M[quick], M[quick + 1]))).sum(axis=1)
    return bool(det[0].real > 0 and abs(turns.sum()) < 1)


def _edge(stable: Callable[[float], bool], steps: Iterable[float]) -> float:
    """Return where stability ends on the way along `steps`, from a first that is stable."""
    good, *others = map(float, steps)
    for bad in others:
        if not stable(bad):
            break
        good = bad
    else:
        return good
    for _ in range(6):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if stable(middle) else (good, middle)
    return good
