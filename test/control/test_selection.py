"""The parameter `controller`, and the PI as a user selects it."""

import json
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros import Drive, UserError
from mrarl_ros.cli.main import main
from mrarl_ros.control import registry
from mrarl_ros.control.pi import PiController
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.tables import CONTROLLER
from mrarl_ros.sim.machines import nonideal_settings
from mrarl_ros.sim.run import run

DATA = Path(__file__).parents[1] / "data"
RATED = {"motor.rated_flux": 0.5}
PI = {"controller": "pi"}


@pytest.mark.parametrize(
    ("given", "selected"),
    [
        ({}, "PaperController"),
        ({"identifier": "gradient"}, "PaperController"),
        ({"identifier": "machine"}, "MachineController"),
        ({"controller": "machine"}, "MachineController"),
        ({"controller": "machine", "identifier": "machine"}, "MachineController"),
        ({"controller": "paper", "identifier": "gradient"}, "PaperController"),
        (PI, "PiController"),
    ],
)
def test_the_selection_and_its_values_give_the_same_controller_again(given, selected):
    drive = Drive(RATED | given)
    assert type(drive.law).__name__ == type(Drive(drive.values).law).__name__ == selected


@pytest.mark.parametrize(
    ("controller", "identifier"),
    [
        ("paper", "machine"),
        ("machine", "gradient"),
        ("machine", "least_squares"),
        ("pi", "machine"),
    ],
)
def test_an_explicit_conflict_is_refused(controller, identifier):
    with pytest.raises(UserError, match=f"controller: {controller} and identifier: {identifier}"):
        Drive(RATED | {"controller": controller, "identifier": identifier})


@pytest.mark.parametrize(
    ("suggested", "given", "selected"),
    [
        ({"identifier": "machine"}, ("controller", "pi"), "pi"),
        ({"identifier": "least_squares"}, ("controller", "machine"), "machine"),
        ({"controller": "machine", "identifier": "machine"}, ("identifier", "gradient"), "paper"),
    ],
)
def test_the_users_choice_replaces_that_of_a_scenario_or_a_bag(suggested, given, selected):
    settings = Settings()
    settings.suggest(CONTROLLER, suggested)
    settings.set(CONTROLLER, *given)
    assert registry.name_of(settings[CONTROLLER]) == selected


def test_a_fourth_controller_is_one_file_and_one_line(monkeypatch):
    class Fourth(PiController):
        title = "Fourth"

    module = types.SimpleNamespace(Fourth=Fourth)
    monkeypatch.setitem(sys.modules, "mrarl_ros.control.fourth", module)
    monkeypatch.setitem(registry.CONTROLLERS, "fourth", ("fourth", "Fourth"))
    assert isinstance(registry.make(Drive(PI).values | {"controller": "fourth"}), Fourth)


@pytest.mark.parametrize("grid", [False, True])
def test_the_pi_gains_from_a_checkpoint_of_the_machine_controller(tmp_path, grid):
    plant, saved = {"duration": 5.0}, str(tmp_path / "motor.json")
    run(nonideal_settings(grid=grid, plant=plant)).drive.save(saved)
    plain, informed = (
        run(nonideal_settings(grid=grid, controller=PI | {"checkpoint.load": path}, plant=plant))
        for path in ("", saved)
    )
    assert not informed.findings
    shortfalls = [abs(1 - one.score.torque.score().delivered) for one in (informed, plain)]
    assert shortfalls[0] < min(0.02, shortfalls[1] / 2)


def test_the_pi_takes_the_resistances_of_the_papers_checkpoint():
    saved = json.loads((path := DATA / "checkpoint_v1.json").read_text())["parameters"]
    known = Drive(PI | {"checkpoint.load": path}).parameters
    assert (known["R1"], known["R2"], known["Lm"]) == (saved["R1"], saved["R2"], 0.0257)


@pytest.mark.parametrize("share", [0.2, 0.8])
def test_the_pis_tuning_is_live(share):
    """With no slip, it removes this share of the rotor's flux that is left after the delay."""
    drive = Drive(PI)
    drive.change({"pi.proportional": share})
    leakage, R2, h = 0.0264 - 0.0257, 0.2, 1e-3
    u = drive.step([1.0, 0.0, -1.0, 0.0], np.zeros(4), drive.values["motor.omega_0"])
    assert u[2] == pytest.approx(share * (leakage - R2 * h) / h)


def test_without_the_speed_the_pi_never_enables_the_pulses():
    drive = Drive(PI | {"hardware.enable": True})
    for _ in range(20):
        drive.step(np.zeros(4), np.zeros(4))
        assert not drive.enable
    assert "needs the measured speed omega_r" in drive.findings["no_speed"]


def test_a_simulated_drive_with_no_speed_is_refused_for_the_pi(capsys):
    sets = ["mrarl_controller.controller=pi", "dfim_plant.sensors.speed=false"]
    assert main(["simulate", "rough_drive", "--set", *sets]) == 2
    assert "needs the measured speed" in capsys.readouterr().err


def test_a_users_file_runs_with_the_pi_as_its_baseline(tmp_path):
    command = ["simulate", "rough_drive", "--params-file", str(config_file("my_machine.yaml"))]
    command += ["--set", "mrarl_controller.controller=pi", "--duration", "4"]
    assert main([*command, "--report", str(report := tmp_path / "pi.html")]) == 0
    assert "PI; 500 Hz" in report.read_text()
