"""From the same state, a sample gives the same in C and as NumPy, whatever is measured."""

import math

import numpy as np
import pytest

from mrarl_ros import Drive
from mrarl_ros.codegen import jit
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.control.interface import ControllerOutputs, CurrentController
from mrarl_ros.numerics import linalg
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import nonideal_settings
from mrarl_ros.sim.run import run
from support import odd_samples

pytestmark = pytest.mark.skipif(bool(jit.trouble()), reason="needs the compiled kernels")


def outcome(drive, arguments, action):
    if action:
        getattr(drive, action)()
    return drive.step(*arguments), (drive.enable, drive.state, list(drive.findings))


@pytest.mark.parametrize(
    ("controller", "grid", "enable", "duration"),
    [
        ("paper", False, False, 3.2),
        ("ball", False, True, 0.5),
        ("machine", False, False, 3.2),
        ("machine", False, True, 0.5),
        ("machine", True, True, 3.2),
        ("pi", False, True, 3.2),
        ("pi", True, True, 3.2),
    ],
)
def test_c_and_numpy_agree_step_by_step(controller, grid, enable, duration):
    drive, plant = odd_samples.loaded(controller, grid, enable, duration)
    memory, random = odd_samples.memory_of(drive.core, drive.law.kernel), np.random.default_rng(1)
    errors, states = [], set()
    for episode in odd_samples.episodes(drive, plant, seed=0, length=14):
        for arguments in episode:
            action = random.choice(["", "stop", "reset"], p=[0.93, 0.02, 0.05])
            if random.random() < 0.65:
                outcome(drive, arguments, action)
                continue
            with odd_samples.undone(memory), jit.as_numpy(), np.errstate(all="ignore"):
                u_numpy, flags_numpy = outcome(drive, arguments, action)
                learned = drive.parameters
            u, flags = outcome(drive, arguments, action)
            assert flags == flags_numpy
            assert drive.parameters == pytest.approx(learned, rel=1e-7, abs=1e-9)
            errors.append(np.abs(u - u_numpy).max())
            states.add(drive.state)
    assert np.max(errors) < 1e-9 * drive.design.rated_voltage
    assert "running" in states
    assert len(states) > 1


def test_the_comparison_does_run_numpy(monkeypatch):
    monkeypatch.setattr(math, "sqrt", lambda _: "Python")
    assert linalg.norm(np.ones(4)) == 2.0
    with jit.as_numpy():
        assert linalg.norm(np.ones(4)) == "Python"


class Feedforward(Struct):
    """A user's controller: it holds the setpoint by its model, and adds a proportional term."""

    answer: ControllerOutputs
    calls: int

    @jit.kernel
    def step(self, sample):
        answer = self.answer
        answer.target, self.calls = sample.currents, self.calls + 1
        answer.u = answer.Z @ answer.target + 0.1 * (answer.target - sample.x)

    @jit.kernel
    def needed(self, interval):
        change, mean = interval.x - interval.before, (interval.x + interval.before) / 2
        return self.answer.L @ change / interval.length + self.answer.Z @ mean

    def restart(self, acting):
        pass

    def describe(self, estimate):
        pass


def test_a_users_own_controller_runs_in_a_drive_and_in_a_simulation():
    schedule = {"reference.times": [0.0], "reference.torque": [0.0], "reference.flux": [0.0]}
    schedule |= {"reference.currents": [3.0, 0.0, 3.0, 0.0], "soft_start": 0.5}
    settings = nonideal_settings(nameplate="true", controller=schedule)
    plant = {"duration": 1.5, "sample_period": 0.002, "motor.omega_r": 444.85}
    design = Drive(settings[CONTROLLER]).design

    class Mine(CurrentController):
        kernel = Feedforward(answer=ControllerOutputs(design.motor.L, -design.motor.L @ design.A))
        kernel.answer.ready = True

        def retune(self, values):
            pass

    plant |= {name: settings[PLANT][name] for name in ("motor.R1", "motor.R2")}
    result = run(type(settings).of(settings[CONTROLLER], plant), Mine())
    assert Mine.kernel.calls == 751
    assert not result.findings
    np.testing.assert_allclose(result.plant.rig.x, [3, 0, 3, 0], atol=0.2)
