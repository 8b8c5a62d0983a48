"""A failed or miswired sensor trips, by name and in time. A healthy drive never does."""

import copy
import functools
import itertools

import numpy as np
import pytest

from support.rig import FLUX, LAWS, H, Rig

LIMIT = 200.0
NOISY = {"noise_std": 0.05}
AXES = [[0], [1], [2], [3], [0, 1], [2, 3], [0, 2], [1, 3], [0, 1, 2, 3]]
STARTS = pytest.mark.parametrize(
    ("law", "dither", "seconds"),
    [
        (law, dither, seconds)
        for law, dither in [("least_squares", 0.0), ("least_squares", 10.0), ("machine", None)]
        for seconds in (0.0, 2.6)
    ],
)


def rig_for(law, dither, plant=None, controller=None, enable=True):
    told = {"current_limit": LIMIT} | ({} if dither is None else {"dither.amplitude": dither})
    rig = Rig(law, enable, told | (controller or {}), plant)
    rig.drive.set_reference(torque=20.0, flux=FLUX)
    return rig


@functools.cache
def running(law, dither, seconds):
    rig = rig_for(law, dither, NOISY, NOISY)
    rig.run(seconds)
    return rig


def failure(kind, axes):
    random, first = np.random.default_rng(0), {}

    def spoil(readings):
        readings[axes] = {
            "zero": 0.0,
            "noise": 0.05 * random.standard_normal(len(axes)),
            "frozen": first.setdefault("readings", readings[axes]),
        }[kind]
        return readings

    return spoil


def wiring(order=range(4), signs=1.0):
    return lambda readings: np.r_[readings[list(order)] * signs, readings[4:]]


def assert_trips(rig, spoil, case, peak):
    """The drive trips below this peak in A, with the diagnostic `sensors`.

    A fault that is there from the start may fail self-commissioning first. That trips as `misfit`.
    """
    commissioning = rig.drive.values["identifier"] == "machine" and rig.plant.rig.stamp == 0
    rig.run_to_the_trip(4.0, spoil)
    findings = rig.drive.findings
    assert rig.drive.state == "tripped", (case, findings)
    if commissioning and "sensors" not in findings:
        assert findings["trip"].startswith("misfit:"), (case, findings)
        assert not rig.drive.law.kernel.answer.ready, case
    else:
        assert "sensors" in findings, (case, findings)
        assert findings["trip"].startswith(("sensor fault:", "over-current:")), (case, findings)
    assert rig.peak < peak, case


def peak_for(law, seconds):
    """Return the bound in A. The paper's controller closes its loop on the very first reading."""
    return 60.0 if law == "machine" else 160.0 if seconds else 360.0


@STARTS
def test_any_axis_or_winding_that_fails(law, dither, seconds):
    for case in itertools.product(["zero", "noise", "frozen"], AXES):
        rig = copy.deepcopy(running(law, dither, seconds))
        assert_trips(rig, failure(*case), case, peak_for(law, seconds))


@STARTS
def test_any_wrong_sign_or_order(law, dither, seconds):
    cases = [{"signs": signs} for signs in itertools.product((1, -1), repeat=4)][1:]
    cases += [{"order": order} for order in itertools.permutations(range(4))][1:]
    for case in cases:
        rig = copy.deepcopy(running(law, dither, seconds))
        assert_trips(rig, wiring(**case), case, peak_for(law, seconds))


CHEAP = {  # on a rating of 30 A
    "sensors.offset": [0.72, -0.54, 0.54, 0.72],
    "sensors.phase_gain": [1.02, 0.98, 1.0, 1.0, 1.02, 0.98],
    "sensors.resolution": 0.15,
    "noise_std": 0.3,
}


@pytest.mark.parametrize(
    ("machine", "grid", "plant", "peak"),
    [("paper", False, CHEAP, 6.0), ("paper", True, CHEAP, 6.0), ("1.5MW", True, {}, 2.0)],
)
def test_faults_are_caught_among_cheap_sensors_and_on_the_grid(machine, grid, plant, peak):
    """The peak is in rated currents. Reversing both q axes shows only across the leakage."""
    loaded = Rig("machine", True, {}, plant, machine, grid)
    loaded.load(0.4 * loaded.rated_torque, loaded.rated_flux, 2.6)
    assert loaded.found() == []
    spoils = [failure("zero", [1]), failure("zero", [2, 3]), failure("frozen", [0, 1, 2, 3])]
    spoils += [wiring(signs=(1, -1, 1, -1)), wiring(signs=-1), wiring(order=(0, 1, 3, 2))]
    for case, spoil in enumerate(spoils):
        assert_trips(copy.deepcopy(loaded), spoil, case, peak * loaded.drive.values["state_scale"])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("axes", ["i1u i1v i2u i2v", "i1v", "i2v", "i1a", "i2a i2b i2c"])
def test_sensors_that_clip_below_the_setpoint(law, axes):
    rig = rig_for(law, None, {"faults.sensor": "clipped", "faults.sensor_axes": axes})
    rig.run(2.6)
    rig.drive.set_reference(torque=300.0, flux=FLUX)
    assert_trips(rig, None, axes, 1.5 * LIMIT)


@pytest.mark.parametrize("dither", [0.0, 10.0])
@pytest.mark.parametrize("start", [0.0, 2.0])
@pytest.mark.parametrize("gain", [0.5, 2.0])
def test_a_wrong_gain_of_the_voltages_is_a_misfit(gain, start, dither):
    rig = rig_for("least_squares", dither, {"faults.voltage_gain": [gain], "faults.start": start})
    rig.run_to_the_trip(4.0)
    assert rig.drive.state == "tripped"
    assert "do not fit" in rig.drive.findings["misfit"]
    if start:  # a step of the full voltage surges at once, and the first readings of it must trip
        (trip,) = (event for event in rig.drive.history if event.key == "trip")
        assert start < trip.time < start + 2.5 * H
        assert rig.peak < {0.5: 300.0, 2.0: 480.0}[gain]
    else:
        assert rig.peak < 1.2 * LIMIT


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("kind", ["zero", "frozen"])
def test_without_enable_the_voltage_fades_from_before_the_fault(law, kind):
    rig = rig_for(law, None, NOISY, enable=False)
    rig.run(2.6)
    assert_trips(rig, failure(kind, [0, 1, 2, 3]), kind, 35.0)


def test_one_wild_reading_is_forgiven():
    rig = copy.deepcopy(running("least_squares", 0.0, 2.6))
    rig.run(0.002, failure("zero", [0, 1, 2, 3]))
    assert rig.run(0.5) < 20.0
    assert rig.drive.findings == {}


def both(**values):
    return values, values | NOISY, 0.0


HEALTHY = {  # the controller's parameters, the plant's, and the readings' resolution
    "ideal": ({}, {}, 0.0),
    "ten times the noise, untold": ({}, {"noise_std": 0.5}, 0.0),
    "rounded": ({}, {}, 0.1),
    "rounded coarsely": ({}, {}, 0.5),
    "late and unechoed": ({}, {"faults.late_commands": 0.2, "sensors.echo": False}, 0.0),
    "jitter and losses": ({}, {"faults.jitter": 0.1, "faults.dropped_states": 0.05}, 0.0),
    "measured timing": ({}, {"timing": "measured"}, 0.0),
    "dead time": ({}, {"inverter.dead_time": 1.0}, 0.0),
    "less leakage": ({}, {"faults.leakage": 0.75}, 0.0),
    "more leakage": ({}, {"faults.leakage": 1.5}, 0.0),
    "offsets": ({}, {"sensors.offset": [0.4, 0.0, 0.0, 0.1]}, 0.0),
    "offsets of 3 %": ({}, {"sensors.offset": [0.72, -0.54, 0.54, 0.72]}, 0.0),
    "the stator's voltage turned": ({}, {"faults.voltage_angle": [0.105, 0.0]}, 0.0),
    "unequal voltages": ({}, {"faults.voltage_gain": [1.1, 1.1, 0.9, 0.9]}, 0.0),
    "drifting offsets": ({}, {"sensors.offset_drift": [0.1, 0.0, 0.0, -0.1]}, 0.0),
    "unequal phases": ({}, {"sensors.phase_gain": [1.02, 0.98, 1.0, 1.0, 1.02, 0.98]}, 0.0),
    "rounded phase by phase": ({}, {"sensors.resolution": 0.15}, 0.0),
    "250 Hz": both(sample_period=0.004),
    "1 kHz": both(sample_period=0.001),
    "no delay": both(delay_steps=0),
    "long delay": both(delay_steps=2),
}


@pytest.mark.parametrize("case", HEALTHY)
def test_a_healthy_drive_never_trips(case):
    controller, plant, step = HEALTHY[case]
    rounded = (lambda r: np.r_[np.round(r[:4] / step) * step, r[4:]]) if step else None
    for law, dither in [("least_squares", 0.0), ("least_squares", 10.0), ("machine", None)]:
        rig = rig_for(law, dither, plant, controller)
        rig.run(2.5, rounded)
        for torque, flux in [(0, FLUX), (0.5, FLUX), (60, FLUX), (-60, FLUX), (5, 0.1), (0, 0)]:
            rig.drive.set_reference(torque=torque, flux=flux)
            rig.run(0.4, rounded)
        assert not {"trip", "sensors", "misfit"} & set(rig.found()), (
            law,
            dither,
            rig.drive.history,
        )


@pytest.mark.parametrize("told", [0.0, 3.2])
def test_nor_does_a_large_one_whose_noise_is_worth_a_hundred_volts(told):
    for seed in range(8):
        rig = Rig("machine", True, {"noise_std": told}, {"noise_std": 6.0, "seed": seed}, "1.5MW")
        rig.run(0.3)
        assert rig.drive.state == "running", rig.drive.history
