"""The figures of a run at the terminals, on signals whose figures are known."""

import numpy as np
import pytest

from mrarl_ros.sim.phases.figures import PhaseFigures
from mrarl_ros.sim.phases.rig import TERMINAL_SAMPLE
from mrarl_ros.sim.score import Samples

T = np.arange(10_000) / 1000
NAN = np.full(len(T), np.nan)


def during(start, end=np.inf):
    return (start <= T) & (end > T)


def figures(block, torque=0 * T, setpoint=0 * T, rotor=0 * T, reactive=(NAN, NAN), **terminals):
    columns = dict.fromkeys(TERMINAL_SAMPLE, 0 * T) | {"speed_setpoint": NAN} | terminals
    currents = np.column_stack([columns["stator_current"], 0 * T, 0 * T, rotor])
    table = np.column_stack(list(columns.values()))
    samples = Samples(T, torque, setpoint, currents, 0 * currents, *reactive, None, table)
    found = PhaseFigures()
    for start in range(0, len(T), block):
        found.add(samples.part(slice(start, start + block)))
    return {name: value for name, value in found.summary().items() if value is not None}


@pytest.mark.parametrize("block", [137, len(T)])
def test_a_generators_run(block):
    setpoint = np.where(during(1.5, 9), -50.0 * during(2), np.nan)
    torque = np.nan_to_num(setpoint) + 3 * during(1, 1.1) + 0.5 * during(2.05) + 8 * during(2, 2.05)
    torque += 20 * during(4, 4.4) + 2 * np.sin(100 * np.pi * T) * during(4, 6) + 40 * during(7, 8)
    assert figures(
        block,
        torque,
        setpoint,
        rotor=4 + 30 * during(7.3, 7.4) + 60 * during(8.5, 8.6),
        reactive=(7 + 0 * T, 0 * setpoint),
        stator_current=1 + during(0.82, 0.83) + 5 * during(0.9, 1) + 9 * during(3, 9),
        contactor_closed=during(0.8, 9.2),
        grid_distorted=during(4, 6),
        grid_dip=during(7, 7.15),
    ) == pytest.approx(
        {"connected_at": 0.8, "running_at": 1.5, "disconnected_at": 9.2}
        | {"connecting_current": 2, "starting_torque": 3, "starting_current": 6}
        | {"torque_error": 0.5, "step_error": 8, "reactive_power_error": 7}
        | {"torque_ripple": np.sqrt(2), "dip_current": 34, "breaking_current": 1}
    )


def test_distortion_from_the_start_counts_in_the_settled_error():
    found = figures(500, 10 + np.sin(100 * np.pi * T), 10 + 0 * T, grid_distorted=1 + 0 * T)
    assert found["torque_error"] == found["torque_ripple"] == pytest.approx(np.sqrt(0.5))


@pytest.mark.parametrize("block", [137, len(T)])
def test_the_responses_of_the_speed(block):
    setpoint = np.where(during(1), 100.0 * during(2) - 20 * during(7), np.nan)
    lagging = np.roll(np.nan_to_num(setpoint), 1) * during(1)
    speed = lagging + 0.1 * during(1, 2) + during(3, 3.1) - 0.6 * during(7.5, 7.6)
    speed -= 5 * np.exp(-4 * (T - 5)) * during(5, 7)  # within 0.2 after ln(25) / 4
    found = figures(block, speed=speed, speed_setpoint=setpoint, load_torque=30 * during(5))
    assert found["speed_overshoot"] == pytest.approx(0.6 / 20)
    assert found["speed_recovery_time"] == pytest.approx(np.log(25) / 4, abs=1e-3)


def test_a_speed_that_is_still_on_its_way_has_not_overshot_a_lower_setpoint():
    setpoint = 100.0 - 10 * during(5)
    found = figures(500, speed=np.minimum(15 * T, 90), speed_setpoint=setpoint)
    assert found["speed_overshoot"] == 0
