"""Invalid measurements, the over-current trip and the soft start, for every controller."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrarl_ros import Drive
from mrarl_ros.drive import diagnostics, step
from support import odd_samples, truth
from support.runs import build
from support.truth import CURRENTS, LOAD, NOMINAL, TRUE

RUN = truth.random_voltage_run(1500, volts=5)
MS = 1_000_000  # ns
# The controller, whether the stator is on the grid, and whether the converter has `enable`.
# The paper's controller cannot run on the grid, and the grid needs `enable`.
BENCHES = [
    *((name, False, enable) for name in ("paper", "machine", "pi") for enable in (False, True)),
    *((name, True, True) for name in ("machine", "pi")),
]
on_every_bench = pytest.mark.parametrize(("controller", "grid", "enable"), BENCHES)
STAMP_STEPS = st.sampled_from([0, 1, MS, MS, MS, -MS, 5 * MS, 10**15])
READINGS = st.floats(-150, 150) | st.floats()


@functools.cache
def loaded(controller, grid, enable):
    """Return a drive under load, its plant, and their memory, which each test must put back."""
    drive, plant = odd_samples.loaded(controller, grid, enable)
    return drive, plant, odd_samples.memory_of(drive.core, drive.law.kernel)


def assert_valid_outputs(drive):
    lengths = np.linalg.norm(drive.command.reshape(2, 2), axis=1)
    assert lengths.max() <= drive.values["voltage_limit"]
    assert not (drive.design.grid and lengths[0])
    assert np.isfinite([*drive.parameters.values(), *drive.uncertainty.values()]).all()


def running_drive(samples=100, **values):
    """Return the paper's controller after some samples, and a function that runs it further."""
    drive, plant = build(controller=values, plant={"sample_period": 0.001})

    def run(count):
        for _ in range(count):
            outcome = drive.sample(plant.rig.stamp, plant.rig.signals)
            plant.receive(plant.rig.stamp, drive.command)
            plant.advance()
        return outcome

    run(samples)
    return drive, run


def replaced(row, column, value):
    return np.where(np.arange(8) == column, value, row)


@on_every_bench
def test_the_outputs_stay_valid_through_every_sensor_and_timing_fault(controller, grid, enable):
    drive, plant, _ = loaded(controller, grid, enable)
    states = set()
    for episode in odd_samples.episodes(drive, plant, seed=3, length=14):
        for arguments in episode:
            drive.step(*arguments)
            assert_valid_outputs(drive)
            states.add(drive.state)
    assert "running" in states
    assert len(states) > 1


@on_every_bench
@settings(max_examples=25)
@given(
    samples=st.lists(
        st.tuples(
            STAMP_STEPS, st.lists(READINGS, min_size=9, max_size=9), st.booleans(), st.booleans()
        ),
        max_size=40,
    ),
    monitored=st.booleans(),
)
def test_the_outputs_stay_valid_for_any_input(controller, grid, enable, samples, monitored):
    """With the monitors and the current limit out of the way, the input reaches the controller."""
    drive, _, memory = loaded(controller, grid, enable)
    with odd_samples.undone(memory):
        if not monitored:
            drive.core.monitoring, drive.core.protection.current_limit = False, 1e15
        stamp, periods = drive.stamp, round(drive.design.h / 0.001)
        for stamp_step, signals, has_voltages, reset in samples:
            drive.sample(stamp := stamp + periods * stamp_step, np.array(signals), has_voltages)
            assert_valid_outputs(drive)
            if reset:
                drive.reset()


@given(
    st.lists(
        st.tuples(STAMP_STEPS, st.lists(READINGS, min_size=8, max_size=8), st.booleans()),
        max_size=40,
    ),
    st.sampled_from([0.0, 0.05]),
    st.booleans(),
)
def test_the_papers_estimate_stays_within_its_bounds_for_any_input(samples, noise, observing):
    drive = Drive({"noise_std": noise, "current_limit": 1e15}, observing=observing)
    for k in range(100):
        drive.sample(stamp := k * MS, RUN[k])
    for stamp_step, signals, has_voltages in samples:
        drive.sample(stamp := stamp + stamp_step, np.array(signals), has_voltages)
        assert np.linalg.norm(drive.command.reshape(2, 2), axis=1).max() <= 400
        assert (np.abs(drive.law.controller.theta) <= truth.BOUNDS).all()
        assert np.isfinite(drive.law.controller.gain).all()


@given(
    st.dictionaries(
        st.integers(1, len(RUN) - 1),
        st.sampled_from(["current", "voltage", "lost", "repeated", "backward"]),
        max_size=20,
    ),
    st.sampled_from([np.nan, np.inf, -np.inf, 1e300]),
)
def test_invalid_samples_never_reach_the_papers_identifier(faults, bad_value):
    """From the true A, exact data leave the estimate unchanged, and any wrong pair moves it."""
    drive = Drive({}, observing=True)  # the recorded voltages are not this drive's commands
    controller = drive.law.controller
    controller.warm_start(truth.physical()[0])
    for k, row in enumerate(RUN):
        kind = faults.get(k)
        if kind != "lost":
            column = {"current": k % 4, "voltage": 4 + k % 4}.get(kind)
            drive.sample(k * MS, replaced(row, column, bad_value))
        if kind == "repeated":
            drive.sample(k * MS, -row)
        if kind == "backward" and k > 5:
            drive.sample((k - 5) * MS, -row)
    assert controller.law.identifier.updates > 1000
    np.testing.assert_allclose(NOMINAL + controller.theta, TRUE, rtol=1e-6)


@on_every_bench
@pytest.mark.parametrize(
    ("periods", "factor", "outcome"),
    [(0, -1.0, step.REPEATED), (-5, -1.0, step.BACKWARD), (1, np.nan, step.INVALID)],
)
def test_an_invalid_sample_changes_neither_estimate_nor_command(
    controller, grid, enable, periods, factor, outcome
):
    drive, plant, memory = loaded(controller, grid, enable)
    parameters, command = drive.parameters, drive.command
    with odd_samples.undone(memory):
        stamp = drive.stamp + periods * round(1e9 * drive.design.h)
        assert drive.sample(stamp, factor * plant.rig.readings) == outcome
        assert (drive.state, drive.parameters) == ("running", parameters)
        np.testing.assert_array_equal(drive.command, command)


def test_invalid_measurements_hold_the_command_briefly_and_control_resumes():
    drive, run = running_drive(stop_time=0)
    before, commands = drive.command, []
    for _ in range(15):
        assert drive.sample(100 * MS, np.full(8, np.nan)) == step.INVALID
        commands.append(drive.command)
    np.testing.assert_array_equal(commands, [before] * 10 + [np.zeros(4)] * 5)
    assert run(1) == step.REPORT_DUE
    assert drive.command.any()


@pytest.mark.parametrize("winding", [0, 2])
def test_an_over_current_goes_by_each_windings_vector_and_latches(winding):
    (drive, _), signals = running_drive(stop_time=0), np.zeros(8)
    signals[:4] = 140
    drive.sample(100 * MS, signals)
    assert not drive.tripped
    signals[winding] = 145
    drive.sample(101 * MS, signals)
    assert "over-current" in drive.findings["trip"]
    learned = drive.parameters
    for k in range(102, 200):
        assert not drive.command.any()
        drive.sample(k * MS, RUN[k])
    assert drive.parameters == learned
    assert drive.core.protection.tripped_at == pytest.approx(0.101)
    drive.reset()
    drive.sample(200 * MS, RUN[200])
    assert drive.command.any()


def test_the_soft_start_waits_for_a_setpoint_and_restarts_after_a_stop():
    drive, run = running_drive(1200, **{"dither.amplitude": 0, "soft_start": 0.5})
    drive.set_reference(**dict(zip(CURRENTS[::-1], LOAD[::-1], strict=True)))
    for samples, share in ((250, 0.5), (375, 1)):
        run(samples)
        np.testing.assert_allclose(drive.setpoint, share * LOAD)
    drive.stop()
    run(500)
    drive.reset()
    run(125)
    np.testing.assert_allclose(drive.setpoint, 0.25 * LOAD)


@pytest.mark.parametrize(
    "setpoint",
    [{}, {"torque": 1}, {"i1u": 1}, {"torque": np.nan, "flux": 1}, {"torque": 1, "flux": 0}],
)
def test_a_bad_setpoint_leaves_the_old_one(setpoint):
    drive, run = running_drive(**{"reference.currents": list(LOAD)})
    with pytest.raises(ValueError, match=r"setpoint|flux"):
        drive.set_reference(**setpoint)
    run(1000)
    np.testing.assert_array_equal(drive.setpoint, LOAD)


def test_a_wrong_rate_is_reported_with_both_rates():
    drive, _ = running_drive(sample_period=0.002)
    (diagnostic,) = (event for event in drive.findings_now() if event.key == "rate")
    assert diagnostic.level == diagnostics.ERROR
    assert "1000 Hz" in diagnostic.text
    assert "500 Hz" in diagnostic.text
    assert running_drive()[0].findings == {}
