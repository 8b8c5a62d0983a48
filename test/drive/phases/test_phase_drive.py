"""`PhaseDrive` as a program uses it: its arguments, its commands and its checkpoint."""

import copy
import math
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros import Drive, PhaseDrive, UserError
from mrarl_ros.codegen import jit
from mrarl_ros.dfim.records import ESTIMATE
from mrarl_ros.settings.layers import config_file
from mrarl_ros.settings.tables import CONTROLLER
from support import odd_samples
from support.phase_runs import PhaseRun

CHECKPOINT = Path(__file__).parents[2] / "data" / "checkpoint_v3.json"
PLATE = {
    "nameplate.voltage": 400.0,
    "nameplate.current": 60.0,
    "nameplate.frequency": 50.0,
    "nameplate.pole_pairs": 2,
    "nameplate.rotor_voltage": 240.0,
    "motor.stator": "grid",
}
AT_REST = {"i_s": [0, 0], "i_r": [0, 0], "angle": 0.0, "u_dc": 650.0, "u_s": [0, 0], "u_g": [0, 0]}


def go_on(r, seconds, change=lambda arguments: arguments):
    """Continue a run through `step`. Return the commands and the true torques in per unit."""
    plant, commands, torques = r.plant, [], []
    plant.rig.finished = False
    for _ in range(round(seconds / plant.rig.h)):
        x = plant.readings
        arguments = {
            "i_s": x[:2],
            "i_r": x[3:6],
            "angle": x[6],
            "u_dc": x[7],
            "u_s": x[8:11],
            "u_g": x[11:14],
        }
        commands.append(out := r.drive.step(**change(arguments)))
        plant.receive(np.r_[out.duty_s, out.duty_r, out.enable, out.breaker])
        plant.advance()
        torques.append(plant.truth["torque"] / r.rated.torque)
    return commands, np.array(torques)


def running(wiring="grid", seconds=1.5, **more):
    r = PhaseRun(seconds, wiring, **more)
    r.plant.advance()
    r.drive.core.clock.generated_stamp = r.drive.stamp
    return r


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nameplate.voltage": 0.4}, "nameplate.voltage.*not kV"),
        ({"nameplate.rotor_voltage": 0.24}, "nameplate.rotor_voltage.*not kV"),
        ({"nameplate.rotor_voltage": 0.0}, "lacks nameplate.rotor_voltage"),
        ({"nameplate.frequency": 314.16}, "nameplate.frequency.*Hz"),
        (dict.fromkeys(list(PLATE)[:5], 0), "needs a nameplate"),
        ({"sample_period": 0.002}, "sample_period.*too long"),
        ({"converter.watchdog": 1e-4}, "converter.watchdog"),
        ({"converter.rotor_current_limit": 2.5}, "converter.rotor_current_limit.*too low"),
        ({"converter.min_dc_voltage": 700.0, "converter.max_dc_voltage": 500.0}, "max_dc_voltage"),
        ({"controller": "paper"}, "controller: machine"),
        ({"hardware.enable": False}, "enable"),
        ({"reference.speed": [100.0]}, "mechanics.inertia"),
        ({"reference.torque": [1.0], "reference.power": [1.0]}, "not both"),
        ({"reference.flux": [1.0]}, "reference.flux has no use"),
    ],
    ids=str,
)
def test_bad_parameters_are_refused_by_name(change, message):
    with pytest.raises(UserError, match=message):
        PhaseDrive(PLATE | change)


def test_a_dq_drive_refuses_what_only_a_phase_drive_can_do():
    with pytest.raises(UserError, match="PhaseDrive"):
        Drive(PLATE)
    with pytest.raises(UserError, match=r"reference\.speed needs a phase drive"):
        Drive({"reference.speed": [1.0]})


def test_the_shipped_nameplate_is_a_whole_configuration():
    drive = PhaseDrive.from_file(config_file("nameplate.yaml"))
    out = drive.step(**AT_REST)
    assert (out.enable, out.breaker, drive.stage) == (False, False, "calibrating")
    np.testing.assert_array_equal([out.duty_s, out.duty_r], 0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"i_r": [1.0]}, "i_r takes three phases"),
        ({"u_g": None}, "u_g takes three phases"),
        ({"i_s": "abc"}, "i_s takes three phases"),
        ({"angle": None}, "angle"),
        ({"elapsed": math.nan}, "elapsed"),
    ],
    ids=str,
)
def test_bad_arguments_of_a_step_are_refused(change, message):
    with pytest.raises(UserError, match=message):
        PhaseDrive(PLATE).step(**AT_REST | change)


def test_a_new_setpoint_acts_and_a_bad_one_leaves_it():
    r = running()
    r.drive.set_reference(torque=0.3 * r.rated.torque)
    for bad in (
        {},
        {"torque": 1, "power": 1},
        {"torque": math.nan},
        {"torque": 1, "flux": 1},
        {"speed": 1},
    ):
        with pytest.raises(UserError):
            r.drive.set_reference(**bad)
    assert go_on(r, 0.1)[1][-80:].mean() == pytest.approx(0.3, abs=0.005)


def test_the_report_is_in_the_users_terms():
    r = running()
    row, truth = r.drive.report(), r.plant.truth
    for name in ("speed", "u_dc", "active_power"):
        assert ESTIMATE.column(row, "phases", name) == pytest.approx(truth[name], rel=0.02)
    assert ESTIMATE.column(row, "phases", "frequency") == pytest.approx(50, abs=0.05)


def test_after_a_trip_a_reset_measures_the_encoders_offset_again():
    r = running()
    go_on(r, 0.2, lambda arguments: arguments | {"angle": 1.0})
    assert r.drive.state == "tripped"
    r.drive.reset()
    _, torques = go_on(r, 1.6, lambda arguments: arguments | {"angle": arguments["angle"] + 0.7})
    assert r.drive.findings == {}
    assert torques[-400:].mean() == pytest.approx(-0.8, abs=0.005)


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
def test_an_encoder_that_has_jumped_in_a_stall_gets_no_pulses(wiring):
    r = running(wiring)
    go_on(r, 0.002, lambda _: {"i_s": None})
    commands, _ = go_on(r, 0.002, lambda arguments: arguments | {"angle": arguments["angle"] + 0.5})
    assert not any(out.enable for out in commands)
    assert "encoder" in r.drive.findings


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
def test_control_goes_on_after_stamps_that_stood_still(wiring):
    r = running(wiring)
    go_on(r, 0.005, lambda arguments: arguments | {"elapsed": 0.0})
    _, torques = go_on(r, 0.15)
    assert np.abs(torques).max() < 1.0
    assert torques[-40:].mean() == pytest.approx(-0.8, abs=0.01)


def test_block_switches_off_at_once():
    r = running()
    r.drive.block()
    assert not r.drive.command[-2:].any()
    assert not any(out.enable or out.breaker for out in go_on(r, 0.01)[0])


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
@pytest.mark.parametrize("lost", [{"i_s": None}, {"angle": math.nan}, {"elapsed": 0.0}], ids=str)
def test_lost_measurements_block_the_pulses_and_a_long_loss_opens_the_contactor(wiring, lost):
    r = running(wiring)
    commands, torques = go_on(r, 0.1, lambda arguments: arguments | lost)
    assert commands[0].enable
    assert not any(out.enable for out in commands[5:])
    assert commands[200].breaker == (wiring == "grid")
    assert not commands[-1].breaker
    assert np.abs(torques).max() < 1.0
    assert "silence" in r.drive.findings


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
@pytest.mark.parametrize(
    "spike",
    [
        {"i_r": [90, 0, 0]},
        {"i_s": [0, 200]},
        {"angle": 0.4},
        {"u_dc": 30.0},
        {"u_s": [200, 200]},
        {"i_s": None},
    ],
    ids=str,
)
def test_one_wild_reading_is_bridged(wiring, spike):
    r = running(wiring)
    _, during = go_on(r, r.plant.rig.h, lambda arguments: arguments | spike)
    _, after = go_on(r, 0.02)
    assert r.drive.findings == {}
    assert np.abs(np.r_[during, after] + 0.8).max() < 0.05


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
@pytest.mark.parametrize("seconds", [0.15, 0.5, 0.62, 1.5])
def test_any_reading_gives_a_valid_command_and_the_same_in_c_and_numpy(wiring, seconds):
    r, random = running(wiring, seconds), np.random.default_rng(round(100 * seconds))
    drive, memory = r.drive, odd_samples.memory_of(r.drive.phases, r.drive.law.kernel)
    odd = [0.0, math.nan, math.inf, -math.inf, 1e300, -1e11, 1e-300, 50.0]
    for _ in range(25):
        row, stamp = (
            r.plant.readings.copy(),
            drive.stamp + random.choice([250_000] * 5 + [0, -9, 10**7]),
        )
        spoilt = random.random(len(row)) < random.choice([0.0, 0.1, 0.5])
        row[spoilt] = random.choice(odd, spoilt.sum())
        with odd_samples.undone(memory), jit.as_numpy(), np.errstate(all="ignore"):
            drive.sample(int(stamp), row)
            expected = drive.command
        with odd_samples.undone(memory):
            drive.sample(int(stamp), row)
            np.testing.assert_allclose(drive.command, expected, atol=1e-7)
            for _ in range(4):
                assert ((drive.command >= 0) & (drive.command <= 1)).all()
                drive.sample(drive.stamp + 250_000, row)


def test_a_checkpoint_keeps_the_machine_but_not_the_encoders_offset(tmp_path):
    hot = {"motor__R2": 0.08}
    (first := PhaseRun(2.0, **hot)).drive.save(path := tmp_path / "c.json")
    load = {"checkpoint.load": str(path)}
    loaded = PhaseDrive(first.settings[CONTROLLER] | load).parameters
    for name in ("R1", "R2", "leakage", "dead_time2"):
        assert loaded[name] == pytest.approx(first.drive.parameters[name])
    second = PhaseRun(1.7, controller=load, encoder__offset=0.3, **hot)
    assert second.keys == []
    assert second.torque_error(1.5) < 0.005
    assert second.drive.uncertainty["R2"] < PhaseRun(1.7, **hot).drive.uncertainty["R2"]


@pytest.mark.parametrize("controller", ["machine", "pi"])
def test_version_3_opens(controller):
    r = PhaseRun(1.7, controller={"checkpoint.load": str(CHECKPOINT), "controller": controller})
    assert r.drive.origin["version"] == 3
    assert r.keys == []
    assert r.torque_error(1.5) < 0.01


def test_a_checkpoint_of_another_nameplate_is_refused():
    values = PhaseRun(0.01).settings[CONTROLLER] | {"checkpoint.load": str(CHECKPOINT)}
    with pytest.raises(UserError, match=r"checkpoint_v3.*nameplate\.rotor_voltage"):
        PhaseDrive(values | {"nameplate.rotor_voltage": 200.0})


def test_a_checkpoint_that_the_start_contradicts_is_discarded():
    machine = {"motor__L1": 0.0192, "motor__L2": 0.0192, "motor__Lm": 0.0185}
    r = PhaseRun(1.7, controller={"checkpoint.load": str(CHECKPOINT)}, **machine)
    assert r.keys == []
    assert r.drive.parameters["Lm"] == pytest.approx(0.0185 / 1.15, rel=0.05)


def test_a_copy_continues_as_the_original():
    r = running()
    twin = copy.deepcopy(r.drive)
    for drive in (r.drive, twin):
        drive.sample(r.plant.rig.stamp, r.plant.readings)
    np.testing.assert_array_equal(twin.command, r.drive.command)
