"""Errors, rise times and overshoots, against responses whose figures are known in closed form."""

import math

import numpy as np
import pytest

from mrarl_ros.sim.tracking import MAX_LISTED_STEPS, TrackedSignal, Tracking

H = 2e-4
TIMES = H * np.arange(10_000)
SINCE_STEP = np.maximum(TIMES - 1.0, 0.0)


def score(times, actual, setpoint, block=1000, **options):
    tracking, course = Tracking(**options), TrackedSignal.of_samples(times, actual, setpoint)
    for start in range(0, len(times), block):
        tracking.add(course.part(slice(start, start + block)))
    return tracking.score()


def step(before, after):
    return np.where(TIMES > 1.0 - H / 2, after, before)


@pytest.mark.parametrize("block", [7, 5001, 10_000])
@pytest.mark.parametrize(("before", "after"), [(0.0, 20.0), (60.0, -30.0)])
def test_a_first_order_lag(before, after, block):
    tau, size = 0.004, after - before
    found = score(TIMES, after - size * np.exp(-SINCE_STEP / tau), step(before, after), block)
    (only,) = found.steps
    assert (only.time, only.before, only.after, only.overshoot) == (1.0, before, after, 0.0)
    assert only.rise_time == pytest.approx(tau * math.log(9), rel=1e-3)
    assert found.step_error == pytest.approx(abs(size) * math.sqrt((tau + H) / 0.1), rel=2e-3)
    assert found.error < 1e-4


def test_the_overshoot_of_a_second_order_loop():
    damping, damped_frequency = 0.4, 600.0
    decay = damping * damped_frequency / math.sqrt(1 - damping**2)
    remaining_error = np.exp(-decay * SINCE_STEP) * (
        np.cos(damped_frequency * SINCE_STEP)
        + decay / damped_frequency * np.sin(damped_frequency * SINCE_STEP)
    )
    (only,) = score(TIMES, -10 * (1 - remaining_error), step(0.0, -10.0)).steps
    assert only.overshoot == pytest.approx(math.exp(-math.pi * decay / damped_frequency), rel=2e-3)


def test_errors_count_from_the_first_load_on():
    setpoint = step(0.0, 20.0)
    ripple = np.where(setpoint, 3.0, 100.0) * np.sin(2 * np.pi * 100 * TIMES)
    found = score(TIMES, setpoint / 2 + ripple, setpoint)
    assert found.error == pytest.approx(math.sqrt(10**2 + 3**2 / 2), rel=1e-3)
    assert (found.mean_error, found.delivered) == pytest.approx((-10, 0.5), rel=1e-3)
    assert found.steps[0].rise_time is None


@pytest.mark.parametrize(
    "setpoint",
    [
        np.clip(10 * SINCE_STEP, 0, 1),
        np.clip(np.floor(50 * SINCE_STEP) / 5, 0, 1),
        np.sin(6 * TIMES),
    ],
    ids=["ramp", "stairs", "sine"],
)
def test_a_continuously_changing_setpoint_is_no_step(setpoint):
    found = score(TIMES, setpoint + 0.25, setpoint)
    assert (found.steps, found.step_error) == ((), None)
    assert found.error == pytest.approx(0.25)


def test_reports_give_a_bound_on_the_rise_time():
    actual, setpoint = 1 - np.exp(-SINCE_STEP / 0.004), step(0.0, 1.0)
    for phase in range(0, 100, 10):
        rows = slice(phase, None, 100)
        (only,) = score(TIMES[rows], actual[rows], setpoint[rows], coarse=True).steps
        assert 0.004 * math.log(9) < only.rise_time < 0.0401


def test_missing_values_are_remaining_error_out():
    setpoint = step(5.0, np.nan)
    assert score(TIMES, np.where(SINCE_STEP > 0, 99.0, 6.0), setpoint).error == pytest.approx(1.0)
    assert score(0 * TIMES, setpoint, setpoint).error == 0.0
    assert Tracking().score().error is None


def test_endless_steps_are_counted_and_only_the_first_are_kept():
    times = 0.01 * np.arange(30_000)
    setpoint = np.arange(30_000) // 20 % 2 * 1.0
    found = score(times, setpoint, setpoint)
    assert (len(found.steps), found.step_count) == (MAX_LISTED_STEPS, 1499)
