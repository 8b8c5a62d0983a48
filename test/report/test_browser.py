"""The report in a real browser. It needs playwright, and a Chromium on the PATH."""

import shutil

import numpy as np
import pytest

from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.report import page

pytest.importorskip("plotly")
playwright = pytest.importorskip("playwright.sync_api")

NAMES = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
RANGES = """() => [...document.querySelectorAll('.live')]
    .filter((plot) => plot.layout.xaxis.title.text === 'time (s)')
    .map((plot) => plot.layout.xaxis.range)"""


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """Give a function that opens a run's report. It may make no request and log nothing."""
    if not (program := next(filter(None, map(shutil.which, NAMES)), None)):
        pytest.skip("no Chromium on the PATH")
    requests, messages = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=QUIET)

        def open_report(evaluation):
            path = tmp_path_factory.mktemp("page") / "report.html"
            page.write(path, "A run", evaluation, {})
            tab = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
            tab.set_default_timeout(120_000)
            tab.on("request", lambda r: r.url == path.as_uri() or requests.append(r.url))
            tab.on("console", lambda message: messages.append(message.text))
            tab.on("pageerror", lambda error: messages.append(str(error)))
            tab.goto(path.as_uri())
            tab.wait_for_selector("body.interactive")
            return tab

        yield open_report
        browser.close()
    assert (requests, messages) == ([], [])


@pytest.fixture(scope="module")
def tab(visit, loaded):
    return visit(loaded)


def point(tab, time, plot=0):
    """Return where an instant of a plot is on the screen."""
    live = tab.locator(".live").nth(plot)
    live.scroll_into_view_if_needed()
    start, end = live.evaluate("(plot) => plot.layout.xaxis.range")
    box = live.locator(".nsewdrag").first.bounding_box()
    return box["x"] + box["width"] * (time - start) / (end - start), box["y"] + box["height"] / 2


def drag(tab, start, end, plot=0):
    tab.mouse.move(*point(tab, start, plot))
    tab.mouse.down()
    tab.mouse.move(*point(tab, end, plot), steps=3)
    tab.mouse.up()
    tab.wait_for_selector(".zoomed")


def reading(tab, time, plot=0):
    tab.mouse.move(*point(tab, time, plot), steps=2)
    label = tab.locator(".live").nth(plot).locator(".hoverlayer .legend")
    label.wait_for()
    return label.text_content()


def test_all_plots_zoom_together_and_go_back(tab):
    whole = tab.evaluate(RANGES)
    assert len(whole) > 10
    assert tab.locator(".still").count() == 0
    drag(tab, 2.5, 3.5, plot=1)
    np.testing.assert_allclose(tab.evaluate(RANGES), [[2.5, 3.5]] * len(whole), atol=0.02)
    tab.mouse.dblclick(*point(tab, 3.0), delay=20)
    tab.wait_for_selector(".zoomed", state="detached")
    assert tab.evaluate(RANGES) == whole


def test_a_step_in_the_table_zooms_to_it(tab):
    tab.get_by_role("button", name="4 s", exact=True).click()
    assert all(3.9 < start < 4 < end < 4.2 for start, end in tab.evaluate(RANGES))
    tab.get_by_role("button", name="Whole run").click()
    assert tab.evaluate(RANGES)[0][0] == 0


def test_the_pointer_shows_values(tab):
    shown = reading(tab, 4.5)
    assert "true torque: −30 N m" in shown
    assert "setpoint: −30 N m" in shown
    titles = tab.locator("figure h3").all_text_contents()
    speed = next(k for k, title in enumerate(titles) if title.startswith("Electrical speed"))
    assert "389.6 rad/s (1240 rpm)" in reading(tab, 4.5, speed)


def test_a_narrow_screen_needs_no_sideways_scrolling(tab):
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.wait_for_function(
        "[...document.querySelectorAll('.live')].every((plot) => plot.layout.width < 340)"
    )
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    tab.set_viewport_size({"width": 1200, "height": 900})
    tab.wait_for_function("document.querySelector('.live').layout.width > 900")


def test_one_sample_of_an_hour_is_drawn_and_can_be_found(visit, loaded):
    times, currents = np.arange(360_000) / 100, np.zeros((360_000, 4))
    currents[123_456, 1] = 77.0
    evaluation = Evaluation(loaded.design, "recorded")
    evaluation.add_measurements(times, currents)
    tab = visit(evaluation)
    highest = "Math.max(...document.querySelector('.live').data.flatMap((trace) => trace.y))"
    assert tab.evaluate(highest) == 77
    drag(tab, 1200, 1270)
    assert tab.evaluate(highest) == 77
    peak = "(plot) => plot.data[2].x[plot.data[2].y.indexOf(77)]"
    assert tab.locator(".live").first.evaluate(peak) == pytest.approx(1234.56, abs=0.3)


@pytest.mark.parametrize(("low", "high"), [(0.2, 0.3), (0.15, 3.0), (1e-12, 1e-3)])
def test_each_label_of_a_logarithmic_axis_is_its_whole_value(visit, drift, low, high):
    evaluation, errors = Evaluation(drift.design), np.full((50, 5), np.nan)
    errors[:, 1] = np.geomspace(low, high, 50)
    evaluation.trace("errors", 0.02 * np.arange(50), errors)
    labels = visit(evaluation).locator(".ytick text").all_text_contents()
    values = [float(label.replace("−", "-")) for label in labels]
    assert len(values) >= 2
    assert values == sorted(values)
    assert low / 5 < values[0] < values[-1] < 5 * high
    assert max(map(len, labels)) <= 6
