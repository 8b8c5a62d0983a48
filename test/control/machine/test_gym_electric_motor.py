"""A short form of the example's closed loop, with a simulator that shares no code with ours."""

import runpy
from pathlib import Path

EXAMPLE = Path(__file__).parents[3] / "examples" / "gym_electric_motor_loop.py"


def test_the_drive_controls_and_learns_their_machine():
    errors = runpy.run_path(str(EXAMPLE))["run"](duty=((2.1, 1.0), (2.4, -0.5)), duration=2.7)
    for name, most in {"torque": 2, "R1": 15, "R2": 15, "Lm": 5}.items():
        assert abs(errors[name]) < most, errors


def test_a_phase_drive_starts_their_machine_from_its_nameplate(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE.parent)
    run = runpy.run_path(str(EXAMPLE.with_name("gym_electric_motor_phases.py")))["run"]
    figures = run(cycle=((1.2, 0.8),), duration=1.4, soft_start=0.0)
    assert figures["settled torque error"] < 1
    assert figures["torque while starting"] < 5
