import dataclasses
import json
import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from mrarl_ros.analysis import comparison
from mrarl_ros.analysis.comparison import FIXED, INDIRECT, MR_ARL, QUIET_TOLD, TOLD, compare
from mrarl_ros.numerics.sampling import sampled_problem
from mrarl_ros.report import comparison as report
from mrarl_ros.report import standings


@pytest.fixture(scope="module")
def unstable(scenario):
    return compare(*scenario("unstable", plant={"duration": 3.0}))


def by_contender(results):
    return {result.contender: result for result in results}


def test_excess_cost_agrees_with_scipy(drift):
    design = drift.design
    A, B = (np.tile(M.ravel(), (3, 1)) for M in (design.A, design.B))
    gains = drift.optimum(A, B) * [[1.0], [0.5], [-1.0]]
    F, C = sampled_problem(design.A, design.B, design.Q, design.R, design.h)

    def value(gain):
        closing = np.vstack([np.eye(4), -gain.reshape(4, 4)])
        return np.trace(solve_discrete_lyapunov((F @ closing).T, closing.T @ C @ closing))

    expected = [0.0, value(gains[1]) / value(gains[0]) - 1, math.inf]
    assert expected[1] > 0.01
    assert comparison.excess_costs(drift, A, B, gains) == pytest.approx(expected, abs=1e-9)


def test_learning_holds_a_motor_that_the_fixed_lqr_loses(unstable):
    results = by_contender(unstable)
    assert results[FIXED].cost is None
    assert results[TOLD].excess_cost < 1e-10
    assert results[MR_ARL].excess_cost < 1e-4
    assert results[QUIET_TOLD].cost < results[TOLD].cost < results[MR_ARL].cost
    assert ["Fixed nominal LQR", "diverged", "-", "-"] in [r[:4] for r in standings.table(unstable)]
    assert "Fixed nominal LQR: tripped at" in report.as_text(unstable)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (1.0, "Indirect adaptive LQR (1). MR-ARL, least squares is behind, with 2."),
        (2.0, "MR-ARL, least squares = Indirect adaptive LQR (2)."),
        (3.0, "MR-ARL, least squares (2)."),
    ],
)
def test_the_winner_follows_the_figures(unstable, cost, words):
    costs = {MR_ARL: 2.0, INDIRECT: cost, TOLD: 0.5}
    results = [dataclasses.replace(by_contender(unstable)[c], cost=v) for c, v in costs.items()]
    assert f"Lowest cost: {words}" in standings.findings(results)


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
    assert standings.table(results)[1][2] == "unstable"


def test_page_and_image(unstable, tmp_path):
    for name in ("a.html", "a.png"):
        report.write(tmp_path / name, "<i>$x", unstable, {})
    html = (tmp_path / "a.html").read_text("utf-8")
    assert "<h1>&lt;i&gt;$x</h1>" in html
    assert "<td>diverged</td>" in html
    assert html.count("<svg") == 4
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
