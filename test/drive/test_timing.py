"""Stalls of any length are ridden through, and a host that cannot hold the rate is stopped."""

import numpy as np
import pytest

from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.run import run
from support.loaded import RATED, current, loaded, set_torque
from support.rig import H
from support.short_cycle import settings

# s: below `timeout`, around it, up to the watchdog's 0.2 s, around that, and beyond.
LENGTHS = [0.05, 0.102, 0.15, 0.2, 0.3]
DRIVES = [
    (controller, hardware, grid)
    for grid, controllers in [(False, ("paper", "machine", "pi")), (True, ("machine", "pi"))]
    for controller in controllers
    for hardware in ("heartbeat", "enable", "neither")[: 3 - grid]
]


def stall(rig, seconds):
    bench = rig.plant.rig
    bench.stall_start = rig.plant.rig.stamp / 1e9 + H / 2
    bench.stall_end = bench.stall_start + seconds


def assert_control_goes_on(rig, load, peak, length):
    """The soft start is skipped to its end only for the longest stall, to keep the test short."""
    assert peak < 1.5 * load, length
    assert (rig.drive.state, rig.drive.enable) == ("running", True), length
    assert set(rig.found()) <= {"silence"}, length
    if length == LENGTHS[-1]:
        assert rig.run(1.1) < 1.5 * load
        assert rig.mean_torque() == pytest.approx(RATED, rel=0.05)


@pytest.mark.parametrize(("controller", "hardware", "grid"), DRIVES)
def test_a_stall_of_the_manager(controller, hardware, grid):
    for length in LENGTHS:
        rig, load = loaded(controller, hardware, grid, "both")
        stall(rig, length)
        assert_control_goes_on(rig, load, rig.run(length + 0.08), length)


@pytest.mark.parametrize(("controller", "hardware", "grid"), DRIVES)
def test_a_stall_of_the_controller_that_only_the_stamps_show(controller, hardware, grid):
    for length in LENGTHS:
        rig, load = loaded(controller, hardware, grid)
        peak = 0.0
        for _ in range(round(length / H)):
            rig.plant.advance()
            peak = max(peak, current(rig))
        assert_control_goes_on(rig, load, max(peak, rig.run(0.08)), length)


@pytest.mark.parametrize("hardware", ["heartbeat", "enable", "neither"])
def test_a_stall_of_the_controller_beyond_the_hold_and_its_ramp(hardware):
    rig, load = loaded("paper", hardware, paused="controller")
    stall(rig, 1.5)
    assert_control_goes_on(rig, load, rig.run(1.6), LENGTHS[-1])


def run_preempted(rig, share, periods, seconds):
    """The host is away for a share of the time, each time after it has computed a command."""
    drive, plant, random = rig.drive, rig.plant, np.random.default_rng(0)
    away, unsent, peak = 0, None, 0.0
    for k in range(round(seconds / H)):
        if k % 250 == 100:
            set_torque(rig, RATED if k // 250 % 2 else RATED / 3)
        if away:
            away -= 1
        else:
            if unsent:
                plant.receive(*unsent)
            drive.sample(plant.rig.stamp + round(1e9 * H), plant.rig.readings)
            unsent = plant.rig.stamp, drive.command, drive.enable
            if random.random() < share / (1 - share) / periods:
                away = random.geometric(1 / periods) - 1
            else:
                plant.receive(*unsent)
                unsent = None
        plant.advance()
        peak = max(peak, current(rig))
    return peak


@pytest.mark.parametrize(
    ("controller", "hardware", "grid"),
    [("paper", "enable", False), ("machine", "neither", False), ("machine", "enable", True)],
)
def test_a_host_that_is_on_time_in_60_percent_is_stopped_in_order(controller, hardware, grid):
    rig, load = loaded(controller, hardware, grid)
    assert run_preempted(rig, 0.4, 2, 1.5) < 1.5 * load
    assert rig.drive.state == "tripped"
    assert rig.drive.findings["trip"].startswith("timing")
    assert "does not hold the rate of 500 Hz" in rig.drive.findings["timing"]
    rig.drive.reset()
    assert rig.run(0.5) < 1.5 * load
    assert (rig.drive.state, rig.drive.findings) == ("running", {})


@pytest.mark.parametrize(("hardware", "state"), [("enable", "tripped"), ("neither", "stopping")])
def test_a_severe_overload_blocks_the_pulses_without_a_ramp_down(hardware, state):
    rig, load = loaded("machine", hardware)
    rig.drive.core.timing.burst_lateness = 1.0
    rig.run(H)
    assert (rig.drive.state, rig.drive.enable) == (state, state == "stopping")
    assert rig.drive.findings["trip"].startswith("timing")
    assert rig.run(0.5) < 1.2 * load


def test_a_loop_that_late_commands_make_oscillate_ends_before_the_current_limit():
    """The paper's controller is most sensitive while it first learns. This seed reached 858 A."""
    given = Settings()
    given.add_scenario("torque_steps")
    given.set(CONTROLLER, "sample_period", H)
    given.set(PLANT, "faults.late_commands", 0.5)
    given.set(PLANT, "seed", 1)
    outcome = run(given)
    assert outcome.findings["trip"].startswith("timing")
    assert outcome.score.peak_current < given[CONTROLLER]["current_limit"]


@pytest.mark.parametrize(
    ("plant", "found"),
    [
        ({"timing": "measured"}, []),
        ({"timing": "", "faults.late_commands": 0.2}, []),
        ({"timing": "", "faults.dropped_states": 0.1}, []),
        ({"timing": "", "faults.late_commands": 0.4}, ["timing", "trip"]),
    ],
    ids=str,
)
def test_only_poor_timing_stops_a_long_run(plant, found):
    outcome = run(settings(plant=plant | {"duration": 13.0}))
    assert sorted(outcome.findings) == found
