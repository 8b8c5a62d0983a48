"""`mrarl replay` on the logs of scopes, loggers and solvers, with only a nameplate."""

import functools
import json
import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros import Drive, PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.io.messages import samples, topics
from support import log_files, truth
from support import phase_log as machine
from support.foreign_bags import FORMS, write_bag
from support.motor_bags import START
from support.phase_log import AMPS, OHMS, OMEGA, VOLTS, save

DQ_FILE = {  # of a user who has a rough circuit, and no nameplate
    "controller": "machine",
    "state_scale": AMPS,
    "motor": {"L1": 0.1, "L2": 0.1, "Lm": 0.096, "R1": 0.5, "R2": 0.5, "omega_0": OMEGA}
    | {"pole_pairs": 2, "rated_flux": VOLTS / OMEGA},
}


@pytest.fixture(scope="module")
def short():
    """1.5 s at 2 kHz, as phases and in dq."""
    return machine.under_a_pi(1.5, 2000, steps=machine.STEPS[:5])


def parameters(plate=(), **values):
    values = (
        values
        if "state_scale" in values
        else {"nameplate": machine.nameplate() | dict(plate), **values}
    )
    Path("p.yaml").write_text(json.dumps({"mrarl_controller": {"ros__parameters": values}}))
    return "--params-file", "p.yaml"


def replay(mrarl, log, *options):
    path = save("log.csv", log) if isinstance(log, dict) else log
    return mrarl("replay", path, "--summary", "s.json", *options)


def assert_is_the_machine(done):
    assert (done.status, done.summary and done.summary["findings"]) == (0, {}), done.err
    assert done.summary["parameters"]["L1"] == pytest.approx(machine.L1, rel=0.05)
    assert done.summary["circuit"]["leakage_factor"] == pytest.approx(machine.SIGMA, rel=0.1)


def scaled(log, **factors):
    """Return the log with the columns that start with these letters scaled."""
    return log | {
        n: k * x for start, k in factors.items() for n, x in log.items() if n.startswith(start)
    }


def test_five_seconds_of_a_pi_give_the_same_machine_in_every_format(mrarl):
    log, _ = machine.under_a_pi(5.0, 5000)
    outputs = "--write-params", "learned.yaml", "--checkpoint", "c.json", "--report", "r.html"
    done = replay(mrarl, log, *parameters(motor={"stator": "grid"}), *outputs)
    assert_is_the_machine(done)
    assert "warning" not in done.err

    found, circuit = done.summary["alignment"], done.summary["circuit"]
    assert found["encoder_offset"] == pytest.approx(machine.OFFSET, abs=0.02)
    assert found["turns_ratio"] == pytest.approx(2.0, rel=0.02)
    assert found["voltage_delays"] == pytest.approx([0.0, 1.5 / 5000])
    true = {"R1": 0.03, "R2": 0.05, "X1": 0.07, "X2": 0.07, "Xm": 1.8}  # only X1 + X2 can be seen
    assert circuit["per_unit"] == pytest.approx(true, rel=0.05)
    assert circuit["ohm"] == pytest.approx({n: OHMS * pu for n, pu in true.items()}, rel=0.05)
    assert "Xm, magnetising 25.9 82.4 1.79" in done.out

    test = done.summary["prediction"]
    assert (test["held_out"], test["from"] > done.summary["time"]) == (True, True)
    assert test["error"] < 0.03
    assert "Measured and predicted currents" in Path("r.html").read_text("utf-8")

    learned = PhaseDrive.from_file("learned.yaml").values
    assert learned["motor.L1"] == pytest.approx(machine.L1, rel=0.05)
    resumed = PhaseDrive({"nameplate": machine.nameplate(), "checkpoint.load": "c.json"})
    assert resumed.parameters["leakage"] == pytest.approx(done.summary["parameters"]["leakage"])

    for write in (
        lambda: log_files.mat5("old.mat", log),
        lambda: log_files.mat73("new.mat", log),
        lambda: log_files.tdms("log.tdms", log),
        lambda: log_files.mdf("log.mf4", log),
    ):
        again = replay(mrarl, write(), "--params-file", "p.yaml").summary
        assert again["circuit"]["ohm"] == pytest.approx(circuit["ohm"], rel=1e-4)


def test_the_end_of_the_log_is_not_learned_and_a_poor_prediction_is_named(mrarl, short):
    log, done = short[0], replay(mrarl, short[0], *parameters())
    late = np.where(log["time"] > 1.25, 0.5, 1.0)
    spoiled = replay(mrarl, scaled(log, i_=late), *parameters())
    assert spoiled.summary["parameters"] == done.summary["parameters"]
    assert "predicts the currents at the end of the log poorly" in spoiled.err


ANGLES = {
    "mechanical, in degrees": lambda turns: turns % 1 * 360 - 180,
    "mechanical, in 8192 counts": lambda turns: np.rint(turns * 8192) % 2**16,
    "mechanical, in 1234 counts": lambda turns: np.floor(turns % 1 * 1234),
    "mechanical, in 4000 counts a turn, and counts backwards": lambda turns: -np.rint(turns * 4000),
    "electrical, in rad": lambda turns: 2 * turns % 1 * math.tau,
}


@pytest.mark.parametrize("words", ANGLES)
def test_the_angle_s_unit_is_found(mrarl, short, words):
    turns = np.unwrap(short[0]["angle"]) / math.tau
    done = replay(mrarl, short[0] | {"angle": ANGLES[words](turns)}, *parameters())
    assert_is_the_machine(done)
    assert f"The angle is {words}" in done.out


def test_the_phases_order_and_an_unusual_delay_are_found(mrarl, short):
    log = short[0] | {
        f"{g}r{x}": short[0][f"{g}r{y}"] for g in ("i_", "d_") for x, y in ("bc", "cb")
    }
    log |= {
        n: np.roll(x, -2 if n[0] == "d" else -1) for n, x in log.items() if n[:3] in ("d_r", "u_s")
    }
    done = replay(mrarl, log, *parameters())
    assert_is_the_machine(done)
    assert done.summary["alignment"]["reversed_phase_order"] == ["rotor"]
    assert done.summary["alignment"]["voltage_delays"] == pytest.approx([1 / 2000, 3.5 / 2000])


def test_an_inverter_on_the_stator_may_change_its_frequency(mrarl):
    log, _ = machine.under_a_pi(2.5, 2000, hertz=25, last_hertz=50, inverter=True)
    assert_is_the_machine(replay(mrarl, log, *parameters()))


@pytest.mark.parametrize("ratio", [1.25, 1 / 3])
def test_a_dq_log_s_rotor_is_referred_with_a_nameplate(mrarl, short, ratio):
    plate = parameters(machine.nameplate(ratio))
    done = replay(mrarl, scaled(short[1], i2=ratio, u2=1 / ratio), *plate)
    assert_is_the_machine(done)
    assert done.summary["parameters"]["R1"] == pytest.approx(machine.R1, rel=0.1)
    assert replay(mrarl, short[1], *plate).summary["alignment"] is None  # that one is referred


def in_rpm(dq, name):
    return {n: x for n, x in dq.items() if n != "omega_r"} | {name: dq["omega_r"] * 15 / math.pi}


@functools.cache
def at_60_hz():
    return machine.under_a_pi(1.5, 2000, hertz=60, steps=machine.STEPS[:5])


def circuit_times(henry, ohm):
    values = {"L1": machine.L1, "L2": machine.L2, "Lm": machine.LM}
    return {n: henry * x for n, x in values.items()} | {
        "R1": ohm * machine.R1,
        "R2": ohm * machine.R2,
    }


REACTANCES, PER_UNIT = circuit_times(OMEGA, 1), circuit_times(OMEGA / OHMS, 1 / OHMS)
IN_PU = {"i": 1 / AMPS, "u": 1 / VOLTS, "omega": 1 / OMEGA}
MISTAKES = {  # from the phase log and the dq log: a wrong log, and the parameters; then the words
    "ratio 1.25": (lambda _, dq: scaled(dq, i2=1.25, u2=0.8), DQ_FILE, "not referred"),
    "ratio 1/3": (lambda _, dq: scaled(dq, i2=1 / 3, u2=3), DQ_FILE, "not referred"),
    "ratio, phases": (lambda log, _: log, DQ_FILE, "not referred"),
    "rotor_voltage": (lambda log, _: log, {"plate": {"rotor_voltage": 300}}, "rotor_voltage = 300"),
    "60 Hz": (lambda *_: at_60_hz()[1], DQ_FILE, "frequency of 60 Hz"),
    "60 Hz, phases": (
        lambda *_: at_60_hz()[0],
        {"plate": {"voltage": 480, "rotor_voltage": 232}},
        "frequency of 60 Hz",
    ),
    "per unit": (lambda _, dq: scaled(dq, **IN_PU), DQ_FILE, "log is in per unit"),
    "per unit, phases": (lambda log, _: scaled(log, **IN_PU), {}, "log is in per unit"),
    "reactances": (lambda _, dq: dq, {"motor": REACTANCES}, "reactances in ohm.* by 314.16 rad/s"),
    "file in pu": (lambda log, _: log, {"motor": PER_UNIT}, "in per unit.* by 0.04594 H"),
    "rpm": (
        lambda _, dq: in_rpm(dq, "omega_r (rpm)"),
        {"plate": {"pole_pairs": 3}},
        "pole_pairs is 3",
    ),
    "unnamed rpm": (
        lambda _, dq: in_rpm(dq, "omega_r"),
        {"plate": {"pole_pairs": 3}},
        "pole_pairs is 3; .* rpm",
    ),
    "pole pairs, phases": (lambda log, _: log, {"plate": {"pole_pairs": 3}}, "has 2 pole pairs"),
    "generator signs": (lambda log, _: scaled(log, i_s=-1), {}, "currents have the wrong sign"),
    "two probes swapped": (
        lambda log, _: log | {"i_sb": log["i_sc"], "i_sc": log["i_sb"]},
        {},
        "i_sb and i_sc are in the wrong order",
    ),
    "line voltages": (
        lambda log, _: (
            log | {f"u_s{x}": log[f"u_s{x}"] - log[f"u_s{y}"] for x, y in ("ab", "bc", "ca")}
        ),
        {},
        "line-to-line",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_and_its_hint_gives_the_machine(mrarl, short, mistake):
    spoil, values, words = MISTAKES[mistake]
    options = parameters(**values)
    done = replay(mrarl, spoil(*short), *options, "--write-params", "w.yaml", "--checkpoint", "c")
    assert done.status
    assert {path.name for path in Path().iterdir()} <= {"log.csv", "p.yaml", "s.json"}
    hint = done.err.strip().splitlines()[-1]
    assert re.search(words, hint)
    assert "sensor" not in done.err + done.out
    assert_is_the_machine(
        replay(mrarl, "log.csv", *options, *shlex.split(hint.partition("Try ")[2]))
    )


def test_no_hint_is_given_where_no_correction_helps(mrarl, short):
    log = scaled(short[0], i_sa=-1) | {"i_rb": short[0]["i_rc"], "i_rc": short[0]["i_rb"]}
    done = replay(mrarl, log, *parameters())
    assert (done.status, "fit no doubly fed machine" in done.err, "Try" in done.err) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize(
    ("motor", "words"), [(REACTANCES, "reactances in ohm"), (PER_UNIT, "in per unit")]
)
def test_a_live_drive_names_the_file_s_unit_too(motor, words):
    with pytest.raises(UserError, match=words):
        PhaseDrive({"nameplate": machine.nameplate(), "motor": motor})


def test_a_choice_may_have_any_letter_case():
    assert Drive({"motor.model": "PHYSICAL"}).values["motor.model"] == "physical"


@pytest.mark.parametrize("kind", ["phases", "dq"])
def test_a_solver_s_start_with_a_rheostat_gives_the_machine(mrarl, kind):
    log, dq = machine.start_with_a_rheostat()
    assert (np.diff(log["time"]) == 0).any()
    grid = parameters(motor={"stator": "grid"})
    shorted = ("--column", "rotor_voltages=0")
    done = replay(mrarl, log, *grid, *shorted) if kind == "phases" else replay(mrarl, dq, *grid)
    assert_is_the_machine(done)
    assert done.summary["parameters"]["R2"] == pytest.approx(machine.R2, rel=0.05)
    rheostat = done.summary["alignment"]["rheostat"]
    assert rheostat["times"] == pytest.approx([0.7], abs=0.01)
    assert rheostat["resistances"] == pytest.approx([4 * machine.R2, 0], rel=0.05)


def test_the_rheostat_s_voltage_may_be_logged_instead(mrarl):
    log, _ = machine.start_with_a_rheostat()
    ohms = machine.R2 * (np.arange(len(log["time"])) <= np.searchsorted(log["time"], 0.7))
    log |= {f"u_r{phase}": -ohms * log[f"i_r{phase}"] for phase in "abc"}  # 4 R2, not referred
    assert_is_the_machine(replay(mrarl, log, *parameters(motor={"stator": "grid"})))


def test_a_solver_s_dq_output_serves_the_paper_s_controller(mrarl):
    rng, x, rows = np.random.default_rng(0), np.zeros(4), []
    for k, u in enumerate(rng.normal(0, 10, (600, 4))):
        times = np.r_[0, np.sort(rng.uniform(0, 1e-3, 4)), 1e-3]
        for time, step in zip(times, np.diff(times, prepend=0), strict=True):
            Phi, Gamma = truth.hold(*truth.physical(), step)
            x = Phi @ x + Gamma @ u
            rows.append([k * 1e-3 + time, *x, *u])
    names = ["time", *truth.CURRENTS, *truth.VOLTAGES]
    done = replay(mrarl, dict(zip(names, np.transpose(rows), strict=True)))
    assert done.summary["findings"] == {}
    assert [*done.summary["parameters"].values()] == pytest.approx(truth.TRUE, rel=0.05)


def test_nothing_is_written_from_a_log_that_taught_nothing(mrarl, short):
    steady = machine.under_a_pi(0.8, 2000, steps=[(-0.5, 0)])[0]
    slow = {name: values[::400] for name, values in short[1].items()}
    idle = scaled(short[1], i=0, u=0)
    for log, words in (
        (steady, "operating point does not change"),
        (short[0] | {"enable": 0 * short[0]["time"]}, "with enable saying that the drive runs"),
        (slow | {"time": slow["time"] / 5}, "not written"),
        (short[1] | {"time": short[1]["time"] * 40}, "not written"),
        (idle, "not written"),
    ):
        done = replay(mrarl, log, *parameters(), "--write-params", "w.yaml", "--checkpoint", "c")
        assert (done.status > 0, words in done.err) == (True, True), done.err
        assert not {"w.yaml", "c"} & {path.name for path in Path().iterdir()}


def test_a_phase_log_asks_for_a_nameplate(mrarl, short):
    assert "need the machine's nameplate" in replay(mrarl, short[0]).err


@pytest.mark.parametrize("contract", ["phases", "dq", "dq commands"])
def test_the_plugin_s_blocks_of_samples_replay(mrarl, tmp_path, short, contract):
    log = short[contract != "phases"]
    stamps = START + np.rint(log["time"] * 1e9).astype(np.int64)
    columns = {"command/enable": np.ones(len(stamps))}
    for name, values in log_files.signals(log).items():
        ours = name if contract == "phases" else name.replace("d", "u").replace("q", "v")
        if name[0] == "u" and contract == "dq commands":
            columns[f"command/{ours}"] = np.roll(values, -2)
        else:
            columns[("command/" if name[0] == "d" else "state/") + ours] = values
    topic, messages = f"/bench/{topics.SAMPLES}", []
    for part in np.array_split(np.arange(len(stamps)), 70):
        block = samples.SampleBlock(stamps[part], {n: x[part] for n, x in columns.items()})
        messages.append(
            (topic, topics.TYPES[topics.SAMPLES], int(stamps[part[-1]]), samples.pack(block))
        )
    assert_is_the_machine(replay(mrarl, write_bag(FORMS[0], tmp_path, messages), *parameters()))


@pytest.mark.parametrize("kind", ["phases", "dq"])
def test_spikes_holes_and_lost_rows_cost_only_themselves(mrarl, short, kind):
    log = {name: values.copy() for name, values in short[kind == "dq"].items()}
    log["i_ra" if kind == "phases" else "i2d"][[900, 2000]] = 1e4
    if kind == "phases":
        log["angle"][1300:1400], log["u_sa"][700] = np.nan, 9.9e37
    kept = np.random.default_rng(0).random(len(log["time"])) > 0.003
    assert_is_the_machine(replay(mrarl, {n: x[kept] for n, x in log.items()}, *parameters()))
