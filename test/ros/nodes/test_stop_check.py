"""A stop is reported as done only if the measurements confirm it."""

import re
import signal

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from mrarl_ros.ros.nodes.measurements import Measurement
from mrarl_ros.ros.nodes.stop_check import StopCheck
from mrarl_ros.settings.tables import CONTROLLER, defaults
from support import truth
from support.bench import Drive

pytestmark = pytest.mark.ros

H = 2e-3
LOADED, STOPPED = (5, 27, 5, -27, 0, 223, 3, 28), (0.9, -0.9, 0.5, 0, 0, 0, 0, 0)
GRID = {"motor.stator": "grid", "hardware.enable": True}


def stop(after, *, echoed=True, stamps=range(1, 301), sensors_failed=False, values=()):
    """Return the confirmation and the failure, 0.6 s after a stop from full load."""
    check = StopCheck(defaults(CONTROLLER) | dict(values))
    check.measured(Measurement(0, LOADED, echoed, None), 0.0)
    check.commanded(0.0, switching=True)
    if sensors_failed:
        check.distrust_sensors()
        check.commanded(0.0, switching=True)  # the ramp-down
    check.commanded(0.0, switching=False)
    assert check.failure(0.0) is None
    for k, stamp in enumerate(stamps):
        check.measured(Measurement(stamp, after, echoed, None), k * H)
    return check.take_confirmation(), check.failure(0.6)


@pytest.mark.parametrize(
    ("after", "options", "reading"),
    [
        (STOPPED, {}, "1.3 A and 0.0 V"),
        ((*STOPPED[:4], *[np.nan] * 4), {"echoed": False}, "1.3 A (it reports no voltages)"),
        ((19, 0, 0.2, 0, 0, 222, 0, 27), {"values": GRID}, "0.2 A in the rotor"),
    ],
)
def test_a_confirmation_gives_what_was_measured(after, options, reading):
    confirmation, failure = stop(after, **options)
    assert reading in confirmation
    assert failure is None


@pytest.mark.parametrize(
    ("after", "options", "reason"),
    [
        (LOADED, {}, "the drive measures 27.5 A and 223.0 V"),
        (STOPPED, {"stamps": ()}, "have ended, and the last showed 27.5 A and 223.0 V"),
        (STOPPED, {"stamps": [1] * 300}, "measurements have ended"),
        ((*STOPPED[:4], *LOADED[4:]), {}, "1.3 A and 223.0 V"),
        ((*LOADED[:4], *STOPPED[4:]), {}, "27.5 A and 0.0 V"),
        ((0, 0, np.nan, 0, 0, 0, 0, 0), {}, "nan A"),
        ((0, 0, 0, 0, 0, 0, 0, np.nan), {}, "nan V"),
        (LOADED, {"echoed": False}, "27.5 A (it reports no voltages)"),
        (LOADED, {"values": GRID}, "pulse blocking is commanded, but the drive measures 27.5 A"),
        (STOPPED, {"sensors_failed": True}, "the current sensors have failed"),
    ],
)
def test_anything_else_is_a_failure(after, options, reason):
    confirmation, failure = stop(after, **options)
    assert confirmation is None
    assert reason in failure


@pytest.mark.parametrize("cause", ["deactivate", "shutdown", "SIGTERM", "trip"])
def test_the_node_says_when_the_drive_keeps_its_voltage(bench, cause):
    loaded = {"checkpoint.load": truth.CHECKPOINT, "dither.amplitude": 0, "soft_start": 0.1}
    loaded |= {"reference.torque": 20, "reference.flux": 0.5, "stop_time": 0.02}
    node, drive = bench.controller(sample_period=H, **loaded), Drive(bench, H)
    drive.run(200)
    held = drive.next
    if cause == "SIGTERM":
        node.send_signal(signal.SIGTERM)
    elif cause == "trip":
        drive.x += [150, 150, -150, -150]
    else:
        bench.ask(ChangeState, "change_state", transition=Transition(label=cause))

    def measure(voltages):
        drive.advance(voltages)
        drive.publisher.publish(drive.message())
        return node.output

    bench.until(lambda: "the stop is NOT confirmed" in measure(held), 20)
    (reported,) = re.findall(r"A and ([\d.]+) V", node.output)
    assert float(reported) == pytest.approx(223, abs=1)
    assert "stop is confirmed" not in node.output
    if cause == "deactivate":
        assert bench.diagnosis("NOT confirmed")["level"] == 2
        drive.x[:] = 0
        bench.until(lambda: "the stop is confirmed" in measure(np.zeros(4)), 20)
