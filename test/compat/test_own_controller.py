"""A user's controller that was written for release 9ebd01f runs in today's `Drive`.

This file uses only that release's names, and passes there too with NUMBA_DISABLE_JIT=1.
"""

import numpy as np
import pytest

from mrarl_ros import Drive
from mrarl_ros.kernels.jit import kernel
from mrarl_ros.kernels.linalg import norm
from mrarl_ros.kernels.struct import Struct, Vector
from mrarl_ros.motor.interface import Answer, Estimate, Interval, Law, Sample
from mrarl_ros.motor.signals import N_PARAMETERS
from support import truth

PERIOD = 5e-4  # s
BANDWIDTH = 400.0  # rad/s


class ProportionalKernel(Struct):
    """u = Z x + BANDWIDTH L (target - x), which decouples the axes."""

    answer: Answer
    parameters: Vector
    restarts: int

    @kernel
    def step(self, sample: Sample) -> None:
        answer, error = self.answer, sample.currents - sample.x
        answer.u = answer.Z @ sample.x + BANDWIDTH * (answer.L @ error)
        answer.target, answer.tracking_error = sample.currents, norm(error)

    @kernel
    def needed(self, interval: Interval) -> Vector:
        slope = (interval.x - interval.before) / interval.length
        return self.answer.L @ slope + self.answer.Z @ (0.5 * (interval.x + interval.before))

    @kernel
    def restart(self, acting: Vector) -> None:
        self.restarts += 1

    @kernel
    def describe(self, estimate: Estimate) -> None:
        for i in range(N_PARAMETERS):
            estimate.parameters[i] = self.parameters[i]


class Proportional(Law):
    def __init__(self, A, B):
        L = np.linalg.inv(B)
        self.kernel = ProportionalKernel(answer=Answer(L, -L @ A), parameters=truth.TRUE)
        self.kernel.answer.ready = True

    def retune(self, values):
        self.learning = values["learning"]


def test_it_controls_stops_and_restarts():
    (Phi, Gamma), law = truth.hold(*truth.physical(), PERIOD), Proportional(*truth.physical())
    drive = Drive({"sample_period": PERIOD, "delay_steps": 0, "soft_start": 0.1}, law=law)
    drive.set_reference(currents=truth.LOAD)
    x, u = np.zeros(4), np.zeros(4)

    def run(seconds):
        for _ in range(round(seconds / PERIOD)):
            u[:] = drive.step(x, applied=u)
            x[:] = Phi @ x + Gamma @ u

    run(0.4)
    assert (drive.state, drive.findings) == ("running", {})
    np.testing.assert_allclose(x, truth.LOAD, atol=1e-3)
    assert drive.parameters["R2"] == pytest.approx(truth.TRUE[1])
    drive.change({"learning": False})
    assert law.learning is False

    drive.stop()
    run(0.4)
    assert drive.state == "off"
    assert np.linalg.norm(x) < 1
    drive.reset()
    run(0.4)
    assert law.kernel.restarts
    np.testing.assert_allclose(x, truth.LOAD, atol=1e-3)
