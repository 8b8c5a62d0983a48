"""What a run comes to does not depend on when its messages happen to be sent, or to arrive."""

import itertools
import json

import numpy as np
import pytest

from mrarl_ros.analysis.journal import Journal
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.drive.findings import ERROR, WARN, Event
from mrarl_ros.io.messages.pairing import Clock, Pairing


def test_events_of_one_instant_are_listed_the_worst_first_however_they_arrive():
    events = [
        Event(0.0, WARN, "motor.omega_0", "the files disagree"),
        Event(0.0, WARN, "motor.pole_pairs", "the files disagree again"),
        Event(2.9, ERROR, "trip", "tripped"),
        Event(2.9, ERROR, "silence", "no good states"),
        Event(2.9, WARN, "invalid", "states with NaN"),
    ]
    summaries = set()
    for order in itertools.permutations(events):
        journal = Journal()
        for event in order:
            journal.note([event])
        assert journal.summary()["events"] == [event._asdict() for event in events]
        summaries.add(json.dumps(journal.summary()))
    assert len(summaries) == 1


def estimate(samples, peak):
    row = np.zeros(len(ESTIMATE))
    ESTIMATE.column(row, "run", "samples")[...] = samples
    for column in (("high", "i2v_high"), ("torque", "torque_high"), ("run", "e_high")):
        ESTIMATE.column(row, *column)[...] = peak
    for column in (("low", "u1u_low"), ("torque", "torque_low")):
        ESTIMATE.column(row, *column)[...] = -peak
    return row


@pytest.mark.parametrize(
    "sent",
    [
        [(0, 1), (13, 90), (20, 2), (40, 3)],  # a stall ends a row early, where no truth is due
        [(0, 1), (20, 90), (20, 2), (40, 3)],  # a listener comes late, and a row is repeated
    ],
)
def test_an_extra_estimate_takes_no_peak_away(sent):
    pairing = Pairing(Clock())
    for stamp in (0, 20, 40):
        pairing.add_truth(stamp, np.zeros(len(TRUTH)))
    pairing.estimates.extend((stamp, estimate(stamp, peak)) for stamp, peak in sent)
    stamps, rows = pairing.take(with_truth=True)
    assert stamps == [0, 20, 40]
    np.testing.assert_equal(rows.estimates, [estimate(0, 1), estimate(20, 90), estimate(40, 3)])
