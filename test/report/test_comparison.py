import dataclasses
import json
import math

import pytest

from mrarl_ros.analysis import comparison
from mrarl_ros.analysis.comparison import (
    FIXED,
    INDIRECT,
    MR_ARL,
    TRUE_MODEL,
    TRUE_MODEL_NO_DITHER,
    compare,
)
from mrarl_ros.report import comparison as report
from mrarl_ros.report import ranking


@pytest.fixture(scope="module")
def unstable(scenario):
    return compare(*scenario("unstable", plant={"duration": 3.0}))


def by_contender(results):
    return {result.contender: result for result in results}


def test_learning_stabilises_a_machine_on_which_the_fixed_lqr_diverges(unstable):
    results = by_contender(unstable)
    assert results[FIXED].cost is None
    assert results[TRUE_MODEL].excess_cost < 1e-10
    assert results[MR_ARL].excess_cost < 1e-4
    assert results[TRUE_MODEL_NO_DITHER].cost < results[TRUE_MODEL].cost < results[MR_ARL].cost
    assert ["Fixed nominal LQR", "diverged", "-", "-"] in [r[:4] for r in ranking.table(unstable)]
    assert "Fixed nominal LQR: tripped at" in report.as_text(unstable)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (1.0, "Indirect adaptive LQR (1). MR-ARL, least squares has 2."),
        (2.0, "MR-ARL, least squares = Indirect adaptive LQR (2)."),
        (3.0, "MR-ARL, least squares (2)."),
    ],
)
def test_the_ranking_follows_the_figures(unstable, cost, words):
    costs = {MR_ARL: 2.0, INDIRECT: cost, TRUE_MODEL: 0.5}
    results = [dataclasses.replace(by_contender(unstable)[c], cost=v) for c, v in costs.items()]
    assert f"Lowest cost: {words}" in ranking.findings(results)


def test_a_short_run_with_no_dither_has_no_repeats_and_no_medians(scenario):
    times = []
    results = compare(*scenario("torque_steps", plant={"duration": 0.5}), times.append)
    assert all(result.contender.dithered or result.contender.law == "pi" for result in results)
    assert all(result.excess_cost is None for result in results)
    assert times == sorted(times)
    assert times[-1] == 0.5 * len(comparison.CONTENDERS)
    assert "Lowest gain error" not in report.as_text(results)


def test_an_unstable_gain_is_valid_json(unstable):
    results = [dataclasses.replace(unstable[0], excess_cost=math.inf), *unstable[1:]]
    first = json.loads(json.dumps(report.as_json(results), allow_nan=False))["results"][0]
    assert (first["name"], first["excess_cost"], first["unstable_gain"]) == (
        MR_ARL.name,
        None,
        True,
    )
    assert ranking.table(results)[1][2] == "unstable"


def test_page_and_image(unstable, tmp_path):
    for name in ("a.html", "a.png"):
        report.write(tmp_path / name, "<i>$x", unstable, {})
    html = (tmp_path / "a.html").read_text("utf-8")
    assert "<h1>&lt;i&gt;$x</h1>" in html
    assert "<td>diverged</td>" in html
    assert html.count("<svg") == 4
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_users_pi_is_distinguished_from_the_reference_pis(scenario):
    results = compare(*scenario("torque_steps", {"controller": "pi"}, {"duration": 2.5}))
    names = [result.contender.name for result in results]
    assert names == ["PI as configured", "PI with flux observer", "PI with low-pass"]
    best = min(results[1:], key=lambda result: result.evaluation.summary()["torque_error"])
    text = " ".join(report.as_text(results).split())
    assert text.startswith("PI as configured has ")
    assert f"peak current of the better reference, {best.contender.name}." in text
    assert f"{names[1]} and {names[2]} are given the true machine" in text
    assert "PI as configured has the machine data and the tuning of your parameters." in text
