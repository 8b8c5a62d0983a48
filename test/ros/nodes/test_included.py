"""Our launch files inside a user's own, on the real `ros2 launch`."""

import importlib.util
import json
import shutil
import signal
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(
        not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
        reason="needs ros2 launch",
    ),
]

SIMULATION = Path(__file__).parents[3] / "launch/dfim_sim.launch.py"
PARENT = f"""
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

def simulation(**arguments):
    return IncludeLaunchDescription({str(SIMULATION)!r}, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([
        DeclareLaunchArgument("param_file"),
        GroupAction([simulation(namespace="short", duration="0.5", summary="short.json")]),
        GroupAction([
            PushRosNamespace("long"),
            SetParameter("sample_period", 0.002),
            SetRemap("dfim/commands", "/volts"),
            simulation(duration="600", speed="1", summary="long.json"),
        ]),
    ])
"""


def test_two_simulations_in_a_parent_with_settings_of_its_own(bench):
    (bench.folder / "parent.launch.py").write_text(PARENT)
    errors = bench.listen("long/mrarl/errors")
    launch = bench.spawn("ros2", "launch", "parent.launch.py", "param_file:=theirs.yaml")
    bench.until(lambda: launch.output.count("finished cleanly") == 3)
    errors.clear()
    bench.until(lambda: len(errors) > 20)
    assert bench.probe.count_publishers("/volts") == 1
    launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0
    short, long = (json.loads((bench.folder / f"{n}.json").read_text()) for n in ("short", "long"))
    assert short["time"] == pytest.approx(0.5, abs=0.002)
    assert long["time"] / long["samples"] == pytest.approx(0.002, rel=0.01)


def test_a_typo_that_is_addressed_to_us_is_refused(bench):
    launch = bench.spawn("ros2", "launch", SIMULATION, "param_file:=mine.yaml")
    assert launch.wait(30) == 2
    assert "the nearest is params_file" in launch.output


def test_show_args_shows_the_defaults(bench):
    launch = bench.spawn("ros2", "launch", SIMULATION, "--show-args")
    assert launch.wait(30) == 0
    assert "(default: 'lockstep')" in launch.output
    assert "(default: '')" not in launch.output
