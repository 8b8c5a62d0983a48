"""A wrong scale of the signals is named, and a rough nameplate is not taken for one."""

import math

import pytest

from mrarl_ros import Drive
from mrarl_ros.settings.tables import CONTROLLER
from mrarl_ros.sim import machines
from mrarl_ros.sim.run import run
from support.short_cycle import run_short_cycle, settings

ROOT_3 = math.sqrt(3)
SCALES = [(2.0, "2 ("), (ROOT_3, "√3 ("), (1 / ROOT_3, "1/√3 ("), (0.5, "0.5 (")]


def names(text, scale):
    return f"is {scale}" in text or f"or else {scale}" in text


@pytest.mark.parametrize("nameplate", ["true", "high", "low"])
@pytest.mark.parametrize(("scale", "name"), SCALES)
def test_voltages_that_are_off_by_a_factor(nameplate, scale, name):
    text = run(settings(nameplate=nameplate, plant={"faults.voltage_gain": [1 / scale]})).findings
    assert names(text["scale"], name)
    assert nameplate != "true" or f"is {name}" in text["scale"]


def test_a_drive_that_only_observes_names_it_too():
    outcome = run_short_cycle(plant={"faults.voltage_gain": [0.5]})
    observer = Drive(settings()[CONTROLLER], observing=True)
    observer.feed((1e9 * outcome.samples.times).round().astype(int), outcome.samples.readings)
    assert names(observer.findings["scale"], "2 (")


@pytest.mark.parametrize(("scale", "name"), SCALES)
def test_applied_voltages_in_another_unit_than_the_commands_trip(scale, name):
    outcome = run(settings(plant={"faults.reported_voltage_gain": [scale], "duration": 2.0}))
    assert outcome.drive.tripped
    assert f"is {name}" in outcome.findings["echo_scale"]
    assert outcome.score.peak_current < 1.5 * 30.0


@pytest.mark.parametrize(
    ("scale", "name"),
    [*SCALES, (0.5**0.5, "1/√2 ("), (2**0.5, "√2 ("), (1.5**0.5, "√(3/2)"), (1.5**-0.5, "√(2/3)")],
)
def test_a_convention_that_all_signals_on_the_grid_share(scale, name):
    plant = {
        "faults.reported_voltage_gain": [scale, scale, 1.0, 1.0],
        "faults.voltage_gain": [1 / scale],
        "faults.sensor_matrix": [scale] * 4,
        "duration": 1.6,
    }
    assert f"is {name}" in run(settings(grid=True, plant=plant)).findings["grid_scale"]


@pytest.mark.parametrize("grid", [False, True])
@pytest.mark.parametrize(
    ("machine", "leakage", "Lm", "saturation", "gain"),
    [
        ("paper", 1.7, 1.25, 0.3, 1.1),  # all that makes the learned machine small
        ("2MW", 1.7, 1.25, 0.3, 1.1),
        ("paper", 0.6, 0.8, 0.0, 0.9),  # and large
        ("3kW", 0.6, 0.8, 0.0, 0.9),
    ],
)
def test_the_worst_healthy_bench_has_no_wrong_scale(
    monkeypatch, machine, leakage, Lm, saturation, gain, grid
):
    monkeypatch.setitem(machines.NAMEPLATES, "corner", (leakage, Lm, 1.5))
    plant = {"motor.saturation": saturation, "faults.voltage_gain": [gain], "grid.voltage": gain}
    assert run(settings(machine, "corner", grid, plant=plant)).findings == {}


def test_a_long_dip_is_not_taken_for_a_wrong_scale():
    dip = {"grid.dip": 0.2, "grid.dip_time": 1.5, "grid.dip_length": 10.0}
    assert run(settings(grid=True, plant=dip)).findings == {}
