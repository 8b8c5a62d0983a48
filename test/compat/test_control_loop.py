"""`ControlLoop` and its modules behave as in the first release."""

import numpy as np
import pytest

from mrarl_ros import UserError
from mrarl_ros.bags.recording import Recording
from mrarl_ros.bags.replay import Replay
from mrarl_ros.law import critic
from mrarl_ros.motor import checkpoint, health, loop_step
from mrarl_ros.motor.loop import ControlLoop
from mrarl_ros.settings.tables import CONTROLLER, defaults
from support import truth
from support.runs import build
from support.truth import CURRENTS, LOAD

RUN = truth.random_voltage_run(1500, volts=5)
MS = 1_000_000  # ns


def learning_loop(samples=100, **values):
    loop = ControlLoop(defaults(CONTROLLER) | {"timeout": 0.0} | values)
    for k in range(samples):
        loop.sample(k * MS, RUN[k])
    return loop


def test_the_fields_of_its_state_follow_the_samples():
    loop = learning_loop(98)
    state, commands = loop.state, []
    loop.report()
    for k in (98, 99, 100):
        loop.sample(k * MS, RUN[k])
        commands.append(state.command.copy())
    assert (state.stamp, state.report_slot, state.counts.samples) == (100 * MS, 5, 101)
    np.testing.assert_array_equal(state.x, RUN[100, :4])
    np.testing.assert_array_equal(state.overdue, commands[0])
    assert state.low.shape == state.high.shape == (8,)
    np.testing.assert_array_equal(state.high[:4], RUN[97:101, :4].max(axis=0))
    parameters = state.to_parameters @ (loop.controller.A_hat - state.A_offset).ravel()
    np.testing.assert_allclose(parameters, truth.NOMINAL + loop.controller.theta)
    for k in (101, 102):
        loop.sample(k * MS, np.full(8, np.nan))
    assert state.held == 2
    state.current_limit = 1e-3
    loop.sample(103 * MS, RUN[103])
    assert state.tripped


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


def test_a_setpoint_beyond_the_voltage_is_scaled_down():
    drive, plant = build(controller={"dither.amplitude": 0, "reference.currents": list(LOAD)})
    loop, x, u = ControlLoop(drive.values), [], []
    for k in range(4500):
        if k in (3000, 4000):
            loop.hold(dict(zip(CURRENTS, LOAD * (5 if k == 3000 else 1), strict=True)))
        loop.sample(plant.rig.stamp, plant.rig.signals)
        plant.receive(plant.rig.stamp, loop.state.command)
        x.append(plant.rig.x.copy()), u.append(loop.state.command.copy())
        plant.advance()
    assert 70 < np.linalg.norm(x, axis=1).max() < 120
    assert np.linalg.norm(np.reshape(u, (-1, 2)), axis=1).max() <= 400
    assert np.linalg.norm(x[4200:] - LOAD, axis=1).max() < 0.1


def test_a_replay_still_has_its_loop():
    with Recording(truth.CHECKPOINT.with_name("bag_v1")) as recording:
        replay = Replay(recording, recording.settings())
        replay.run(lambda _: None)
    assert replay.loop.state.counts.samples == replay.summary()["samples"] > 0
    np.testing.assert_array_equal(replay.loop.controller.A_hat, replay.summary()["A_hat"])


def test_a_new_critic_can_be_restarted():
    problem = *truth.physical(), truth.I4, truth.I4, 1e-3
    critic.restart(started := critic.Critic(), *problem)
    assert truth.relative(started.K, truth.sampled_lqr(*problem)) < 1e-8


def start(path, **values):
    return checkpoint.start_loop(defaults(CONTROLLER) | {"checkpoint.load": str(path)} | values)[0]


@pytest.mark.parametrize("uncertainty", ["parameters", "ball"])
def test_a_checkpoint_restores_the_estimate_and_its_statistics(tmp_path, uncertainty):
    saved = learning_loop(len(RUN), uncertainty=uncertainty)
    checkpoint.write(str(tmp_path / "c.json"), checkpoint.capture(saved))
    loaded = start(tmp_path / "c.json", uncertainty=uncertainty)
    assert truth.relative(loaded.controller.A_hat, saved.controller.A_hat) < 1e-12
    assert loaded.controller.excitation == saved.controller.excitation > 0


def test_a_checkpoint_of_another_motor_is_refused():
    with pytest.raises(UserError, match="another motor"):
        start(truth.CHECKPOINT, **{"motor.L1": 0.03})
