"""A run's summary does not depend on the timing or the order of its messages."""

import itertools
import json

import numpy as np
import pytest

from mrarl_ros.analysis.event_log import EventLog
from mrarl_ros.dfim.records import ESTIMATE, TRUTH
from mrarl_ros.drive.diagnostics import ERROR, WARN, Diagnostic
from mrarl_ros.io.messages.pairing import Clock, Pairing


def test_simultaneous_events_are_sorted_by_severity_in_any_order_of_arrival():
    events = [
        Diagnostic(0.0, WARN, "motor.omega_0", "the files disagree"),
        Diagnostic(0.0, WARN, "motor.pole_pairs", "the files disagree again"),
        Diagnostic(2.9, ERROR, "trip", "tripped"),
        Diagnostic(2.9, ERROR, "silence", "no valid measurements"),
        Diagnostic(2.9, WARN, "invalid", "measurements with NaN"),
    ]
    summaries = set()
    for order in itertools.permutations(events):
        log = EventLog()
        for event in order:
            log.add_events([event])
        assert log.summary()["events"] == [event._asdict() for event in events]
        summaries.add(json.dumps(log.summary()))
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
        [(0, 1), (20, 90), (20, 2), (40, 3)],  # a subscriber joins late, and a row is repeated
    ],
)
def test_an_extra_estimate_row_loses_no_peak(sent):
    pairing = Pairing(Clock())
    for stamp in (0, 20, 40):
        pairing.add_truth(stamp, np.zeros(len(TRUTH)))
    pairing.estimates.extend((stamp, estimate(stamp, peak)) for stamp, peak in sent)
    stamps, rows = pairing.take(with_truth=True)
    assert stamps == [0, 20, 40]
    np.testing.assert_equal(rows.estimates, [estimate(0, 1), estimate(20, 90), estimate(40, 3)])
