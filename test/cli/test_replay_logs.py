"""`mrarl replay` on the logs of other controllers, and on the bags of earlier releases."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from mrarl_ros import Drive
from mrarl_ros.analysis.logs.replay import Replay
from mrarl_ros.control.machine import MachineController
from mrarl_ros.control.paper import PaperController
from mrarl_ros.control.pi import PiController, Tuning
from mrarl_ros.io.bags.recording import Recording
from mrarl_ros.io.bags.types import typestore
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import machines
from mrarl_ros.sim.log import write_csv
from support import truth
from support.foreign_bags import FORMS, write_bag
from support.motor_bags import START, motor_bag, states
from support.truth import CURRENTS, VOLTAGES

DATA = Path(__file__).parents[1] / "data"
NAMES = ["time", *CURRENTS, *VOLTAGES, "omega_r"]
RUN = truth.random_voltage_run(3000)


def replay(mrarl, log, *options):
    return mrarl("replay", log, "--summary", "s.json", *options)


def save(table, name="log.csv"):
    np.savetxt(name, table, "%.9g", ",", header=",".join(NAMES[: table.shape[1]]), comments="")
    return name


def nameplate(off, controller=None):
    """Write the file of a user whose leakage, Lm and resistances are off by these factors."""
    values = machines.controller_values(machines.PAPER.with_parameter_errors(*off))
    if controller:
        del values["identifier"]
        values["controller"] = controller
    Path("plate.yaml").write_text(json.dumps({CONTROLLER: {"ros__parameters": values}}))
    return "--params-file", "plate.yaml"


def bag_of_the_pi(folder, table):
    """Write a log as a bag, with the settings that a node with `controller: pi` publishes."""
    values = machines.nonideal_settings(controller={"controller": "pi"})[CONTROLLER]
    text = Announcement(values, START, running=True).to_json()
    data = typestore().serialize_cdr(typestore().types[topics.STRING](text), topics.STRING)
    settings = f"/bench/{topics.SETTINGS}", topics.STRING, START, bytes(data)
    measurements = states(table[:, 1:], np.rint(table[:, 0] * 1e9))
    return write_bag(FORMS[0], folder, [settings, *measurements])


@pytest.fixture(scope="module")
def under_a_pi(tmp_path_factory):
    """20 s of torque steps on the non-ideal drive, and the machine as it is at their end."""
    path, settings = tmp_path_factory.mktemp("pi") / "pi.csv", machines.nonideal_settings()
    run = write_csv(
        path, settings, PiController(settings[CONTROLLER], settings[PLANT], Tuning(0.9))
    )
    return np.loadtxt(path, delimiter=",", skiprows=1), run.plant.linear()


@pytest.mark.parametrize("off", [(1.4, 0.6, 1.4), (0.6, 1.4, 0.6), (1.4,) * 3, (0.6,) * 3])
def test_a_log_under_a_pi_gives_the_machine(mrarl, under_a_pi, off):
    table, motor = under_a_pi
    done = replay(mrarl, save(table), *nameplate(off), "--write-params", "learned.yaml")
    found = done.summary["parameters"]
    assert (done.status, done.summary["findings"]) == (0, {})
    assert found["leakage"] == pytest.approx(motor.L1 + motor.L2 - 2 * motor.Lm, rel=0.15)
    assert found["Lm"] == pytest.approx(motor.Lm, rel=0.1)

    written = Drive.from_file("learned.yaml").values
    assert written["motor.Lm"] == pytest.approx(found["Lm"], rel=1e-6)
    assert (written["identifier"], written["autostart"]) == ("machine", False)


@pytest.mark.parametrize(
    ("columns", "factor", "words"),
    [
        (slice(1, 5), -1, "the currents have the wrong sign"),
        (slice(1, 5), 1000, "the currents are in mA"),
        (slice(3, 5), -1, "the rotor's currents have the wrong sign"),
        (slice(9, 10), 1 / 3, "the speed is mechanical"),
    ],
)
def test_a_mistake_in_a_log_is_named_with_the_option_that_corrects_it(
    mrarl, under_a_pi, columns, factor, words
):
    table, plate = under_a_pi[0][:5000].copy(), nameplate((1.2, 0.9, 1.2))
    correct = replay(mrarl, save(table), *plate).summary["parameters"]
    table[:, columns] *= factor
    done = replay(mrarl, save(table), *plate, "--write-params", "learned.yaml")
    assert (done.status, Path("learned.yaml").exists()) == (1, False)
    diagnostic = done.summary["findings"]["misfit"]
    assert words in diagnostic
    assert "too little" not in done.out
    options = diagnostic.partition("Try ")[2].replace("'", "").split()
    corrected = replay(mrarl, "log.csv", *plate, *options).summary["parameters"]
    assert corrected["Lm"] == pytest.approx(correct["Lm"], rel=1e-4)


@pytest.mark.parametrize("source", ["csv", "bag"])
def test_the_pi_learns_nothing_and_the_note_names_an_option_that_does(
    mrarl, tmp_path, under_a_pi, source
):
    table, motor = under_a_pi
    if source == "csv":
        log = save(table), *nameplate((1.4, 0.6, 1.4), controller="pi")
    else:
        log = (bag_of_the_pi(tmp_path, table),)
    done = replay(mrarl, *log, "--checkpoint", "c.json", "--report", "r.html")
    option = "--set mrarl_controller.controller=machine"
    for notes in (done.err, Path("r.html").read_text("utf-8")):
        assert "learns nothing" in notes
        assert option in notes
    assert not Path("c.json").exists()

    done = replay(mrarl, *log, *option.split(), "--write-params", "learned.yaml")
    assert (done.status, done.summary["findings"]) == (0, {})
    assert "learns nothing" not in done.err
    learned = Drive.from_file("learned.yaml")
    assert isinstance(learned.law, MachineController)
    L1, L2, Lm = (learned.values[f"motor.{name}"] for name in ("L1", "L2", "Lm"))
    assert L1 + L2 - 2 * Lm == pytest.approx(motor.L1 + motor.L2 - 2 * motor.Lm, rel=0.15)
    assert Lm == pytest.approx(motor.Lm, rel=0.1)

    settings = Settings()  # the PI can run with the learned machine
    settings.add_file("learned.yaml")
    settings.add_assignment(f"{CONTROLLER}.controller=pi")
    assert isinstance(Drive(settings[CONTROLLER]).law, PiController)


def test_noise_fits_no_machine(mrarl, under_a_pi):
    table = under_a_pi[0][:3000].copy()
    table[:, 1:5] = np.random.default_rng(0).normal(0, 10, (len(table), 4))
    done = replay(mrarl, save(table), *nameplate((1, 1, 1)))
    assert "do not fit" in done.summary["findings"]["misfit"]
    assert set(done.summary["parameters"].values()) == {None}


@pytest.mark.parametrize(
    ("factor", "stamps", "words"),
    [(-1, None, "wrong sign"), (1000, None, "in mA"), (1, np.zeros(3000), "stamps do not advance")],
)
def test_the_paper_controller_reports_a_signal_error_and_not_poor_excitation(
    mrarl, tmp_path, factor, stamps, words
):
    done = replay(mrarl, motor_bag(tmp_path, RUN * np.repeat([factor, 1], 4), stamps))
    assert words in done.out
    assert "excit" not in done.out + done.err


def test_a_log_and_a_bag_of_one_run_give_one_result(mrarl, tmp_path):
    from_bag = replay(mrarl, motor_bag(tmp_path, RUN)).summary
    from_log = replay(mrarl, save(np.c_[np.arange(len(RUN)) / 1e3, RUN])).summary
    assert from_log["parameters"] == pytest.approx(from_bag["parameters"], rel=1e-6)


def test_a_log_faster_than_any_sample_period_is_decimated(mrarl):
    h = 5e-7
    rows = np.repeat(np.random.default_rng(0).normal(0, 20, (60, 4)), 1000, axis=0)
    (Phi, Gamma), x = truth.hold(*truth.physical(), h), [np.zeros(4)]
    for u in rows:
        x.append(Phi @ x[-1] + Gamma @ u)
    done = replay(mrarl, save(np.c_[np.arange(len(rows)) * h, x[1:], rows]))
    assert done.status == 0, done.err
    assert done.summary["findings"] == {}
    assert done.summary["samples"] > 1000


def test_the_first_release_s_bag_gives_what_it_gave_then(mrarl):
    recorded = json.loads((DATA / "bag_v1_summary.json").read_text())
    done = replay(mrarl, DATA / "bag_v1")
    assert done.summary["samples"] == recorded["samples"]
    assert truth.relative(done.summary["A_hat"], np.array(recorded["A_hat"])) < 1e-9
    assert mrarl("report", DATA / "bag_v1", "-o", "r.html").status == 0
    assert "Gain error" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("bag", "identifier", "controller"),
    [("bag_v1", "least_squares", PaperController), ("bag_v2", "machine", MachineController)],
)
def test_a_bag_without_controller_replays_with_the_one_its_identifier_names(
    bag, identifier, controller
):
    with Recording(DATA / bag) as recording:
        for _, _, data in recording.bag.messages([recording.sibling(topics.SETTINGS)]):
            assert b'"controller"' not in data
            assert f'"identifier": "{identifier}"'.encode() in data
        run = Replay(recording, recording.settings())
        run.run(lambda _: None)
    assert type(run.drive.law) is controller
    assert "learns nothing" not in str(run.notes())


def test_the_first_release_s_parameter_file_opens_whole():
    settings = Settings()
    settings.add_file(DATA / "parameters_v1.yaml")
    for node, section in yaml.safe_load((DATA / "parameters_v1.yaml").read_text()).items():
        given, read = section["ros__parameters"], settings[node.rpartition("/")[2]]
        assert {name: read[name] for name in given} == given
