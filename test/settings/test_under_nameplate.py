"""No value of the paper's machine lies under a nameplate, and scenarios are scaled to it."""

import math

import pytest

from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.errors import UserError
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT, defaults
from mrarl_ros.sim import plant

LARGE = {"voltage": 690, "current": 1760, "frequency": 60, "pole_pairs": 3, "rotor_voltage": 2000}
POWER = math.sqrt(3) * 690 * 1760
SPEED = math.tau * 60 / 3


def large(**others):
    values = {f"nameplate.{name}": value for name, value in LARGE.items()}
    return Settings.of(values | {k.replace("__", "."): v for k, v in others.items()}, {})


@pytest.mark.parametrize("file_first", [True, False])
def test_the_files_for_the_papers_machine_add_nothing_about_the_machine(file_first):
    alone, settings = Settings(), Settings()
    alone.add_file(config_file("nameplate.yaml"))
    for step in ("file", "shipped")[:: 1 if file_first else -1]:
        if step == "file":
            settings.add_file(config_file("nameplate.yaml"))
        else:
            settings.add_config("dfim_hardware.yaml")
            settings.add_config("dfim_default.yaml")
    assert settings[CONTROLLER] == alone[CONTROLLER] | {"autoconfigure": True}
    assert settings[PLANT] == alone[PLANT]
    for node in (CONTROLLER, PLANT):
        for name in ("L1", "L2", "Lm", "R1", "R2", "omega_0", "omega_r", "pole_pairs"):
            assert settings[node][f"motor.{name}"] != defaults(node)[f"motor.{name}"]


def test_the_plausible_machine_has_that_nameplate_and_is_not_the_controllers_guess():
    settings = large(motor__stator="grid")
    true, guess = settings[PLANT], settings[CONTROLLER]
    plant.check(true)
    volts = true["motor.omega_0"] * true["motor.rated_flux"] * math.sqrt(3 / 2)
    assert volts == pytest.approx(690)
    open_rotor = volts * true["motor.Lm"] / true["motor.L1"] / true["motor.turns_ratio"]
    assert open_rotor == pytest.approx(2000)
    for name in ("motor.Lm", "motor.R1", "motor.R2"):
        assert 0.1 < abs(math.log(true[name] / guess[name])) < 0.7


def test_the_plant_agrees_with_what_the_user_states():
    circuit = {"R1": 2e-3, "R2": 3e-3, "L1": 2.6e-3, "L2": 2.45e-3, "Lm": 2.46e-3}
    limits = {"converter__min_dc_voltage": 900, "converter__max_dc_voltage": 1100}
    settings = large(
        mechanics__inertia=80, **limits, **{f"motor__{k}": v for k, v in circuit.items()}
    )
    settings.add_scenario("speed_control")
    true = settings[PLANT]
    plant.check(true)
    ratio = Nameplate.from_settings(settings[CONTROLLER]).turns_ratio / true["motor.turns_ratio"]
    R1, R2, L1, L2, Lm = (true[f"motor.{name}"] for name in circuit)
    lost = Lm - Lm / (1 + true["motor.saturation"])  # at rated flux
    referred = [R1, ratio**2 * R2, L1 - lost, ratio**2 * (L2 - lost), ratio * (Lm - lost)]
    assert referred == pytest.approx(list(circuit.values()))
    assert (true["mechanics.inertia"], true["converter.dc_voltage"]) == (80, 1000)


def test_the_scenarios_keep_their_per_unit_values():
    generator, motor = large(), large()
    generator.add_scenario("generator")
    motor.add_scenario("speed_control")
    torque, close = POWER / SPEED, lambda value: pytest.approx(value, rel=0.01)
    assert min(generator[CONTROLLER]["reference.torque"]) == close(-0.8 * torque)
    assert max(generator[CONTROLLER]["reference.reactive_power"]) == close(0.2 * POWER)
    assert generator[PLANT]["profile.omega_r"] == close([0.85 * 3 * SPEED, 1.15 * 3 * SPEED])
    assert max(motor[CONTROLLER]["reference.speed"]) == close(1.05 * SPEED)
    assert max(motor[PLANT]["load.torque"]) == close(0.5 * torque)
    assert motor[PLANT]["mechanics.inertia"] == close(torque / SPEED)
    assert motor[CONTROLLER]["mechanics.inertia"] == close(1.5 * torque / SPEED)


def test_the_users_schedule_replaces_the_scenarios_whole():
    settings = large(reference__power=-1e6)
    settings.add_scenario("generator")
    assert (
        settings[CONTROLLER]["reference.times"] == settings[CONTROLLER]["reference.torque"] == [0]
    )


def test_the_users_speed_replaces_the_scenarios_profile():
    settings = large()
    settings.add_scenario("generator")
    settings.set(PLANT, "motor.omega_r", 300)
    assert (settings[PLANT]["motor.omega_r"], settings[PLANT]["profile.times"]) == (300, [0])


@pytest.mark.parametrize(
    ("settings", "scenario", "message"),
    [
        (large(), "rough_drive", "With a nameplate, choose generator or speed_control"),
        (large(motor__stator="grid"), "speed_control", "needs motor.stator: inverter"),
        (Settings.of({"nameplate.voltage": 690}, {}), "generator", "lacks nameplate.current"),
        (Settings.of({"state_scale": 20}, {}), "generator", "needs your machine's nameplate"),
    ],
)
def test_a_scenario_that_does_not_suit_is_refused(settings, scenario, message):
    settings.add_scenario(scenario)
    with pytest.raises(UserError, match=message):
        settings[CONTROLLER]
