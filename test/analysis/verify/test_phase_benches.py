"""The random benches of a nameplate, and the rules that judge them."""

import dataclasses
import shlex

import numpy as np
import pytest

from mrarl_ros.analysis.verify import ranges, repeat
from mrarl_ros.analysis.verify.phase_study import PHASE_QUANTITIES, PhaseStudy, default_ranges
from mrarl_ros.analysis.verify.phase_trial import run_scenario
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT


def study(*assignments, wiring="grid", **controller):
    settings = Settings()
    settings.add_file(config_file("nameplate.yaml"))
    for name, value in (controller | {"motor__stator": wiring, "sample_period": 5e-4}).items():
        settings.set(CONTROLLER, name.replace("__", "."), value)
    spans = ranges.changed(default_ranges(settings[CONTROLLER]), assignments, PHASE_QUANTITIES)
    return PhaseStudy(settings[CONTROLLER], settings[PLANT], spans)


@pytest.mark.parametrize("wiring", ["grid", "inverter"])
def test_every_quantity_changes_the_bench(wiring):
    whole = study(wiring=wiring)
    usual = whole.rig(0)
    for name, value in usual.drawn.items():
        other = dataclasses.replace(whole, ranges=whole.ranges | {name: (value + 1, value + 1)})
        assert other.rig(0).values != usual.values, name


def test_a_bench_has_the_drawn_rotor_voltage_and_encoder_offset():
    plant = study("rotor_voltage=1.08", "encoder_offset=90").rig(3).values[PLANT]
    open_rotor = 400 * plant["motor.Lm"] / plant["motor.L1"] / plant["motor.turns_ratio"]
    assert open_rotor == pytest.approx(1.08 * 190, rel=1e-4)
    assert plant["encoder.offset"] == pytest.approx(np.pi / 2, rel=1e-4)


@pytest.mark.parametrize(
    "changes", [{}, {"wiring": "inverter"}, {"nameplate__current": 90, "reference__power": -5e3}]
)
def test_the_command_that_repeats_a_run_gives_its_values(changes):
    bench, file = study(**changes), str(config_file("nameplate.yaml"))
    words = shlex.split(repeat.command(bench, 5, [file]).replace("\\\n", ""))
    settings = Settings()
    settings.add_scenario(words[2])
    settings.add_file(file)
    for assignment in words[words.index("--set") + 1 :]:
        settings.add_assignment(assignment)
    wanted = bench.rig(5).values
    assert settings[CONTROLLER] == wanted[CONTROLLER] | {"autostart": True}
    assert settings[PLANT] == wanted[PLANT]


def test_a_heavy_shaft_gets_longer_for_each_step():
    light, heavy = (
        study("inertia=1.5", wiring="inverter", mechanics__inertia=inertia).rig(0).values
        for inertia in (0.2, 4.5)
    )
    assert heavy[PLANT]["mechanics.inertia"] == pytest.approx(6.75)
    assert heavy[PLANT]["stop_at"] == pytest.approx(10 * light[PLANT]["stop_at"], rel=0.01)


@pytest.mark.parametrize(
    ("bench", "failures", "diagnostic"),
    [
        (study(wiring="inverter"), set(), None),
        (study("speed=0.1", "other_speed=0.1", "dc_voltage=0.3"), {"start"}, "slip"),
        (study("dip=60", current_limit=35.0), {"trip", "dip"}, "trip"),
    ],
    ids=["healthy", "too much slip", "deep dip"],
)
def test_a_run_fails_by_the_rules_that_it_breaks(bench, failures, diagnostic):
    trial = run_scenario(bench, 0)
    assert failures <= set(trial.failures)
    assert bool(trial.failures) == bool(failures)
    assert diagnostic in (trial.findings or [None])
