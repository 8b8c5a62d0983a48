"""Every way in which the controller node ends control, from full load."""

import json
import signal
import time

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_msgs.msg import String

from support import truth
from support.bench import Drive, group, stamp_of, volts, winding_peak

pytestmark = pytest.mark.ros

H, RAMP_DOWN = 2e-3, 100  # periods in the default stop_time
LOADED = {"sample_period": H, "checkpoint.load": truth.CHECKPOINT, "dither.amplitude": 0}
LOADED |= {"soft_start": 0.1, "reference.torque": 20, "reference.flux": 0.5}

# From the moment that the file `now` exists, the node's background tasks fail.
BREAK = """
import os
from mrarl_ros.ros.nodes.status import Diagnostics
sound = Diagnostics.update
Diagnostics.update = lambda *given: 1 / 0 if os.path.exists("now") else sound(*given)
"""
# A stall of the bench must not hand the ramp-down to the clock.
PATIENT = "import mrarl_ros.ros.nodes.link as link; link.LONGEST_WAIT = 60"
# The process that the bench knows becomes the node's launcher.
LAUNCHER = """
import os, time
os.environ["MRARL_SUPERVISED"] = str(os.getpid())
if os.fork():
    time.sleep(240)
import signal; signal.alarm(240)
"""


def under_load(bench, **parameters):
    node, drive = bench.controller(**LOADED | parameters), Drive(bench, H, heartbeat=7000)
    drive.run(200)
    drive.peak = load = winding_peak(drive.x)
    assert 10 < load < 16
    return node, drive, load


@pytest.mark.parametrize(
    "cause", ["deactivate", "SIGINT", "SIGTERM", "SIGHUP", "exception", "dead launcher"]
)
def test_the_ramp_down_runs_to_its_end_sample_by_sample(bench, cause):
    prelude = {"exception": BREAK, "dead launcher": LAUNCHER}.get(cause, "") + PATIENT
    enable = cause in ("deactivate", "SIGTERM")
    more = {"checkpoint.save": "c.json", "hardware.enable": enable}
    node, drive, load = under_load(bench, prelude=prelude, **more)
    full = np.linalg.norm(drive.next)
    if cause == "deactivate":
        done = bench.ask(ChangeState, "change_state", transition=Transition(label=cause))
    elif cause == "exception":
        (bench.folder / "now").touch()
    else:
        node.send_signal(getattr(signal, cause, signal.SIGKILL))

    lengths = np.linalg.norm(drive.run_until_zero(), axis=1) / full
    assert 0.7 * RAMP_DOWN < np.sum((lengths > 0.01) & (lengths < 0.99)) <= RAMP_DOWN
    last = drive.stamp - round(H * 1e9)
    for _ in range(50):
        drive.advance(np.zeros(4))
    assert drive.peak < 1.4 * load

    bench.until((bench.folder / "c.json").exists)
    saved = json.loads((bench.folder / "c.json").read_text())["parameters"]
    np.testing.assert_allclose(list(saved.values()), truth.TRUE, rtol=0.01)
    if cause == "deactivate":
        assert bench.until(done.result).success
    elif cause != "dead launcher":
        assert node.wait(10) == (cause == "exception")
    assert ("Traceback" in node.output) == (cause == "exception")
    bench.spin(0.1)
    assert (stamp_of(drive.commands[-1]), volts(drive.commands[-1]).any()) == (last, False)
    switching = [group(command, "dfim").get("enable") for command in drive.commands]
    assert switching == [volts(command).any() if enable else None for command in drive.commands]


def test_a_timeout_is_held_then_ramped_down_and_named_everywhere(bench):
    findings = bench.listen("mrarl/findings", String)
    node, drive, _ = under_load(bench, timeout=1.0)
    full, count, start = np.linalg.norm(drive.next), len(drive.commands), time.monotonic()
    drive.stopped()
    assert time.monotonic() - start > 2.0
    lengths = [np.linalg.norm(volts(command)) / full for command in drive.commands[count:]]
    assert np.abs(np.diff([1, *lengths])).max() < 0.1

    sentence = bench.until(lambda: json.loads(findings[-1].data)["findings"].get("silence"))
    assert bench.diagnosis(sentence)["level"] == 2
    assert sentence in node.output
    drive.x = np.zeros(4)
    assert drive.run(50).any()


def test_ctrl_c_lets_the_ramp_down_finish_against_the_simulator(bench):
    states = bench.listen("dfim/gpio_states")
    brief = ("--set", "mrarl_controller.stop_time=0.05")  # a busy computer is slow in lockstep
    arguments = ("scenario:=torque_steps", "speed:=1", "duration:=60", *brief)
    graph = bench.mrarl("launch", "dfim_sim", *arguments)
    bench.until(lambda: states and stamp_of(states[-1]) > 1.3e9)
    graph.send_signal(signal.SIGINT)
    assert bench.ended(graph) == 0
    lengths = [np.linalg.norm(volts(state)) for state in states[-110:]]
    assert lengths[0] > 200
    assert lengths[-1] < 1
    assert np.abs(np.diff(lengths)).max() < 20
