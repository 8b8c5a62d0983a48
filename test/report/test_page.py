import re
from html import escape

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

from mrarl_ros import UserError
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.analysis.history import Trace
from mrarl_ros.report import colours, drawing, page, panels, plots
from mrarl_ros.report.verdict import verdict


@pytest.fixture
def written(tmp_path):
    def write(evaluation, title="A run", settings=None, **options):
        page.write(tmp_path / "report.html", title, evaluation, settings or {}, **options)
        return (tmp_path / "report.html").read_text("utf-8")

    return write


def titles(html):
    return re.findall(r"<h3>([^<]*) <span>", html)


def curve_of(times, values):
    trace = Trace(1)
    trace.add(times, values)
    return panels.curves(trace, 0, "", colours.BLUE)[0]


def test_a_full_report_needs_no_other_file(written, drift):
    with mpl.rc_context({"text.usetex": True}):
        html = written(drift)
        assert mpl.rcParams["text.usetex"]
    assert html.index(verdict(drift.summary())) < html.index("<svg")
    assert html.count("<svg") == len(titles(html)) == 15
    assert not re.search(r"<link| src=|@import|href=\"[^#]|url\([^#]", html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r"url\(#([^)]*)\)", html)) <= set(ids)


def test_user_supplied_text_is_escaped(written, drift):
    odd = r'<b onclick="x">$\frac{$ & é'
    html = written(Evaluation(drift.design), odd, {odd: {odd: odd}}, notes=[odd])
    assert "<b onclick" not in html
    assert html.count(escape(odd)) == 6


def test_settings_have_units_and_changes_are_marked(written, drift):
    settings = {"mrarl_controller": {"voltage_limit": 5.0, "current_limit": 200, "other": [1]}}
    html = written(Evaluation(drift.design), settings=settings)
    assert re.findall("<mark>(.*?)</mark>", html) == ["5 V"]
    assert "<td>200 A</td>" in html
    assert "<td>other</td><td>[1]</td>" in html


def test_a_run_without_true_values_plots_none(written, evaluate, tmp_path):
    without_truth = evaluate("constant", truth=False)
    html = written(without_truth, summary=without_truth.summary() | {"undetermined": ["R1"]})
    assert "Prediction error" in titles(html)
    assert not {"Gain error", "Temperature"} & set(titles(html))
    assert html.count("this is no estimate") == 1
    with pytest.raises(UserError, match="no gain error"):
        plots.save(tmp_path / "plot.png", without_truth)


def test_a_diverged_run_says_when(written, evaluate):
    run = evaluate("unstable", {"voltage_limit": 5.0})
    assert f"diverged at {run.summary()['diverged_at']:g} s" in written(run)


@pytest.mark.parametrize("rows", [1, 40_000])
def test_currents_alone_make_a_small_report(written, drift, rows):
    signals = np.random.default_rng(0).normal(size=(rows, 8))
    signals[:, 4:] = np.nan
    evaluation = Evaluation(drift.design)
    evaluation.trace("signals", 0.02 * np.arange(rows), signals)
    html = written(evaluation)
    assert titles(html) == ["Stator currents", "Rotor currents, referred"]
    assert len(html) < 3_000_000


def test_a_peak_of_one_row_is_drawn():
    values = np.zeros(40_000)
    values[12_345] = 7.0
    axes = Figure().add_subplot()
    drawing.draw(axes, panels.Panel("", "", [curve_of(0.02 * np.arange(40_000), values)]), 800)
    (band,) = axes.collections[0].get_paths()
    assert band.vertices[:, 1].max() == 7.0


def test_a_gap_is_not_bridged_and_a_lone_row_shows():
    times = np.concatenate([np.arange(0, 2, 0.02), [3.0], np.arange(4, 6, 0.02)])
    axes = Figure().add_subplot()
    drawing.draw(axes, panels.Panel("", "", [curve_of(times, times)]), 6)
    spans = [np.ptp(path.vertices[:, 0]) for path in axes.collections[0].get_paths()]
    assert max(spans) < 2
    assert list(axes.lines[0].get_xdata()) == [3.0]


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml")])
def test_the_suffix_picks_the_image_format(tmp_path, drift, name, start):
    plots.save(tmp_path / name, drift)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize("name", ["a.jpg", "missing/a.png"])
def test_a_bad_image_path_is_named(tmp_path, drift, name):
    with pytest.raises(UserError, match=name):
        plots.save(tmp_path / name, drift)
