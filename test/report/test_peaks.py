"""A verdict must not pass over a short peak, and the page must show power, limits and faults."""

import numpy as np
import pytest

from mrarl_ros.analysis.torque_spike import TorqueSpike
from mrarl_ros.report import facts, panels
from mrarl_ros.report.verdict import judge
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.tracking import TrackedSignal

TIMES = 1e-3 * np.arange(4000)
GOOD = {
    "samples": 4000,
    "torque_error": 0.5,
    "largest_torque": 50.0,
    "torque_is_true": True,
    "torque_spike": 5.0,
    "torque_spike_at": 0.2,
    "peak_current": 33.0,
    "peak_at": 0.3,
    "rated": {"current": 30.0, "power": 1e4, "torque": 60.0},
}


def spike(torque, setpoint, block):
    found, signal = TorqueSpike(), TrackedSignal.of_samples(TIMES, torque, setpoint)
    for start in range(0, len(TIMES), block):
        found.add(signal.part(slice(start, start + block)))
    return tuple(found.summary().values())


@pytest.mark.parametrize("block", [7, 4000])
@pytest.mark.parametrize(
    ("sample", "value", "size"),
    [(100, -9.0, 9.0), (1010, 56.0, 6.0), (2000, 10.0, 40.0), (3100, -8.0, 8.0)],
    ids=["start", "overshoot", "dip", "stop"],
)
def test_one_sample_of_unrequested_torque_is_found(block, sample, value, size):
    setpoint = np.select([TIMES < 1, TIMES < 3], [0.0, 50.0], np.nan)
    torque = np.interp(TIMES, [1, 1.02, 3, 3.2], [0, 50, 50, 0])
    assert spike(torque, setpoint, block)[0] == 0
    torque[sample] = value
    assert spike(torque, setpoint, block) == (size, TIMES[sample])


def test_with_no_setpoint_there_is_no_spike():
    assert spike(np.ones(len(TIMES)), np.full(len(TIMES), np.nan), 4000) == (None, None)


@pytest.mark.parametrize(
    ("changes", "outcome", "words"),
    [
        ({}, "good", "peaked at 33 A"),
        (
            {"torque_spike": 18.0},
            "poor",
            "At 0.2 s the torque was off by 18 N m, 30 % of the rated",
        ),
        ({"torque_spike": 9.0}, "good", "the torque was off by 9 N m, 15 %"),
        ({"speed_error": 0.1}, "good", "Speed settled within 0.1 rad/s"),
        ({"speed_error": 5.0}, "poor", "Speed missed its setpoint by 5 rad/s"),
        ({"speed_error": 0.1, "phases": {"speed_overshoot": 0.2}}, "poor", "overshot"),
        ({"torque_spike": 14.0, "rated": {"current": 30.0}}, "poor", "28 % of the largest"),
        ({"peak_current": 48.0}, "poor", "48 A, 1.6 times the rated current, at 0.3 s"),
        ({"peak_current": 48.0, "torque_error": None, "gain_error": 0.0}, "poor", "48 A"),
    ],
)
def test_a_peak_spoils_the_verdict(changes, outcome, words):
    found, text = judge(GOOD | changes)
    assert found == outcome
    assert words in text


@pytest.fixture(scope="module")
def dip(evaluate):
    schedule = {"times": [0.0], "torque": [-30.0], "reactive_power": [0.0]}
    controller = {f"reference.{name}": values for name, values in schedule.items()}
    return evaluate("grid_tied", controller, {"duration": 3.5, "grid.dip_time": 3.0})


def panel(evaluation, title):
    everything = [p for section in panels.sections(evaluation).values() for p in section]
    (found,) = [p for p in everything if p.title == title]
    return {curve.label: curve for curve in found.curves}, found.caption


def test_the_spike_in_a_dip_is_named(dip):
    assert 3.0 < dip.summary()["torque_spike_at"] < 3.2
    assert "the torque was off by" in judge(dip.summary())[1]


def test_the_active_power_is_the_air_gap_power_less_the_copper_loss(dip):
    curves, _ = panel(dip, "Stator power")
    active = curves["active"]
    settled = (active.times > 2.5) & (active.times < 2.9)
    loss = 1.5 * 0.036 * (30 / (1.5 * 3 * 0.5)) ** 2
    assert 1e3 * active.low[settled].mean() == pytest.approx(-30 * 444.85 / 3 + loss, rel=0.02)
    assert "reactive" in curves


def test_the_converters_voltage_is_drawn_against_its_limit(dip):
    curves, caption = panel(dip, "Converter voltage")
    assert set(curves) == {"rotor", "voltage limit"}
    assert set(curves["voltage limit"].low) == {400.0}
    assert np.median(curves["rotor"].low) == pytest.approx(0.2 * 222, rel=0.15)  # the slip's share
    assert "referred" in caption


@pytest.mark.parametrize(("fault", "listed"), [("none", False), ("clipped", True)])
def test_the_shape_of_a_fault_is_listed_only_with_that_fault(scenario, fault, listed):
    changes = {"faults.sensor": fault, "faults.sensor_clip": 7.0, "faults.sensor_noise": 3.0}
    controller, plant = scenario("rough_drive", plant=changes)
    text = dict(facts.describe({CONTROLLER: controller, PLANT: plant}))["Imperfections"]
    assert ("sensor_clip" in text) == listed
    assert "sensor_noise" not in text
