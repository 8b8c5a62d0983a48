"""`mrarl simulate` on a file with nothing but a nameplate."""

import math
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros.settings.layers import config_file

PLATE = "voltage: 690, current: 900, frequency: 60, pole_pairs: 3, rotor_voltage: 1800"
TORQUE, CURRENT = math.sqrt(3) * 690 * 900 / (math.tau * 20), math.sqrt(2) * 900


def nameplate_file(wiring, plate=PLATE):
    values = f"{{nameplate: {{{plate}}}, motor.stator: {wiring}, sample_period: 0.00025}}"
    Path("my.yaml").write_text(f"mrarl_controller:\n  ros__parameters: {values}\n")
    return "my.yaml"


def test_a_generator_connects_takes_load_and_disconnects(mrarl):
    done = mrarl("simulate", nameplate_file("grid"), "--summary", "s.json")
    figures, stages = done.summary["phases"], [entry["stage"] for entry in done.summary["stages"]]
    assert (done.status, done.summary["tripped_at"]) == (0, None)
    assert done.summary["largest_torque"] == pytest.approx(0.8 * TORQUE, rel=0.01)
    assert figures["connected_at"] < 1
    assert figures["torque_error"] < 0.01 * TORQUE
    assert max(figures["connecting_current"], figures["breaking_current"]) < 0.05 * CURRENT
    assert (stages[0], stages[-1]) == ("calibrating", "off")


def test_a_motor_follows_its_speed(mrarl):
    done = mrarl("simulate", nameplate_file("inverter"), "--summary", "s.json")
    assert (done.status, done.summary["findings"]) == (0, {})
    assert done.summary["phases"]["speed_overshoot"] < 0.02
    assert 0 < done.summary["phases"]["speed_recovery_time"] < 1.5


def test_the_log_has_the_phase_signals_and_the_commands(mrarl):
    assert mrarl("simulate", "generator", "--duration", 0.3, "--log", "log.csv").status == 0
    log = np.genfromtxt("log.csv", delimiter=",", names=True)
    assert log.dtype.names[-5:] == ("d_ra", "d_rb", "d_rc", "enable", "breaker")
    assert len(log) == 1501
    assert np.std(log["u_ga"] - log["u_gb"]) == pytest.approx(400, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((config_file("my_machine.yaml"),), "has no nameplate, so it needs a scenario"),
        (("drift", "--params-file", config_file("nameplate.yaml")), "choose generator or"),
        (("generator", "--continuous"), "takes no nameplate"),
        (("missing.yaml",), "missing.yaml"),
    ],
)
def test_a_mistake_is_named(mrarl, arguments, message):
    done = mrarl("simulate", *arguments)
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize("command", ["simulate", "verify"])
def test_a_nameplate_in_kilovolts_is_refused(mrarl, command):
    done = mrarl(command, nameplate_file("grid", PLATE.replace("690", "0.69")))
    assert done.status == 2
    assert "my.yaml: mrarl_controller: nameplate.voltage = 0.69" in done.err
