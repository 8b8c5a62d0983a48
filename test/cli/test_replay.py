"""`mrarl replay` and `mrarl report`, on bags that other software wrote."""

from pathlib import Path

import numpy as np
import pytest

from support import truth
from support.foreign_bags import FORMS, write_bag, write_mcap
from support.motor_bags import motor_bag, states

RUN, A = truth.random_voltage_run(3000), truth.physical()[0]
MESSAGES = list(states(RUN))
MS = np.arange(len(RUN)) * 10**6


def replay(mrarl, bag, *options):
    return mrarl("replay", bag, "--summary", "s.json", *options)


def test_every_form_of_bag_gives_the_motor(mrarl, tmp_path):
    found = [replay(mrarl, write_bag(form, tmp_path, MESSAGES)) for form in FORMS]
    assert truth.relative(found[0].summary["A_hat"], A) < 1e-4
    assert all(done.summary == found[0].summary for done in found)
    assert found[0].summary["gain_error"] is None
    assert "R1 = 0.036 ohm, R2 = 0.038 ohm and omega_r = 389.6 rad/s" in found[0].out


@pytest.mark.parametrize(("rate", "jitter"), [(500, 2e4), (3000, 0), (777.7, 0)])
def test_the_period_comes_from_the_stamps(mrarl, tmp_path, rate, jitter):
    rows = truth.random_voltage_run(5000, 1 / rate)
    stamps = np.arange(5000) * 1e9 / rate + np.random.default_rng(0).normal(0, jitter, 5000)
    done = replay(mrarl, motor_bag(tmp_path, rows, stamps.round()))
    assert truth.relative(done.summary["A_hat"], A) < 1e-4


def test_a_gap_is_reported_and_not_learned_across(mrarl, tmp_path):
    keep = np.r_[:2800, 2950:3000]
    done = replay(mrarl, motor_bag(tmp_path, RUN[keep], MS[keep]))
    assert "gap of 0.151 s at 2.799 s" in done.err
    assert truth.relative(done.summary["A_hat"], A) < 1e-4


def test_a_cut_bag_gives_its_intact_part(mrarl, tmp_path):
    path = write_mcap(tmp_path / "cut.mcap", MESSAGES, chunk_size=20_000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    done = replay(mrarl, path)
    assert done.status == 0
    assert "cut short" in done.err
    assert 2000 < done.summary["samples"] < 3000


@pytest.mark.parametrize(
    ("noise", "words"), [(0.0, "too little"), (0.05, "too little"), (5.0, "current sensors")]
)
def test_a_motor_at_rest_is_not_reported_as_learned(mrarl, tmp_path, noise, words):
    rows = np.hstack([np.random.default_rng(0).normal(0, noise, (3000, 4)), np.zeros((3000, 4))])
    done = replay(mrarl, motor_bag(tmp_path, rows), "--checkpoint", "c.json")
    assert set(done.summary["parameters"].values()) == {None}
    assert words in done.out
    assert not Path("c.json").exists()


def test_settings_can_be_overridden_and_a_checkpoint_initialises_a_run(mrarl, tmp_path):
    bag = motor_bag(tmp_path, RUN)
    wrong_rate = replay(mrarl, bag, "--set", "mrarl_controller.sample_period=0.002")
    assert "1000 Hz, but sample_period asks for 500 Hz" in wrong_rate.err
    ball = replay(
        mrarl, bag, "--checkpoint", "c.json", "--set", "mrarl_controller.uncertainty=ball"
    )
    assert truth.relative(ball.summary["A_hat"], A) < 1e-4
    start = ("--set", "mrarl_controller.checkpoint.load=c.json", "--duration", 0.001)
    assert mrarl("simulate", "constant", *start, "--summary", "s.json").summary["gain_error"] < 1e-3


def test_several_motors_are_listed_and_one_is_chosen(mrarl, tmp_path):
    bag = write_bag(
        FORMS[0], tmp_path, MESSAGES + list(states(RUN[:9], topic="/b/dfim/gpio_states"))
    )
    undecided = replay(mrarl, bag)
    assert undecided.status == 2
    assert "/b/dfim/gpio_states, /bench/dfim/gpio_states" in undecided.err
    assert replay(mrarl, bag, "--topic", "/b/dfim/gpio_states").summary["samples"] == 9


@pytest.mark.parametrize(
    ("messages", "message"),
    [
        (list(states(RUN[:9], topic="/chatter")), "no messages on dfim/gpio_states"),
        (list(states(RUN[:9, :4])), "has no applied voltages"),
        (list(states(RUN[:9] * np.nan)), "finite values"),
    ],
)
def test_an_unusable_bag_gets_one_message(mrarl, tmp_path, messages, message):
    done = replay(mrarl, write_bag(FORMS[0], tmp_path, messages))
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_the_report_shows_what_the_bag_holds_and_never_replaces_it(mrarl, tmp_path):
    path = write_mcap(tmp_path / "<b>.mcap", list(states(RUN[:, :4])))
    assert "would replace the input" in mrarl("report", path, "-o", path).err
    assert mrarl("report", path, "-o", "r.html").status == 0
    page = Path("r.html").read_text()
    assert "&lt;b&gt;.mcap" in page
    assert f"{np.linalg.norm(RUN[:, :4].reshape(-1, 2), axis=1).max():.0f} A" in page
