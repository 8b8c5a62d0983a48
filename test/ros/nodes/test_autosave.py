"""The periodic checkpoint: when it is written, and that a bad one never is."""

import numpy as np
import pytest

from mrarl_ros import Drive
from mrarl_ros.drive import checkpoint
from mrarl_ros.drive.diagnostics import ERROR, WARN, Diagnostic
from mrarl_ros.ros.nodes.autosave import HOLD_BACK_TIME, Autosave
from support import bench as benches
from support import truth

pytestmark = pytest.mark.ros

H = 2e-3
# Shortens the hold_back_time, and refuses to write while the file `full` exists.
FULL_DISK = """
import os
from mrarl_ros.drive import checkpoint
from mrarl_ros.errors import UserError
from mrarl_ros.ros.nodes import autosave
autosave.HOLD_BACK_TIME, sound = 0.02, checkpoint.write
def write(*given):
    if os.path.exists("full"):
        raise UserError("No space left on device")
    sound(*given)
checkpoint.write = write
"""


class Loop:
    """A drive on an exact machine, polled every 0.1 s."""

    def __init__(self, period=10.0):
        saving = {"checkpoint.save": "c.json", "checkpoint.period": period}
        self.drive = Drive({"sample_period": H, **saving})
        self.autosave, self.written = Autosave(self.drive), {}
        self.x, self.u = np.zeros(4), np.zeros((2, 4))

    def run(self, seconds, findings=()):
        Phi, Gamma = truth.hold(*truth.physical(), H)
        for k in range(1, round(seconds / H) + 1):
            command = self.drive.step(self.x, self.u[0])
            self.x, self.u = Phi @ self.x + Gamma @ self.u[1], [self.u[1], command]
            if k % 50 == 0 and (due := self.autosave.due([*self.drive.findings_now(), *findings])):
                self.written[round(self.drive.time)] = due
        return self


def test_each_capture_is_written_after_its_hold_back_time():
    loop = Loop().run(26, [Diagnostic(0, WARN, "saturated", "")])
    assert list(loop.written) == [10 + HOLD_BACK_TIME, 20 + HOLD_BACK_TIME]
    np.testing.assert_allclose(list(loop.written[15]["parameters"].values()), truth.TRUE, rtol=0.01)
    assert not Loop(period=0).run(7).written


@pytest.mark.parametrize(
    "fault", [Diagnostic(0, ERROR, "speed", ""), Diagnostic(0, WARN, "bound", "")]
)
def test_a_capture_that_a_fault_follows_is_replaced_by_a_later_one(fault):
    assert list(Loop(period=2).run(6).run(1, [fault]).run(6).written) == [7 + HOLD_BACK_TIME]


def test_a_capture_that_a_trip_follows_is_never_written():
    loop = Loop(period=2).run(6)
    loop.x += [150, 150, -150, -150]
    assert not loop.run(8).written


def test_a_capture_does_not_replace_a_newer_checkpoint():
    loop = Loop(period=2).run(6)
    loop.autosave.restart()
    assert list(loop.run(8).written) == [6 + 2 + HOLD_BACK_TIME]


def test_an_estimate_that_is_not_finite_is_never_written(monkeypatch):
    loop = Loop(period=1).run(0.5)
    monkeypatch.setattr(loop.drive, "checkpoint", lambda: {"parameters": {"R1": np.nan}})
    assert not loop.run(7).written


def test_a_killed_node_leaves_a_checkpoint_and_a_full_disk_is_a_diagnostic(bench):
    (bench.folder / "full").touch()
    saving = {"checkpoint.save": "c.json", "checkpoint.period": 0.05}
    node, drive = bench.controller(prelude=FULL_DISK, **saving), benches.Drive(bench)
    drive.run(300)
    bench.until(lambda: drive.run(10).any() and "out of date" in node.output, 30)
    assert bench.diagnosis("the checkpoint is out of date: No space left")["level"] == 1
    (bench.folder / "full").unlink()
    bench.until(lambda: drive.run(10).any() and "saved the checkpoint" in node.output, 30)
    drive.run(300)
    node.kill()
    assert node.output.count("saved the checkpoint") == 1
    saved = checkpoint.read(str(bench.folder / "c.json"))["parameters"]
    np.testing.assert_allclose(list(saved.values()), truth.TRUE, rtol=0.05)
