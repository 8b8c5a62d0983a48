"""Odd samples, the trip and the soft start."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrarl_ros.compat import control_loop as health
from mrarl_ros.compat import control_loop as loop_step
from support import truth
from support.runs import build
from support.truth import CURRENTS, LOAD, NOMINAL, TRUE

RUN = truth.random_voltage_run(1500, volts=5)
MS = 1_000_000


def learning_loop(samples=100, **values):
    loop, _ = build(controller=values)
    for k in range(samples):
        loop.sample(k * MS, RUN[k])
    return loop


def spoilt(row, column, value):
    return np.where(np.arange(8) == column, value, row)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, MS, MS, MS, -MS, 5 * MS, 10**15]),
            st.lists(st.floats(-150, 150) | st.floats(), min_size=8, max_size=8),
            st.booleans(),
        ),
        max_size=40,
    ),
    st.sampled_from([0.0, 0.05]),
)
def test_whatever_comes_the_command_is_finite_and_within_its_limit(samples, noise):
    loop, stamp = learning_loop(noise_std=noise, current_limit=1e15), 99 * MS
    for step, signals, echoed in samples:
        loop.sample(stamp := stamp + step, np.array(signals), echoed=echoed)
        assert np.linalg.norm(loop.state.command.reshape(2, 2), axis=1).max() <= 400
        assert (np.abs(loop.controller.theta) <= truth.BOUNDS).all()
        assert np.isfinite(loop.controller.gain).all()


@given(
    st.dictionaries(
        st.integers(1, len(RUN) - 1),
        st.sampled_from(["current", "voltage", "lost", "repeated", "backward"]),
        max_size=20,
    ),
    st.sampled_from([np.nan, np.inf, -np.inf, 1e300]),
)
def test_odd_samples_never_reach_the_estimator(odd, poison):
    """From the truth, exact data leave the estimate where it is, and any wrong pair moves it."""
    loop, _ = build()
    loop.controller.warm_start(truth.physical()[0])
    for k, row in enumerate(RUN):
        kind = odd.get(k)
        if kind != "lost":
            column = {"current": k % 4, "voltage": 4 + k % 4}.get(kind)
            loop.sample(k * MS, spoilt(row, column, poison))
        if kind == "repeated":
            loop.sample(k * MS, -row)
        if kind == "backward" and k > 5:
            loop.sample((k - 5) * MS, -row)
    assert loop.controller.law.identifier.updates > 1000
    np.testing.assert_allclose(NOMINAL + loop.controller.theta, TRUE, rtol=1e-6)


def test_a_repeated_stamp_gets_the_same_command():
    loop = learning_loop()
    before = loop.state.command.copy()
    assert loop.sample(99 * MS, -RUN[99]) == loop_step.REPEATED
    np.testing.assert_array_equal(loop.state.command, before)


def test_bad_states_hold_the_command_briefly_and_control_resumes():
    loop = learning_loop()
    before, commands = loop.state.command.copy(), []
    for k in range(100, 115):
        assert loop.sample(k * MS, np.full(8, np.nan)) == loop_step.INVALID
        commands.append(loop.state.command.copy())
    np.testing.assert_array_equal(commands, [before] * 10 + [np.zeros(4)] * 5)
    assert loop.sample(115 * MS, RUN[115]) == loop_step.REPORT_DUE
    assert loop.state.command.any()


@pytest.mark.parametrize("winding", [0, 2])
def test_a_trip_goes_by_each_windings_vector_and_latches(winding):
    loop, signals = learning_loop(), np.zeros(8)
    signals[:4] = 140
    loop.sample(100 * MS, signals)
    assert not loop.state.tripped
    signals[winding] = 145
    loop.sample(101 * MS, signals)
    learned = loop.controller.A_hat
    for k in range(102, 200):
        assert not loop.state.command.any()
        loop.sample(k * MS, RUN[k])
    np.testing.assert_array_equal(loop.controller.A_hat, learned)
    assert loop.state.tripped_at == pytest.approx(0.101)
    loop.reset_trip()
    loop.sample(200 * MS, RUN[200])
    assert loop.state.command.any()


def test_the_soft_start_waits_for_something_to_learn_from_and_rearms():
    loop = learning_loop(1200, **{"dither.amplitude": 0, "soft_start": 0.2})
    loop.hold(dict(zip(CURRENTS[::-1], LOAD[::-1], strict=True)))
    targets = []
    for k in range(1200, 1500):
        if k == 1450:
            loop.rest()
        loop.sample(k * MS, RUN[k])
        targets.append(loop.controller.law.target.copy())
    np.testing.assert_allclose(np.array(targets)[[99, 249, 299]], np.outer([0.5, 1, 0.25], LOAD))


@pytest.mark.parametrize(
    "setpoint",
    [{}, {"torque": 1}, {"i1u": 1}, {"torque": np.nan, "flux": 1}, {"torque": 1, "flux": 0}],
)
def test_a_bad_setpoint_leaves_the_old_one(setpoint):
    loop = learning_loop(**{"reference.currents": list(LOAD)})
    with pytest.raises(ValueError, match=r"setpoint|flux"):
        loop.hold(setpoint)
    np.testing.assert_array_equal(loop.state.setpoint, LOAD)


def test_a_wrong_rate_is_named_with_both_rates():
    (finding,) = health.Health(learning_loop(sample_period=0.002)).findings()
    assert finding.level == health.ERROR
    assert "1000 Hz" in finding.text
    assert "500 Hz" in finding.text
    assert health.Health(learning_loop()).findings() == []
