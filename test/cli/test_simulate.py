"""`mrarl simulate` and `mrarl compare`, and the mistakes that a user can make with them."""

import fcntl
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

from support import truth
from support.truth import I4


def test_the_summary_is_about_the_motor_that_was_set(mrarl):
    done = mrarl(
        *("simulate", "constant", "--duration", 3, "--summary", "s.json", "--report", "r.html"),
        *("--set", "dfim_plant.motor.R1=0.05", "mrarl_controller.R=[2, 2, 2, 2]"),
    )
    A, B = truth.physical([0.05, *truth.TRUE[1:]])
    optimum = truth.sampled_lqr(A, B, I4, 2 * I4, 1e-3)
    assert (done.status, done.summary["time"], done.summary["samples"]) == (0, 3, 3001)
    assert done.summary["parameters"]["R1"] == pytest.approx(0.05, rel=1e-3)
    found = truth.relative(done.summary["gain"], optimum)
    assert done.summary["gain_error"] == pytest.approx(found, rel=1e-2)
    assert done.out.endswith("r.html")
    assert "no proof" in done.err


def test_the_continuous_example_matches_its_reference_run(mrarl):
    done = mrarl("simulate", "paper_example_1", "--continuous", "--summary", "s.json")
    assert done.summary["model_error"] == pytest.approx(2.55319, rel=1e-3)
    wanted = [-5.401033, 3.281301, 6.038352, -3.770694]
    np.testing.assert_allclose(done.summary["x"], wanted, atol=1e-3)


def test_a_checkpoint_starts_the_next_run_on_the_optimum(mrarl):
    assert mrarl("simulate", "constant", "--checkpoint", "c.json").status == 0
    start = ("--set", "mrarl_controller.checkpoint.load=c.json", "--duration", 0.01)
    assert mrarl("simulate", "constant", *start, "--summary", "s.json").summary["gain_error"] < 1e-6


def test_a_diverging_run_says_when_and_writes_its_report(mrarl):
    limit = "mrarl_controller.voltage_limit=5"
    done = mrarl("simulate", "unstable", "--report", "r.html", "--set", limit)
    assert done.status == 1
    assert "diverged at" in done.out
    assert "diverged at" in Path("r.html").read_text()


def test_a_motor_outside_the_uncertainty_set_is_warned_of(mrarl):
    done = mrarl("simulate", "constant", "--duration", 0.1, "--set", "dfim_plant.motor.R1=1")
    assert done.status == 0
    assert "warning" in done.err


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("mrarl_controller.voltage_limit=100", "voltage_limit = 100 V"),
        ("mrarl_controller.motor.pole_pairs=6", "motor.pole_pairs is 6"),
        ("dfim_plant.sample_period=0.002", "sample_period is 0.001"),
        ("dfim_plant.faults.sensor=frozen", "current sensors"),
    ],
)
def test_a_fault_of_a_run_is_named_in_the_text_the_summary_and_the_report(mrarl, setting, words):
    results = ("--summary", "s.json", "--report", "r.html")
    done = mrarl("simulate", "torque_steps", "--set", setting, *results)
    assert "followed" not in done.out
    for output in (done.out, str(done.summary["findings"]), Path("r.html").read_text("utf-8")):
        assert words in output


def test_own_machine_is_the_one_in_the_controller_s_file(mrarl):
    Path("mine.yaml").write_text(
        "mrarl_controller: {ros__parameters: {sample_period: 0.002, state_scale: 7.5, motor: "
        "{R1: 4.4, R2: 3.5, L1: 0.32, L2: 0.32, Lm: 0.3, omega_0: 314, omega_r: 290, "
        "pole_pairs: 2, rated_flux: 1.0}, identifier: machine, current_limit: 25}}"
    )
    command = ("simulate", "rough_drive", "--params-file", "mine.yaml", "--summary", "s.json")
    assert "--own-machine" in mrarl(*command, "--duration", 0.1).out
    found = mrarl(*command, "--own-machine", "--duration", 6).summary
    assert found["findings"] == {}
    assert found["true_parameters"]["Lm"] == pytest.approx(0.3, rel=0.2)
    assert found["torque_error"] < 0.03 * found["largest_torque"]


def test_compare_shows_every_controller(mrarl):
    done = mrarl("compare", "constant", "--duration", 2.5, "--report", "c.html")
    assert done.status == 0
    for name in ("gradient", "fixed", "indirect"):
        assert name in done.out.lower()
    assert "<svg" in Path("c.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate drfit", "the nearest is drift"),
        ("simulate drift --duration 1,5", "duration must be a number above 0"),
        ("simulate drift --set motor.R1=1", "unknown node motor"),
        ("simulate drift --set dfim_plant.R1", "NODE.PARAMETER=VALUE"),
        ("simulate drift --set dfim_plant.motor.r1=1", "the nearest is motor.R1"),
        ("simulate drift --set dfim_plant.motor.Lm=1", "dfim_plant: motor.Lm"),
        ("simulate drift --set mrarl_controller.reference.torque=5", "needs a flux"),
        ("simulate drift --set mrarl_controller.checkpoint.load=no.json", "no.json"),
        ("simulate drift --params-file no.yaml", "no.yaml: cannot be read"),
        ("simulate drift --params-file p.yaml --summary ./p.yaml", "would replace the input"),
        ("simulate drift --summary x --report x", "would replace the --summary"),
        ("simulate drift --report missing/r.html", "missing/r.html cannot be written"),
        ("simulate drift --summary .", "is a folder"),
        ("simulate torque_steps --continuous", "no use for mrarl_controller.reference"),
        ("launch dfim_sim duration=3", "NAME:=VALUE"),
        ("launch dfim_sim durtion:=3", "the nearest is duration"),
        ("launch dfim_sim mode:=fast", "mode must be lockstep or realtime"),
        ("launch dfim_sim namespace:=a-b", "namespace:=a-b"),
        ("launch dfim_sim record:=.", "never overwritten"),
        ("launch dfim_sim params_file:=p.yaml report:=p.yaml", "would replace the input"),
        ("launch dfim_replay", "needs bag:="),
        ("replay p.yaml", "not a ROS 2 bag"),
        ("fly", "invalid choice"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(mrarl, arguments, message):
    Path("p.yaml").write_text(text := "dfim_plant: {ros__parameters: {seed: 1}}")
    done = mrarl(*arguments.split())
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("p.yaml", text)]


def test_without_ros_launch_says_what_to_install():
    code = "import sys; sys.modules['rclpy'] = None; import mrarl_ros.__main__"
    done = subprocess.run(
        [sys.executable, "-c", code, "launch", "dfim_sim"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 2
    assert "rclpy) was not found" in done.stderr


def test_a_long_run_shows_a_bar_on_a_terminal_and_ctrl_c_keeps_its_result(tmp_path):
    terminal, their_end = pty.openpty()
    fcntl.ioctl(their_end, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = ["-m", "mrarl_ros", "simulate", "drift", "--duration=1e4", "--summary=s.json"]
    with subprocess.Popen([sys.executable, *command], stderr=their_end, cwd=tmp_path) as child:
        shown = b""
        while b"/10000 s" not in shown:
            shown += os.read(terminal, 1000)
        child.send_signal(signal.SIGINT)
        assert child.wait(20) == 130
    assert (tmp_path / "s.json").is_file()
