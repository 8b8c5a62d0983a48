"""A healthy bench with cheap sensors and inexact voltages gets no trip and no diagnostic."""

import subprocess
import sys
from pathlib import Path

import pytest

from mrarl_ros.sim.machines import nonideal_settings
from mrarl_ros.sim.run import run


def benchmark(first, last):
    command = [sys.executable, "-m", "benchmarks.healthy", str(first), str(last)]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split()[:3]


def test_the_first_benches_of_the_benchmark():
    """They hold each machine twice on each wiring."""
    assert benchmark(0, 19) == ["healthy", "benches:", "20"]


@pytest.mark.parametrize("number", [343, 603, 975, 983, 993])
def test_benches_whose_offsets_pass_for_saturation_at_synchronous_speed(number):
    """They need the bound on the saturation, and a rotor offset that can move while Lm is held."""
    assert benchmark(number, number) == ["healthy", "benches:", "1"]


@pytest.mark.parametrize("seed", range(6))
def test_offsets_on_the_non_ideal_drive(seed):
    plant = {"sensors.offset": [0.4, -0.3, 0.3, 0.4], "duration": 3.5, "seed": seed}
    assert run(nonideal_settings(plant=plant)).findings == {}


@pytest.mark.parametrize("stated", [0.0, 0.05])
def test_noise_that_nobody_stated_at_ten_kilohertz(stated):
    fast = {"sample_period": 0.0001}
    plant = fast | {"noise_std": 0.3, "duration": 3.2}
    outcome = run(nonideal_settings(controller=fast | {"noise_std": stated}, plant=plant))
    assert outcome.drive.history == []
    assert outcome.score.peak_current < 35.0
