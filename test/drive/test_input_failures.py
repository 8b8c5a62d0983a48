"""The table of docs/safety.md: what each failure of an input does, alone and with one other."""

import itertools

import numpy as np
import pytest

from mrarl_ros import Drive
from support.loaded import RATED, current, loaded, run_stamped, set_torque
from support.rig import H, Rig

COLUMNS = {
    "currents": [0, 1, 2, 3],
    "one current": [1],
    "applied": [4, 5, 6, 7],
    "rotor applied": [6, 7],
    "grid": [4, 5],
    "speed": [8],
}
SPIKES = {"currents": 50.0, "applied": 100.0, "grid": 60.0, "speed": 500.0}

# The state in which each failure leaves a drive with `enable`, and all of its diagnostics.
ALONE = {
    ("currents", "nan"): ("off", {"invalid", "silence"}),
    ("currents", "zero"): ("tripped", {"trip", "sensors"}),
    ("currents", "frozen"): ("tripped", {"trip", "sensors"}),
    ("currents", "spike"): ("running", set()),
    ("one current", "zero"): ("tripped", {"trip", "sensors"}),
    ("applied", "nan"): ("running", {"echo"}),
    ("applied", "infinite"): ("running", {"echo"}),
    ("applied", "absurd"): ("running", {"echo"}),
    ("applied", "zero"): ("running", {"echo"}),
    ("applied", "frozen"): ("running", {"echo"}),
    ("applied", "reversed"): ("running", {"echo"}),
    ("applied", "spike"): ("running", {"echo"}),
    ("grid", "nan"): ("off", {"stator_voltage", "silence"}),
    ("grid", "absurd"): ("off", {"stator_voltage", "silence"}),
    ("grid", "zero"): ("tripped", {"trip", "stator_voltage"}),
    ("grid", "spike"): ("running", {"stator_voltage"}),
    ("grid", "10 kV spike"): ("running", {"stator_voltage"}),
    ("speed", "nan"): ("running", set()),
    ("speed", "zero"): ("running", {"speed"}),
    ("speed", "reversed"): ("running", {"speed"}),
    ("speed", "spike"): ("running", set()),
    ("stamps", "frozen"): ("off", {"repeated", "silence"}),
    ("stamps", "backward"): ("off", {"backward", "silence"}),
    ("stamps", "spike"): ("running", {"backward"}),
    ("stamps", "too slow"): ("tripped", {"trip", "timing", "rate", "gaps"}),
    ("stamps", "too fast"): ("tripped", {"trip", "timing", "rate", "gaps"}),
}
WITH_THE_PI = {  # which cannot do without the speed
    ("speed", "nan"): ("off", {"no_speed", "silence"}),
    ("speed", "zero"): ("tripped", {"trip", "speed"}),
    ("speed", "reversed"): ("tripped", {"trip", "speed"}),
}
SECONDS = 0.3


def fault(signal, kind, grid=False):
    first = {}

    def of_stamps(k, _, stamp):
        start = first.setdefault("stamp", stamp)
        return {
            "frozen": start,
            "backward": 2 * start - stamp,
            "spike": stamp + 10**9 * (k == 0),
            "too slow": start + (stamp - start) // 1000,
            "too fast": start + (stamp - start) * 1000,
        }[kind]

    def of_readings(k, readings, stamp):
        columns = COLUMNS["rotor applied" if grid and signal == "applied" else signal]
        if (signal, kind) == ("applied", "spike"):  # alike in both windings, it drives no current
            columns = COLUMNS["rotor applied"]
        true = readings[columns]
        readings[columns] = {
            "nan": np.nan,
            "infinite": np.inf,
            "absurd": 1e6,
            "zero": 0.0,
            "frozen": first.setdefault("readings", true),
            "reversed": -true,
            "spike": true + SPIKES.get(signal, 0.0) * (k == 0),
            "10 kV spike": true + 1e4 * (k == 0),
        }[kind]
        return stamp

    return of_stamps if signal == "stamps" else of_readings


def failures(grid):
    return [failure for failure in ALONE if grid or failure[0] != "grid"]


@pytest.mark.parametrize(
    ("controller", "grid", "signal", "kind"),
    [
        (controller, grid, *failure)
        for controller, grid in [
            ("paper", False),
            *itertools.product(["machine", "pi"], [False, True]),
        ]
        for failure in failures(grid)
    ],
)
def test_one_failure(controller, grid, signal, kind):
    rig, load = loaded(controller, grid=grid)
    failure = fault(signal, kind, grid)
    peak = run_stamped(rig, SECONDS, failure)
    state, keys = (ALONE | WITH_THE_PI if controller == "pi" else ALONE)[signal, kind]
    if controller == "paper":
        keys = keys - {"speed"}  # it does not use the measured one
    if state == "running" and "spike" not in kind:  # it must still follow its setpoint
        set_torque(rig, RATED / 2)
        peak = max(peak, run_stamped(rig, SECONDS, failure))
        assert rig.plant.rig.torque == pytest.approx(RATED / 2, abs=0.1 * RATED)
    assert (rig.drive.state, set(rig.found())) == (state, keys)
    assert rig.drive.enable == (state == "running")
    winds_up = (controller, signal, kind) == ("pi", "currents", "frozen")  # the manual says so
    assert peak < (2.2 if winds_up else 1.5) * load


def pair_limit(pair):
    """Return the most current, over the load's, for the pairs that the manual names."""
    dead = {signal for signal, kind in pair if kind in ("zero", "frozen")}
    masked = "grid" in dead or any(kind == "spike" for _, kind in pair)
    return 5.0 if masked and dead & {"currents", "one current"} else 1.5


@pytest.mark.parametrize(
    ("controller", "hardware", "grid"),
    [("paper", "enable", False), ("machine", "neither", False), ("machine", "enable", True)],
)
def test_two_failures_at_once(controller, hardware, grid):
    alike = {"infinite", "absurd", "reversed"}  # to NaN or zero, so their pairs are left out
    chosen = [failure for failure in failures(grid) if failure[1] not in alike]
    for pair in itertools.combinations(chosen, 2):
        (first, _), (second, _) = pair
        if first == second or (first, second) == ("currents", "one current"):
            continue
        rig, load = loaded(controller, hardware, grid)
        peak = run_stamped(rig, 0.16, *(fault(*failure, grid) for failure in pair))
        assert peak < pair_limit(pair) * load, pair
        if any(ALONE[failure][0] != "running" for failure in pair):
            assert rig.drive.state != "running", pair


@pytest.mark.parametrize("controller", ["paper", "machine", "pi"])
@pytest.mark.parametrize("kind", ["nan", "absurd", "zero", "frozen"])
def test_the_currents_are_still_checked_long_after_the_applied_voltages_failed(controller, kind):
    rig, load = loaded(controller)
    voltages = fault("applied", kind)
    run_stamped(rig, SECONDS, voltages)
    assert run_stamped(rig, 0.02, voltages, fault("currents", "zero")) < 1.5 * load
    assert rig.drive.state == "tripped"
    assert "sensors" in rig.drive.findings


@pytest.mark.parametrize(("controller", "grid"), [("machine", False), ("machine", True)])
@pytest.mark.parametrize("kind", ["nan", "zero", "spike"])
@pytest.mark.parametrize("signal", ["applied", "speed"])
def test_a_restart_with_a_failed_input(controller, grid, signal, kind):
    rig, load = loaded(controller, grid=grid)
    rig.run(0.12, lambda _: None)
    failure = fault(signal, kind, grid)
    if kind == "spike":  # in the very sample that would restart control
        run_stamped(rig, rig.drive.core.protection.restart_delay * H)
    assert run_stamped(rig, SECONDS, failure) < 1.5 * load
    assert rig.drive.enable


def test_the_pi_does_not_restart_on_the_grid_with_a_dead_speed_sensor():
    rig, load = loaded("pi", grid=True)
    rig.run(0.12, lambda _: None)
    assert run_stamped(rig, SECONDS, fault("speed", "zero")) < load
    assert (rig.drive.enable, set(rig.drive.findings)) == (False, {"speed", "silence"})


def test_invalid_measurements_do_not_hold_the_forcing_voltage_of_a_step():
    rig, load = loaded("machine")
    set_torque(rig, -RATED)
    run_stamped(rig, H)
    peak = run_stamped(rig, 10 * H, fault("currents", "nan"))
    assert max(peak, run_stamped(rig, 0.1)) < 1.5 * load


@pytest.mark.parametrize("hardware", ["enable", "neither"])
def test_a_stop_ends_though_the_stamps_are_frozen(hardware):
    rig, load = loaded("machine", hardware)
    rig.drive.stop()
    assert run_stamped(rig, 0.3, fault("stamps", "frozen")) < 1.5 * load
    assert (rig.drive.state, rig.drive.enable) == ("off", False)


def break_controller(drive, value):
    if drive.values["identifier"] == "machine":
        drive.law.kernel.integral = value  # the PI, which does not notice
    else:
        drive.law.kernel.law.dither.amplitude = value


@pytest.mark.parametrize("controller", ["paper", "pi"])
@pytest.mark.parametrize("hardware", ["enable", "neither"])
def test_a_numerical_fault_is_bridged_once_and_trips_if_it_stays(controller, hardware):
    rig, load = loaded(controller, hardware)
    break_controller(rig.drive, np.nan)
    peak = rig.run(H)
    break_controller(rig.drive, 0.1 * (controller == "pi"))
    assert max(peak, rig.run(0.2)) < 1.5 * load
    assert (rig.drive.state, list(rig.drive.findings)) == ("running", ["fault"])

    break_controller(rig.drive, np.nan)
    assert rig.run(0.4) < 1.5 * load
    assert rig.drive.state == "tripped"
    assert rig.drive.findings["trip"].startswith("numerical fault")


@pytest.mark.parametrize("grid", [False, True])
def test_the_pulses_are_never_on_before_the_first_command(grid):
    rig, _ = loaded("machine", grid=grid)
    assert not Drive(rig.drive.values).core.enable
    rig.drive.stop()
    rig.run(0.3)
    rig.drive.reset()
    assert (rig.drive.state, rig.drive.core.enable) == ("running", False)
    rig.run(H)
    assert rig.drive.enable


@pytest.mark.parametrize("grid", [False, True])
@pytest.mark.parametrize("first", [None, [np.nan] * 4], ids=["no measurement", "an invalid one"])
def test_off_the_grid_enable_reads_true_until_the_first_period(grid, first):
    drive = Rig("machine", grid=grid).drive
    for _ in ("new", "reset"):
        assert drive.enable == (not grid)
        drive.step(first)
        assert not drive.enable
        drive.reset()  # it does nothing while running
        assert not drive.enable
        drive.stop()
        assert not drive.enable
        drive.reset()


@pytest.mark.parametrize("controller", ["paper", "machine"])
def test_a_reset_right_after_a_trip_waits_for_the_diodes(controller):
    rig, load = loaded(controller)
    rig.run(H, lambda readings: np.r_[900.0, readings[1:]])
    rig.drive.reset()
    rig.run(0.016)
    assert not rig.drive.enable
    assert rig.run(0.3) < load
    assert (rig.drive.state, rig.drive.enable) == ("running", True)


@pytest.mark.parametrize("controller", ["paper", "machine"])
def test_a_start_on_a_machine_that_still_has_its_voltage_is_a_flying_start(controller):
    rig, load = loaded(controller, "neither")
    rig.drive.block()  # the zero never reaches the converter
    rig.drive.reset()
    assert rig.run(0.3) < 1.5 * load
    assert current(rig) > 0.9 * load


def test_a_grid_that_is_really_down_is_no_failed_sensor():
    rig = Rig("machine", grid=True, plant={"grid.dip": 0.15, "grid.dip_time": 2.4})
    rig.load(RATED, seconds=2.8)
    assert rig.found() == []
