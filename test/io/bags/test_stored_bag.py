"""A bag that the nodes of release 9ebd01f recorded opens whole.

`bag_v2` is 1.2 s of `rough_drive`, with a torque setpoint that exceeds the current limit.
`bag_v2_contents.json` is what that release read from it, and `bag_v2_summary.json` is its replay.
"""

import html
import json
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros.cli.main import main
from mrarl_ros.io.bags.recording import Recording
from mrarl_ros.io.messages import cdr
from mrarl_ros.io.messages.diagnostics import DiagnosticsMessage

DATA = Path(__file__).parents[2] / "data"
BAG = DATA / "bag_v2"
CONTENTS = json.loads((DATA / "bag_v2_contents.json").read_text())
SUMMARY = json.loads((DATA / "bag_v2_summary.json").read_text())


@pytest.fixture
def recording():
    recording = Recording(BAG)
    yield recording
    recording.close()


def test_every_message_is_read(recording):
    counts = {name: len(list(recording.bag.messages([name]))) for name in recording.bag.topics}
    assert counts == CONTENTS["topics"]
    assert not recording.warnings


def test_the_settings_of_controller_and_plant_are_kept(recording):
    settings = recording.settings()
    for node, recorded in CONTENTS["settings"].items():
        assert {name: settings[node][name] for name in recorded} == recorded
    assert [[a.since, a.running] for a in recording.announcements] == CONTENTS["running"]


def test_the_diagnostics_are_kept(recording):
    assert [event["key"] for event in CONTENTS["events"]] == ["setpoint"]
    assert recording.events() == CONTENTS["events"]
    *_, (_, _, data) = recording.bag.messages(["/mrarl/findings"])
    last = DiagnosticsMessage.from_json(cdr.unpack_string(data))
    assert (last.findings, last.figures) == (CONTENTS["findings"], CONTENTS["figures"])


def test_the_measurements_are_kept(recording):
    stamps, signals = map(np.concatenate, zip(*recording.blocks(1), strict=True))
    recorded = CONTENTS["states"]
    assert (len(stamps), stamps[-1]) == (recorded["count"], recorded["last_stamp"])
    assert signals[-1].tolist() == recorded["last"]
    assert signals.sum(axis=0) == pytest.approx(recorded["sums"], rel=1e-12)


def test_its_replay_learns_the_same_machine(tmp_path):
    """A later identifier may differ, within twice the uncertainty that the release stated."""
    assert main(["replay", str(BAG), "--summary", str(tmp_path / "s.json")]) == 0
    summary = json.loads((tmp_path / "s.json").read_text())
    assert summary.keys() >= SUMMARY.keys()
    assert summary["findings"].keys() == SUMMARY["findings"].keys()
    for name in ("samples", "time", "gaps", "nameplate", "true_parameters", "peak_current"):
        assert summary[name] == pytest.approx(SUMMARY[name]), name
    for name in ("leakage", "Lm", "omega_r"):
        tolerance = 2 * SUMMARY["uncertainty"][name]
        assert abs(summary["parameters"][name] - SUMMARY["parameters"][name]) < tolerance, name


def test_its_report_shows_the_recorded_diagnostic(tmp_path):
    assert main(["report", str(BAG), "-o", str(tmp_path / "r.html")]) == 0
    assert CONTENTS["events"][0]["text"] in html.unescape((tmp_path / "r.html").read_text("utf-8"))
